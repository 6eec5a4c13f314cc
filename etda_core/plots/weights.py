"""How the importance weights are shared among the members."""

import numpy as np
from matplotlib.figure import Figure

from etda_core.plots.style import ACCENT, COLOURS, add_legend, new_figure
from etda_core.results.export import Arrays
from etda_core.spec.results.document import Summary

_POINTS = 400
_DECADES = 12
"""Shown below the heaviest weight."""


def draw_weights(summary: Summary, arrays: Arrays) -> Figure:
    weights = np.sort(arrays["weights"])[::-1]
    count, effective = len(weights), summary.diagnostics.effective_sample_size
    ranks = np.unique(np.geomspace(1, count, _POINTS).round().astype(int))
    title = f"Importance weights: {count:,} members count as {effective:,.1f}"
    figure = new_figure(title, 4.2)
    each, total = figure.subplots(1, 2)
    floor = weights[0] * 10.0**-_DECADES
    for axes, values, equal in (
        (each, np.maximum(weights[ranks - 1], floor / 10), np.full(len(ranks), 1 / count)),
        (total, np.cumsum(weights)[ranks - 1], ranks / count),
    ):
        axes.plot(ranks, equal, color=COLOURS["prior"], label="Equal weights")
        axes.plot(ranks, values, ".-", color=COLOURS["posterior"], ms=4, label="Posterior")
        axes.axvline(effective, color=ACCENT, ls="--", lw=1.2, label="Effective sample size")
        axes.set(xscale="log", xlabel="Members, heaviest first")
        axes.grid()
    each.set(title="Each member", ylabel="Weight", yscale="log")
    each.set_ylim(max(weights[-1] / 3, floor), weights[0] * 3)
    total.set(title="Running total", ylabel="Share of the weight", ylim=(0, 1.04))
    add_legend(figure, [each])
    return figure

"""The water budget: what each term brings into the aquifer, and how sure that is."""

import numpy as np
from matplotlib.figure import Figure

from etda_core.plots.predictions.grouping import axis_days
from etda_core.plots.predictions.series import set_date_axis
from etda_core.plots.style import COLOURS, INK, grid_shape, new_figure, plain
from etda_core.results.export import Arrays
from etda_core.spec.darcy.periods import date_at
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import Matrix, Vector

_MOST_TERMS = 12
_RATE = "Flow into the aquifer"


def draw_budget(summary: Summary, arrays: Arrays) -> Figure:
    mean, std = np.array(arrays["budget.mean"]), np.array(arrays["budget.std"])
    sizes = np.abs(mean).max(axis=0) + std.max(axis=0)
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_TERMS, np.sum(sizes > 0)) or 1])
    names = [plain(str(name)) for name in arrays["budget.terms"][shown]]
    title = "Water budget: posterior mean ± 2 standard deviations"
    if np.sum(sizes > 0) > _MOST_TERMS:
        title += f", of the {_MOST_TERMS} largest terms"
    if len(mean) == 1:
        return _bars(title, names, mean[0, shown], std[0, shown])
    edges = np.r_[0, arrays["budget.times"]]
    first, last = axis_days([date_at(summary.geometry.start_date, one) for one in edges[[0, -1]]])
    has_dates = bool(first < last)
    edges += first if has_dates else 0
    return _courses(title, names, edges, mean[:, shown], std[:, shown], has_dates)


def _bars(title: str, names: list[str], mean: Vector, std: Vector) -> Figure:
    figure = new_figure(title, 1.3 + 0.35 * len(names))
    axes, positions = figure.subplots(), np.arange(len(names))
    axes.barh(positions, mean, 0.6, xerr=2 * std, color=COLOURS["posterior"], ecolor=INK)
    axes.axvline(0, color=INK, lw=0.8)
    axes.set_yticks(positions, names)
    axes.invert_yaxis()
    axes.set(xlabel=_RATE)
    return figure


def _courses(
    title: str, names: list[str], edges: Vector, mean: Matrix, std: Matrix, has_dates: bool
) -> Figure:
    """A transient period is a step, and a steady one a point."""
    rows, columns = grid_shape(len(names))
    figure = new_figure(title, 0.9 + 2.2 * rows)
    ends, colour = edges[1:], COLOURS["posterior"]
    steady = np.diff(edges) == 0
    positions = np.arange(len(ends)) if steady.all() else ends
    for index, (name, level, margin) in enumerate(zip(names, mean.T, 2 * std.T, strict=True)):
        axes = figure.add_subplot(rows, columns, index + 1)
        if not steady.all():
            spans, middle, half = np.unique(edges), level[~steady], margin[~steady]
            axes.use_sticky_edges = False
            axes.stairs(
                middle + half, spans, baseline=middle - half, fill=True, color=colour, alpha=0.25
            )
            axes.stairs(middle, spans, baseline=None, color=colour, lw=1.4)
        axes.errorbar(positions[steady], level[steady], margin[steady], fmt="o", ms=4, color=colour)
        axes.axhline(0, color=INK, lw=0.6)
        axes.set(title=name, xlabel="Period" if steady.all() else "" if has_dates else "Time")
        if has_dates:
            set_date_axis(axes, columns)
        axes.set_ylabel(_RATE if index % columns == 0 else "")
        if steady.all():
            axes.locator_params(axis="x", integer=True)
    return figure

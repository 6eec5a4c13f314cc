"""Posterior densities beside the reference's."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etda_core.spec.study import Histogram, ReferenceReport
from etda_service.paper.experiments import GLOBAL, LOCAL
from etda_service.paper.figures.canvas import COLOURS, GREY, SYMBOLS, finished, panels
from etda_service.paper.results import LAYERS_SHOWN, MODES, Setup, Sweep

_HEADROOM = 2.5
"""A collapsed ensemble's spike is cut off at this many times the reference's peak."""


def cubic(setup: Setup) -> Figure:
    sweep = setup["cubic"]
    title = "One parameter: posterior densities"
    figure, grid = panels(title, len(GLOBAL), len(sweep.sizes), sharex=True, sharey=True)
    for method, row in zip(GLOBAL, grid, strict=True):
        for size, axes in zip(sweep.sizes.tolist(), row, strict=True):
            _panel(axes, sweep, sweep.reference, method, size, "u")
            axes.set_xlim(3, 8.5)
    return finished(figure)


def layered(setup: Setup) -> Figure:
    sweeps = (setup["layered"], setup["layered-large"])
    columns = [(method, sweep) for method in GLOBAL for sweep in sweeps]
    title = f"Five parameters, {setup.name} set-up: posterior densities"
    figure, grid = panels(title, 3, 4, size=(3.1, 2.4), sharex="row", sharey="row")
    for name, row in zip(LAYERS_SHOWN, grid, strict=True):
        for (method, sweep), axes in zip(columns, row, strict=True):
            _panel(axes, sweep, sweeps[0].reference, method, int(sweep.sizes[-1]), name)
    return finished(figure)


def modes(setup: Setup, methods: Sequence[str] = GLOBAL) -> Figure:
    sweep, reference = setup["field-large"], setup["field"].reference
    title = f"The field, {setup.name} set-up: posterior densities of the leading modes"
    figure, grid = panels(title, len(methods), len(MODES), sharex=True, sharey="col")
    for method, row in zip(methods, grid, strict=True):
        for name, axes in zip(MODES, row, strict=True):
            _panel(axes, sweep, reference, method, int(sweep.sizes[-1]), name)
    return finished(figure)


def local_modes(setup: Setup) -> Figure:
    return modes(setup, LOCAL)


def _panel(
    axes: Axes, sweep: Sweep, reference: ReferenceReport, method: str, size: int, name: str
) -> None:
    density, edges = _density(sweep.detail(method, size).histograms[name])
    axes.stairs(density, edges, fill=True, color=COLOURS[method], alpha=0.6, label=method.upper())
    label = f"Importance sampling, {reference.ensemble_size:,} members"
    _line(axes, reference.prior_histograms[name], color=GREY, linestyle=":", label="Prior")
    peak = _line(axes, reference.histograms[name], color="black", label=label)
    if sweep.result.truth:
        axes.axvline(sweep.truth.values[name], color="black", linestyle="--", lw=1, label="Truth")
    if density.max() > _HEADROOM * peak:
        axes.set_ylim(0, _HEADROOM * peak)
    divergence = sweep.values(method, "kullback_leibler", name, np.array([size]))[0, 0]
    axes.set_title(f"{method.upper()}, {size:,} members: KL {divergence:.2g}", fontsize=10)
    axes.set(xlabel=SYMBOLS[name], ylabel="Density")


def _line(axes: Axes, histogram: Histogram, **style: str) -> float:
    density, edges = _density(histogram)
    axes.plot((edges[:-1] + edges[1:]) / 2, density, linewidth=1.3)[0].set(**style)
    return float(density.max())


def _density(histogram: Histogram) -> tuple[np.ndarray, np.ndarray]:
    edges = np.array(histogram.edges)
    if np.ptp(edges) < 0.02:
        # All members coincide, which would be too thin to see.
        return np.array([50.0]), edges.mean() + np.array([-0.01, 0.01])
    return histogram.masses / np.diff(edges), edges

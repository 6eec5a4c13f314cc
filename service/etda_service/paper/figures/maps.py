"""Maps of the truth, the means and the variances. A set-up's maps share their colour scales."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorizer import Colorizer, ColorizingArtist
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from etda_service.paper.experiments import GLOBAL, LOCAL
from etda_service.paper.figures.canvas import panels
from etda_service.paper.results import FIELD, Setup, Sweep

# The prior's variance is 1, and sampling noise takes a little of the posterior's above that.
_VARIANCES = Colorizer("magma", Normalize(0, 1.25))


def layers(setup: Setup) -> Figure:
    sweep = setup["layered"]
    truth = sweep.truth.values
    x, y = np.meshgrid(*[(np.arange(50) + 0.5) / 50] * 2)
    lower = y < truth["a"] + (truth["b"] - truth["a"]) * x - truth["c"] * (x > 0.5)
    figure, [[axes]] = panels("Five parameters: the truth and the wells", 1, 1, size=(5, 3.4))
    scale = Colorizer("viridis", Normalize(4, 15))
    _map(axes, sweep, np.exp(np.where(lower, truth["log(k1)"], truth["log(k2)"])), scale, "")
    figure.colorbar(ColorizingArtist(scale), ax=axes, label="Permeability")
    return figure


def means(setup: Setup) -> Figure:
    return _extremes(setup, "field", GLOBAL, "mean", "The field")


def variances(setup: Setup) -> Figure:
    return _extremes(setup, "field", GLOBAL, "variance", "The field")


def truncated_means(setup: Setup) -> Figure:
    return _extremes(setup, "field-truncated", GLOBAL, "mean", "Three leading modes")


def local_means(setup: Setup) -> Figure:
    return _extremes(setup, "field-local", LOCAL, "mean", "Localisation")


def local_variances(setup: Setup) -> Figure:
    return _extremes(setup, "field-local", LOCAL, "variance", "Localisation")


def _extremes(
    setup: Setup, part: str, methods: Sequence[str], kind: Literal["mean", "variance"], topic: str
) -> Figure:
    """Draw the truth, the reference, and each method's best and worst repeat."""
    sweep, reference = setup[part], setup["field"].reference
    truth = np.array(setup["field"].truth.fields[FIELD])
    title = f"{topic}, {setup.name} set-up: {kind}s from {sweep.sizes[-1]:,} members"
    figure, grid = panels(title, 2, 3, size=(3.2, 2.7), sharex=True, sharey=True)
    if kind == "mean":
        scale = Colorizer("viridis", Normalize(*np.quantile(truth, [0.01, 0.99])))
        _map(grid[0, 0], sweep, truth, scale, "Truth")
    else:
        scale = _VARIANCES
        _map(grid[0, 0], sweep, np.ones_like(truth), scale, "Prior")
    label = f"Reference, all modes: error {reference.measures['error_norm']:.2f}"
    _map(grid[1, 0], sweep, getattr(reference.fields[FIELD], kind), scale, label)
    for method, column in zip(methods, grid.T[1:], strict=True):
        radius = sweep.detail(method).radius
        name = method.upper() + (f" {radius:g}" if radius else "")
        ranked = zip(("best", "worst"), sweep.extremes(method), column, strict=True)
        for rank, (error, maps), axes in ranked:
            _map(axes, sweep, getattr(maps, kind), scale, f"{name}, {rank}: error {error:.2f}")
    for axes in grid.flat:
        axes.label_outer()
    label, extend = ("log k", "both") if kind == "mean" else ("Variance of log k", "max")
    figure.colorbar(ColorizingArtist(scale), ax=grid, label=label, extend=extend, shrink=0.8)
    return figure


def _map(axes: Axes, sweep: Sweep, values: Any, scale: Colorizer, title: str) -> None:
    axes.imshow(values, colorizer=scale, origin="lower", extent=(0, 1, 0, 1))
    wells = np.array(sweep.result.observations.locations)
    axes.plot(*wells.T, "o", markersize=3.5, color="white", mec="black", mew=0.6)
    axes.set_title(title, fontsize=10)
    axes.set(xlabel="x", ylabel="y", xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])

"""Measures against the ensemble's size."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etda_service.paper.experiments import GLOBAL, LOCAL
from etda_service.paper.figures.canvas import COLOURS, GREY, SYMBOLS, finished, panels
from etda_service.paper.results import LAYERS, MODES, Setup, Sweep

_MEMBERS = "Members"
_MEASURES = {"misfit": "Data misfit", "error_norm": "Error norm", "variance": "Summed variance"}
_REFERENCE = "Importance sampling"


def layered_estimates(setup: Setup) -> Figure:
    sweep = setup["layered"]
    figure, grid = panels(f"Five parameters, {setup.name} set-up: mean ± spread", 2, 3)
    grid.flat[-1].remove()
    for name, axes in zip(LAYERS, grid.flat, strict=False):
        for method in GLOBAL:
            mean, std = (sweep.values(method, one, name).mean(axis=1) for one in ("mean", "std"))
            _band(axes, sweep, method, mean, mean - std, mean + std)
        _level(axes, sweep.reference.by_parameter[name]["mean"])
        axes.axhline(sweep.truth.values[name], color="black", linestyle="--", lw=1, label="Truth")
        axes.set_ylabel(SYMBOLS[name])
    return finished(figure)


def layered_changes(setup: Setup) -> Figure:
    title = f"Five parameters, {setup.name} set-up: each run's change from the prior"
    figure, [(misfit, error)] = panels(title, 1, 2, size=(4.6, 3))
    _changes(misfit, setup["layered"], "misfit", "Change in data misfit")
    _changes(error, setup["layered"], "relative_error", "Change in relative error")
    return finished(figure)


def field_errors(setup: Setup) -> Figure:
    sweep = setup["field"]
    title = f"The field, {setup.name} set-up: mean, minimum and maximum over the repeats"
    figure, [row] = panels(title, 1, 3)
    for measure, axes in zip(_MEASURES, row, strict=True):
        _ranges(axes, sweep, measure)
        _level(axes, sweep.reference.measures[measure])
    return finished(figure)


def field_changes(setup: Setup) -> Figure:
    title = f"The field, {setup.name} set-up: each run's change from the prior"
    figure, [(misfit, error, rose)] = panels(title, 1, 3)
    _changes(misfit, setup["field"], "misfit", "Change in data misfit")
    _changes(error, setup["field"], "error_norm", "Change in error norm")
    _rises(rose, setup["field"])
    return finished(figure)


def mode_errors(setup: Setup) -> Figure:
    sweep = setup["field"]
    title = f"The field, {setup.name} set-up: median and quartiles of the modes' errors"
    figure, [row] = panels(title, 1, 3)
    for mode, axes in zip(MODES, row, strict=True):
        for method in GLOBAL:
            errors = sweep.values(method, "squared_error", mode)
            _band(axes, sweep, method, *np.quantile(errors, [0.5, 0.25, 0.75], axis=1))
        _level(axes, sweep.reference.by_parameter[mode]["squared_error"])
        axes.set(title=SYMBOLS[mode], ylabel="Squared error", ylim=(0, None))
    return finished(figure)


def truncated_errors(setup: Setup) -> Figure:
    title = f"Three leading modes, {setup.name} set-up: mean, minimum and maximum"
    figure, [(error, rose)] = panels(title, 1, 2, size=(4.6, 3))
    _ranges(error, setup["field-truncated"], "error_norm")
    _rises(rose, setup["field-truncated"])
    return finished(figure)


def local_errors(setup: Setup) -> Figure:
    title = f"Localisation at the best radius, {setup.name} set-up: means over the repeats"
    figure, [row] = panels(title, 1, 3)
    sizes = setup["field-local"].sizes
    for (measure, label), axes in zip(_MEASURES.items(), row, strict=True):
        for part, methods, style in (("field-local", LOCAL, "-"), ("field", GLOBAL, "--")):
            for method in methods:
                means = setup[part].values(method, measure, sizes=sizes).mean(axis=1)
                axes.plot(sizes, means, style, color=COLOURS[method], label=method.upper())
        axes.set(xlabel=_MEMBERS, ylabel=label)
    return finished(figure)


def _band(axes: Axes, sweep: Sweep, method: str, *lines: np.ndarray) -> None:
    middle, low, high = lines
    axes.fill_between(sweep.sizes, low, high, color=COLOURS[method], alpha=0.2, linewidth=0)
    axes.plot(sweep.sizes, middle, color=COLOURS[method], label=method.upper())
    axes.set_xlabel(_MEMBERS)


def _ranges(axes: Axes, sweep: Sweep, measure: str) -> None:
    for method in GLOBAL:
        values = sweep.values(method, measure)
        _band(axes, sweep, method, values.mean(axis=1), values.min(axis=1), values.max(axis=1))
    axes.set_ylabel(_MEASURES[measure])


def _level(axes: Axes, value: float) -> None:
    axes.axhline(value, color="black", linewidth=1, label=_REFERENCE)


def _changes(axes: Axes, sweep: Sweep, measure: str, label: str) -> None:
    # Set apart a little, so that neither method's runs hide the other's.
    for method, shift in zip(GLOBAL, (-0.008, 0.008), strict=True):
        values = sweep.values(method, f"{measure}_change")
        sizes = np.repeat(sweep.sizes + shift * sweep.sizes[-1], values.shape[1])
        colour, name = COLOURS[method], method.upper()
        axes.plot(sizes, values.ravel(), "o", ms=3, mfc="none", mew=0.7, color=colour, label=name)
    axes.axhline(0, color="black", linewidth=1)
    axes.set(xlabel=_MEMBERS, ylabel=label)


def _rises(axes: Axes, sweep: Sweep) -> None:
    shares = 100 * sweep.values("etpf", "error_rose").mean(axis=1)
    axes.plot(sweep.sizes, shares, "o", markersize=4, color=COLOURS["etpf"])
    line = np.polyval(np.polyfit(sweep.sizes, shares, 1), sweep.sizes)
    axes.plot(sweep.sizes, line, color=GREY, linestyle=":", label="Linear fit")
    axes.set(xlabel=_MEMBERS, ylabel="ETPF runs whose error rose (%)", ylim=(-4, 104))

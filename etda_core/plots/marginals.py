"""Weighted histograms of single values, before and after the analysis."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from etda_core.plots.style import ACCENT, COLOURS, add_legend, grid_shape, new_figure, plain
from etda_core.results.export import Arrays
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import IntArray, Vector

_MOST_PANELS = 12
_MOST_OF_A_FIELD = 6
_NEGLIGIBLE_WEIGHT = 1e-3
"""The most weight that a histogram's range may leave out."""


class _Marginal(NamedTuple):
    label: str
    prior: Vector
    posterior: Vector
    truth: float | None = None


def draw_marginals(summary: Summary, arrays: Arrays, names: Sequence[str]) -> Figure:
    shown = names[:_MOST_PANELS]
    share = _MOST_PANELS // len(shown)
    marginals = [one for name in shown for one in _marginals(summary, arrays, name, share)]
    title = "Marginal distributions"
    if len(shown) < len(names):
        title += f" of the first {len(shown)} of {len(names):,} parameters"
    elif any(_size(summary, name) > share and not _has_modes(arrays, name) for name in shown):
        title += " of the values that changed most"
    rows, columns = grid_shape(len(marginals))
    figure = new_figure(title, 0.8 + max(2.3 * rows, 3.4))
    weights = np.asarray(arrays["weights"])
    for position, marginal in enumerate(marginals, 1):
        _panel(figure.add_subplot(rows, columns, position), marginal, weights)
    add_legend(figure, figure.axes)
    return figure


def _size(summary: Summary, name: str) -> int:
    return math.prod(summary.shapes[name])


def _has_modes(arrays: Arrays, name: str) -> bool:
    return f"modes.posterior.{name}" in arrays


def _marginals(summary: Summary, arrays: Arrays, name: str, most: int) -> Iterator[_Marginal]:
    if name in summary.geometry.parameters or name in summary.geometry.meshes:
        most = min(most, _MOST_OF_A_FIELD)
    if _has_modes(arrays, name):
        prior, posterior = (arrays[f"modes.{side}.{name}"] for side in COLOURS)
        for mode in range(min(most, prior.shape[1])):
            yield _Marginal(
                f"{plain(name, 20)}, mode {mode + 1}", prior[:, mode], posterior[:, mode]
            )
        return
    truth, names = arrays.get(f"truth.{name}"), summary.parameter_names.get(name)
    for flat in _most_changed(arrays, name, most).tolist():
        index = np.unravel_index(flat, summary.shapes[name] or [1])[: len(summary.shapes[name])]
        label = names[flat] if names else name + "".join(f"[{part}]" for part in index)
        prior, posterior = (arrays[f"{side}.{name}"][:, *index] for side in COLOURS)
        yield _Marginal(plain(label), prior, posterior, None if truth is None else truth.flat[flat])


def _most_changed(arrays: Arrays, name: str, most: int) -> IntArray:
    """Return the positions of the values whose mean and spread moved most, in prior spreads."""
    mean, std, new_mean, new_std = (
        np.ravel(arrays[f"summary.parameters.{name}.{side}.{moment}"])
        for side in COLOURS
        for moment in ("mean", "std")
    )
    if len(mean) <= most:
        return np.arange(len(mean))
    moved = np.hypot(new_mean - mean, new_std - std)
    change = np.divide(moved, std, out=np.full(len(std), -1.0), where=std > 0)
    return np.sort(np.argpartition(change, -most)[-most:])


def _panel(axes: Axes, marginal: _Marginal, weights: Vector) -> None:
    prior, posterior = (np.array(one, dtype=float) for one in (marginal.prior, marginal.posterior))
    truth = marginal.truth
    is_positive = min(prior.min(), posterior.min()) > 0 and (truth is None or truth > 0)
    is_skewed = prior.max() > 100 * prior.min() and np.median(prior) < prior.max() / 10
    in_logs = bool(is_positive and is_skewed)
    axes.set(xlabel=marginal.label, ylabel="Density per decade" if in_logs else "Density")
    if in_logs:
        axes.set_xscale("log")
    else:
        axes.locator_params(axis="x", nbins=6)
    axes.locator_params(axis="y", nbins=4)
    _histogram(axes, "prior", prior, np.full(len(prior), 1 / len(prior)), in_logs=in_logs)
    _histogram(axes, "posterior", posterior, weights, in_logs=in_logs)
    if not axes.patches:
        axes.set_yticks([])
    if truth is not None:
        axes.axvline(truth, color=ACCENT, ls="--", lw=1.5, label="Truth")


def _histogram(axes: Axes, side: str, values: Vector, weights: Vector, *, in_logs: bool) -> None:
    """Each side has its own bins, so that a narrow posterior is still resolved."""
    colour, label = COLOURS[side], side.capitalize()
    matter = values[weights >= _NEGLIGIBLE_WEIGHT / len(weights)]
    low, high = matter.min(), matter.max()
    if high - low <= 1e-9 * abs(high) + 1e-290:
        axes.axvline(low, color=colour, lw=2.5, label=label)
        return
    if in_logs:
        values, low, high = np.log10(values), np.log10(low), np.log10(high)
    effective_size = 1 / np.square(weights).sum()
    bins = int(np.clip(2.5 * np.cbrt(effective_size), 8, 80))
    mass, edges = np.histogram(values, bins, (low, high), weights=weights)
    axes.stairs(
        mass / np.diff(edges),
        10**edges if in_logs else edges,
        fill=True,
        facecolor=to_rgba(colour, 0.4),
        edgecolor=colour,
        linewidth=1.2,
        label=label,
    )

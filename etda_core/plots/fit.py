"""Predictions against observations."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from numpy.typing import NDArray

from etda_core.plots.style import ACCENT, COLOURS, INK, add_legend, grid_shape, new_figure, plain
from etda_core.results.export import Arrays
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import IntArray, Vector

_MOST_PANELS = 9
_MOST_NAMES = 30
_MOST_BARS = 500
_LARGEST = 1e150
"""Beyond this an axis's arithmetic overflows, so larger values are drawn here."""
_UNUSED = {"held_out": ("Held out", "D", ACCENT), "dropped": ("Dropped", "X", "#a3208f")}


class _Band(NamedTuple):
    mean: Vector
    std: Vector


@dataclass(frozen=True)
class _Fit:
    observed: _Band
    predicted: dict[str, _Band]
    status: NDArray[np.str_]
    days: Vector
    """NaN for an observation without a date."""


def draw_fit(summary: Summary, arrays: Arrays) -> Figure:
    fit = _collect(summary, arrays)
    groups = _groups(summary, fit)
    title = "Fit to the observations, ± one standard deviation"
    if len(fit.predicted) == 1:
        title += " (prior only)"
    if len(groups) > _MOST_PANELS:
        title += f": the first {_MOST_PANELS} of {len(groups):,} groups"
        groups = dict(list(groups.items())[:_MOST_PANELS])
    rows, columns = grid_shape(len(groups))
    if len(groups) == 1:
        figure = new_figure(title, 5)
        cells = figure.add_gridspec(1, 2)
        residuals = figure.add_subplot(cells[1])
    else:
        figure = new_figure(title, 0.8 + 2.7 * (rows + 1))
        cells = figure.add_gridspec(rows + 1, columns)
        residuals = figure.add_subplot(cells[-1, :])
    for position, (label, members) in enumerate(groups.items()):
        axes = figure.add_subplot(cells[position])
        axes.set_title(plain(label))
        (_series if _is_series(fit, members) else _cross_plot)(axes, fit, members)
    _residuals(residuals, fit, summary.observations.names)
    for axes in figure.axes:
        axes.grid()
    add_legend(figure, figure.axes)
    return figure


def _collect(summary: Summary, arrays: Arrays) -> _Fit:
    def band(mean: Any, std: Any) -> _Band:
        return _Band(*np.clip(np.array([mean, std], dtype=float), -_LARGEST, _LARGEST))

    report = summary.observations
    predicted = {
        side: band(arrays[f"{path}.mean"], arrays[f"{path}.std"])
        for side in COLOURS
        if f"{(path := f'summary.predictions.{side}')}.mean" in arrays
    }
    days = _days(report.dates or [None] * len(report.names))
    return _Fit(band(report.values, report.std), predicted, np.array(report.status), days)


def _days(dates: list[str | None]) -> Vector:
    days: dict[str | None, float] = {}
    for text in filter(None, set(dates)):
        moment = datetime.fromisoformat(text)
        # A date axis needs room for its margins between the years 1 and 9999.
        if 1000 <= moment.year <= 9000:
            days[text] = date2num(moment)  # type: ignore[no-untyped-call]
    return np.array([days.get(text, np.nan) for text in dates])


def _groups(summary: Summary, fit: _Fit) -> dict[str, IntArray]:
    """Split by key or else by kind, since their units differ. Lone values stay together."""
    report = summary.observations
    count = len(report.names)
    by_key: dict[str | None, list[int]] = {}
    for position, key in enumerate(report.keys or [None] * count):
        by_key.setdefault(key, []).append(position)
    groups = {key: members for key, members in by_key.items() if key and len(members) > 1}
    rest = sorted(set(range(count)).difference(*groups.values()))
    has_kinds = len(set(report.kinds or ())) > 1
    label = "Other observations" if groups else "All observations"
    for position in rest:
        kind = report.kinds[position] if report.kinds and has_kinds else label
        groups.setdefault(kind, []).append(position)
    return {label: np.array(members) for label, members in groups.items()}


def _is_series(fit: _Fit, members: IntArray) -> bool:
    days = fit.days[members]
    return bool(np.isfinite(days).all() and np.ptp(days) > 1 / 24)


def _marks(fit: _Fit, members: IntArray, side: str | None) -> Iterator[tuple[IntArray, Any]]:
    """Yield positions with their style: for a side's predictions, or None for the observations.

    The status shows on the observations, or else on the last side that there is.
    """
    size = float(np.clip(40 / np.sqrt(len(members)), 1.5, 5))
    common = {"ls": "", "ms": size, "mew": 0, "rasterized": len(members) > _MOST_BARS}
    label, colour = (side.capitalize(), COLOURS[side]) if side else ("Observed", INK)
    looks = {"assimilated": (label, "o", colour)} | _UNUSED
    if side not in (None, list(fit.predicted)[-1]):
        yield members, common | {"label": label, "marker": "o", "color": colour}
        return
    for status, (label, marker, colour) in looks.items():
        if len(some := members[fit.status[members] == status]):
            yield some, common | {"label": label, "marker": marker, "color": colour}


def _points(
    axes: Axes, x: Vector, y: Vector, style: Any, *, x_error: Vector | None, y_error: Vector
) -> None:
    """Draw every point, and the bars of as many as can be told apart."""
    some = slice(None, None, -(-len(x) // _MOST_BARS))
    bars = {"colors": style["color"], "linewidths": 0.9, "alpha": 0.6 if len(x) < 100 else 0.25}
    axes.vlines(x[some], (y - y_error)[some], (y + y_error)[some], **bars)
    if x_error is not None:
        x_error = np.nan_to_num(x_error)
        axes.hlines(y[some], (x - x_error)[some], (x + x_error)[some], **bars)
    axes.plot(x, y, **style)


def _cross_plot(axes: Axes, fit: _Fit, members: IntArray) -> None:
    for side, band in fit.predicted.items():
        for some, style in _marks(fit, members, side):
            x_error = fit.observed.std[some] if side == list(fit.predicted)[-1] else None
            x, y = fit.observed.mean[some], band.mean[some]
            _points(axes, x, y, style, x_error=x_error, y_error=band.std[some])
    # The prior's bars may run off the panel: it is the last side that needs the room.
    bands = (fit.observed, list(fit.predicted.values())[-1])
    ends = [(one.mean + sign * one.std)[members] for one in bands for sign in (-1, 0, 1)]
    ends.append(fit.predicted["prior"].mean[members])
    low, high = np.nanmin(ends), np.nanmax(ends)
    margin = max(0.06 * (high - low), 1e-6 * abs(high)) or 1
    limits = (low - margin, high + margin)
    axes.plot(limits, limits, color=INK, lw=0.8, zorder=1)
    axes.set(xlim=limits, ylim=limits, xlabel="Observed", ylabel="Predicted")
    axes.locator_params(nbins=5)


def _series(axes: Axes, fit: _Fit, members: IntArray) -> None:
    members = members[np.argsort(fit.days[members], kind="stable")]
    days = fit.days[members]
    for side, band in fit.predicted.items():
        mean, std = band.mean[members], band.std[members]
        look: dict[str, Any] = {"color": COLOURS[side], "rasterized": len(members) > _MOST_BARS}
        axes.fill_between(days, mean - std, mean + std, alpha=0.25, lw=0, **look)
        axes.plot(days, mean, lw=1.5, label=side.capitalize(), **look)
    for some, style in _marks(fit, members, None):
        values, errors = fit.observed.mean[some], np.nan_to_num(fit.observed.std[some])
        _points(axes, fit.days[some], values, style, x_error=None, y_error=errors)
    locator = AutoDateLocator(minticks=2, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlabel="Date", ylabel="Value")


def _residuals(axes: Axes, fit: _Fit, names: list[str]) -> None:
    everyone = np.arange(len(names))
    axes.axhspan(-2, 2, color="#e9f3ea", zorder=0, label="Within two errors")
    axes.axhline(0, color=INK, lw=0.8, zorder=1)
    largest = 0.0
    for side, band in fit.predicted.items():
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            residuals = (band.mean - fit.observed.mean) / fit.observed.std
        residuals = residuals.clip(-1e30, 1e30)
        largest = max(largest, np.nan_to_num(abs(residuals)).max())
        for some, style in _marks(fit, everyone, side):
            axes.plot(some + 1, residuals[some], **style)
    if largest > 30:
        axes.set_yscale("symlog", linthresh=2, linscale=max(1, np.log10(largest) / 4))
        axes.locator_params(axis="y", numticks=9)
    axes.set(title="Predicted minus observed", xlabel="Observation", ylabel="Residual / error")
    if len(names) <= _MOST_NAMES:
        axes.set_xticks(everyone + 1, [plain(name, 14) for name in names], rotation=90, size=8)

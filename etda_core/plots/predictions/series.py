"""Ensembles against time, with the data, for each well or key."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from scipy.special import ndtri

from etda_core.analysis.statistics import PROBABILITIES
from etda_core.plots.predictions.grouping import Series, Timeline, series
from etda_core.plots.predictions.marks import (
    MOST_BARS,
    Observed,
    draw_points,
    draw_wild,
    drawable,
    padded,
)
from etda_core.plots.style import (
    ACCENT,
    COLOURS,
    INK,
    MEASURED,
    add_legend,
    grid_shape,
    new_figure,
    plain,
)
from etda_core.results.export import Arrays
from etda_core.results.measures import residuals
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import Matrix

MOST_PANELS = 18
_MOST_DOTTED = 3
_TITLE = "Median and 80% range against time"
_SIDES = {"prior": "Prior", "posterior": "Posterior"}
_FORECAST_SIDES = {"baseline": "Baseline", "posterior": "Forecast"}


def draw_series(summary: Summary, arrays: Arrays, label: str | None, title: str = _TITLE) -> Figure:
    sides = _FORECAST_SIDES if summary.forecast else _SIDES
    if summary.method == "none" and not summary.forecast:
        sides = {"posterior": "Members"}
    errors = summary.diagnostics.model_error or (
        summary.forecast and summary.forecast.has_model_error
    )
    if errors:
        *under, top = sides.items()
        sides = dict([*under, ("measured", "As an instrument would read"), top])
    bands = {side: band for side in sides if (band := quantiles_of(arrays, side)) is not None}
    data = summary.forecast.observed if summary.forecast else summary.observations
    observed = Observed.of(data)
    every = series(summary)
    shown = every if label is None else {label: every[label]}
    if len(shown) > MOST_PANELS:
        # Such outputs as a well's fixed pressure come last.
        widths = np.ptp(bands[list(bands)[-1]], axis=0)
        labels = sorted(every, key=lambda one: not widths[every[one].predicted.rows].any())
        which = "first"
        if not summary.forecast and summary.observations.values:
            labels, which = _by_misfit(every, observed, bands[list(bands)[-1]]), "worst fitted"
        shown = {one: every[one] for one in every if one in labels[:MOST_PANELS]}
        title += f": the {MOST_PANELS} {which} of {len(every):,}"
    is_wild = np.isin(data.names, summary.diagnostics.wild_readings)
    rows, columns = grid_shape(len(shown))
    figure = new_figure(title, 0.9 + (3.6 if rows == 1 else 2.4) * rows)
    for position, (heading, one) in enumerate(shown.items(), 1):
        axes = figure.add_subplot(rows, columns, position, title=plain(heading, 96 // columns))
        (read, times), wild = one.observed, is_wild[one.observed.rows]
        usual = one._replace(observed=Timeline(read[~wild], times[~wild]))
        _draw_bands(axes, usual, bands, sides)
        _draw_data(axes, usual, observed)
        _set_axes(axes, usual, bands, observed, columns)
        kind = summary.observations.at("kinds", one.predicted.rows[0]) or ""
        axes.set_ylabel(kind.replace("_", " ").capitalize())
        draw_wild(axes, times[wild], observed.values[read[wild]])
    add_legend(figure, figure.axes)
    return figure


def quantiles_of(arrays: Arrays, side: str) -> Matrix | None:
    """Return the predictions' p10, p50 and p90; a normal law's, if members were not kept."""
    path = f"summary.predictions.{side}"
    if f"{path}.mean" not in arrays:
        return None
    if f"{path}.quantiles" in arrays:
        return drawable(arrays[f"{path}.quantiles"])
    scores = ndtri(list(PROBABILITIES.values()))[:, None]
    return drawable(arrays[f"{path}.mean"] + scores * arrays[f"{path}.std"])


def _by_misfit(every: Mapping[str, Series], observed: Observed, band: Matrix) -> list[str]:
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.abs(residuals(band[1], observed.values, observed.sides) / observed.std)
    scaled = np.nan_to_num(scaled).clip(max=1e100)
    return sorted(
        every,
        key=lambda label: -np.sum(scaled[(rows := every[label].observed.rows)]) / (len(rows) or 1),
    )


def _draw_bands(
    axes: Axes, one: Series, bands: Mapping[str, Matrix], labels: Mapping[str, str]
) -> None:
    rows, times = one.predicted
    for side, band in bands.items():
        low, middle, high = band[:, rows]
        colour = MEASURED if side == "measured" else COLOURS.get(side, COLOURS["prior"])
        heavy = len(rows) > MOST_BARS
        if side == "measured":
            look: dict[str, Any] = {"alpha": 0.45, "lw": 0, "color": colour, "rasterized": heavy}
            axes.fill_between(times, low, high, label=labels[side], **look)
            if len(np.unique(times)) <= _MOST_DOTTED:
                axes.vlines(times, low, high, colors=colour, lw=9, alpha=0.45)
            continue
        axes.fill_between(times, low, high, alpha=0.28, lw=0, color=colour, rasterized=heavy)
        axes.plot(times, middle, lw=1.5, label=labels[side], color=colour, rasterized=heavy)
        if len(np.unique(times)) <= _MOST_DOTTED:  # a band over one time has no width
            axes.vlines(times, low, high, colors=colour, lw=5, alpha=0.5)
            axes.plot(times, middle, "_", ms=10, mew=2, color=colour)


def _draw_data(axes: Axes, one: Series, observed: Observed) -> None:
    rows, times = one.observed
    if not len(rows):
        return
    for some, style in observed.marks(rows, "Observed", INK):
        values, errors = observed.values[rows[some]], observed.std[rows[some]]
        style["ms"] *= 0.8
        draw_points(axes, times[some], values, style, x_error=None, y_error=errors)
    held = observed.status[rows] == "held_out"
    # Shade the held-out end, as long as it is one stretch.
    if held[-1] and held[(first := int(np.argmax(held))) :].all():
        start = (times[max(first - 1, 0)] + times[first]) / 2
        axes.axvspan(start, times[-1], color=ACCENT, alpha=0.07, lw=0, zorder=0)


def _set_axes(
    axes: Axes, one: Series, bands: Mapping[str, Matrix], observed: Observed, columns: int
) -> None:
    data, errors = (
        observed.values[one.observed.rows],
        np.nan_to_num(observed.std[one.observed.rows]),
    )
    own = {side: band[:, one.predicted.rows].ravel() for side, band in bands.items()}
    prior = own.pop("prior") if len(own) > 1 and "prior" in own else np.zeros(0)
    needed = np.concatenate([data - errors, data + errors, *own.values()])
    low, high = needed.min(), needed.max()
    # A wide prior may run off the panel, or the fit could not be seen.
    reach = np.r_[prior.clip(low - (high - low) / 2, high + (high - low) / 2), low, high]
    axes.set_ylim(padded(reach.min(), reach.max()))
    set_time_axis(axes, one, columns)


def set_date_axis(axes: Axes, columns: int) -> None:
    locator = AutoDateLocator(minticks=2, maxticks=3 + 9 // columns)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def set_time_axis(axes: Axes, one: Series, columns: int) -> None:
    axes.grid()
    if one.has_dates:
        set_date_axis(axes, columns)
        return
    axes.set_xlabel("Time")
    times = np.unique(np.r_[one.predicted.times, one.observed.times])
    # As in a pumping test, whose readings crowd at the start.
    if times[0] > 0 and times[-1] > 100 * times[0] and np.median(times) < times[-1] / 8:
        axes.set_xscale("log")

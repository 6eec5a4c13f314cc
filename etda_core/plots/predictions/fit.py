"""Predictions against observations."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etda_core.plots.predictions.grouping import quantities
from etda_core.plots.predictions.marks import Observed, dots, draw_points, drawable, padded
from etda_core.plots.style import COLOURS, INK, add_legend, grid_shape, new_figure, plain
from etda_core.results.export import Arrays
from etda_core.results.measures import residuals
from etda_core.spec.results.document import ObservationReport, Summary
from etda_core.support.arrays import IntArray, Matrix

_MOST_PANELS = 9
_MOST_NAMES = 30


@dataclass(frozen=True)
class _Fit:
    observed: Observed
    predicted: dict[str, Matrix]
    """The mean and the standard deviation, by side."""

    @property
    def last(self) -> str:
        return list(self.predicted)[-1]

    def marks(self, rows: IntArray, side: str) -> Iterator[tuple[IntArray, Any]]:
        """Yield rows with their style. Status and relation show on the last side alone."""
        label, colour = side.capitalize(), COLOURS[side]
        if side != self.last:
            yield rows, dots(len(rows), label, colour)
        else:
            yield from ((rows[at], look) for at, look in self.observed.marks(rows, label, colour))


def draw_fit(summary: Summary, arrays: Arrays) -> Figure:
    predicted = {
        side: drawable([arrays[f"{path}.mean"], arrays[f"{path}.std"]])
        for side in COLOURS
        if f"{(path := f'summary.predictions.{side}')}.mean" in arrays
    }
    fit, groups = (
        _Fit(Observed.of(summary.observations), predicted),
        quantities(summary.observations),
    )
    groups = {label: rows[fit.observed.status[rows] != ""] for label, rows in groups.items()}
    groups = {label: rows for label, rows in groups.items() if len(rows)}
    title = "Fit to the observations, ± one standard deviation"
    if len(predicted) == 1:
        title += " (prior only)"
    if len(groups) > _MOST_PANELS:
        title += f": the first {_MOST_PANELS} of {len(groups):,} groups"
        groups = dict(list(groups.items())[:_MOST_PANELS])
    rows, columns = grid_shape(len(groups))
    if len(groups) == 1:
        figure = new_figure(title, 5)
        cells = figure.add_gridspec(1, 2)
        below = figure.add_subplot(cells[1])
    else:
        figure = new_figure(title, 0.8 + 2.7 * (rows + 1))
        cells = figure.add_gridspec(rows + 1, columns)
        below = figure.add_subplot(cells[-1, :])
    for position, (label, members) in enumerate(groups.items()):
        axes = figure.add_subplot(cells[position])
        axes.set_title(plain(label))
        _cross_plot(axes, fit, members)
    _residuals(below, fit, summary.observations)
    for axes in figure.axes:
        axes.grid()
    add_legend(figure, figure.axes)
    return figure


def _cross_plot(axes: Axes, fit: _Fit, members: IntArray) -> None:
    values, errors = fit.observed.values, fit.observed.std
    for side, (mean, std) in fit.predicted.items():
        for some, style in fit.marks(members, side):
            x_error = errors[some] if side == fit.last else None
            draw_points(axes, values[some], mean[some], style, x_error=x_error, y_error=std[some])
    # The prior's bars may run off the panel: it is the last side that needs the room.
    bands = ((values, errors), fit.predicted[fit.last])
    ends = [(mean + sign * std)[members] for mean, std in bands for sign in (-1, 1)]
    ends += [values[members], fit.predicted["prior"][0, members]]
    limits = padded(np.nanmin(ends), np.nanmax(ends))
    axes.plot(limits, limits, color=INK, lw=0.8, zorder=1)
    axes.set(xlim=limits, ylim=limits, xlabel="Observed", ylabel="Predicted")
    axes.locator_params(nbins=5)


def _residuals(axes: Axes, fit: _Fit, report: ObservationReport) -> None:
    everyone, observed = np.arange(len(report.names)), fit.observed
    axes.axhspan(-2, 2, color="#e9f3ea", zorder=0, label="Within two errors")
    axes.axhline(0, color=INK, lw=0.8, zorder=1)
    largest = 0.0
    for side, (mean, _) in fit.predicted.items():
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            scaled = residuals(mean, observed.values, observed.sides) / observed.std
        scaled = scaled.clip(-1e30, 1e30)
        largest = max(largest, np.nan_to_num(abs(scaled)).max())
        for some, style in fit.marks(everyone, side):
            axes.plot(some + 1, scaled[some], **style)
    if largest > 30:
        axes.set_yscale("symlog", linthresh=2, linscale=max(1, np.log10(largest) / 4))
        axes.locator_params(axis="y", numticks=9)
    title = "Predicted minus observed" + " (0 where a bound holds)" * bool(observed.sides.any())
    axes.set(title=title, xlabel="Observation", ylabel="Residual / error")
    if len(everyone) <= _MOST_NAMES:
        labels = [plain(report.label(row), 24) for row in everyone.tolist()]
        axes.set_xticks(everyone + 1, labels, rotation=90, size=8)

"""Each series' residuals against time, beside the stated error and the model's."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from etda_core.plots.predictions.grouping import series
from etda_core.plots.predictions.marks import MOST_BARS, Observed, draw_wild, drawable, padded
from etda_core.plots.predictions.series import MOST_PANELS, set_time_axis
from etda_core.plots.style import COLOURS, INK, MEASURED, add_legend, grid_shape, new_figure, plain
from etda_core.problem.series import labels_of
from etda_core.results.export import Arrays
from etda_core.results.measures import residuals
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import Vector


def draw_errors(summary: Summary, arrays: Arrays, label: str | None) -> Figure:
    report, observed = summary.observations, Observed.of(summary.observations)
    mean = drawable(arrays["summary.predictions.posterior.mean"])
    gaps = -residuals(mean, observed.values, observed.sides)
    every = {name: one for name, one in series(summary).items() if len(one.observed.rows)}
    names, title = [label] if label else list(every), "Observed minus the posterior's mean"
    if len(names) > MOST_PANELS:
        scaled = np.nan_to_num(np.abs(gaps) / observed.std)
        names = sorted(names, key=lambda name: -scaled[every[name].observed.rows].mean())[
            :MOST_PANELS
        ]
        title += f": the {MOST_PANELS} worst fitted of {len(every):,}"
    errors, labels = summary.diagnostics.model_error or {}, labels_of(report, len(report.names))
    is_wild = np.isin(report.names, summary.diagnostics.wild_readings)
    lines, columns = grid_shape(len(names))
    figure = new_figure(title, 0.9 + (3.6 if lines == 1 else 2.4) * lines)
    for position, name in enumerate(names, 1):
        axes = figure.add_subplot(lines, columns, position, title=plain(name, 96 // columns))
        rows, times = every[name].observed
        total = stated = np.nan_to_num(observed.std[rows])
        if error := errors.get(labels[rows[0]][0]):
            total = np.hypot(stated, error.size)
            _draw_band(axes, times, total, "± 2 errors, with the model's", MEASURED)
        _draw_band(axes, times, stated, "± 2 errors, as stated", COLOURS["prior"])
        wild = is_wild[rows]
        usual = np.r_[gaps[rows[~wild]], -2 * total, 2 * total]
        axes.set_ylim(padded(usual.min(), usual.max()))
        for some, style in observed.marks(rows[~wild], "Matched", INK):
            axes.plot(times[~wild][some], gaps[rows[~wild][some]], **style)
        draw_wild(axes, times[wild], gaps[rows[wild]])
        set_time_axis(axes, every[name], columns)
    add_legend(figure, figure.axes)
    return figure


def _draw_band(axes: Axes, times: Vector, errors: Vector, label: str, colour: str) -> None:
    look: dict[str, Any] = {"alpha": 0.3, "lw": 0, "rasterized": len(times) > MOST_BARS}
    axes.fill_between(times, -2 * errors, 2 * errors, label=label, color=colour, **look)

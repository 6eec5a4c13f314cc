"""Each series' residuals against time, beside the stated error and the model's."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from etda_core.plots.predictions.grouping import series
from etda_core.plots.predictions.marks import Observed, drawable, padded
from etda_core.plots.predictions.series import MOST_PANELS, set_time_axis
from etda_core.plots.style import COLOURS, INK, add_legend, grid_shape, new_figure, plain
from etda_core.problem.series import labels_of
from etda_core.results.export import Arrays
from etda_core.results.measures import residuals
from etda_core.spec.results.document import Summary

_WILD: dict[str, Any] = {
    "ls": "",
    "marker": "x",
    "ms": 7,
    "color": "#a3208f",
    "clip_on": False,
    "label": "Wild",
}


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
        stated = float(np.median(np.nan_to_num(observed.std[rows])))
        total = (
            np.hypot(stated, error.size) if (error := errors.get(labels[rows[0]][0])) else stated
        )
        if error:
            look: dict[str, Any] = {"color": COLOURS["posterior"], "alpha": 0.15, "lw": 0}
            axes.axhspan(-2 * total, 2 * total, label="Two errors, as learnt", **look)
        axes.axhspan(
            -2 * stated,
            2 * stated,
            color=COLOURS["prior"],
            alpha=0.4,
            lw=0,
            label="Two errors, as stated",
        )
        wild = is_wild[rows]
        usual = np.r_[gaps[rows[~wild]], -2 * total, 2 * total]
        limits = padded(usual.min(), usual.max())
        for some, style in observed.marks(rows[~wild], "Matched", INK):
            axes.plot(times[~wild][some], gaps[rows[~wild][some]], **style)
        if wild.any():
            axes.plot(times[wild], gaps[rows[wild]].clip(*limits), **_WILD)
        axes.set_ylim(limits)
        set_time_axis(axes, every[name], columns)
    add_legend(figure, figure.axes)
    return figure

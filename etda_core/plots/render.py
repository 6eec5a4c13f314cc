"""A picture as PNG or SVG bytes."""

import io
import threading
from collections.abc import Callable
from typing import Literal

import matplotlib.style
from matplotlib.figure import Figure

from etda_core.errors import InvalidInputError
from etda_core.plots.budget import draw_budget
from etda_core.plots.catalogue import TITLES, PlotInfo, available_plots
from etda_core.plots.convergence import draw_convergence
from etda_core.plots.maps import draw_heads, draw_maps, draw_pressure
from etda_core.plots.marginals import draw_marginals
from etda_core.plots.meshes import draw_layer, draw_section
from etda_core.plots.predictions.errors import draw_errors
from etda_core.plots.predictions.fit import draw_fit
from etda_core.plots.predictions.forecast import draw_change, draw_forecast
from etda_core.plots.predictions.residuals import draw_residuals
from etda_core.plots.predictions.series import draw_series
from etda_core.plots.study import draw_measures
from etda_core.plots.style import STYLE, font_families, write_ticks_in_full
from etda_core.plots.weights import draw_weights
from etda_core.results.export import Arrays
from etda_core.results.unobserved import as_points
from etda_core.spec.results.document import Summary
from etda_core.spec.study import StudyResult

_DOTS_PER_INCH = 140
# Without a date, the same result always gives the same bytes.
_METADATA = {"png": {"Software": None}, "svg": {"Date": None, "Creator": None}}
# Matplotlib's settings and font caches belong to the process.
_DRAWING = threading.Lock()
_WITHOUT_CHOICES = {
    "forecast": draw_forecast,
    "pressure": draw_pressure,
    "fit": draw_fit,
    "residuals": draw_residuals,
    "weights": draw_weights,
}


def render_plot(
    name: str,
    summary: Summary,
    arrays: Arrays,
    *,
    format: Literal["png", "svg"],
    parameter: str | None = None,
    layer: int | None = None,
    period: int | None = None,
) -> bytes:
    """Draw one of `available_plots`. Any thread may call this.

    Without `parameter`, maps show the first field, and marginals and series an overview.
    `layer` counts a 3-D grid's layers from 0; the default is the middle one, and for heads and
    meshes the top one. Without `period`, heads are shown for the first, middle and last.
    """
    if format not in _METADATA:
        raise InvalidInputError("format", f"{format!r} is not a picture format", "Use png or svg.")
    plot = _find(name, summary, arrays)
    _check_choice(plot, parameter, layer)
    if period is not None and not 0 <= period < plot.periods:
        remedy = f"Give 0 to {plot.periods - 1}." if plot.periods else "Leave it out."
        raise InvalidInputError("period", f"{plot.name} has no period {period}", remedy)
    return _saved(lambda: _draw(plot, summary, arrays, parameter, layer, period), format)


def render_measures(study: StudyResult, *, format: Literal["png", "svg"]) -> bytes:
    return _saved(lambda: draw_measures(study), format)


def _saved(draw: Callable[[], Figure], format: Literal["png", "svg"]) -> bytes:
    stream = io.BytesIO()
    with _DRAWING, matplotlib.style.context(["default", STYLE, {"font.family": font_families()}]):
        figure = draw()
        write_ticks_in_full(figure)
        figure.savefig(stream, format=format, dpi=_DOTS_PER_INCH, metadata=_METADATA[format])
    return stream.getvalue()


def _find(name: str, summary: Summary, arrays: Arrays) -> PlotInfo:
    plots = {plot.name: plot for plot in available_plots(summary, arrays)}
    if name not in plots:
        lack = "this result has no plot" if name in TITLES else "there is no plot"
        raise InvalidInputError("name", f"{lack} {name[:40]!r}", f"Use one of {', '.join(plots)}.")
    return plots[name]


def _check_choice(plot: PlotInfo, parameter: str | None, layer: int | None) -> None:
    if parameter is not None and parameter not in plot.parameters:
        names = ", ".join(plot.parameters[:20])
        remedy = f"Use one of {names}." if names else "Leave it out."
        cause = f"{plot.name} cannot be drawn for {parameter[:64]!r}"
        raise InvalidInputError("parameter", cause, remedy)
    if layer is None:
        return
    layers = plot.layers and plot.layers.get(parameter or next(iter(plot.parameters), ""))
    if not layers:
        raise InvalidInputError("layer", "only maps of a 3-D grid have layers", "Leave it out.")
    if not 0 <= layer < layers:
        raise InvalidInputError("layer", f"there is no layer {layer}", f"Give 0 to {layers - 1}.")


def _draw(
    plot: PlotInfo,
    summary: Summary,
    arrays: Arrays,
    parameter: str | None,
    layer: int | None,
    period: int | None,
) -> Figure:
    match plot.name:
        case "maps" if (name := parameter or plot.parameters[0]) in summary.geometry.meshes:
            return draw_layer(summary, arrays, name, layer or 0)
        case "section":
            return draw_section(summary, arrays, parameter or plot.parameters[0])
        case "maps":
            return draw_maps(summary, arrays, parameter or plot.parameters[0], layer)
        case "heads":
            return draw_heads(summary, arrays, layer or 0, period)
        case "budget":
            return draw_budget(summary, arrays)
        case "marginals":
            return draw_marginals(summary, arrays, [parameter] if parameter else plot.parameters)
        case "series":
            return draw_series(summary, arrays, parameter)
        case "errors":
            return draw_errors(summary, arrays, parameter)
        case "unobserved":
            title = "Further outputs: median and 80% range against time"
            return draw_series(*as_points(summary, arrays), parameter, title)
        case "change":
            return draw_change(summary, arrays, layer, period)
        case "convergence":
            return draw_convergence(summary)
        case _:
            return _WITHOUT_CHOICES[plot.name](summary, arrays)

"""Maps of fields, with the wells and the observation points."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from etda_core.errors import required
from etda_core.plots.catalogue import period_labels
from etda_core.plots.style import ACCENT, INK, WIDTH, add_legend, new_figure, plain
from etda_core.results.export import Arrays
from etda_core.results.field_files import frame_of
from etda_core.spec.results.document import Extent, Summary
from etda_core.support.arrays import FloatArray, IntArray, Matrix

_MOST_CELLS_ACROSS = 1000
_MOST_ELONGATION = 12.0
_MOST_NAMED_WELLS = 12
_MOST_POINTS = 2000
INACTIVE = "#cfd3d7"
_POINTS: dict[str, dict[str, Any]] = {
    "assimilated": {"label": "Observation", "marker": "o", "mfc": "white"},
    "held_out": {"label": "Held out", "marker": "D", "mfc": ACCENT},
    "dropped": {"label": "Dropped", "marker": "X", "mfc": "white"},
    "point": {"label": "Forecast point", "marker": "o", "mfc": "white"},
}


class Scale(NamedTuple):
    """Maps, by title, that share one colour bar."""

    label: str
    colours: str
    norm: Normalize
    fields: Mapping[str, Matrix]


def draw_maps(summary: Summary, arrays: Arrays, name: str, layer: int | None) -> Figure:
    grid, title = summary.geometry.parameters[name], plain(name, 48)
    if len(grid.shape) == 3:
        layer = grid.shape[0] // 2 if layer is None else layer
        title += f", layer {layer} of 0–{grid.shape[0] - 1}"

    def field(key: str) -> Matrix:
        values = plane_of(arrays[key], grid, layer)
        if (active := arrays.get(f"active.{name}")) is not None:
            values[plane_of(active, grid, layer) == 0] = np.nan
        return values

    means, spreads = (
        {
            f"{side.capitalize()} {word}": field(f"summary.parameters.{name}.{side}.{moment}")
            for side in ("prior", "posterior")
        }
        for word, moment in (("mean", "mean"), ("spread", "std"))
    )
    spread_norm = norm_of_spreads(spreads)
    if f"truth.{name}" in arrays:
        means["Truth"] = field(f"truth.{name}")
        spreads["|Posterior mean − truth|"] = abs(means["Posterior mean"] - means["Truth"])
    scales = [
        Scale(plain(name, 20), "viridis", _value_norm(means), means),
        Scale("Standard deviation", "BuPu", spread_norm, spreads),
    ]
    return draw_scales(f"Mean and spread of {title}", scales, summary, grid, layer)


def draw_pressure(summary: Summary, arrays: Arrays) -> Figure:
    grid = required(summary.geometry.model)
    mean = {"Mean": plane_of(arrays["pressure.mean"], grid, None)}
    spread = {"Spread": plane_of(arrays["pressure.std"], grid, None)}
    scales = [
        Scale("Head", "cividis", Normalize(*limits(_finite(mean))), mean),
        Scale("Standard deviation", "BuPu", norm_of_spreads(spread), spread),
    ]
    return draw_scales("Posterior head", scales, summary, grid, None)


def draw_heads(summary: Summary, arrays: Arrays, layer: int, period: int | None) -> Figure:
    grid, times = required(summary.geometry.model), arrays["heads.times"]
    periods = sorted({0, len(times) // 2, len(times) - 1}) if period is None else [period]
    labels = period_labels(summary, arrays)
    means, spreads = (
        {f"{word}, {labels[one]}": plane_of(arrays[key][one], grid, layer) for one in periods}
        for word, key in (("Mean", "heads.mean"), ("Spread", "heads.std"))
    )
    scales = [
        Scale("Head", "cividis", Normalize(*limits(_finite(means))), means),
        Scale("Standard deviation", "BuPu", norm_of_spreads(spreads), spreads),
    ]
    title = "Posterior heads" + f" in layer {layer}" * (len(grid.shape) == 3)
    return draw_scales(title, scales, summary, grid, None)


def plane_of(values: FloatArray, grid: Extent, layer: int | None) -> Matrix:
    """Copy one layer, as pixels of equal size and about as many as the picture can resolve."""
    plane = values.reshape(-1, *grid.shape[-2:])[layer or 0]
    rows, columns = map(_pixels, plane.shape, (grid.dy, grid.dx))
    return np.array(plane[np.ix_(rows, columns)], dtype=float)


def _pixels(count: int, widths: list[float] | None) -> IntArray:
    """Return the row or column that each pixel along an axis shows."""
    if widths is None:
        step = -(-count // _MOST_CELLS_ACROSS)
        return np.arange(step // 2, count, step)
    shares = (np.arange(_MOST_CELLS_ACROSS) + 0.5) / _MOST_CELLS_ACROSS
    return np.searchsorted(np.cumsum(widths) / sum(widths), shares)


def _finite(fields: Mapping[str, Matrix]) -> FloatArray:
    values = np.concatenate([field[np.isfinite(field)] for field in fields.values()])
    return values if len(values) else np.zeros(1)


def limits(values: FloatArray) -> tuple[float, float]:
    """Leave out a few extreme cells, which would take all the colours from the others."""
    low, high = float(values.min()), float(values.max())
    inner_low, inner_high = np.quantile(values, (0.005, 0.995)).tolist()
    if 1e-9 * (high - low) < inner_high - inner_low < 0.8 * (high - low):
        low, high = inner_low, inner_high
    if high - low > 1e-12 * abs(high):
        return low, high
    return low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)


def _value_norm(fields: Mapping[str, Matrix]) -> Normalize:
    """Logarithmic for positive values that are skewed over decades, as permeability is."""
    values = _finite(fields)
    low, high = limits(values)
    is_skewed = low > 0 and high > 30 * low and np.median(values) < high / 5
    return LogNorm(low, high) if is_skewed else Normalize(low, high)


def norm_of_spreads(fields: Mapping[str, Matrix]) -> Normalize:
    return Normalize(0, limits(_finite(fields))[1])


def draw_scales(
    title: str, scales: Sequence[Scale], summary: Summary, grid: Extent, layer: int | None
) -> Figure:
    frame = frame_of(grid)
    low, high = frame.corners().min(axis=0), frame.corners().max(axis=0)
    true_ratio = (high - low)[1] / (high - low)[0]
    ratio = float(np.clip(true_ratio, 1 / _MOST_ELONGATION, _MOST_ELONGATION / 3))
    if ratio != true_ratio:
        title += f" (y drawn at {ratio / true_ratio:.3g} times the scale of x)"
    figure, groups = _lay_out(title, len(scales[0].fields), ratio)
    (west, south), (width, height) = grid.origin[:2], grid.size[:2]
    extent = (west, west + width, south, south + height)
    first, second = frame.orientation.axes
    turn = Affine2D.from_values(first[0], first[1], second[0], second[1], west, south)
    to_map = Affine2D().translate(-west, -south) + turn

    def is_in_layer(_: int, point: list[float]) -> bool:
        if layer is None or len(point) < 3:
            return True
        return layer <= (point[2] - grid.origin[2]) / grid.size[2] * grid.shape[0] <= layer + 1

    points = observation_points(summary, is_in_layer)
    for scale, panels in zip(scales, groups, strict=True):
        colours = colormaps[scale.colours].with_extremes(bad=INACTIVE)
        for axes, (heading, field) in zip(panels, scale.fields.items(), strict=True):
            image = axes.imshow(
                field, colours, scale.norm, origin="lower", extent=extent, interpolation="nearest"
            )
            image.set_transform(to_map + axes.transData)
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
            axes.set(title=heading, xlabel="x", ylabel="y", aspect=ratio / true_ratio)
            axes.set_autoscale_on(False)
            axes.spines[:].set_visible(False)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
            axes.label_outer()
            mark(axes, points, summary.geometry.wells)
        bar = figure.colorbar(image, ax=panels, label=scale.label, pad=0.02, extend=bar_ends(scale))
        bar.ax.spines[:].set_linewidth(0.5)
    add_legend(figure, groups[0][:1])
    return figure


def bar_ends(scale: Scale) -> str:
    """Return the ends of the colour bar beyond which there are values."""
    values = _finite(scale.fields)
    below, above = values.min() < scale.norm.vmin, values.max() > scale.norm.vmax
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def _lay_out(title: str, count: int, ratio: float) -> tuple[Figure, list[list[Axes]]]:
    """Return two groups of `count` panels whose height is `ratio` times their width."""
    if ratio < 0.3:
        rows, columns = 2 * count, 1
    else:
        rows, columns = (1, 2 * count) if count == 1 or ratio > 2 else (2, count)
    margins = 1.6 if rows > 1 else 2.8
    height = min((WIDTH - margins) / columns * ratio, 9 / rows, 6)
    figure = new_figure(title, rows * (height + 0.35) + 1.2)
    figure.set_layout_engine("compressed")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    return figure, [panels[:count], panels[count:]]


def observation_points(
    summary: Summary, is_shown: Callable[[int, list[float]], bool]
) -> dict[str, Matrix]:
    """Return the observations' distinct [x, y] by status. `is_shown` takes a row and its point."""
    report = summary.observations
    found: dict[str, set[tuple[float, ...]]] = {}
    statuses = list[str](report.status) or ["point"] * len(report.names)
    for row, (status, point) in enumerate(zip(statuses, report.locations or [], strict=False)):
        if point is not None and is_shown(row, point):
            found.setdefault(status, set()).add(tuple(point[:2]))
    # A well is marked as matched if any of its record is.
    matched = found.get("assimilated", set())
    own = {status: one if one is matched else one - matched for status, one in found.items()}
    return {status: np.array(sorted(own[status])) for status in _POINTS if own.get(status)}


def mark(axes: Axes, points: Mapping[str, Matrix], wells: Mapping[str, list[float]]) -> None:
    count = sum(map(len, points.values()))
    size = float(np.clip(36 / np.sqrt(count or 1), 0.6, 4.5))
    for status, locations in points.items():
        axes.plot(
            *locations.T,
            ls="",
            ms=size,
            mec=INK,
            mew=size / 7,
            rasterized=count > _MOST_POINTS,
            **_POINTS[status],
        )
    if not wells:
        return
    x, y = np.array(list(wells.values())).T
    axes.plot(x, y, "^", ms=8, mfc=INK, mec="white", mew=0.9, label="Well", clip_on=False)
    if len(wells) <= _MOST_NAMED_WELLS:
        for name, location in zip(wells, zip(x, y, strict=True), strict=True):
            side = 1 if location[0] < np.mean(axes.get_xlim()) else -1
            axes.annotate(
                plain(name, 14),
                location,
                (7 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                size=8,
                path_effects=[withStroke(linewidth=2, foreground="white")],
                in_layout=False,
            )

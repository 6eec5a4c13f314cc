"""Maps and a cross-section of a field on a model's own cells. Titles count layers from 1."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from etda_core.plots.maps import INACTIVE, Scale, bar_ends, limits, mark, observation_points
from etda_core.plots.style import INK, WIDTH, add_legend, new_figure, plain
from etda_core.priors.mesh import centres
from etda_core.results.export import Arrays
from etda_core.spec.results.document import Summary
from etda_core.support.arrays import BoolArray, FloatArray, Vector

_MOST_OUTLINED = 1500
_MOST_ELONGATION = 8.0


class Line(NamedTuple):
    """Of the cross-section: through the middle of the cells, along their greatest length."""

    middle: Vector
    direction: Vector

    @classmethod
    def through(cls, mesh: FloatArray, active: BoolArray) -> "Line":
        points = centres(mesh[active])
        offsets = points - points.mean(axis=0)
        _, directions = np.linalg.eigh(offsets.T @ offsets)
        # A line along the cells' own sides cuts no corners, so it is taken if it is nearly as long.
        sides = np.diff(mesh[active][0, :3, :2], axis=0)
        sides /= np.hypot(*sides.T)[:, None].clip(1e-300)
        along = max(sides, key=lambda side: np.ptp(offsets @ side))
        is_regular = mesh.ndim == 5 and along.any()
        direction = along if is_regular else directions[:, -1]
        direction = direction * np.sign(direction[np.abs(direction).argmax()])
        return cls(points[np.hypot(*offsets.T).argmin()], direction)

    def cut(self, cells: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Return which cells it crosses, and each one's four corners as [distance, height]."""
        offsets = cells[..., :2] - self.middle
        across = offsets @ (self.direction[::-1] * (1, -1))
        crosses = (across > 0) != (np.roll(across, -1, axis=1) > 0)
        is_cut = crosses.any(axis=1)
        here = np.dstack([offsets @ self.direction, cells[..., 2:]])[is_cut]
        across, crosses = across[is_cut], crosses[is_cut]
        share = across / np.where(crosses, across - np.roll(across, -1, axis=1), 1)
        found = here + share[..., None] * (np.roll(here, -1, axis=1) - here)
        rows = np.arange(len(found))
        first = found[rows, np.where(crosses, found[..., 0], np.inf).argmin(axis=1)]
        last = found[rows, np.where(crosses, found[..., 0], -np.inf).argmax(axis=1)]
        corners = [first[:, [0, 1]], last[:, [0, 1]], last[:, [0, 2]], first[:, [0, 2]]]
        return is_cut, np.stack(corners, axis=1)


class _Field:
    def __init__(self, summary: Summary, arrays: Arrays, name: str) -> None:
        self._name, self._arrays, on_mesh = name, arrays, summary.geometry.meshes[name]
        self.label = plain(on_mesh.label or name, 48)
        self.active = np.asarray(arrays[f"active.{name}"])
        self.mesh = np.asarray(arrays[on_mesh.key][: len(self.active)])
        # Every field of a mesh is cut along the same line.
        others = (key for key, one in summary.geometry.meshes.items() if one.key == on_mesh.key)
        widest = max((np.asarray(arrays[f"active.{key}"]) for key in others), key=np.sum)
        self.line = Line.through(np.asarray(arrays[on_mesh.key][: len(widest)]), widest)

    def scales(self, shown: BoolArray) -> list[Scale]:
        """Return the panels for some cells. Only the first has colours of its own in each layer."""
        arrays, name, path = self._arrays, self._name, f"summary.parameters.{self._name}"
        mean, std = (np.asarray(arrays[f"{path}.posterior.{one}"]) for one in ("mean", "std"))
        prior_std = float(np.sqrt(np.mean(arrays[f"{path}.prior.std"][self.active] ** 2)))
        reach = max(prior_std, *np.abs(limits(mean[self.active])))
        fields = {"Posterior mean": mean} | (
            {"Truth": np.asarray(arrays[f"truth.{name}"])} if f"truth.{name}" in arrays else {}
        )
        spread = Normalize(0, max(1.25 * prior_std, 1e-300))
        last = Scale("Standard deviation", "BuPu", spread, {"Posterior spread": std[shown]})
        if (own := arrays.get(f"multiplied.{name}")) is None:
            norm = CenteredNorm(halfrange=reach)
            return [*(Scale("", "RdBu_r", norm, {k: v[shown]}) for k, v in fields.items()), last]
        products = {title: own[shown] * 10 ** field[shown] for title, field in fields.items()}
        values = products["Posterior mean"]
        low, high = limits(values[values > 0]) if (values > 0).any() else (1.0, 2.0)
        physical = LogNorm(low, high) if high > 10 * low else Normalize(low, high)
        factors = {"Its multiplier": 10 ** mean[shown]}
        return [
            *(
                Scale("In the model's units", "viridis", physical, {k: v})
                for k, v in products.items()
            ),
            Scale("Factor", "RdBu_r", LogNorm(10**-reach, 10**reach), factors),
            last._replace(label="Standard deviation of log10"),
        ]


def draw_layer(summary: Summary, arrays: Arrays, name: str, layer: int) -> Figure:
    field = _Field(summary, arrays, name)
    shown = field.active & (np.indices(field.active.shape, sparse=True)[0] == layer)
    outlines = field.mesh[layer][..., :2].reshape(-1, field.mesh.shape[-2], 2)
    used = field.mesh[field.active][..., :2].reshape(-1, 2)
    low, high = used.min(axis=0), used.max(axis=0)
    if len(field.active) == 1 or not (high > low).all():
        low, high = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
    true_ratio = (high - low)[1] / (high - low)[0]
    ratio = float(np.clip(true_ratio, 1 / _MOST_ELONGATION, _MOST_ELONGATION / 3))
    title = (
        field.label[:1].upper() + field.label[1:]
        if summary.geometry.meshes[name].label
        else field.label
    )
    title += f", layer {layer + 1} of {len(field.active)}" * (len(field.active) > 1)
    if ratio != true_ratio:
        title += f" (y drawn at {ratio / true_ratio:.3g} times the scale of x)"
    scales, is_wide = field.scales(shown), ratio < 0.4
    height = len(scales) * (7.5 * ratio + 0.5) if is_wide else 8.8 / len(scales) * ratio + 1.1
    figure = new_figure(title, min(height, 9) + 1.0)
    figure.set_layout_engine("compressed")
    panels = figure.subplots(*((len(scales), 1) if is_wide else (1, len(scales))), squeeze=False)
    layers = summary.observations.layers or [None] * len(summary.observations.names)
    points = observation_points(summary, lambda row, _: layers[row] in (None, layer + 1))
    ends = field.line.cut(field.mesh[field.active])[1][..., 0]
    ends = field.line.middle + np.outer([ends.min(), ends.max()], field.line.direction)
    for axes, scale in zip(panels.flat, scales, strict=True):
        axes.add_collection(PolyCollection(list(outlines), fc=INACTIVE, lw=0, rasterized=True))
        _paint(axes, field.mesh[shown][..., :2], scale, "right" if is_wide else "bottom")
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=ratio / true_ratio)
        axes.set(xlabel="x", ylabel="y")
        axes.xaxis.set_major_locator(MaxNLocator(6 if is_wide else 3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=2))
        axes.label_outer()
        if len(field.active) == len(arrays[summary.geometry.meshes[name].key]):
            axes.plot(*ends.T, "--", color=INK, lw=0.8, label="Cross-section")
        mark(axes, points, summary.geometry.wells)
    add_legend(figure, panels.flat[:1])
    return figure


def draw_section(summary: Summary, arrays: Arrays, name: str) -> Figure:
    field = _Field(summary, arrays, name)
    shown = field.active.copy()
    shown[field.active], corners = field.line.cut(field.mesh[field.active])
    start = corners[..., 0].min() if len(corners) else 0.0
    corners[..., 0] -= start
    x, y = field.line.middle + start * field.line.direction
    scales = field.scales(shown)
    figure = new_figure(f"Cross-section of {field.label}", 0.9 + WIDTH / 5 * len(scales))
    for axes, scale in zip(figure.subplots(len(scales), sharex=True), scales, strict=True):
        _paint(axes, corners, scale, "right")
        axes.margins(0)
        axes.autoscale_view()
        axes.set(xlabel=f"Distance along the line on the maps, from x {x:.7g}, y {y:.7g}")
        axes.set(ylabel="Elevation")
        axes.label_outer()
    return figure


def _paint(axes: Axes, outlines: FloatArray, scale: Scale, bar_side: str) -> None:
    ((title, values),) = scale.fields.items()
    is_few = len(outlines) <= _MOST_OUTLINED
    cells = PolyCollection(outlines, array=values, cmap=scale.colours, norm=scale.norm)  # type: ignore[arg-type]
    cells.set(edgecolor="#00000022" if is_few else "face", linewidth=0.2, rasterized=not is_few)
    axes.add_collection(cells)
    axes.set_title(title)
    axes.spines[:].set_visible(False)
    bar = axes.figure.colorbar(
        cells, ax=axes, label=scale.label, location=bar_side, pad=0.02, extend=bar_ends(scale)
    )
    bar.ax.spines[:].set_linewidth(0.5)
    if isinstance(scale.norm, LogNorm):
        ticks = scale.norm.inverse(np.array([0.1, 0.5, 0.9]))
        bar.set_ticks([float(f"{one:.2g}") for one in ticks])
    else:
        bar.locator = MaxNLocator(4, steps=[1, 2, 5, 10])

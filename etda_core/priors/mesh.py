"""The geometry of cells of any shape: a DISV grid's, or a corner-point grid's.

A mesh is [layer][cell][corner][x, y, top, bottom], or has [row][column] in place of [cell].
The corners go round the cell, and one with fewer than the others repeats its last. Heights rise.
"""

import numpy as np

from etda_core.support.arrays import FloatArray, Vector


def centres(mesh: FloatArray) -> FloatArray:
    """Return [..., x and y] of the centres of the cells' areas, by the shoelace formula."""
    first = mesh[..., 0, :2]
    here = mesh[..., :2] - first[..., None, :]
    following = np.roll(here, -1, axis=-2)
    twice_areas = here[..., 0] * following[..., 1] - here[..., 1] * following[..., 0]
    total = twice_areas.sum(axis=-1, keepdims=True)
    moments = ((here + following) * twice_areas[..., None]).sum(axis=-2) / 3
    return np.asarray(first + np.divide(moments, total, out=here.mean(axis=-2), where=total != 0))


def layer_depths(mesh: FloatArray, active: FloatArray) -> Vector:
    """Return how far each layer's middle is below the top, by the layers' mean thicknesses."""
    thickness = np.abs(mesh[..., 2] - mesh[..., 3]).mean(axis=-1).reshape(len(mesh), -1)
    counted = active.reshape(len(mesh), -1) > 0
    means = thickness.sum(axis=1, where=counted) / np.maximum(counted.sum(axis=1), 1)
    return np.asarray(np.cumsum(means) - means / 2)


class Locator:
    """Finds the cell of one layer that holds a point, by counting the edges that a ray crosses."""

    def __init__(self, layer: FloatArray) -> None:
        self._shape, self._outlines = (
            layer.shape[:-2],
            layer.reshape(-1, *layer.shape[-2:])[..., :2],
        )
        self._low, self._high = self._outlines.min(axis=1), self._outlines.max(axis=1)
        self._known: dict[tuple[float, float], tuple[int, ...] | None] = {}

    def __call__(self, x: float, y: float) -> tuple[int, ...] | None:
        if (x, y) not in self._known:
            near = np.flatnonzero(((self._low <= (x, y)) & (self._high >= (x, y))).all(axis=1))
            here = self._outlines[near] - (x, y)
            (x0, y0), (x1, y1) = np.moveaxis(here, 2, 0), np.moveaxis(np.roll(here, -1, 1), 2, 0)
            crossings = ((y0 > 0) != (y1 > 0)) & ((x0 * y1 > x1 * y0) == (y1 > y0))
            inside = near[crossings.sum(axis=1) % 2 == 1]
            cells = (tuple(map(int, np.unravel_index(one, self._shape))) for one in inside)
            self._known[x, y] = next(cells, None)
        return self._known[x, y]

    def __str__(self) -> str:
        spans = zip("xy", self._low.min(axis=0), self._high.max(axis=0), strict=True)
        return " and ".join(f"{axis} {low:.10g} to {high:.10g}" for axis, low, high in spans)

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

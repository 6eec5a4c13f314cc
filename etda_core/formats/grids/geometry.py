"""A corner-point grid as the box of cells that a request's grid is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault
from etda_core.spec.files.uploads import GridOutline
from etda_core.support.arrays import BoolArray, FloatArray
from etda_core.support.limits import Limits

_TOLERANCE = 0.02
"""Of a cell's width. Single precision holds map coordinates only to half a metre."""


@dataclass(frozen=True)
class GridGeometry:
    shape: tuple[int, ...]
    """(nz, ny, nx)."""
    size: tuple[float, ...]
    """The mean length of its lines of cells along x, y and z."""
    origin: tuple[float, ...]
    active: BoolArray | None
    is_regular: bool
    """Whether `size` and `origin` put every cell at its location on the map."""

    def outline(self) -> GridOutline:
        nz, ny, nx = self.shape
        return GridOutline(nx=nx, ny=ny, nz=nz, size=list(self.size), origin=list(self.origin))

    @property
    def notes(self) -> list[str]:
        if self.is_regular:
            return []
        return [
            "The grid is turned, or its cells are uneven. Its size gives the right mean spacing, "
            "but not the cells' places on the map: localise adaptively rather than by distance."
        ]


def corner_point_geometry(
    source: SourceFile, shape: tuple[int, ...], arrays: Mapping[str, FloatArray], limits: Limits
) -> GridGeometry:
    """`arrays` has COORD and ZCORN, and may have ACTNUM and MAPAXES."""
    limits.check("cells", count := math.prod(shape), source.name, "cells")
    nz, ny, nx = shape if len(shape) == 3 else (0, 0, 0)
    sizes = {"COORD": 6 * (nx + 1) * (ny + 1), "ZCORN": 8 * count, "ACTNUM": count, "MAPAXES": 6}
    for keyword in filter(arrays.__contains__, sizes):
        values = arrays[keyword]
        if not nx or len(values) != sizes[keyword] or not (np.abs(values) < 1e30).all():
            cause = f"its {keyword} does not fit a grid of {nx} × {ny} × {nz} cells"
            raise fault(source, None, cause, "Export the grid again, with one porosity.")
    pillars = arrays["COORD"].reshape(ny + 1, nx + 1, 2, 3)[..., :2].mean(axis=2)
    if (axes := arrays.get("MAPAXES")) is not None:
        directions = np.array([axes[4:] - axes[2:4], axes[:2] - axes[2:4]])
        if (lengths := np.hypot(*directions.T)).all():
            pillars = axes[2:4] + pillars @ (directions / lengths[:, None])
    depths = arrays["ZCORN"].reshape(nz, 2, -1)
    size = (
        *(
            float(np.linalg.norm(np.diff(pillars, axis=a), axis=2).sum(axis=a).mean())
            for a in (1, 0)
        ),
        float(np.abs(depths[-1, 1] - depths[0, 0]).mean()),
    )
    origin = (*pillars.min(axis=(0, 1)).tolist(), float(depths[0, 0].mean()))
    steps = np.array([size[0] / nx, size[1] / ny])
    even = origin[:2] + np.stack(np.meshgrid(range(nx + 1), range(ny + 1)), axis=2) * steps
    is_regular = bool((np.abs(pillars - even) <= _TOLERANCE * steps).all())
    active = arrays["ACTNUM"].reshape(shape) > 0 if "ACTNUM" in arrays else None
    return GridGeometry(shape, size, origin, active, is_regular)

"""A corner-point grid as the box of cells that a request's grid is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from etda_core.formats.contents import Orientation, SourceFile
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
    orientation: Orientation
    uneven: dict[str, list[float]]
    """The columns' widths as "dx", and the rows' as "dy", where they differ."""
    middles: FloatArray = field(compare=False)
    """[ny][nx][x and y] of the columns of cells, as they really lie."""
    active: BoolArray | None
    is_rectangular: bool
    """Whether the box puts every cell at its location on the map."""

    def as_requested(self) -> dict[str, Any]:
        nz, ny, nx = self.shape
        box = {"nx": nx, "ny": ny, "nz": nz, "size": list(self.size), "origin": list(self.origin)}
        return box | self.uneven | self.orientation.as_requested()

    def outline(self) -> GridOutline:
        return GridOutline(**self.as_requested())

    @property
    def notes(self) -> list[str]:
        if self.is_rectangular:
            return []
        return [
            "The grid's cells are not rectangular. Its outline is the nearest box, which misplaces "
            "some on the map: localise adaptively rather than by distance."
        ]


def require_fit(
    source: SourceFile, shape: tuple[int, ...], arrays: Mapping[str, FloatArray], limits: Limits
) -> None:
    """`arrays` has COORD and ZCORN, and may have ACTNUM and MAPAXES."""
    limits.check("cells", count := math.prod(shape), source.name, "cells")
    nz, ny, nx = shape if len(shape) == 3 else (0, 0, 0)
    sizes = {"COORD": 6 * (nx + 1) * (ny + 1), "ZCORN": 8 * count, "ACTNUM": count, "MAPAXES": 6}
    for keyword in filter(arrays.__contains__, sizes):
        values = arrays[keyword]
        if not nx or len(values) != sizes[keyword] or not (np.abs(values) < 1e30).all():
            cause = f"its {keyword} does not fit a grid of {nx} × {ny} × {nz} cells"
            raise fault(source, None, cause, "Export the grid again, with one porosity.")


def _on_map(points: FloatArray, axes: FloatArray | None) -> FloatArray:
    """`axes` are those of MAPAXES: a point on the y axis, the origin, and one on the x axis."""
    if axes is not None:
        directions = np.array([axes[4:] - axes[2:4], axes[:2] - axes[2:4]])
        if (lengths := np.hypot(*directions.T)).all():
            return np.asarray(axes[2:4] + points @ (directions / lengths[:, None]))
    return points


def cell_corners(
    shape: tuple[int, ...], arrays: Mapping[str, FloatArray], scale: float
) -> FloatArray:
    """Return [nz][ny][nx][4 corners, in order round the cell][x, y, top, bottom].

    Heights are minus the depths. x and y are on the map, where the corner's pillar is at half the
    cell's height. `scale` is the grid's unit of length in the map's.
    """
    nz, ny, nx = shape
    pillars = arrays["COORD"].reshape(ny + 1, nx + 1, 2, 3)
    depths, corners = arrays["ZCORN"].reshape(nz, 2, ny, 2, nx, 2), np.empty((*shape, 4, 4))
    for corner, (j, i) in enumerate([(0, 0), (0, 1), (1, 1), (1, 0)]):
        top, bottom = np.moveaxis(pillars[j : j + ny, i : i + nx], 2, 0)
        own, along = depths[:, :, :, j, :, i], bottom - top
        below = own.mean(axis=1) - top[..., 2]
        share = np.divide(below, along[..., 2], out=np.zeros(shape), where=along[..., 2] != 0)
        points = top[..., :2] + share[..., None] * along[..., :2]
        corners[..., corner, :2] = _on_map(points * scale, arrays.get("MAPAXES"))
        corners[..., corner, 2:] = -np.moveaxis(own, 1, -1)
    return corners


def corner_point_geometry(
    source: SourceFile, shape: tuple[int, ...], arrays: Mapping[str, FloatArray], limits: Limits
) -> GridGeometry:
    require_fit(source, shape, arrays, limits)
    nz, ny, nx = shape
    pillars = arrays["COORD"].reshape(ny + 1, nx + 1, 2, 3)[..., :2].mean(axis=2)
    pillars = _on_map(pillars, arrays.get("MAPAXES"))
    depths = arrays["ZCORN"].reshape(nz, 2, -1)
    steps = [np.diff(pillars, axis=1), np.diff(pillars, axis=0).transpose(1, 0, 2)]
    widths = [np.linalg.norm(step, axis=2).mean(axis=0) for step in steps]
    size = (
        *(float(one.sum()) for one in widths),
        float(np.abs(depths[-1, 1] - depths[0, 0]).mean()),
    )
    uneven = {}
    for axis, (name, own) in enumerate(zip(("dx", "dy"), widths, strict=True)):
        even = np.full(len(own), own.mean())
        if own.all() and np.abs(np.cumsum(own - even)).max() > _TOLERANCE * own.mean():
            uneven[name] = own.tolist()
        else:
            widths[axis] = even
    (ix, iy), (jx, jy) = (step.sum(axis=(0, 1)) for step in steps)
    rotation = round(math.degrees(math.atan2(iy, ix)), 6) + 0.0
    turn = Orientation((0.0, 0.0), rotation, bool(ix * jy < iy * jx))
    box = turn.to_map(np.stack(np.meshgrid(*(np.r_[0, np.cumsum(one)] for one in widths)), axis=2))
    corner = (pillars - box).mean(axis=(0, 1))
    slack = _TOLERANCE * max(one.mean() for one in widths)
    if is_rectangular := bool((np.abs(pillars - box - corner) <= slack).all()):
        corner = pillars[0, 0]
    return GridGeometry(
        shape,
        size,
        origin=(*corner.tolist(), float(depths[0, 0].mean())),
        orientation=replace(turn, pivot=tuple(corner.tolist())),
        uneven=uneven,
        middles=(pillars[1:, 1:] + pillars[1:, :-1] + pillars[:-1, 1:] + pillars[:-1, :-1]) / 4,
        active=arrays["ACTNUM"].reshape(shape) > 0 if "ACTNUM" in arrays else None,
        is_rectangular=is_rectangular,
    )

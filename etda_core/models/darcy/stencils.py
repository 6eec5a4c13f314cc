"""Weights that read a head at a point: the paper's Gaussian kernel, or interpolation."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from etda_core.models.darcy.conditions import Conditions
from etda_core.models.darcy.points import Points, flat_index, is_active
from etda_core.priors.cells import Cells
from etda_core.support.arrays import BoolArray, IntArray, Vector
from etda_core.support.parallel import blocks

Terms: TypeAlias = tuple[IntArray, IntArray, Vector]
"""Point, node and weight. The nodes are the cells' centres and then the sides' faces."""

_KERNEL_REACH = 8.6
"""In widths. Beyond it the Gaussian is under 1e-16 of its peak."""


def kernel_window(grid: Cells, width: float) -> IntArray:
    """Return how many columns and rows a kernel may reach."""
    reach = [min(_KERNEL_REACH * width / step, grid.count) for step in grid.spacing[:2]]
    return np.asarray(np.minimum(2 * np.ceil(reach) + 1, grid.shape[:-3:-1]).astype(np.int64))


def kernel_terms(grid: Cells, points: Points, width: float) -> Iterator[Terms]:
    """Yield the weights Δx Δy exp(−r² / 2σ²) / 2πσ², which are not normalised."""
    window = kernel_window(grid, width)
    steps = np.indices(tuple(window[::-1])).reshape(2, -1)[::-1].T
    scale = np.divide(grid.spacing[:2], width)
    for block in blocks(len(points.indices), 1 + 2**20 // len(steps)):
        home, offsets = points.indices[block, None, :2], points.offsets[block, None]
        cells = points.indices[block, None].repeat(len(steps), axis=1)
        cells[..., :2] = np.clip(home - window // 2, 0, grid.shape[:-3:-1] - window) + steps
        squares = (((cells[..., :2] - home - offsets) * scale) ** 2).sum(axis=2)
        seen = (squares <= _KERNEL_REACH**2) & is_active(grid, cells)
        weights = np.exp(-squares[seen] / 2) * scale.prod() / (2 * np.pi)
        yield block.start + seen.nonzero()[0], flat_index(grid, cells[seen]), weights


def interpolation_terms(grid: Cells, points: Points, conditions: Conditions) -> Iterator[Terms]:
    """Yield weights that are bilinear within the quarter of a cell that holds the point.

    The quarter's corners are the cell's centre, the middles of two faces, and a vertex. Among
    active cells these take the mean of the cells that meet there, weighted by nearness, which
    gives the usual bilinear interpolation between centres.
    """
    home, high = points.indices, points.offsets >= 0
    steps = [np.where(high[:, [axis]], 1, -1) * np.eye(3, dtype=np.int64)[axis] for axis in (0, 1)]
    beside = [home + step for step in steps]
    opposite = home + steps[0] + steps[1]
    is_open = [is_active(grid, cells) for cells in beside]
    at_side = [~np.isin(beside[axis][:, axis], range(grid.shape[-1 - axis])) for axis in (0, 1)]
    toward = 2 * np.abs(points.offsets).T
    vertex = toward[0] * toward[1]

    def lean(axis: int, other: IntArray) -> Vector:
        """Return the other cell's weight at the face between it and the home cell."""
        own, far = (grid.widths(axis).take(one[:, axis], mode="clip") for one in (home, other))
        return np.asarray(own / (own + far))

    leans = [lean(axis, beside[axis]) for axis in (0, 1)]
    kept = [1 - leans[axis] * is_open[axis] for axis in (0, 1)]

    def cell(indices: IntArray, weights: Vector, chosen: BoolArray) -> Terms:
        return np.flatnonzero(chosen), flat_index(grid, indices[chosen]), weights[chosen]

    def face(axis: int, indices: IntArray, weights: Vector, chosen: BoolArray) -> Terms:
        faces = conditions.face(axis, high[chosen, axis], indices[chosen])
        return np.flatnonzero(chosen), grid.count + faces, weights[chosen]

    yield cell(home, (1 - toward[0]) * (1 - toward[1]), np.ones(len(home), dtype=bool))
    for axis in (0, 1):
        middle = toward[axis] * (1 - toward[1 - axis])
        yield cell(home, middle * kept[axis], ~at_side[axis])
        yield cell(beside[axis], middle * leans[axis], is_open[axis])
        yield face(axis, home, middle, at_side[axis])

    # An inner vertex: the cells around it that water can reach from this one.
    inner = ~at_side[0] & ~at_side[1]
    reached = [inner, *is_open, is_active(grid, opposite) & (is_open[0] | is_open[1])]
    nearness = [x * y for y in (1 - leans[1], leans[1]) for x in (1 - leans[0], leans[0])]
    total = np.where(inner, np.sum(np.multiply(nearness, reached), axis=0), 1)
    for indices, chosen, near in zip([home, *beside, opposite], reached, nearness, strict=True):
        yield cell(indices, vertex * near / total, chosen & inner)

    # A vertex on a side: the faces that meet there.
    for axis in (0, 1):
        on_side = at_side[axis] & ~at_side[1 - axis]
        yield face(axis, home, vertex * kept[1 - axis], on_side)
        yield face(axis, beside[1 - axis], vertex * leans[1 - axis], on_side & is_open[1 - axis])

    # A corner of the domain: the head sides' values carried on, or else a plane.
    corner = at_side[0] & at_side[1]
    behind = [home - steps[1 - axis] for axis in (0, 1)]
    carried = [
        corner
        & conditions.is_head[conditions.face(axis, high[:, axis], home)]
        & is_active(grid, behind[axis])
        for axis in (0, 1)
    ]
    plane = corner & ~carried[0] & ~carried[1]
    share = vertex / (1 + (carried[0] & carried[1]))
    yield cell(home, -vertex, plane)
    for axis in (0, 1):
        beyond = lean(1 - axis, behind[axis])
        yield face(axis, home, (1 + beyond) * share, carried[axis])
        yield face(axis, behind[axis], -beyond * share, carried[axis])
        yield face(axis, home, vertex, plane)

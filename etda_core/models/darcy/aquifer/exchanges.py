"""Laying a river, a drain or a general head over the cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.points import (
    ANY_LAYER,
    cell_name,
    flat_index,
    locate,
    search,
    stated_layer,
)
from etda_core.models.darcy.quantities import Positions, QuantityReader
from etda_core.models.darcy.values import FINITE, NOT_NEGATIVE, Assembled, Bounds, Picked, Value
from etda_core.priors.cells import Cells
from etda_core.spec.base import Array
from etda_core.spec.darcy.quantities import Quantity
from etda_core.spec.darcy.stresses import Exchange
from etda_core.support.arrays import BoolArray, IntArray, Vector

Mixture: TypeAlias = list[tuple[IntArray, Vector]]
"""For each piece, the positions whose values it takes, and the weight of each."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """An exchange, cut into parts that each lie in one cell."""

    cells: IntArray
    head: Value
    conductance: Value
    floor: Value | None


@dataclass(frozen=True, eq=False)
class _Footprint:
    cells: IntArray
    extents: Vector
    positions: Positions
    mixture: Mixture


def read_exchange(
    spec: Exchange, where: str, grid: Cells, reader: QuantityReader, is_free: BoolArray
) -> Pieces:
    """Pieces in held cells are left out: their water would never be in the aquifer."""
    layer = stated_layer(grid, spec.layer, f"{where}.layer")
    forms: dict[str, Callable[..., _Footprint]] = {"locations": _at, "line": _along, "cells": _on}
    form = next(name for name in forms if getattr(spec, name) is not None)
    footprint = forms[form](getattr(spec, form), f"{where}.{form}", layer, grid, reader)
    kept = is_free[footprint.cells]
    if not kept.any():
        cause = "touches no active cell whose head is free"
        raise InvalidInputError(f"{where}.{form}", cause, "Check its coordinates and its layer.")

    def read(quantity: Quantity, name: str, bounds: Bounds, scale: Vector | float) -> Value:
        positions = replace(footprint.positions, bounds=bounds, is_stress=True)
        value, mixed = (
            reader.read(quantity, f"{where}.{name}", positions),
            Assembled(int(kept.sum())),
        )
        for at, weights in footprint.mixture:
            picked = Picked(value, at[kept], positions.used.size)
            mixed.add(slice(None), picked, (weights * scale)[kept])
        return mixed

    cells, head = footprint.cells[kept], read(spec.head, "head", FINITE, 1.0)
    conductance = read(spec.conductance, "conductance", NOT_NEGATIVE, footprint.extents)
    if spec.bottom is None:
        return Pieces(cells, head, conductance, head if spec.type == "drain" else None)
    bed = read(spec.bottom, "bottom", FINITE, 1.0)
    if head.is_fixed and bed.is_fixed and (above := bed.of({}) > head.of({})).any():
        cause = f"is above the river's head in {cell_name(grid, cells[above.argmax()])}"
        raise InvalidInputError(f"{where}.bottom", cause, "Give the bed's level, not its depth.")
    return Pieces(cells, head, conductance, bed)


def _at(given: Array, where: str, layer: int, grid: Cells, reader: QuantityReader) -> _Footprint:
    points = reader.points(given, where, 1)
    count = len(points)
    cells = flat_index(grid, locate(grid, points, np.full(count, layer), where + "[{}]").indices)
    ones = np.ones(count)
    return _Footprint(cells, ones, _listed(count, "locations"), [(np.arange(count), ones)])


def _along(given: Array, where: str, layer: int, grid: Cells, reader: QuantityReader) -> _Footprint:
    """Values that are given for the vertices vary linearly between them."""
    vertices = reader.points(given, where, 2)
    if np.abs(vertices).max() > 1e30:
        raise InvalidInputError(where, "has a coordinate beyond 1e30", "Correct it.")
    edges = [grid.edges(axis) for axis in (0, 1)]
    cuts = [_cuts(start, end, edges) for start, end in pairwise(vertices)]
    segments = np.repeat(np.arange(len(cuts)), [len(one) - 1 for one in cuts])
    middles = np.concatenate([(one[:-1] + one[1:]) / 2 for one in cuts])
    spans = np.diff(vertices, axis=0)[segments]
    lengths = np.concatenate([np.diff(one) for one in cuts]) * np.hypot(*spans.T)
    centres = vertices[segments] + middles[:, None] * spans
    points, _, found = search(grid, centres, np.full(len(centres), layer))
    found &= lengths > 0
    mixture = [(segments[found], 1 - middles[found]), (segments[found] + 1, middles[found])]
    cells = flat_index(grid, points.indices[found])
    return _Footprint(cells, lengths[found], _listed(len(vertices), "vertices"), mixture)


def _cuts(start: Vector, end: Vector, edges: list[Vector]) -> Vector:
    """Return how far along a segment its ends are, and the faces that it crosses."""
    shares = [np.array([0.0, 1.0])]
    for first, last, faces in zip(start, end, edges, strict=True):
        crossed = faces[(faces > min(first, last)) & (faces < max(first, last))]
        shares.append((crossed - first) / (last - first or 1))
    return np.unique(np.concatenate(shares))


def _on(given: Array, where: str, layer: int, grid: Cells, reader: QuantityReader) -> _Footprint:
    marked, tells_layers = reader.mask(given, where)
    if layer != ANY_LAYER:
        marked = marked & (np.arange(len(marked)) == layer)[:, None, None]
    elif not tells_layers:
        marked = marked & (marked.cumsum(axis=0) == 1)
    cells = np.flatnonzero(marked)
    _, rows, columns = np.nonzero(marked)
    areas = grid.widths(0)[columns] * grid.widths(1)[rows]
    return _Footprint(
        cells, areas, replace(reader.cells, used=marked), [(cells, np.ones(len(cells)))]
    )


def _listed(count: int, what: str) -> Positions:
    return Positions(
        np.ones((count, 1), dtype=bool), f"one number, or one for each of the {count} {what}"
    )

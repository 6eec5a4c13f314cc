"""Reading quantities: checking each against its positions, and against the priors."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.base import ModelContext
from etda_core.models.darcy.values import (
    FINITE,
    Assembled,
    Bounds,
    Given,
    Periodic,
    Picked,
    Shared,
    Value,
)
from etda_core.priors.cells import Cells, holds
from etda_core.spec.base import Array, NumberOrArray
from etda_core.spec.darcy.quantities import ByPeriod, Quantity, Zones
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector

Readable: TypeAlias = Quantity | FloatArray


@dataclass(frozen=True, eq=False)
class Positions:
    """The cells, faces or points that a quantity has values for.

    It may leave out the first axis, the others, or all.
    """

    used: BoolArray
    """Layers × the positions in a layer. For a list of points, points × 1."""
    wanted: str
    """The forms that fit, for a message."""
    bounds: Bounds = FINITE
    is_stress: bool = False
    """Whether it may change by period."""
    split: Vector | None = None
    """For an inflow, each position's share of a value that is given for all layers together."""

    def picks(self, shape: tuple[int, ...]) -> IntArray | None:
        """Return each position's index in an array of this shape, if the shape fits."""
        layers, *plane = self.used.shape
        every = np.arange(self.used.size)
        if holds(shape, self.used.shape):
            return every
        if math.prod(shape) == 1 or holds(shape, tuple(plane)):
            return every % math.prod(shape)
        return every // math.prod(plane) if holds(shape, (layers,)) else None

    def tells_layers(self, picks: IntArray) -> bool:
        return bool(picks[0] != picks[-(self.used.size // len(self.used))])


ONE = Positions(np.ones((1, 1), dtype=bool), "one number")


class QuantityReader:
    """Checks quantities against the grid and the priors, and remembers those that are uncertain."""

    def __init__(self, grid: Cells, context: ModelContext, periods: int = 1) -> None:
        self._grid, self._context, self._periods = grid, context, periods
        self.uncertain: list[Given] = []
        self.held_bytes = 0
        """About what the arrays that go by period take."""
        wanted = f"one number, or one for each cell as [ny][nx] = {list(grid.shape[-2:])}"
        if len(grid.shape) == 3:
            wanted += f", for each of the {grid.shape[0]} layers, or as [nz][ny][nx]"
        self.cells = Positions(grid.is_active(), wanted)

    @property
    def names(self) -> frozenset[str]:
        return frozenset(str(value.source) for value in self.uncertain)

    def number(self, quantity: Quantity, where: str, bounds: Bounds = FINITE) -> Value:
        return self.read(quantity, where, replace(ONE, bounds=bounds))

    def per_cell(self, quantity: Quantity, where: str, bounds: Bounds = FINITE) -> Value:
        return self.read(quantity, where, replace(self.cells, bounds=bounds))

    def read(self, quantity: Readable, where: str, positions: Positions) -> Value:
        """Return a value with a column for each position, or one for all."""
        if isinstance(quantity, ByPeriod):
            return self._by_period(quantity, f"{where}.by_period", positions)
        if isinstance(quantity, Zones):
            return self._by_zone(quantity, where, positions)
        if isinstance(quantity, tuple):
            return self._by_layer(quantity, where, positions)
        source, shape = self._source(quantity, where, positions)
        subject = f"the prior {quantity!r}" if isinstance(quantity, str) else "the array"
        width, used = math.prod(shape), positions.used.ravel()
        picks = _fitted(positions, shape, where, subject) if width > 1 else None
        if picks is not None and width < len(used):
            used = np.bincount(picks[used], minlength=width) > 0
        given = Given(where, positions.bounds, source, used if width > 1 else None)
        value: Value = self._keep(given)
        if picks is None:
            return value if positions.split is None else Shared(value, positions.split)
        if positions.split is not None and not positions.tells_layers(picks):
            at, shared = np.flatnonzero(positions.split), Assembled(positions.used.size)
            shared.add(at, Picked(value, at % width, width), positions.split[at])
            return shared
        return value if width == len(picks) else Picked(value, picks, width)

    def _array(
        self, given: NumberOrArray | FloatArray, where: str, positions: Positions
    ) -> FloatArray:
        if isinstance(given, np.ndarray):
            return given
        frame = self._grid.frame if positions.used.ndim == 3 else None
        return self._context.inputs.labelled(given, where, frame).values

    def points(self, given: Array, where: str, least: int) -> Matrix:
        points = self._context.inputs.array(given, where)
        if points.ndim != 2 or points.shape[1] != 2 or len(points) < least:
            remedy = f"Give a list of at least {least} [x, y]."
            raise InvalidInputError(where, f"has shape {list(points.shape)}", remedy)
        return points

    def mask(self, given: Array, where: str) -> tuple[BoolArray, bool]:
        """Return the active cells that are marked, and whether the marks differ by layer."""
        marks = np.nan_to_num(self._array(given, where, self.cells), nan=0.0)
        picks = _fitted(self.cells, marks.shape, where, "the array")
        if not np.isin(marks, (0, 1)).all():
            remedy = "Give 1 for each cell that is meant, and 0 for the others."
            raise InvalidInputError(where, "holds values other than 0 and 1", remedy)
        marked = (marks.ravel()[picks] == 1).reshape(self.cells.used.shape) & self.cells.used
        if not marked.any():
            raise InvalidInputError(where, "marks no active cell", "Mark some, or leave it out.")
        return marked, self.cells.tells_layers(picks)

    def _by_period(self, quantity: ByPeriod, where: str, positions: Positions) -> Value:
        if not positions.is_stress:
            remedy = "Only sources, sides, wells, fixed heads and exchanges can."
            raise InvalidInputError(where, "this cannot change from period to period", remedy)
        if (count := len(quantity.by_period)) != self._periods:
            cause = f"has {count} value(s), but the model has {self._periods} period(s)"
            raise InvalidInputError(where, cause, "Give one for each period, steady ones too.")
        maps = sum(not isinstance(one, float | str) for one in quantity.by_period)
        self.held_bytes += 32 * maps * positions.used.size
        self._context.inputs.limits.check("memory_bytes", self.held_bytes, where, "bytes of arrays")
        parts = enumerate(quantity.by_period)
        return Periodic([self.read(one, f"{where}[{index}]", positions) for index, one in parts])

    def _by_zone(self, quantity: Zones, where: str, positions: Positions) -> Value:
        numbers = self._array(quantity.zones, f"{where}.zones", positions)
        picks = _fitted(positions, numbers.shape, f"{where}.zones", "the array")
        zones = numbers.ravel()[picks].reshape(positions.used.shape)
        if (unknown := positions.used & ~np.isin(zones, list(map(int, quantity.values)))).any():
            index = int(unknown.argmax())
            cause = f"has no value for zone {zones.flat[index]:g}, at flat index {picks[index]}"
            raise InvalidInputError(f"{where}.values", cause, "Add it, or correct the map.")
        split = None if positions.tells_layers(picks) else positions.split
        whole = Assembled(zones.size)
        for key, part in quantity.values.items():
            zone = replace(positions, used=positions.used & (zones == int(key)), split=split)
            value, at = self.read(part, f"{where}.values.{key}", zone), np.flatnonzero(zone.used)
            whole.add(at, Picked(value, at, zones.size))
        return whole

    def _by_layer(self, parts: tuple[Quantity, ...], where: str, positions: Positions) -> Value:
        if len(parts) != len(positions.used):
            cause = f"is a list of {len(parts)} quantities, where {len(positions.used)} would fit"
            raise InvalidInputError(where, cause, f"Give {positions.wanted}.")
        whole, size = Assembled(positions.used.size), positions.used[0].size
        wanted = "one number" + f", or an array of {list(positions.used.shape[1:])}" * (size > 1)
        for index, (part, used) in enumerate(zip(parts, positions.used, strict=True)):
            layer = replace(positions, used=used[None], wanted=wanted, split=None)
            value = self.read(part, f"{where}[{index}]", layer)
            whole.add(slice(index * size, (index + 1) * size), value)
        return whole

    def _source(
        self, quantity: str | NumberOrArray | FloatArray, where: str, positions: Positions
    ) -> tuple[str | Matrix, tuple[int, ...]]:
        if not isinstance(quantity, str):
            values = self._array(quantity, where, positions)
            return np.ascontiguousarray(values, dtype=np.float64).reshape(1, -1), values.shape
        priors = self._context.priors
        if quantity not in priors:
            remedy = f"Add it to prior, or use one of: {', '.join(list(priors)[:20])}."
            raise InvalidInputError(where, f"there is no prior named {quantity!r}", remedy)
        return quantity, priors[quantity].shape

    def _keep(self, value: Given) -> Given:
        if isinstance(value.source, str):
            low, high = self._context.priors[value.source].support
            if high <= value.bounds.low or low >= value.bounds.high:
                cause = f"the prior {value.source!r} never gives {value.bounds.wanted}"
                raise InvalidInputError(value.where, cause, "Change the prior's bounds.")
            self.uncertain.append(value)
        elif fault := value.fault({}):
            remedy = "Correct it. Only the values of inactive cells are ignored."
            raise InvalidInputError(value.where, fault, remedy)
        return value


def _fitted(positions: Positions, shape: tuple[int, ...], where: str, subject: str) -> IntArray:
    if (picks := positions.picks(shape)) is None:
        cause = f"{subject} has shape {list(shape)}"
        raise InvalidInputError(where, cause, f"Give {positions.wanted}.")
    return picks

"""Quantities: each a number, an array or a prior's name, read as a matrix that broadcasts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.base import ModelContext
from etda_core.priors.cells import Cells
from etda_core.spec.base import Quantity
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix

Parameters: TypeAlias = Mapping[str, FloatArray]
Gradients: TypeAlias = dict[str, FloatArray]

EXTREME = 1e100
"""Values stay below this, and resistances above its inverse, so that no product overflows."""


@dataclass(frozen=True)
class Bounds:
    """An open interval, and its name in a message."""

    low: float
    high: float
    wanted: str


FINITE = Bounds(-EXTREME, EXTREME, "a finite number below 1e100")
POSITIVE = Bounds(1 / EXTREME, EXTREME, "a positive number between 1e-100 and 1e100")
LOGARITHM = Bounds(-230, 230, "a natural logarithm between -230 and 230")


@dataclass(frozen=True, eq=False)
class Value:
    where: str
    bounds: Bounds
    source: str | Matrix
    """A prior's name, or one row for all members."""
    used: BoolArray | None = None
    """The columns that count, if it has one for each cell or face; None for all."""

    @property
    def is_fixed(self) -> bool:
        return not isinstance(self.source, str)

    def of(self, parameters: Parameters) -> Matrix:
        """Return (members or 1, columns or 1) values."""
        if not isinstance(self.source, str):
            return self.source
        values = parameters[self.source]
        return np.ascontiguousarray(values, dtype=np.float64).reshape(len(values), -1)

    def pass_on(self, slopes: FloatArray, parameters: Parameters, gradients: Gradients) -> None:
        """Add the derivatives by this value's columns, the last axis, to those by its prior."""
        if isinstance(name := self.source, str):
            if math.prod(parameters[name].shape[1:]) == 1:
                slopes = slopes.sum(axis=-1, keepdims=True)
            gradients[name] = gradients[name] + slopes if name in gradients else slopes

    def fault(self, member: Parameters) -> str | None:
        """Say what is wrong with one member's value, if anything is."""
        (values,) = self.of(member)
        wrong = ~((values > self.bounds.low) & (values < self.bounds.high))
        if self.used is not None and len(values) == len(self.used):
            wrong &= self.used
        if not wrong.any():
            return None
        index = int(wrong.argmax())
        place = f" at flat index {index}" if len(values) > 1 else ""
        return f"the value {values[index]:g}{place} is not {self.bounds.wanted}"


class QuantityReader:
    """Checks quantities against the grid and the priors, and remembers them."""

    def __init__(self, grid: Cells, context: ModelContext) -> None:
        self._grid = grid
        self._context = context
        self.values: list[Value] = []

    def number(self, quantity: Quantity, where: str) -> Value:
        source, shape = self._source(quantity, where)
        if math.prod(shape) != 1:
            raise _wrong_shape(quantity, where, shape, "one number")
        return self._keep(Value(where, FINITE, source))

    def per_cell(self, quantity: Quantity, where: str, bounds: Bounds = FINITE) -> Value:
        source, shape = self._source(quantity, where)
        if math.prod(shape) != 1 and not self._grid.fits(shape):
            wanted = f"one number, or one for each cell as [ny][nx] = {list(self._grid.shape)}"
            raise _wrong_shape(quantity, where, shape, wanted)
        active = self._grid.active
        return self._keep(Value(where, bounds, source, None if active is None else active.ravel()))

    def per_face(self, quantity: Quantity, where: str, used: BoolArray) -> Value:
        source, shape = self._source(quantity, where)
        if [length for length in shape if length != 1] not in ([], [len(used)]):
            wanted = f"one number, or one for each of the side's {len(used)} cells"
            raise _wrong_shape(quantity, where, shape, wanted)
        return self._keep(Value(where, FINITE, source, used))

    def _source(self, quantity: Quantity, where: str) -> tuple[str | Matrix, tuple[int, ...]]:
        if not isinstance(quantity, str):
            values = self._context.inputs.labelled(quantity, where).values
            return np.ascontiguousarray(values, dtype=np.float64).reshape(1, -1), values.shape
        priors = self._context.priors
        if quantity not in priors:
            remedy = f"Add it to prior, or use one of: {', '.join(list(priors)[:20])}."
            raise InvalidInputError(where, f"there is no prior named {quantity!r}", remedy)
        return quantity, priors[quantity].shape

    def _keep(self, value: Value) -> Value:
        if isinstance(value.source, str):
            low, high = self._context.priors[value.source].support
            if high <= value.bounds.low or low >= value.bounds.high:
                cause = f"the prior {value.source!r} never gives {value.bounds.wanted}"
                raise InvalidInputError(value.where, cause, "Change the prior's bounds.")
        elif fault := value.fault({}):
            remedy = "Correct it. Only the values of inactive cells are ignored."
            raise InvalidInputError(value.where, fault, remedy)
        self.values.append(value)
        return value


def columns(values: Matrix, indices: IntArray) -> Matrix:
    """Return these columns; a single column stands for all."""
    return values if values.shape[1] == 1 else values[:, indices]


def _wrong_shape(
    quantity: Quantity, where: str, shape: tuple[int, ...], wanted: str
) -> InvalidInputError:
    subject = f"the prior {quantity!r}" if isinstance(quantity, str) else "the array"
    return InvalidInputError(where, f"{subject} has shape {list(shape)}", f"Give {wanted}.")

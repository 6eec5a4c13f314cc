"""A request's quantities as matrices that broadcast: members or 1, by columns or 1."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np

from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector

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
NOT_NEGATIVE = Bounds(-1e-300, EXTREME, "a number from 0 to 1e100")
FRACTION = Bounds(1 / EXTREME, math.nextafter(1, 2), "a number above 0 and at most 1")
LOGARITHM = Bounds(-230, 230, "a natural logarithm between -230 and 230")


class Value(Protocol):
    @property
    def is_fixed(self) -> bool:
        """Whether it is the same for all members and periods."""

    def of(self, parameters: Parameters, period: int = 0) -> Matrix: ...

    def pass_on(
        self, gradient: FloatArray, parameters: Parameters, gradients: Gradients, period: int = 0
    ) -> None:
        """Add a gradient by this value's columns, the last axis, to those by its priors."""


@dataclass(frozen=True, eq=False)
class Given:
    """A number, an array or a prior."""

    where: str
    bounds: Bounds
    source: str | Matrix
    """A prior's name, or one row for all members."""
    used: BoolArray | None = None
    """The columns that count, if it has several; None for all."""

    @property
    def is_fixed(self) -> bool:
        return not isinstance(self.source, str)

    def of(self, parameters: Parameters, period: int = 0) -> Matrix:
        if not isinstance(self.source, str):
            return self.source
        values = parameters[self.source]
        return np.ascontiguousarray(values, dtype=np.float64).reshape(len(values), -1)

    def pass_on(
        self, gradient: FloatArray, parameters: Parameters, gradients: Gradients, period: int = 0
    ) -> None:
        if isinstance(name := self.source, str):
            if math.prod(parameters[name].shape[1:]) == 1:
                gradient = gradient.sum(axis=-1, keepdims=True)
            gradients[name] = gradients[name] + gradient if name in gradients else gradient

    def out_of_bounds(self, parameters: Parameters) -> BoolArray:
        values = self.of(parameters)
        wrong = ~((values > self.bounds.low) & (values < self.bounds.high))
        if self.used is not None and values.shape[1] == len(self.used):
            wrong &= self.used
        return wrong

    def fault(self, member: Parameters) -> str | None:
        """Say what is wrong with one member's value, if anything is."""
        (values,), (wrong,) = self.of(member), self.out_of_bounds(member)
        if not wrong.any():
            return None
        index = int(wrong.argmax())
        position = f" at flat index {index}" if len(values) > 1 else ""
        return f"the value {values[index]:g}{position} is not {self.bounds.wanted}"


@dataclass(frozen=True, eq=False)
class Periodic:
    values: Sequence[Value]
    is_fixed = False

    def of(self, parameters: Parameters, period: int = 0) -> Matrix:
        return self.values[period].of(parameters, period)

    def pass_on(
        self, gradient: FloatArray, parameters: Parameters, gradients: Gradients, period: int = 0
    ) -> None:
        self.values[period].pass_on(gradient, parameters, gradients, period)


@dataclass(frozen=True, eq=False)
class Picked:
    """Some of another value's columns, in any order and as often as wanted."""

    value: Value
    picks: IntArray
    width: int
    """Of the other value, unless it has one column for all."""

    @property
    def is_fixed(self) -> bool:
        return self.value.is_fixed

    def of(self, parameters: Parameters, period: int = 0) -> Matrix:
        return columns(self.value.of(parameters, period), self.picks)

    def pass_on(
        self, gradient: FloatArray, parameters: Parameters, gradients: Gradients, period: int = 0
    ) -> None:
        if not self.is_fixed:
            self.value.pass_on(summed(self._adder, gradient), parameters, gradients, period)

    @cached_property
    def _adder(self) -> Any:
        return adder(self.picks, self.width)


@dataclass(frozen=True, eq=False)
class Shared:
    """One number, shared out among the columns. A year of daily values then takes no room."""

    value: Value
    shares: Vector

    @property
    def is_fixed(self) -> bool:
        return self.value.is_fixed

    def of(self, parameters: Parameters, period: int = 0) -> Matrix:
        return self.value.of(parameters, period) * self.shares

    def pass_on(
        self, gradient: FloatArray, parameters: Parameters, gradients: Gradients, period: int = 0
    ) -> None:
        self.value.pass_on(gradient * self.shares, parameters, gradients, period)


class Assembled:
    """A sum of values, each in some of the columns. The other columns are zero."""

    def __init__(self, width: int) -> None:
        self._fixed = np.zeros((1, width))
        self._varying: list[tuple[slice | IntArray, Value, Vector | float]] = []

    def add(self, at: slice | IntArray, value: Value, share: Vector | float = 1.0) -> None:
        """`at` holds no column twice."""
        if value.is_fixed:
            self._fixed[:, at] += value.of({}) * share
        else:
            self._varying.append((at, value, share))

    @property
    def is_fixed(self) -> bool:
        return not self._varying

    def of(self, parameters: Parameters, period: int = 0) -> Matrix:
        if not self._varying:
            return self._fixed
        parts = [(at, value.of(parameters, period) * share) for at, value, share in self._varying]
        values = np.repeat(self._fixed, max(len(part) for _, part in parts), axis=0)
        for at, part in parts:
            values[:, at] += part
        return values

    def pass_on(
        self, gradient: FloatArray, parameters: Parameters, gradients: Gradients, period: int = 0
    ) -> None:
        for at, value, share in self._varying:
            value.pass_on(gradient[..., at] * share, parameters, gradients, period)


def columns(values: Matrix, indices: IntArray) -> Matrix:
    """Return these columns; a single column stands for all."""
    return values if values.shape[1] == 1 else values[:, indices]


def rows(parameters: Parameters, members: slice) -> Parameters:
    return {name: values[members] for name, values in parameters.items()}


def adder(groups: IntArray, count: int) -> Any:
    """Return the sparse matrix with which `summed` adds up columns by their group."""
    from scipy.sparse import csr_array

    size = len(groups)
    return csr_array((np.ones(size), (groups, np.arange(size))), shape=(count, size))


def summed(matrix: Any, values: FloatArray) -> FloatArray:
    """Apply a sparse matrix along the last axis."""
    flat = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    return np.asarray((matrix @ flat.T).T).reshape(*values.shape[:-1], matrix.shape[0])


def faults(uncertain: Sequence[Given], parameters: Parameters) -> dict[int, str]:
    """Name, for each member that has one, the first of its values that is out of bounds."""
    found: dict[int, str] = {}
    for value in uncertain:
        values = value.of(parameters)
        if value.bounds.low < values.min() and values.max() < value.bounds.high:
            continue
        for member in np.flatnonzero(value.out_of_bounds(parameters).any(axis=1)).tolist():
            fault = value.fault(rows(parameters, slice(member, member + 1)))
            found.setdefault(member, f"{value.where} (prior {value.source!r}): {fault}")
    return found

"""Observations as series in time, and the model's error in each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from etda_core.support.arrays import BoolArray, IntArray, Vector


@dataclass(frozen=True)
class Series:
    labels: Sequence[str]
    kinds: Sequence[str]
    """Of each series. Those of one kind borrow from each other."""
    index: IntArray
    """Each observation's series."""
    times: Vector
    """Each observation's; NaN throughout a series that has none."""

    phases: IntArray | None = None
    """If given, only readings of one phase within a series are correlated: see `interleaved`."""

    def interleaved(self, stride: int) -> "Series":
        """Part each series into `stride` sparser ones, of every so-manyth reading."""
        (phases := np.empty_like(self.index))[self.order] = np.arange(len(self.index)) % stride
        return replace(self, phases=phases)

    def apart(self, rows: BoolArray) -> "Series":
        """Put these observations in a further series, with no times."""
        index, times = (
            np.where(rows, len(self.labels), self.index),
            np.where(rows, np.nan, self.times),
        )
        return Series([*self.labels, ""], [*self.kinds, ""], index, times)

    def select(self, rows: BoolArray | IntArray) -> "Series":
        return Series(self.labels, self.kinds, self.index[rows], self.times[rows])

    @cached_property
    def order(self) -> IntArray:
        """The observations by series, and then by time."""
        return np.asarray(np.lexsort((self.times, self._phases, self.index)))

    @property
    def _phases(self) -> IntArray:
        return np.zeros(len(self.index), np.int64) if self.phases is None else self.phases

    @cached_property
    def gaps(self) -> Vector:
        """In `order`, the time since the series' previous reading; infinite if there is none."""
        gaps = np.diff(self.times[self.order], prepend=np.nan)
        for part in (self.index, self._phases):
            gaps[np.diff(part[self.order], prepend=-1) != 0] = np.nan
        return np.where(np.isnan(gaps), np.inf, gaps)

    @cached_property
    def counts(self) -> IntArray:
        return np.bincount(self.index, minlength=len(self.labels))

    def rows(self) -> list[IntArray]:
        """Return each series' observations, in the order of time."""
        return np.split(self.order, np.cumsum(self.counts)[:-1])

    def sums(self, values: Vector) -> Vector:
        return np.asarray(np.bincount(self.index, values, len(self.labels)), dtype=float)

    def medians(self, values: Vector) -> Vector:
        """Return NaN for a series with no value."""
        own = (values[rows][np.isfinite(values[rows])] for rows in self.rows())
        return np.array([np.median(one) if len(one) else np.nan for one in own])

    def of_each_kind(self) -> list[IntArray]:
        """Return the series that have observations, kind by kind."""
        kinds, present = np.array(self.kinds), self.counts > 0
        return [np.flatnonzero(present & (kinds == kind)) for kind in np.unique(kinds[present])]


class ModelError(NamedTuple):
    """For each series, the standard deviations and times of three independent parts:

    cov(t, t′) = white² δ + short² exp(−|t − t′| / short_time) + long² exp(−|t − t′| / long_time)
    """

    white: Vector
    short: Vector
    short_time: Vector
    long: Vector
    long_time: Vector

    @property
    def size(self) -> Vector:
        return np.asarray(np.sqrt(self.white**2 + self.short**2 + self.long**2))

    def scaled(self, size: Vector | float, time: Vector | float = 1.0) -> "ModelError":
        short_time = np.minimum(self.short_time * time, self.long_time)
        return ModelError(
            self.white * size, self.short * size, short_time, self.long * size, self.long_time
        )

    def processes(self, series: Series) -> list[tuple[Vector, Vector]]:
        """Return for the short and the long part, in `order`: its size, and the correlation with
        the previous observation."""
        at = series.index[series.order]
        parts = ((self.short, self.short_time), (self.long, self.long_time))
        return [(size[at], np.exp(-series.gaps / time[at])) for size, time in parts]


class Learnt(NamedTuple):
    error: ModelError | None
    """None while the stated errors hold."""
    wild: IntArray
    """The readings that count for little."""
    wild_sizes: Vector
    """How far off those are, which becomes their error."""

"""Factors for a block of members, which are kept for as long as their matrix stays the same."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from etda_core.models.darcy.solvers.batched import vectors
from etda_core.models.darcy.solvers.lanes import LANES
from etda_core.models.darcy.solvers.marching import Course, System, march
from etda_core.models.darcy.solvers.packing import NO_PACKING, make_packing
from etda_core.models.darcy.solvers.plan import GROUP
from etda_core.models.darcy.solvers.plan_cache import cached_plan
from etda_core.support.arrays import BoolArray, IntArray, Matrix, Vector
from etda_core.support.parallel import available_cores

BLOCK_CELLS = 60_000
"""Members × cells of one block: enough to dwarf the Python around it, within the last cache."""
_STEADY = np.zeros(1)
_NO_CELLS = np.zeros(0, dtype=np.int64)


class Pattern:
    """What all members share, and a pool of room for their factors."""

    def __init__(
        self, free: BoolArray, links: IntArray, leaky: IntArray, *, sides: int, is_marched: bool
    ) -> None:
        """`links` are pairs of free cells, and `leaky` the cells that may touch the ground.

        It `is_marched` if one call may take many steps, which is for one side only.
        """
        self.free, self.count, self.sides = np.flatnonzero(free), free.size, sides
        self.couplings = sides * len(links)
        ends = np.r_[links, np.c_[leaky, np.full_like(leaky, free.size)]]
        labels = np.r_[
            np.arange(len(links))[:, None] + [0, self.couplings - len(links)],
            self.couplings + np.c_[leaky, leaky],
        ]
        self.plan = cached_plan(free[0] if len(free) == 1 else free, ends, labels)
        self.packing = make_packing(self.plan, free.size) if is_marched else NO_PACKING
        self.block_size = LANES * max(1, BLOCK_CELLS // (LANES * free.size))
        self._cores = available_cores()
        self._idle: list[Factors] = []

    def block_for(self, members: int) -> int:
        """Return a block's size that leaves no core idle. No result depends on it."""
        return min(self.block_size, LANES * -(-members // (LANES * self._cores)))

    @contextmanager
    def factors(self, *, lasting: bool) -> Iterator["Factors"]:
        """Unless they are `lasting`, all lanes take turns in one room, which stays in the cache."""
        try:
            factors = self._idle.pop()
        except IndexError:
            factors = Factors(self)
        factors.lasting = lasting
        factors.forget()
        yield factors
        self._idle.append(factors)


class Factors:
    def __init__(self, pattern: Pattern) -> None:
        self._pattern, plan = pattern, pattern.plan
        groups, widest = pattern.block_size // LANES, int(plan.fronts[:, 1].max())
        # A tile may read up to two rows past the last panel.
        entries = int(plan.stages[-1, 0]) + 2 * widest
        self._panels = vectors(groups, entries)
        self._mirrors = vectors(groups, entries) if pattern.sides == 2 else None
        scratch = 5 * pattern.count + pattern.couplings + len(pattern.packing.sources)
        self._scratch = vectors(1, scratch + GROUP * widest)[0]
        self._leaks = np.empty((pattern.block_size, pattern.count))
        self._is_current = np.zeros(groups, dtype=bool)
        self._rate, self.lasting = 0.0, True

    def forget(self) -> None:
        self._is_current[:] = False

    def solve(self, system: System, change: Matrix, pending: BoolArray | None = None) -> None:
        """Fill in `change` for the pending members, and maybe for others too."""
        record = np.empty((1, len(change), 0))
        self.march(system, _STEADY, Course(change, record[0], _NO_CELLS, record), pending)

    def march(
        self, system: System, rates: Vector, course: Course, pending: BoolArray | None = None
    ) -> None:
        """Until `forget`, a symmetric system may change in its leaks and its supply only."""
        pattern, members = self._pattern, len(system.supply)
        starts = np.arange(0, members, LANES)
        wanted = np.ones(len(starts), dtype=bool)
        if pending is not None:
            wanted = np.logical_or.reduceat(pending, starts)
        is_current, leaks = self._is_current[: len(starts)], self._leaks[:members]
        if self._mirrors is not None or rates[0] != self._rate:
            self.forget()
        elif is_current.any():
            is_current &= np.logical_and.reduceat((leaks == system.leaks).all(axis=1), starts)
        march(
            pattern.plan,
            pattern.packing,
            pattern.free,
            system,
            rates,
            wanted,
            ~is_current,
            course,
            self._panels if self.lasting else self._panels[:1],
            self._mirrors,
            self._scratch,
        )
        if self._mirrors is None and self.lasting:
            leaks[:], self._rate = system.leaks, rates[-1]
            is_current |= wanted

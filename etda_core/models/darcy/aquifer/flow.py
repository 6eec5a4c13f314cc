"""Taking a block of members through its steps: directly if linear, else by Newton's method."""

from typing import NamedTuple

import numpy as np

from etda_core.models.darcy.aquifer.block import Block
from etda_core.models.darcy.aquifer.wiring import Balance
from etda_core.models.darcy.common import ROUNDING_ALLOWED, SUSPECT_CONTRAST, TOO_EXTREME
from etda_core.models.darcy.solvers import balance as kernels
from etda_core.models.darcy.solvers.factors import Factors
from etda_core.models.darcy.solvers.marching import Course, System
from etda_core.models.darcy.values import summed
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector

MOST_ITERATIONS = 300
TOLERANCE = 1e-11
"""Of the cells' imbalances, added without their signs, over all flows in and out."""
_CLOSURE = 1e-10
"""Of the budget, over its largest term. A river that gains and loses makes this the stricter."""
_LEAST_CHANGE = 1e-13
"""Of the largest head. A smaller correction is rounding."""


class Trace(NamedTuple):
    """What some steps leave to be observed, each steps × members × the watched."""

    heads: FloatArray
    flows: FloatArray


class Flow:
    """Call `enter`, then `advance` through the period's steps, and then ask for its `budget`."""

    def __init__(
        self, block: Block, factors: Factors, watched: IntArray, terms: IntArray, *, budgets: bool
    ) -> None:
        self._block, self._factors, self._wiring = block, factors, block.aquifer.wiring
        self._watched, self._terms = watched, terms
        self._budgets = budgets
        self._ports = ports = block.aquifer.ports
        self._balance = Balance.blank(block.members, block.cells, ports.terms.count)
        self.heads: Matrix = np.zeros((block.members, block.cells))
        if block.initial is not None:
            np.subtract(block.initial, block.datum, out=self.heads, where=ports.is_free)
        self.failures: dict[int, str] = {}
        self._alive = np.ones(block.members, dtype=bool)

    def enter(self, period: int) -> None:
        self._block.enter(period)
        self._period, self._elapsed = period, 0.0
        self.heads[:, self._ports.cells[self._ports.holders]] = self._block.held

    def advance(self, rates: Vector) -> Trace:
        raise NotImplementedError

    def budget(self) -> Matrix:
        """Return each term's mean flow over the period."""
        raise NotImplementedError

    def fail(self, causes: dict[int, str]) -> None:
        self.failures = causes | self.failures
        self._alive[list(causes)] = False


class LinearFlow(Flow):
    def enter(self, period: int) -> None:
        super().enter(period)
        block, balance = self._block, self._balance
        at_datum, every = np.zeros_like(self.heads), np.ones(block.members, dtype=bool)
        kernels.through_ports(self._wiring, block.medium, block.stress, at_datum, every, balance)
        medium = block.medium
        self._system = System(medium.couplings, balance.leaks, medium.capacity, balance.imbalance)
        self._integral = at_datum if self._budgets else np.zeros((block.members, 0))
        self._start = self.heads.copy() if self._budgets else self.heads

    def advance(self, rates: Vector) -> Trace:
        contacts, count = self._wiring.contacts, len(self._watched)
        seen = np.flatnonzero((contacts[:, 1:] == self._terms).any(axis=1))
        cells = np.r_[self._watched, contacts[seen, 0]]
        record = np.empty((len(rates), self._block.members, len(cells)))
        integral = self._integral if rates[0] else np.zeros((self._block.members, 0))
        self._factors.march(self._system, rates, Course(self.heads, integral, cells, record))
        if rates[0]:
            self._elapsed += float(np.sum(1 / rates))
        else:
            self._check_rounding()
        watched = self._watched
        heads = np.where(self._ports.is_free[watched], record[..., :count], self.heads[:, watched])
        if not len(self._terms):
            return Trace(heads, record[..., :0])
        return Trace(heads, self._flows(record[..., count:], seen)[..., self._terms])

    def budget(self) -> Matrix:
        contacts, free = self._wiring.contacts, self._wiring.free
        mean = self._integral / self._elapsed if self._elapsed else self.heads
        flows = self._flows(mean[:, contacts[:, 0]], np.arange(len(contacts)))
        if self._elapsed:
            released = (self._start - self.heads) * self._block.medium.capacity
            flows[:, -1] = released.take(free, axis=1).sum(axis=1) / self._elapsed
        return flows

    def response(self, supply: Matrix) -> Matrix:
        """Return the steady heads that this supply alone would cause."""
        heads = np.zeros_like(self.heads)
        self._factors.solve(self._system._replace(supply=np.ascontiguousarray(supply)), heads)
        return heads

    def _flows(self, heads: FloatArray, contacts: IntArray) -> FloatArray:
        lessening = self._block.stress.conductances[:, contacts] * heads
        return self._balance.flows - summed(self._block.aquifer.by_term[:, contacts], lessening)

    def _check_rounding(self) -> None:
        """Fail a member whose heads are no more than the rounding of flows that cancel.

        The matrix's inverse has no negative entry, so the heads with every supply made positive,
        times the unit roundoff, measure that rounding.
        """
        system, free = self._system, self._wiring.free
        least, greatest = self._block.extremes.T
        suspects = greatest > SUSPECT_CONTRAST * np.minimum(least, system.leaks.max(axis=1))
        if suspects.any():
            unsigned = self.response(np.abs(system.supply))
            largest = np.abs(self.heads[:, free] + self._block.datum).max(axis=1)
            lost = np.finfo(float).eps * unsigned.max(axis=1) > ROUNDING_ALLOWED * largest
            self.fail(dict.fromkeys(np.flatnonzero(suspects & lost).tolist(), TOO_EXTREME))


class NonlinearFlow(Flow):
    """Each member iterates for as long as it needs, so that none depends on another."""

    def enter(self, period: int) -> None:
        super().enter(period)
        self._volumes, self._step = np.zeros_like(self._balance.flows), 0
        if period == 0:
            couplings = self._block.medium.couplings
            self._jacobian = np.tile(couplings, 2) if self._wiring.unconfined else couplings
            self._change, self._course = np.zeros_like(self.heads), np.zeros_like(self.heads)
            self._trust = np.ones(len(self.heads))

    def advance(self, rates: Vector) -> Trace:
        shape = (len(rates), self._block.members)
        trace = Trace(*(np.empty((*shape, len(one))) for one in (self._watched, self._terms)))
        for step, rate in enumerate(rates.tolist()):
            self._converge(rate)
            trace.heads[step] = self.heads[:, self._watched]
            trace.flows[step] = self._balance.flows[:, self._terms]
            self._volumes += self._balance.flows / (rate or 1)
            self._elapsed += 1 / (rate or 1)
            self._step += 1
        return trace

    def budget(self) -> Matrix:
        return self._volumes / self._elapsed

    def _converge(self, rate: float) -> None:
        wiring, medium, stress = self._wiring, self._block.medium, self._block.stress
        heads, before, balance = self.heads, self.heads.copy(), self._balance
        if rate == 0:
            # From above, every river and drain is connected and every cell conducts.
            tops = medium.top[:, wiring.free[wiring.free < wiring.unconfined]]
            highest = np.c_[stress.heads, tops].max(axis=1)
            heads[:, wiring.free] = highest[:, None]
        system = System(self._jacobian, balance.leaks, medium.capacity, balance.imbalance)
        pending, settled = self._alive.copy(), np.zeros(len(heads), dtype=bool)
        for iteration in range(MOST_ITERATIONS):
            kernels.through_ports(wiring, medium, stress, heads, pending, balance)
            left = kernels.through_cells(
                wiring, medium, heads, before, rate, pending, balance, self._jacobian
            )
            closes = np.abs(balance.flows.sum(axis=1)) <= _CLOSURE * np.abs(balance.flows).max(
                axis=1
            )
            self._give_up(pending & ~np.isfinite(left))
            pending &= self._alive & ~settled & ~(closes & (left <= TOLERANCE * balance.turnover))
            if not pending.any():
                return
            self._factors.solve(system, self._change, pending)
            moved = kernels.correct(
                wiring, medium, heads, self._change, self._course, self._trust,
                pending, iteration, rate > 0,
            )  # fmt: skip
            settled = moved <= _LEAST_CHANGE
        self._give_up(pending)

    def _give_up(self, members: BoolArray) -> None:
        if not members.any():
            return
        where = f"step {self._step} of period {self._period}"
        cause = (
            f"the heads did not converge in {where}: more water may be taken out than can be "
            "supplied, or the step may be too long"
        )
        self.fail(dict.fromkeys(np.flatnonzero(members).tolist(), cause))

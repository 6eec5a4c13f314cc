"""Exact transport by column generation: a sparse problem, proven optimal by its dual variables."""

import numpy as np

from etda_core.analysis.transport.costs import Costs
from etda_core.analysis.transport.network_simplex import Nodes, nominate, pivot, shortlist
from etda_core.errors import ComputationError
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

# A reduced cost within this share of the largest cost is rounding error.
_TOLERANCE = 1e-13
_ARCS_PER_NODE = 32
_BLOCK_COSTS = 2**16
# Some tens are usual.
_MOST_PIVOTS_PER_NODE = 10_000


def solve(costs: Costs, supply: IntArray, demand: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return the sources, targets and flows of an optimal plan. All masses are positive."""
    arcs = _Shortlist(costs, sources=len(supply), targets=len(demand))
    guess = arcs.start(costs.likely_target_potentials())
    # Any detour through the root is then dearer than the direct arc.
    root_costs = guess + np.abs(guess).max() + costs.bound
    tree = _Tree(np.concatenate([supply, demand]), root_costs, _TOLERANCE * costs.bound)
    tree.improve(arcs)
    # A renewed shortlist holds each node's best arc, so if it is of no use, no arc is.
    arcs.renew(tree.potentials)
    while tree.improve(arcs):
        arcs.renew(tree.potentials)

    child = np.flatnonzero(tree.flow)
    parent = tree.parent[child].astype(np.int64)
    if (parent == tree.root).any():
        raise ComputationError("The transport solver left some weight unmoved.")
    return np.minimum(child, parent), np.maximum(child, parent) - len(supply), tree.flow[child]


class _Shortlist:
    """For each source and each target, the other ends and the costs of a few promising arcs."""

    def __init__(self, costs: Costs, *, sources: int, targets: int) -> None:
        self._costs, self._sources, self._targets = costs, sources, targets
        self.partners: Nodes = np.empty((sources + targets, _ARCS_PER_NODE), dtype=np.uint32)
        self.prices: Matrix = np.empty(self.partners.shape)

    def start(self, of_targets: Vector) -> Vector:
        """Choose arcs by a guess of the targets' potentials, and return it with the sources'."""
        self._choose(of_targets=of_targets)
        partners = self.partners[: self._sources] - self._sources
        of_sources = (self.prices[: self._sources] - of_targets[partners]).min(axis=1)
        self._choose(of_sources=of_sources)
        return np.concatenate([of_sources, of_targets])

    def renew(self, potentials: Vector) -> None:
        self._choose(potentials[: self._sources], potentials[self._sources : -1])

    def _choose(self, of_sources: Vector | None = None, of_targets: Vector | None = None) -> None:
        """A member's row of costs serves it twice: as a source, and as a target."""
        sources, partners, prices = self._sources, self.partners, self.prices

        def choose(members: slice) -> None:
            rows, start = self._costs.rows(members), members.start
            if of_targets is not None and start < sources:
                shortlist(rows, of_targets, sources, start, partners[members], prices[members])
            if of_sources is not None:
                nodes = slice(sources + start, sources + members.stop)
                shortlist(rows, of_sources, 0, start, partners[nodes], prices[nodes])

        map_blocks(choose, sources, max(8, _BLOCK_COSTS // self._targets))
        if of_sources is not None:
            map_blocks(
                lambda rest: choose(slice(sources + rest.start, sources + rest.stop)),
                self._targets - sources,
                max(8, _BLOCK_COSTS // sources),
            )


class _Tree:
    """A basis of the network simplex method. At first all mass passes through the root."""

    def __init__(self, masses: IntArray, root_costs: Vector, tolerance: float) -> None:
        self.root = len(masses)
        self.parent = np.full(self.root + 1, self.root, dtype=np.uint32)
        self.flow = masses
        self.potentials = np.append(root_costs, 0.0)
        self._cost = root_costs
        self._tolerance = tolerance
        self._pivots = 0

    def improve(self, arcs: _Shortlist) -> bool:
        """Pivot until none of these arcs lowers the cost, and tell whether any did."""
        potentials, tolerance = self.potentials, self._tolerance
        # A longer batch goes stale, and a shorter one renews the potentials too often.
        batch = np.empty((2, min(32 + self.root // 8, 1000)), dtype=np.int64)
        before, node, idle = self._pivots, 0, 0
        while idle < self.root:
            count, visited = nominate(
                potentials, arcs.partners, arcs.prices, tolerance, node, batch
            )
            ends, slots = batch[:, :count]
            others, prices = arcs.partners[ends, slots], arcs.prices[ends, slots]
            order = np.argsort(prices - potentials[ends] - potentials[others], kind="stable")
            nominees = ends[order], others[order], prices[order]
            made = pivot(self.parent, self.flow, self._cost, potentials, *nominees, tolerance / 2)
            node, idle = (node + visited) % self.root, 0 if made else idle + visited
            self._pivots += made
            if self._pivots > _MOST_PIVOTS_PER_NODE * self.root:
                raise ComputationError("The transport solver did not reach an optimum.")
        return self._pivots > before

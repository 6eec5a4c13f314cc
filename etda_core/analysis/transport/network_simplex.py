"""Kernels of the network simplex method for the transportation problem.

Nodes are the sources, then the targets, then an artificial root. A basis is a spanning tree, held
as each node's `parent` and the `flow` and `cost` of the arc between them. Arcs lead out of sources
and into targets, so directions alternate along any path. Flows are integers, which makes the
marginals exact and lets Cunningham's (1976) choice of leaving arc rule out cycling.

Keeping the potentials up to date is what makes the usual pivot slow. Here they only nominate a
batch of arcs, and each nominee's true reduced cost is summed around its cycle.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.jit import kernel

# Unsigned, so that Numba does not test each index for a negative value.
Nodes: TypeAlias = NDArray[np.uint32]


@kernel()
def shortlist(
    costs: Matrix, potentials: Vector, first: int, start: int, partners: Nodes, prices: Matrix
) -> None:
    """Choose K promising arcs for each row of `costs`, whose columns are nodes from `first` on.

    The columns are dealt into K hands, and each hand gives its arc of least reduced cost. That
    vectorises, unlike finding the K least, and still includes the least of all. Each row starts
    at a different deal, counted from `start`, so that equal members do not all choose alike.
    """
    columns, hands = len(potentials), partners.shape[1]
    deals = (columns + hands - 1) // hands
    # Every running minimum is kept: updating one in place compiles to slow masked stores.
    least = np.empty((deals + 1, hands))
    for hand in range(hands):
        least[0, hand] = np.inf
    for row in range(len(partners)):
        offset = first_offset = (start + row) % deals * hands
        for deal in range(deals):
            dealt = min(hands, columns - offset)
            for hand in range(dealt):
                column = np.uint64(offset + hand)
                reduced, so_far = costs[row, column] - potentials[column], least[deal, hand]
                least[deal + 1, hand] = reduced if reduced < so_far else so_far
            for hand in range(dealt, hands):
                least[deal + 1, hand] = least[deal, hand]
            offset = offset + hands if offset + hands < columns else 0
        for hand in range(hands):
            winner, span = 0, deals
            while span > 1:
                winner += span // 2 * (least[winner + span // 2, hand] > least[deals, hand])
                span -= span // 2
            offset = first_offset + winner * hands
            chosen = min(hand + offset - (offset >= columns) * deals * hands, columns - 1)
            partners[row, hand], prices[row, hand] = first + chosen, costs[row, chosen]


@kernel()
def nominate(
    potentials: Vector,
    partners: Nodes,
    prices: Matrix,
    tolerance: float,
    node: int,
    batch: IntArray,
) -> tuple[int, int]:
    """Go round the nodes from `node`, noting each one's best arc if it would lower the cost.

    Each column of `batch` takes a node and its slot. Return how many were noted and visited.
    """
    count = visited = 0
    while count < batch.shape[1] and visited < len(partners):
        least, best = potentials[node] - tolerance, -1
        for slot in range(partners.shape[1]):
            reduced = prices[node, slot] - potentials[partners[node, slot]]
            if reduced < least:
                least, best = reduced, slot
        if best >= 0:
            batch[0, count], batch[1, count] = node, best
            count += 1
        visited += 1
        node = node + 1 if node + 1 < len(partners) else 0
    return count, visited


@kernel()
def pivot(
    parent: Nodes,
    flow: IntArray,
    cost: Vector,
    potentials: Vector,
    ends: IntArray,
    other_ends: Nodes,
    prices: Vector,
    tolerance: float,
) -> int:
    """Bring in each arc that still lowers the cost, renew the potentials, and count the pivots."""
    nodes = len(parent)
    root = nodes - 1
    from_source = np.empty(nodes, np.uint32)
    from_target = np.empty(nodes, np.uint32)
    visit = np.zeros(nodes, np.int64)
    pivots = 0
    for arc in range(len(prices)):
        source = np.uint32(min(ends[arc], other_ends[arc]))
        target = np.uint32(max(ends[arc], other_ends[arc]))

        # Climb from both ends in turn, until one steps on the other's trail.
        stamp = (arc + 1) * nodes
        left, right, left_length, right_length = source, target, 0, 0
        while True:
            if left_length == 0 or from_source[left_length - 1] != root:
                if visit[left] >= stamp:
                    right_length = visit[left] - stamp
                    break
                visit[left], from_source[left_length] = stamp + left_length, left
                left, left_length = parent[left], left_length + 1
            if right_length == 0 or from_target[right_length - 1] != root:
                if visit[right] >= stamp:
                    left_length = visit[right] - stamp
                    break
                visit[right], from_target[right_length] = stamp + right_length, right
                right, right_length = parent[right], right_length + 1
        trails = (from_source[:left_length], from_target[:right_length])

        reduced = prices[arc]
        for trail in trails:
            total = 0.0
            for step in range(len(trail) - 1, -1, -1):
                total = cost[trail[step]] - total
            reduced -= total
        if reduced >= -tolerance:
            continue
        pivots += 1

        # Every other arc loses flow. Of those that empty first, the last along the cycle leaves.
        amount, cut, leaving = np.iinfo(np.int64).max, 0, 0
        for side in range(2):
            trail = trails[side]
            for step in range(0, len(trail), 2):
                if flow[trail[step]] - side < amount:
                    amount, cut, leaving = flow[trail[step]], side, step
        for trail in trails:
            change = -amount
            for node in trail:
                flow[node] += change
                change = -change

        # Hang the part that is cut off from the new arc, reversing the trail up to the cut.
        above, price = source if cut else target, prices[arc]
        for node in trails[cut][: leaving + 1]:
            parent[node], above = above, node
            flow[node], amount = amount, flow[node]
            cost[node], price = price, cost[node]

    for node in range(root):
        potentials[node] = np.nan
    for start in range(root):
        known, length = np.uint32(start), 0
        while np.isnan(potentials[known]):
            from_source[length] = known
            known, length = parent[known], length + 1
        total = potentials[known]
        for step in range(length - 1, -1, -1):
            total = cost[from_source[step]] - total
            potentials[from_source[step]] = total
    return pivots

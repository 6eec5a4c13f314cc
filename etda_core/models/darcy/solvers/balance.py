"""The water balance of each cell at given heads, its derivatives, and Newton's corrections.

Under a water table a cell conducts through its saturated thickness. A dry cell keeps a film of
`_FILM` of its thickness, so that it stays in the equations and can fill again.
"""

import numpy as np

from etda_core.models.darcy.aquifer.wiring import Balance, Medium, Stress, Wiring
from etda_core.models.darcy.solvers.lanes import inlined
from etda_core.support.arrays import BoolArray, IntArray, Matrix, Vector
from etda_core.support.jit import kernel

_FILM = 1e-6
_TAPER = 1e-3
"""The share of a cell's thickness over which a given outflow dwindles to nothing."""
_LOOSE = 1e-12
"""What Newton's matrix keeps of a contact or store that is cut off, lest nothing fix the heads."""
_UNDAMPED = 8
"""Iterations, after which a member that swings takes ever less of its correction."""
_PATIENCE = 60
"""Iterations, after which its trust no longer recovers in full. That breaks a cycle."""


@kernel()
def in_series(halves: Matrix, links: IntArray) -> tuple[Matrix, Matrix]:
    """Return each link's conductance, and each member's least and greatest."""
    conductances, extremes = np.empty((len(halves), len(links))), np.empty((len(halves), 2))
    for member in range(len(halves)):
        own, found, least, greatest = halves[member], conductances[member], np.inf, 0.0
        for link in range(len(links)):
            one = 1 / (own[np.uint64(links[link, 2])] + own[np.uint64(links[link, 3])])
            found[link], least, greatest = one, min(least, one), max(greatest, one)
        extremes[member] = least, greatest
    return conductances, extremes


@kernel()
def through_ports(
    wiring: Wiring,
    medium: Medium,
    stress: Stress,
    heads: Matrix,
    pending: BoolArray,
    balance: Balance,
) -> None:
    """Start the pending members' balance with the source, the inlets and the contacts."""
    contacts, inlets, holders, unconfined = (
        wiring.contacts,
        wiring.inlets,
        wiring.holders,
        wiring.unconfined,
    )
    first_held, count = len(contacts) - len(wiring.held_links), len(wiring.active)
    for member in np.flatnonzero(pending):
        head, bottom, top = heads[member], medium.bottom[member], medium.top[member]
        imbalance, leaks, flows = (
            balance.imbalance[member],
            balance.leaks[member],
            balance.flows[member],
        )
        imbalance[:], leaks[:], flows[:], turnover = 0.0, 0.0, 0.0, 0.0
        source = stress.source[min(member, len(stress.source) - 1)]
        has_source = len(source) > 1 or source[0] != 0
        for at in range(-count if has_source else 0, len(inlets)):
            if at < 0:
                cell, term = wiring.active[at + count], len(flows) - 2
                inflow = source[min(cell, len(source) - 1)] * wiring.areas[cell]
            else:
                cell, term, inflow = inlets[at, 0], inlets[at, 1], stress.rates[member, at]
            if inflow == 0:
                continue
            if holders[cell] >= 0:
                flows[holders[cell]] -= inflow
            elif cell < unconfined and inflow < 0:
                span = _TAPER * (top[cell] - bottom[cell])
                share = (head[cell] - bottom[cell]) / span
                leaks[cell] -= inflow / span if 0 <= share < 1 else 0.0
                inflow *= min(max(share, 0.0), 1.0)
            imbalance[cell] += inflow
            flows[term] += inflow
            turnover += abs(inflow)

        for at in range(len(contacts)):
            cell, given = contacts[at, 0], stress.heads[member, at]
            leak, floor = stress.conductances[member, at], stress.floors[member, at]
            inflow = leak * (given - max(head[cell], floor))
            if head[cell] < floor:
                leak *= _LOOSE
            elif cell < unconfined and at < wiring.bordering:
                inflow, leak = _across_border(leak, head[cell], given, bottom[cell], top[cell])
            elif cell < unconfined and at >= first_held:
                _, other, near, far = wiring.held_links[at - first_held]
                if other < unconfined:
                    inflow, _, leak = _passage(
                        (given, bottom[other], top[other], medium.halves[member, far]),
                        (head[cell], bottom[cell], top[cell], medium.halves[member, near]),
                    )
            imbalance[cell] += inflow
            leaks[cell] += leak
            flows[contacts[at, 1]] += inflow
            turnover += abs(inflow)
        balance.turnover[member] = turnover


@kernel()
def through_cells(
    wiring: Wiring,
    medium: Medium,
    heads: Matrix,
    before: Matrix,
    rate: float,
    pending: BoolArray,
    balance: Balance,
    jacobian: Matrix,
) -> Vector:
    """Add the links and the storage, and return the sum of the imbalances without their signs.

    `jacobian` takes the links' entries under a water table, laid out as `System.couplings`.
    """
    links, unconfined, left = wiring.links, wiring.unconfined, np.zeros(len(heads))
    for member in np.flatnonzero(pending):
        head, bottom, top = heads[member], medium.bottom[member], medium.top[member]
        imbalance, leaks, halves = (
            balance.imbalance[member],
            balance.leaks[member],
            medium.halves[member],
        )
        for link in range(len(links)):
            first, second = np.uint64(links[link, 0]), np.uint64(links[link, 1])
            if links[link, 1] < unconfined:
                flow, jacobian[member, link], jacobian[member, len(links) + link] = _passage(
                    (head[first], bottom[first], top[first], halves[links[link, 2]]),
                    (head[second], bottom[second], top[second], halves[links[link, 3]]),
                )
            else:
                flow = medium.couplings[member, link] * (head[first] - head[second])
            imbalance[first] -= flow
            imbalance[second] += flow

        released = turnover = total = 0.0
        for cell in wiring.free:
            if rate > 0:
                now, then, capacity = (
                    head[cell],
                    before[member, cell],
                    medium.capacity[member, cell],
                )
                volume = capacity * (then - now)
                if cell < unconfined:
                    low, high, drained = bottom[cell], top[cell], medium.yields[member, cell]
                    volume = capacity * (max(then, high) - max(now, high))
                    volume += drained * (min(max(then, low), high) - min(max(now, low), high))
                    if now <= high:
                        capacity = drained if now >= low else _LOOSE * drained
                imbalance[cell] += volume * rate
                leaks[cell] += capacity * rate
                released += volume * rate
                turnover += abs(volume * rate)
            total += abs(imbalance[cell])
        balance.flows[member, -1], left[member] = released, total
        balance.turnover[member] += turnover
    return left


@inlined
def _saturated(head: float, bottom: float, top: float) -> tuple[float, float]:
    """Return the thickness that conducts, and its derivative by the head."""
    film, height = _FILM * (top - bottom), head - bottom
    if height <= film:
        return film, 0.0
    return (height, 1.0) if head < top else (top - bottom, 0.0)


@inlined
def _across_border(
    conductance: float, head: float, given: float, bottom: float, top: float
) -> tuple[float, float]:
    """Return a side's or a well's inflow, and its leak. Dupuit's flow has the mean thickness."""
    (own, derivative), (other, _) = _saturated(head, bottom, top), _saturated(given, bottom, top)
    scale = conductance / (2 * (top - bottom))
    leak = max(own + other - derivative * (given - head), own)
    return scale * (own + other) * (given - head), scale * leak


@inlined
def _passage(
    first: tuple[float, float, float, float], second: tuple[float, float, float, float]
) -> tuple[float, float, float]:
    """Return the flow from one cell to the next, and by how much each one's head drives it away.

    A cell is (head, bottom, top, resistance). The two conduct in series, each by its own
    thickness, unless the lower one is thinner than the drop: it would then choke the flow as it
    drains, and never fill again. There its thickness leans towards that of the arriving water.
    """
    forward = first[0] >= second[0]
    (high, high_bottom, high_top, near), (low, low_bottom, low_top, far) = (
        (first, second) if forward else (second, first)
    )
    drop = high - low
    upper, upper_derivative = _saturated(high, high_bottom, high_top)
    lower, by_low = _saturated(low, low_bottom, low_top)
    by_high = 0.0
    if drop > lower:
        arriving, arriving_derivative = _saturated(high, low_bottom, low_top)
        if upper < arriving:
            arriving, arriving_derivative = upper, upper_derivative
        share = lower / drop
        lean = (lower - arriving) / drop
        by_high = (1 - share) * arriving_derivative - lean * share
        by_low = share * by_low + lean * (by_low + share)
        lower = arriving + share * (lower - arriving)
    near *= (high_top - high_bottom) / upper
    far *= (low_top - low_bottom) / lower
    conductance = 1 / (near + far)
    gain, far = drop * conductance * conductance, far / lower
    # The factorisation needs derivatives that are not negative, as they nearly always are.
    push = max(
        conductance + gain * (near * upper_derivative / upper + far * by_high), 0.01 * conductance
    )
    resist = max(conductance - gain * far * by_low, 0.01 * conductance)
    flow = conductance * drop
    return (flow, push, resist) if forward else (-flow, resist, push)


@kernel()
def correct(
    wiring: Wiring,
    medium: Medium,
    heads: Matrix,
    change: Matrix,
    course: Matrix,
    trust: Vector,
    pending: BoolArray,
    iteration: int,
    is_timed: bool,
) -> Vector:
    """Move the heads by as much of `change` as is safe.

    `course` keeps the last change's direction, and `trust` the share that a member takes, which
    shrinks while its changes swing. Return the largest change, over the largest head or bottom.
    """
    largest = np.zeros(len(heads))
    for member in np.flatnonzero(pending):
        agreement = most = reach = 0.0
        for cell in wiring.free[: len(wiring.free) * (iteration >= _UNDAMPED - 1)]:
            # Bounded, since a dry cell's change can be of any size.
            direction = change[member, cell] / (1 + abs(change[member, cell]))
            agreement += direction * course[member, cell]
            course[member, cell] = direction
        share = max(0.7 * trust[member], 0.2) if agreement < 0 else min(trust[member] + 0.1, 1.0)
        share = min(share, _PATIENCE / (iteration + 1))
        trust[member] = share = share if iteration >= _UNDAMPED else 1.0
        for cell in wiring.free:
            head, step = heads[member, cell], change[member, cell]
            most = max(most, abs(step)) if step == step else np.inf
            wanted = head + share * step
            if cell < wiring.unconfined:
                bottom, top = medium.bottom[member, cell], medium.top[member, cell]
                wanted, reach = (
                    _limited(head, wanted, bottom, top, is_timed),
                    max(reach, abs(bottom)),
                )
            heads[member, cell], reach = wanted, max(reach, abs(wanted))
        largest[member] = most / reach
    return largest


@inlined
def _limited(head: float, wanted: float, bottom: float, top: float, is_timed: bool) -> float:
    """Bound the factor by which a saturated thickness changes, and halt where storage sets in."""
    height, thickness = head - bottom, top - bottom
    if wanted > head:
        highest = max(4 * height, _TAPER / 2 * thickness) if height >= 0 else 1e-9 * thickness
        return min(wanted, bottom + highest) if highest < thickness else wanted
    if is_timed and wanted < top < head:
        return top
    if height > 10 * _FILM * thickness:
        return max(wanted, bottom + 0.1 * min(height, thickness))
    return max(wanted, head - 0.1 * thickness + min(height, 0.0))

"""Assembly, sparse Cholesky (as L D Lᵀ) and observation, for `LANES` members at a time.

Entries are conductances, so eliminating node j couples its neighbours by c_il += c_ij c_lj / d_j.
The pivot d_j is the sum of the conductances that j still has, the ground's included. Nothing is
subtracted, so the factors keep their relative accuracy at any contrast. The supply is one more
row, which makes the forward substitution part of the factorisation.

These functions share a file because Numba's cache does not notice a change in another one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from etda_core.models.darcy.network import Coefficients, Network, Solution
from etda_core.models.darcy.solvers.lanes import (
    LANES,
    Lanes,
    Pointer,
    add_to,
    advance,
    gather,
    greater,
    lesser,
    load,
    low_bits_as_exponent,
    magnitude,
    multiply_add,
    pointer,
    scatter,
    spread,
    store,
)
from etda_core.models.darcy.solvers.plan import GROUP, Indices, Plan
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.jit import kernel

Triple: TypeAlias = tuple[Lanes, Lanes, Lanes]

# Numba would compile a function anew for each literal or narrower integer.
_wide: Callable[[int], int] = np.int64  # type: ignore[assignment]

_part = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
_inlined = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)

_ROUNDER = 1.5 * 2**52 + 1023
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))


class Workspace(NamedTuple):
    panels: Vector
    resistances: Vector
    nodes: Vector
    """Each cell's supply, and later its pressure; then the ground's zero."""
    weights: Vector


class Slots(NamedTuple):
    """Workspaces, a row each. With one for every `LANES` members, all factors outlast a solve."""

    panels: Matrix
    resistances: Matrix
    nodes: Matrix
    weights: Vector


class SparseRows(NamedTuple):
    starts: Indices
    cells: Indices
    weights: Vector


@kernel()
def solve_members(
    network: Network,
    plan: Plan,
    visited: Indices,
    readout: SparseRows,
    coefficients: Coefficients,
    solution: Solution,
    slots: Slots,
) -> None:
    """Fill in `solution`, substituting back through the `visited` fronts only."""
    for member in range(0, len(solution.readings), LANES):
        slot = member // LANES % len(slots.panels)
        workspace = Workspace(
            slots.panels[slot], slots.resistances[slot], slots.nodes[slot], slots.weights
        )
        nodes = pointer(workspace.nodes)
        _assemble(network, coefficients, member, workspace, solution)
        _factorise(plan, workspace)
        _substitute(plan, visited, pointer(workspace.panels), nodes)
        for row in range(len(readout.starts) - 1):
            total = spread(0.0)
            for at in range(readout.starts[row], readout.starts[row + 1]):
                total += readout.weights[at] * load(nodes, readout.cells[at])
            scatter(solution.readings, member, row, total)
        for cell in range(solution.pressure.shape[1]):
            scatter(solution.pressure, member, cell, load(nodes, cell))


@_inlined
def _exp(value: Lanes) -> Lanes:
    """Return e^value as 2^n e^rest, with |rest| ≤ ½ log 2. NaN stays NaN."""
    value = greater(-700.0, lesser(700.0, value))
    rounded = multiply_add(value, 1 / math.log(2), _ROUNDER)
    whole = rounded - _ROUNDER
    rest = multiply_add(whole, -_LOG2_LOW, multiply_add(whole, -_LOG2_HIGH, value))
    square = rest * rest
    series = spread(_TAYLOR[12])
    for power in (10, 8, 6, 4, 2, 0):
        series = multiply_add(
            series, square, multiply_add(rest, _TAYLOR[power + 1], _TAYLOR[power])
        )
    return series * low_bits_as_exponent(rounded)


@_part
def _assemble(
    network: Network,
    coefficients: Coefficients,
    member: int,
    workspace: Workspace,
    solution: Solution,
) -> None:
    """Fill in the resistances, the supplies, the held pressures and the members' health."""
    permeability, logarithmic, anisotropy, source, conditions = coefficients
    nodes, in_x = pointer(workspace.nodes), pointer(workspace.resistances)
    in_y = advance(in_x, network.free.size)
    x_factor, y_factor = network.shape_factors
    for cell in network.active:
        value = gather(permeability, member, cell)
        store(in_x, cell, x_factor * (_exp(0.0 - value) if logarithmic else 1.0 / value))

    ratio = (y_factor / x_factor) / gather(anisotropy, member, 0)
    least, greatest, supplied = spread(np.inf), spread(0.0), spread(0.0)
    for cell in network.active:
        if anisotropy.shape[1] > 1:
            ratio = (y_factor / x_factor) / gather(anisotropy, member, cell)
        along = load(in_x, cell)
        across = along * ratio
        supply = network.area * gather(source, member, cell)
        store(in_y, cell, across)
        store(nodes, cell, supply)
        least = lesser(least, lesser(along, across))
        greatest = greater(greatest, greater(along, across))
        supplied += multiply_add(across, 0.0, magnitude(supply))  # keeps a NaN resistance in view

    inlets, anchors, held = network.inlets, network.anchors, network.held
    for at in range(len(inlets)):
        supply = network.extents[inlets[at, 1]] * gather(conditions, member, inlets[at, 1])
        add_to(nodes, inlets[at, 0], supply)
        supplied += magnitude(supply)
    for at in range(len(anchors)):
        resistance = load(in_x, anchors[at, 0]) + load(in_x, anchors[at, 1])
        supply = gather(conditions, member, anchors[at, 2]) / resistance
        add_to(nodes, anchors[at, 0] % network.free.size, supply)
        supplied += magnitude(supply)
    for at in range(len(held)):
        head = gather(conditions, member, held[at, 1])
        store(nodes, held[at, 0], head)
        supplied += magnitude(head)
    scatter(solution.health, member, 0, least)
    scatter(solution.health, member, 1, greatest)
    scatter(solution.health, member, 2, supplied)


@_part
def _factorise(plan: Plan, workspace: Workspace) -> None:
    """Eliminate every front, filling each panel only just before it is first needed."""
    panels, nodes = pointer(workspace.panels), pointer(workspace.nodes)
    resistances, weights = pointer(workspace.resistances), pointer(workspace.weights)
    links, supplies, targets = pointer(plan.links), pointer(plan.supplies), pointer(plan.targets)
    stages, fronts = plan.stages, pointer(plan.fronts)
    done = 0
    for stage in range(len(stages) - 1):
        for entry in range(stages[stage, 0], stages[stage + 1, 0]):
            store(panels, entry, 0.0)
        for link in range(stages[stage, 1], stages[stage + 1, 1]):
            resistance = load(resistances, links[3 * link]) + load(resistances, links[3 * link + 1])
            add_to(panels, links[3 * link + 2], 1.0 / resistance)
        for supply in range(stages[stage, 2], stages[stage + 1, 2]):
            store(panels, supplies[2 * supply + 1], load(nodes, supplies[2 * supply]))
        for front in range(stages[stage, 3], stages[stage + 1, 3]):
            panel = advance(panels, fronts[4 * front])
            width, height = _wide(fronts[4 * front + 1]), _wide(fronts[4 * front + 2])
            if width > 1:
                done = _eliminate(panel, width, height, panels, targets, done, weights)
            # Most fronts have one of these two heights, and a constant unrolls the loops.
            elif height == 6:
                done = _eliminate_one(panel, _wide(6), panels, targets, done)
            elif height == 10:
                done = _eliminate_one(panel, _wide(10), panels, targets, done)
            else:
                done = _eliminate_one(panel, height, panels, targets, done)


@_inlined
def _eliminate_one(
    panel: Pointer, height: int, panels: Pointer, targets: Pointer, done: int
) -> int:
    """Eliminate a front of one unknown. Like `_eliminate`, return the count of targets done."""
    pivot = load(panel, 1)
    for row in range(2, height - 1):
        pivot += load(panel, row)
    inverse = 1.0 / pivot
    store(panel, 0, inverse)
    for column in range(1, height - 1):
        weight = load(panel, column) * inverse
        for row in range(column + 1, height):
            target = targets[done]
            store(panels, target, multiply_add(load(panel, row), weight, load(panels, target)))
            done += 1
    return done


@_part
def _eliminate(
    panel: Pointer,
    width: int,
    height: int,
    panels: Pointer,
    targets: Pointer,
    done: int,
    weights: Pointer,
) -> int:
    """Factorise a panel by groups of columns, then update later fronts by the same tiles."""
    short = (width - 1) % GROUP + 1
    _finish_columns(panel, width, height, _wide(0), short)
    for first in range(short, height - 1, GROUP):
        depth = min(first, width)
        for column in range(depth):
            inverse = load(panel, column * width + column)
            for offset in range(GROUP):
                weight = load(panel, (first + offset) * width + column) * inverse
                store(weights, GROUP * column + offset, weight)

        row = first + 1
        zero = (spread(0.0), spread(0.0), spread(0.0))
        while row + 2 < height:
            rows = advance(panel, row * width)
            top = second = third = fourth = zero
            for column in range(depth):
                top = _add_multiple(top, load(rows, column), weights, column)
                second = _add_multiple(second, load(rows, width + column), weights, column)
                third = _add_multiple(third, load(rows, 2 * width + column), weights, column)
                fourth = _add_multiple(fourth, load(rows, 3 * width + column), weights, column)
            done = _deliver(top, second, panels, targets, done)
            done = _deliver(third, fourth, panels, targets, done)
            row += 4
        if row < height:
            rows = advance(panel, row * width)
            top = second = zero
            for column in range(depth):
                top = _add_multiple(top, load(rows, column), weights, column)
                second = _add_multiple(second, load(rows, width + column), weights, column)
            done = _deliver(top, second, panels, targets, done)
        if first < width:
            _finish_columns(panel, width, height, first, first + GROUP)
    return done


@_inlined
def _add_multiple(sums: Triple, factor: Lanes, weights: Pointer, column: int) -> Triple:
    return (
        multiply_add(factor, load(weights, GROUP * column), sums[0]),
        multiply_add(factor, load(weights, GROUP * column + 1), sums[1]),
        multiply_add(factor, load(weights, GROUP * column + 2), sums[2]),
    )


@_inlined
def _deliver(upper: Triple, lower: Triple, panels: Pointer, targets: Pointer, done: int) -> int:
    add_to(panels, targets[done], upper[0])
    add_to(panels, targets[done + 1], upper[1])
    add_to(panels, targets[done + 2], upper[2])
    add_to(panels, targets[done + 3], lower[0])
    add_to(panels, targets[done + 4], lower[1])
    add_to(panels, targets[done + 5], lower[2])
    return done + 2 * GROUP


@_inlined
def _finish_columns(panel: Pointer, width: int, height: int, first: int, stop: int) -> None:
    """Apply a group's columns to each other, and put each inverse pivot on the diagonal."""
    for column in range(first, stop):
        for earlier in range(first, column):
            weight = load(panel, column * width + earlier) * load(panel, earlier * width + earlier)
            for row in range(column + 1, height):
                entries = advance(panel, row * width)
                store(
                    entries,
                    column,
                    multiply_add(load(entries, earlier), weight, load(entries, column)),
                )
        pivot = spread(0.0)
        for row in range(column + 1, height - 1):
            pivot += load(panel, row * width + column)
        store(panel, column * width + column, 1.0 / pivot)


@_part
def _substitute(plan: Plan, visited: Indices, panels: Pointer, nodes: Pointer) -> None:
    """Set p_j = (supply_j + Σ c_ij p_i) / d_j, from the last unknown to the first."""
    fronts, cells = pointer(plan.fronts), pointer(plan.rows)
    for front in visited:
        panel, first_row = advance(panels, fronts[4 * front]), fronts[4 * front + 3]
        width, height = fronts[4 * front + 1], fronts[4 * front + 2]
        for column in range(width - 1, -1, -1):
            total = load(panel, (height - 1) * width + column)
            for row in range(height - 2, column, -1):
                total += load(panel, row * width + column) * load(nodes, cells[first_row + row])
            store(nodes, cells[first_row + column], total * load(panel, column * width + column))

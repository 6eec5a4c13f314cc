"""A plain sheet's assembly, factorisation and observation, for `LANES` members at a time.

The supply is one more row of each panel, which makes the forward substitution part of the
factorisation.
"""

import math
from typing import NamedTuple

import numpy as np

from etda_core.models.darcy.network import Coefficients, Network, Solution
from etda_core.models.darcy.solvers.elimination import eliminate_stage
from etda_core.models.darcy.solvers.lanes import (
    LANES,
    Lanes,
    Pointer,
    add_to,
    advance,
    gather,
    greater,
    inlined,
    lesser,
    load,
    low_bits_as_exponent,
    magnitude,
    multiply_add,
    part,
    pointer,
    scatter,
    spread,
    store,
)
from etda_core.models.darcy.solvers.plan import Indices, Plan
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.jit import kernel

_ROUNDER = 1.5 * 2**52 + 1023
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))


class Slots(NamedTuple):
    """Workspaces, a row each. With one for every `LANES` members, all factors outlast a solve."""

    panels: Matrix
    resistances: Matrix
    nodes: Matrix
    """Each cell's supply, and later its pressure; then the ground's zero."""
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
        panels, nodes = pointer(slots.panels[slot]), pointer(slots.nodes[slot])
        resistances = pointer(slots.resistances[slot])
        _assemble(network, coefficients, member, resistances, nodes, solution)
        _factorise(plan, resistances, nodes, panels, pointer(slots.weights))
        _substitute(plan, visited, panels, nodes)
        for row in range(len(readout.starts) - 1):
            total = spread(0.0)
            for at in range(readout.starts[row], readout.starts[row + 1]):
                total += readout.weights[at] * load(nodes, readout.cells[at])
            scatter(solution.readings, member, row, total)
        for cell in range(solution.pressure.shape[1]):
            scatter(solution.pressure, member, cell, load(nodes, cell))


@inlined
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


@part
def _assemble(
    network: Network,
    coefficients: Coefficients,
    member: int,
    in_x: Pointer,
    nodes: Pointer,
    solution: Solution,
) -> None:
    """Fill in the resistances, the supplies, the held pressures and the members' health."""
    permeability, logarithmic, anisotropy, source, conditions = coefficients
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


@part
def _factorise(
    plan: Plan, resistances: Pointer, nodes: Pointer, panels: Pointer, weights: Pointer
) -> None:
    """Eliminate every front, filling each panel only just before it is first needed."""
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
        done = eliminate_stage(fronts, stages, stage, panels, targets, done, weights)


@part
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

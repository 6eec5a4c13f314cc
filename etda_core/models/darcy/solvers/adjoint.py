"""Adjoint solves on the factors that `kernels.solve_members` left, for `LANES` members at a time.

For J = wᵀp, solve A λ = w: the matrix is symmetric, so the same factor serves. Then ∂J/∂supply is
λ, and a face of resistance r between i and j has ∂J/∂r = (λ_i − λ_j)(p_i − p_j) / r².
"""

from etda_core.models.darcy.network import Network, Sensitivities
from etda_core.models.darcy.solvers.kernels import Slots, SparseRows
from etda_core.models.darcy.solvers.lanes import (
    LANES,
    Pointer,
    add_to,
    advance,
    gather,
    load,
    multiply_add,
    part,
    pointer,
    scatter,
    store,
    wide,
)
from etda_core.models.darcy.solvers.plan import Indices, Plan
from etda_core.models.darcy.solvers.substitution import carry_forward, substitute_back
from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.jit import kernel


@kernel()
def differentiate_members(
    network: Network,
    plan: Plan,
    observed: Indices,
    readout: SparseRows,
    conditions: Matrix,
    weights: FloatArray,
    slots: Slots,
    spare: Vector,
    found: Sensitivities,
) -> None:
    """Fill in `found`. `spare` has a vector for each node, resistance and condition."""
    count = network.free.size
    adjoint, fronts, cells = pointer(spare), pointer(plan.fronts), pointer(plan.rows)
    by_resistance = advance(adjoint, count + 1)
    by_condition = advance(by_resistance, 2 * count + 1)
    for member in range(0, weights.shape[1], LANES):
        slot = member // LANES
        panels, pressure = pointer(slots.panels[slot]), pointer(slots.nodes[slot])
        resistances = pointer(slots.resistances[slot])
        for which in range(len(weights)):
            for entry in range(3 * count + 2 + conditions.shape[1]):
                store(adjoint, entry, 0.0)
            given = weights[which]
            for row in range(len(readout.starts) - 1):
                weight = gather(given, member, row)
                for at in range(readout.starts[row], readout.starts[row + 1]):
                    add_to(adjoint, readout.cells[at], readout.weights[at] * weight)
            for at in range(len(network.held)):
                store(by_condition, network.held[at, 1], load(adjoint, network.held[at, 0]))
                store(adjoint, network.held[at, 0], 0.0)
            for at in range(len(observed) - 1, -1, -1):  # only these fronts have any supply
                carry_forward(fronts, cells, wide(observed[at]), panels, adjoint, count)
            for front in range(len(plan.fronts) - 1, -1, -1):
                substitute_back(fronts, cells, front, panels, adjoint, count)
            _faces(network, conditions, member, resistances, pressure, adjoint, by_resistance)

            in_k, in_ratio = found.log_permeability[which], found.log_anisotropy[which]
            in_source, in_conditions = found.source[which], found.conditions[which]
            for cell in network.active:
                across = load(resistances, count + cell) * load(by_resistance, count + cell)
                if in_k.shape[1]:
                    both = multiply_add(load(resistances, cell), load(by_resistance, cell), across)
                    scatter(in_k, member, cell, both)
                if in_ratio.shape[1]:
                    scatter(in_ratio, member, cell, across)
                if in_source.shape[1]:
                    scatter(in_source, member, cell, network.area * load(adjoint, cell))
            for condition in range(in_conditions.shape[1]):
                scatter(in_conditions, member, condition, load(by_condition, condition))


@part
def _faces(
    network: Network,
    conditions: Matrix,
    member: int,
    resistances: Pointer,
    pressure: Pointer,
    adjoint: Pointer,
    by_resistance: Pointer,
) -> None:
    """Add up −∂J/∂r for each resistance, and behind those ∂J/∂value for each condition."""
    count = network.free.size
    by_condition = advance(by_resistance, 2 * count + 1)
    links, anchors, inlets = network.links, network.anchors, network.inlets
    for at in range(len(links)):
        near, far = links[at, 0], links[at, 1]
        shift = count if near >= count else 0
        resistance = load(resistances, near) + load(resistances, far)
        rise = load(pressure, far - shift) - load(pressure, near - shift)
        drop = load(adjoint, near - shift) - load(adjoint, far - shift)
        derivative = rise * drop / (resistance * resistance)
        add_to(by_resistance, near, derivative)
        add_to(by_resistance, far, derivative)
    for at in range(len(anchors)):
        near, far, condition = anchors[at, 0], anchors[at, 1], anchors[at, 2]
        conductance = 1.0 / (load(resistances, near) + load(resistances, far))
        by_head = conductance * load(adjoint, near % count)
        rise = gather(conditions, member, condition) - load(pressure, near % count)
        add_to(by_condition, condition, by_head)
        add_to(by_resistance, near, by_head * conductance * rise)
        add_to(by_resistance, far, by_head * conductance * rise)
    for at in range(len(inlets)):
        condition = inlets[at, 1]
        add_to(by_condition, condition, network.extents[condition] * load(adjoint, inlets[at, 0]))

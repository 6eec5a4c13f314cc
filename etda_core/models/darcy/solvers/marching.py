"""Implicit steps of a linear network, for `LANES` members at a time.

A step of length 1 / rate solves (A + rate · capacity) u = supply + rate · capacity · u_before. At
rate 0 that is a steady solve, which also serves for Newton's corrections and for adjoints.
"""

from typing import NamedTuple

from etda_core.models.darcy.solvers.elimination import (
    eliminate_stage,
    eliminate_stage_of_two_sides,
)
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
)
from etda_core.models.darcy.solvers.packing import Packing
from etda_core.models.darcy.solvers.plan import Plan
from etda_core.models.darcy.solvers.substitution import carry_forward, solve_packed, substitute_back
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector
from etda_core.support.jit import kernel

_WORTH_PACKING = 4
"""Further steps with the same factor. Only a symmetric one has any."""


class System(NamedTuple):
    """A row for each member."""

    couplings: Matrix
    """Each link's conductance; with two sides, each link's by its first end, then by its second."""
    leaks: Matrix
    """Each cell's conductance to the ground."""
    capacity: Matrix
    supply: Matrix


class Course(NamedTuple):
    """What the steps fill in."""

    change: Matrix
    """Members × cells: u, before the steps and then after them."""
    integral: Matrix
    """The sum of u × length, added to what it holds; or no columns."""
    watched: IntArray
    record: FloatArray
    """Steps × members × watched cells."""


@kernel()
def march(
    plan: Plan,
    packing: Packing,
    free: IntArray,
    system: System,
    rates: Vector,
    wanted: BoolArray,
    stale: BoolArray,
    course: Course,
    panels: Matrix,
    mirrors: Matrix | None,
    scratch: Vector,
) -> None:
    """Take the steps for each group of lanes that is `wanted`, which has its row of `panels`.

    A group is factorised for the first step only if it is `stale`, and later if the rate changes.
    """
    count, links = system.supply.shape[1], system.couplings.shape[1]
    nodes = pointer(scratch)
    supply, capacity = advance(nodes, count), advance(nodes, 2 * count)
    integral, conductances = advance(nodes, 3 * count), advance(nodes, 4 * count)
    packed = advance(conductances, links + count)
    weights = advance(packed, len(packing.sources))
    is_timed, integrates = rates[0] > 0, course.integral.shape[1] > 0
    for group in range(len(wanted)):
        if not wanted[group]:
            continue
        member, is_loaded, is_packed = group * LANES, False, False
        lower = upper = pointer(panels[group % len(panels)])
        if mirrors is not None:
            upper = pointer(mirrors[group])
        for cell in course.watched:  # a held one is never written
            store(nodes, cell, 0.0)
        for cell in free:
            store(supply if is_timed else nodes, cell, gather(system.supply, member, cell))
            if is_timed:
                store(capacity, cell, gather(system.capacity, member, cell))
                store(nodes, cell, gather(course.change, member, cell))
            if integrates:
                store(integral, cell, gather(course.integral, member, cell))

        for step, rate in enumerate(rates):
            if stale[group] if step == 0 else rate != rates[step - 1]:
                for link in range(0 if is_loaded else links):
                    store(conductances, link, gather(system.couplings, member, link))
                is_loaded, is_packed = True, False
                for cell in free:
                    leak = gather(system.leaks, member, cell)
                    if is_timed:
                        leak = multiply_add(load(capacity, cell), rate, leak)
                    store(conductances, links + cell, leak)
                if mirrors is None:
                    _factorise(plan, conductances, lower, weights)
                else:
                    _factorise_two_sides(plan, conductances, lower, upper, weights)

            ahead = step + _WORTH_PACKING
            if not is_packed and ahead < len(rates) and rates[ahead] == rate:
                for entry, source in enumerate(packing.sources):
                    store(packed, entry, load(lower, source))
                is_packed = True

            if is_timed:
                for cell in free:
                    stored = load(capacity, cell) * load(nodes, cell)
                    store(nodes, cell, multiply_add(stored, rate, load(supply, cell)))
            if is_packed:
                solve_packed(packing, packed, nodes)
            else:
                _solve(plan, lower, upper, nodes, count)
            for column, cell in enumerate(course.watched):
                scatter(course.record[step], member, column, load(nodes, cell))
            if integrates:
                for cell in free:
                    add_to(integral, cell, load(nodes, cell) * (1 / rate))

        for cell in free:
            scatter(course.change, member, cell, load(nodes, cell))
            if integrates:
                scatter(course.integral, member, cell, load(integral, cell))


@part
def _solve(plan: Plan, lower: Pointer, upper: Pointer, nodes: Pointer, ground: int) -> None:
    fronts, cells = pointer(plan.fronts), pointer(plan.rows)
    for front in range(len(plan.fronts)):
        carry_forward(fronts, cells, front, lower, nodes, ground)
    for front in range(len(plan.fronts) - 1, -1, -1):
        substitute_back(fronts, cells, front, upper, nodes, ground)


@part
def _factorise(plan: Plan, conductances: Pointer, panels: Pointer, weights: Pointer) -> None:
    stages, fronts, targets, done = plan.stages, pointer(plan.fronts), pointer(plan.targets), 0
    links = pointer(plan.links)
    for stage in range(len(stages) - 1):
        for entry in range(stages[stage, 0], stages[stage + 1, 0]):
            store(panels, entry, 0.0)
        for link in range(stages[stage, 1], stages[stage + 1, 1]):
            add_to(panels, links[3 * link + 2], load(conductances, links[3 * link]))
        done = eliminate_stage(fronts, stages, stage, panels, targets, done, weights)


@part
def _factorise_two_sides(
    plan: Plan, conductances: Pointer, panels: Pointer, mirrors: Pointer, weights: Pointer
) -> None:
    stages, fronts, targets, done = plan.stages, pointer(plan.fronts), pointer(plan.targets), 0
    links = pointer(plan.links)
    for stage in range(len(stages) - 1):
        for entry in range(stages[stage, 0], stages[stage + 1, 0]):
            store(panels, entry, 0.0)
            store(mirrors, entry, 0.0)
        for link in range(stages[stage, 1], stages[stage + 1, 1]):
            add_to(panels, links[3 * link + 2], load(conductances, links[3 * link]))
            add_to(mirrors, links[3 * link + 2], load(conductances, links[3 * link + 1]))
        done = eliminate_stage_of_two_sides(
            fronts, stages, stage, panels, mirrors, targets, done, weights
        )

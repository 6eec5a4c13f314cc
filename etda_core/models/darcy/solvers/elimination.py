"""Eliminating the fronts of a plan, as L D Lᵀ or L D U, for `LANES` members at a time.

Entries are conductances, so eliminating node j couples its neighbours by c_il += c_ij c_jl / d_j.
The pivot d_j is the sum of the conductances that j still has, the ground's included. Nothing is
subtracted, so the factors keep their relative accuracy at any contrast.

Newton's matrix for a water table is not symmetric, but it conserves water, so its pivots are the
same sums. Its upper triangle is kept transposed, in `mirrors` of the panels.
"""

from typing import TypeAlias

from etda_core.models.darcy.solvers.lanes import (
    Lanes,
    Pointer,
    add_to,
    advance,
    inlined,
    load,
    multiply_add,
    part,
    spread,
    store,
    wide,
)
from etda_core.models.darcy.solvers.plan import GROUP, Indices

Triple: TypeAlias = tuple[Lanes, Lanes, Lanes]


@inlined
def eliminate_stage(
    fronts: Pointer,
    stages: Indices,
    stage: int,
    panels: Pointer,
    targets: Pointer,
    done: int,
    weights: Pointer,
) -> int:
    """Eliminate a stage's fronts, and return the count of targets done."""
    for front in range(stages[stage, 3], stages[stage + 1, 3]):
        panel = advance(panels, fronts[4 * front])
        width, height = wide(fronts[4 * front + 1]), wide(fronts[4 * front + 2])
        if width > 1:
            done = _eliminate(panel, width, height, panels, targets, done, weights)
        # Most fronts have one of these heights, and a constant unrolls the loops.
        elif height == 6:
            done = _eliminate_one(panel, wide(6), panels, targets, done)
        elif height == 7:
            done = _eliminate_one(panel, wide(7), panels, targets, done)
        elif height == 8:
            done = _eliminate_one(panel, wide(8), panels, targets, done)
        elif height == 10:
            done = _eliminate_one(panel, wide(10), panels, targets, done)
        else:
            done = _eliminate_one(panel, height, panels, targets, done)
    return done


@inlined
def _eliminate_one(
    panel: Pointer, height: int, panels: Pointer, targets: Pointer, done: int
) -> int:
    pivot = load(panel, 1)
    for row in range(2, height - 1):
        pivot += load(panel, row)
    inverse = 1.0 / pivot
    store(panel, 0, inverse)
    return _pass_on_column(panel, panel, inverse, height, panels, targets, done)


@inlined
def _pass_on_column(
    panel: Pointer,
    mirror: Pointer,
    inverse: Lanes,
    height: int,
    panels: Pointer,
    targets: Pointer,
    done: int,
) -> int:
    """Update later fronts by a front of one unknown. `mirror` is the transposed matrix's panel."""
    for column in range(1, height - 1):
        weight = load(mirror, column) * inverse
        for row in range(column + 1, height):
            target = targets[done]
            store(panels, target, multiply_add(load(panel, row), weight, load(panels, target)))
            done += 1
    return done


@part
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
    _finish_columns(panel, width, height, wide(0), short)
    for first in range(short, height - 1, GROUP):
        done = _update_group(panel, panel, width, height, first, panels, targets, done, weights)
        if first < width:
            _finish_columns(panel, width, height, first, first + GROUP)
    return done


@inlined
def _update_group(
    panel: Pointer,
    mirror: Pointer,
    width: int,
    height: int,
    first: int,
    panels: Pointer,
    targets: Pointer,
    done: int,
    weights: Pointer,
) -> int:
    """Add what the finished columns give to the columns of rows `first` to `first + GROUP`."""
    depth = min(first, width)
    for column in range(depth):
        inverse = load(panel, column * width + column)
        for offset in range(GROUP):
            weight = load(mirror, (first + offset) * width + column) * inverse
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
    return done


@inlined
def _add_multiple(sums: Triple, factor: Lanes, weights: Pointer, column: int) -> Triple:
    return (
        multiply_add(factor, load(weights, GROUP * column), sums[0]),
        multiply_add(factor, load(weights, GROUP * column + 1), sums[1]),
        multiply_add(factor, load(weights, GROUP * column + 2), sums[2]),
    )


@inlined
def _deliver(upper: Triple, lower: Triple, panels: Pointer, targets: Pointer, done: int) -> int:
    add_to(panels, targets[done], upper[0])
    add_to(panels, targets[done + 1], upper[1])
    add_to(panels, targets[done + 2], upper[2])
    add_to(panels, targets[done + 3], lower[0])
    add_to(panels, targets[done + 4], lower[1])
    add_to(panels, targets[done + 5], lower[2])
    return done + 2 * GROUP


@inlined
def _finish_columns(panel: Pointer, width: int, height: int, first: int, stop: int) -> None:
    """Apply a group's columns to each other, and put each inverse pivot on the diagonal."""
    for column in range(first, stop):
        pivot = _catch_up(panel, panel, width, height, first, column)
        store(panel, column * width + column, 1.0 / pivot)


@inlined
def _catch_up(
    panel: Pointer, mirror: Pointer, width: int, height: int, first: int, column: int
) -> Lanes:
    """Add to a column what the one or two from `first` up to it give, and return its pivot."""
    pivot = entry = spread(0.0)
    if column == first:
        for row in range(column + 1, height - 1):
            pivot += load(panel, row * width + column)
        return pivot
    last = column - 1
    far = load(mirror, column * width + first) * load(panel, first * width + first)
    near = load(mirror, column * width + last) * load(panel, last * width + last)
    for row in range(column + 1, height):
        pivot += entry  # a row behind, which leaves out the supply's
        entries = advance(panel, row * width)
        entry = multiply_add(load(entries, first), far, load(entries, column))
        if last > first:
            entry = multiply_add(load(entries, last), near, entry)
        store(entries, column, entry)
    return pivot


@part
def eliminate_stage_of_two_sides(
    fronts: Pointer,
    stages: Indices,
    stage: int,
    panels: Pointer,
    mirrors: Pointer,
    targets: Pointer,
    done: int,
    weights: Pointer,
) -> int:
    for front in range(stages[stage, 3], stages[stage + 1, 3]):
        lower, upper = advance(panels, fronts[4 * front]), advance(mirrors, fronts[4 * front])
        width, height = wide(fronts[4 * front + 1]), wide(fronts[4 * front + 2])
        short = (width - 1) % GROUP + 1
        _finish_both(lower, upper, width, height, wide(0), short)
        if width == 1:
            _pass_on_column(lower, upper, load(lower, 0), height, panels, targets, done)
            done = _pass_on_column(upper, lower, load(lower, 0), height, mirrors, targets, done)
            continue
        for first in range(short, height - 1, GROUP):
            _update_group(lower, upper, width, height, first, panels, targets, done, weights)
            done = _update_group(
                upper, lower, width, height, first, mirrors, targets, done, weights
            )
            if first < width:
                _finish_both(lower, upper, width, height, first, first + GROUP)
    return done


@inlined
def _finish_both(
    lower: Pointer, upper: Pointer, width: int, height: int, first: int, stop: int
) -> None:
    for column in range(first, stop):
        inverse = 1.0 / _catch_up(lower, upper, width, height, first, column)
        _catch_up(upper, lower, width, height, first, column)
        store(lower, column * width + column, inverse)
        store(upper, column * width + column, inverse)

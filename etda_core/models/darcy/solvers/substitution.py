"""Solving with factors that are already there, a front at a time and in the order of memory."""

from etda_core.models.darcy.solvers.lanes import (
    Pointer,
    add_to,
    advance,
    inlined,
    load,
    multiply_add,
    spread,
    store,
)


@inlined
def carry_forward(
    fronts: Pointer, cells: Pointer, front: int, panels: Pointer, nodes: Pointer
) -> None:
    """Pass a front's supplies on to later nodes, and leave supply / pivot in their place."""
    panel, first = advance(panels, fronts[4 * front]), fronts[4 * front + 3]
    width, height = fronts[4 * front + 1], fronts[4 * front + 2]
    if width == 1:
        share = load(nodes, cells[first]) * load(panel, 0)
        store(nodes, cells[first], share)
        for row in range(1, height - 1):
            add_to(nodes, cells[first + row], load(panel, row) * share)
        return
    for row in range(width):
        entries, total = advance(panel, row * width), load(nodes, cells[first + row])
        for column in range(row):
            total = multiply_add(load(entries, column), load(nodes, cells[first + column]), total)
        store(nodes, cells[first + row], total * load(entries, row))
    # Two rows at once halve the loads of the shares. The second may be the supply's, which is
    # harmless: it belongs to the ground.
    for row in range(width, height - 1, 2):
        entries, upper, lower = advance(panel, row * width), spread(0.0), spread(0.0)
        for column in range(width):
            share = load(nodes, cells[first + column])
            upper = multiply_add(load(entries, column), share, upper)
            lower = multiply_add(load(entries, width + column), share, lower)
        add_to(nodes, cells[first + row], upper)
        add_to(nodes, cells[first + row + 1], lower)


@inlined
def substitute_back(
    fronts: Pointer, cells: Pointer, front: int, panels: Pointer, nodes: Pointer
) -> None:
    """Add Σ c_ji p_i / d_j to what `carry_forward` left. The ground's node must be zero."""
    panel, first = advance(panels, fronts[4 * front]), fronts[4 * front + 3]
    width, height = fronts[4 * front + 1], fronts[4 * front + 2]
    column = width - 1
    while column > 0:
        right, left = spread(0.0), spread(0.0)
        for row in range(height - 2, column, -1):
            known, entries = load(nodes, cells[first + row]), advance(panel, row * width + column)
            right = multiply_add(load(entries, 0), known, right)
            left = multiply_add(load(entries, -1), known, left)
        entries = advance(panel, column * width + column)
        known = multiply_add(right, load(entries, 0), load(nodes, cells[first + column]))
        store(nodes, cells[first + column], known)
        left = multiply_add(load(entries, -1), known, left)
        add_to(nodes, cells[first + column - 1], left * load(entries, -width - 1))
        column -= 2
    if column == 0:
        total = spread(0.0)
        for row in range(height - 2, 0, -1):
            total = multiply_add(load(panel, row * width), load(nodes, cells[first + row]), total)
        add_to(nodes, cells[first], total * load(panel, 0))

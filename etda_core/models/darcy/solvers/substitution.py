"""Solving with factors that are already there, a front at a time.

Up to four columns of a panel go together, so that each row's node is fetched once for all of them.
Their count is a constant wherever these functions are inlined, which removes the tests of it.
"""

from typing import TypeAlias

from etda_core.models.darcy.solvers.lanes import (
    Lanes,
    Pointer,
    advance,
    inlined,
    load,
    multiply_add,
    part,
    pointer,
    spread,
    store,
    wide,
)
from etda_core.models.darcy.solvers.packing import Packing

Four: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def _front(
    fronts: Pointer, cells: Pointer, front: int, panels: Pointer, ground: int
) -> tuple[Pointer, int, int, int]:
    """Return a front's panel, its first row among `cells`, its width, and its rows of unknowns."""
    first, height = wide(fronts[4 * front + 3]), wide(fronts[4 * front + 2])
    rows = height - 1 - (cells[first + height - 2] == ground)
    return advance(panels, fronts[4 * front]), first, wide(fronts[4 * front + 1]), rows


@inlined
def carry_forward(
    fronts: Pointer, cells: Pointer, front: int, panels: Pointer, nodes: Pointer, ground: int
) -> None:
    """Pass a front's supplies on to later nodes, and leave supply / pivot in their place."""
    panel, first, width, rows = _front(fronts, cells, front, panels, ground)
    zero, one = wide(0), wide(1)
    if width == 1 and rows == 5:  # half of all cells in a sheet
        _forward(panel, cells, first, one, wide(5), zero, one, nodes)
        return
    short = width & 3
    if short == 1:
        _forward(panel, cells, first, width, rows, zero, one, nodes)
    elif short == 2:
        _forward(panel, cells, first, width, rows, zero, wide(2), nodes)
    elif short == 3:
        _forward(panel, cells, first, width, rows, zero, wide(3), nodes)
    for column in range(short, width, 4):
        _forward(panel, cells, first, width, rows, column, wide(4), nodes)


@inlined
def substitute_back(
    fronts: Pointer, cells: Pointer, front: int, panels: Pointer, nodes: Pointer, ground: int
) -> None:
    """Add Σ c_ji p_i / d_j to what `carry_forward` left."""
    panel, first, width, rows = _front(fronts, cells, front, panels, ground)
    zero, one = wide(0), wide(1)
    if width == 1 and rows == 5:
        _back(panel, cells, first, one, wide(5), zero, one, nodes)
        return
    for column in range(width - 4, -1, -4):
        _back(panel, cells, first, width, rows, column, wide(4), nodes)
    short = width & 3
    if short == 1:
        _back(panel, cells, first, width, rows, zero, one, nodes)
    elif short == 2:
        _back(panel, cells, first, width, rows, zero, wide(2), nodes)
    elif short == 3:
        _back(panel, cells, first, width, rows, zero, wide(3), nodes)


@part
def solve_packed(packing: Packing, panel: Pointer, nodes: Pointer) -> None:
    """Turn supplies into heads."""
    runs, cells, first = packing.runs, pointer(packing.cells), wide(0)
    for at in range(2 * len(runs)):
        is_forward = at < len(runs)
        run = at if is_forward else 2 * len(runs) - 1 - at
        count, width, rows = wide(runs[run, 0]), wide(runs[run, 1]), wide(runs[run, 2])
        if not is_forward:
            panel, first = advance(panel, -count * width * rows), first - count * rows
        if width == 1 and rows == 5:  # half of all cells in a sheet
            _run(panel, cells, first, count, wide(1), wide(5), nodes, is_forward)
        elif width == 1:
            _run(panel, cells, first, count, wide(1), rows, nodes, is_forward)
        elif width == 2:
            _run(panel, cells, first, count, wide(2), rows, nodes, is_forward)
        elif width == 3:
            _run(panel, cells, first, count, wide(3), rows, nodes, is_forward)
        else:
            _run(panel, cells, first, count, wide(4), rows, nodes, is_forward)
        if is_forward:
            panel, first = advance(panel, count * width * rows), first + count * rows


@inlined
def _run(
    panels: Pointer,
    cells: Pointer,
    first: int,
    count: int,
    width: int,
    rows: int,
    nodes: Pointer,
    is_forward: bool,
) -> None:
    if is_forward:
        for front in range(count):
            panel = advance(panels, front * width * rows)
            _forward(panel, cells, first + front * rows, width, rows, wide(0), width, nodes)
    else:
        for front in range(count - 1, -1, -1):
            panel = advance(panels, front * width * rows)
            _back(panel, cells, first + front * rows, width, rows, wide(0), width, nodes)


@inlined
def _forward(
    panel: Pointer,
    cells: Pointer,
    first: int,
    width: int,
    rows: int,
    column: int,
    count: int,
    nodes: Pointer,
) -> None:
    a = b = c = d = spread(0.0)
    for offset in range(count):
        entries, node = (
            advance(panel, (column + offset) * width + column),
            cells[first + column + offset],
        )
        share = _with_row(load(nodes, node), entries, (a, b, c, d), offset) * load(entries, offset)
        store(nodes, node, share)
        a, b = share if offset == 0 else a, share if offset == 1 else b
        c, d = share if offset == 2 else c, share
    for row in range(column + count, rows):
        entries, node = advance(panel, row * width + column), cells[first + row]
        store(nodes, node, _with_row(load(nodes, node), entries, (a, b, c, d), count))


@inlined
def _with_row(total: Lanes, entries: Pointer, shares: Four, count: int) -> Lanes:
    if count > 0:
        total = multiply_add(load(entries, 0), shares[0], total)
    if count > 1:
        total = multiply_add(load(entries, 1), shares[1], total)
    if count > 2:
        total = multiply_add(load(entries, 2), shares[2], total)
    if count > 3:
        total = multiply_add(load(entries, 3), shares[3], total)
    return total


@inlined
def _back(
    panel: Pointer,
    cells: Pointer,
    first: int,
    width: int,
    rows: int,
    column: int,
    count: int,
    nodes: Pointer,
) -> None:
    sums = (spread(0.0), spread(0.0), spread(0.0), spread(0.0))
    for row in range(rows - 1, column + count - 1, -1):
        entries = advance(panel, row * width + column)
        sums = _with_known(sums, entries, load(nodes, cells[first + row]), count)
    for offset in range(count - 1, -1, -1):
        entries, node = (
            advance(panel, (column + offset) * width + column),
            cells[first + column + offset],
        )
        total = (
            sums[3] if offset == 3 else sums[2] if offset == 2 else sums[1] if offset else sums[0]
        )
        known = multiply_add(total, load(entries, offset), load(nodes, node))
        store(nodes, node, known)
        sums = _with_known(sums, entries, known, offset)


@inlined
def _with_known(sums: Four, entries: Pointer, known: Lanes, count: int) -> Four:
    return (
        multiply_add(load(entries, 0), known, sums[0]) if count > 0 else sums[0],
        multiply_add(load(entries, 1), known, sums[1]) if count > 1 else sums[1],
        multiply_add(load(entries, 2), known, sums[2]) if count > 2 else sums[2],
        multiply_add(load(entries, 3), known, sums[3]) if count > 3 else sums[3],
    )

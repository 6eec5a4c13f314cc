"""A second layout of a factor, which pays when many steps solve with it.

Fronts are cut to at most four columns and lose the rows of the ground and the supply. Those that do
not depend on each other are sorted by shape into *runs*. A solve then reads memory straight through
and takes the same branches many times over.
"""

from typing import NamedTuple

import numpy as np

from etda_core.models.darcy.solvers.plan import Indices, Plan
from etda_core.support.arrays import IntArray

_WIDEST = 4
_NEARBY_STAGES = 64
"""Fronts are sorted only within so many stages, whose nodes fit the second-level cache."""


class Packing(NamedTuple):
    runs: Indices
    """Rows of [fronts, width, rows]."""
    cells: Indices
    """Of each front's rows."""
    sources: Indices
    """The entry of the plan's panels that each one is copied from."""


NO_PACKING = Packing(np.zeros((0, 3), np.int32), np.zeros(0, np.int32), np.zeros(0, np.int32))


def make_packing(plan: Plan, ground: int) -> Packing:
    entries, strides, heights, first_rows = plan.fronts.T.astype(np.int64)
    unknowns = heights - 1 - (plan.rows[first_rows + heights - 2] == ground)
    front, rank = _ranges(-(-strides // _WIDEST))
    stops = (strides[front] - 1) % _WIDEST + 1 + _WIDEST * rank
    columns = np.maximum(stops - _WIDEST, 0)
    widths, rows, firsts = stops - columns, unknowns[front] - columns, first_rows[front] + columns

    region = (np.searchsorted(plan.stages[:, 3], front, "right") - 1) // _NEARBY_STAGES
    order = np.lexsort((rows, widths, _levels(plan, firsts, widths, rows, ground), region))
    front, columns, widths, rows, firsts = (
        one[order] for one in (front, columns, widths, rows, firsts)
    )
    starts = np.flatnonzero(np.diff(widths, prepend=0) | np.diff(rows, prepend=0))
    runs = np.c_[np.diff(starts, append=len(rows)), widths[starts], rows[starts]]
    part, row = _ranges(rows)
    cells = plan.rows[firsts[part] + row]
    beginnings = (entries[front] + columns)[part] + (columns[part] + row) * strides[front[part]]
    line, column = _ranges(widths[part])
    return Packing(
        *(one.astype(np.int32, order="C") for one in (runs, cells, beginnings[line] + column))
    )


def _levels(
    plan: Plan, firsts: IntArray, widths: IntArray, rows: IntArray, ground: int
) -> IntArray:
    """Return the length of the longest chain of fronts that must come before each one."""
    owner = np.full(ground + 1, len(widths))
    front, column = _ranges(widths)
    owner[plan.rows[firsts[front] + column]] = front
    parents = np.where(rows > widths, owner[plan.rows[firsts + widths]], len(widths))
    levels = [0] * (len(widths) + 1)
    for child, parent in enumerate(parents.tolist()):
        levels[parent] = max(levels[parent], levels[child] + 1)
    return np.array(levels[:-1])


def _ranges(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Count from 0 up to each of the counts. Return which count it is, and the number."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]

"""Nested dissection of a grid along its diagonals.

A diagonal line of cells cuts the five-point stencil as a straight one does, but a diamond holds
twice the cells of a square with as many cells around it, so the factor fills in far less.
Cutting only at even diagonals leaves every other cell, as on a chessboard, to go first and alone.
Through layers, the cuts are diagonal planes.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from etda_core.support.arrays import IntArray

_STAGE_CELLS = 96
"""Regions this small are assembled and eliminated together, within the first-level cache."""


@dataclass(frozen=True, eq=False)
class Dissection:
    """A front is the cut through a region: unknowns that are eliminated together.

    Fronts are numbered in their order of elimination, which is cut into stages.
    """

    front_of: IntArray
    """For each unknown."""
    borders: IntArray
    """Rows of [front, node], for the nodes that touch the front's region from outside."""
    first_stage: IntArray
    """For each front, the first stage that adds to it."""
    last_stage: IntArray
    """For each front, the stage that eliminates it."""


def dissect(indices: IntArray, edges: IntArray) -> Dissection:
    """Order the unknowns at these ([layer,] row, column).

    An edge may lead to the ground, the node after them.
    All regions of one depth are cut at once. Each owns a range of positions: its lower part
    first, then its upper part, then its cut. A front is known by the last position of its region.
    """
    count = indices.shape[1]
    signs = np.array([(*others, 1) for others in product((1, -1), repeat=len(indices) - 1)])
    diagonals = signs @ indices
    tails, heads = np.concatenate([edges, edges[:, ::-1]]).T
    region = np.zeros(count + 1, dtype=np.int64)  # its first position; -1 once the node is cut
    region[count] = -1
    end_of = np.zeros(count, dtype=np.int64)
    start_at, depth_at = np.zeros((2, count), dtype=np.int64)
    borders, stage_starts = [np.zeros(0, dtype=np.int64)], [np.zeros(1, dtype=np.int64)]

    while len(nodes := np.flatnonzero(region >= 0)):
        starts, part, sizes = np.unique(region[nodes], return_inverse=True, return_counts=True)
        side = _sides(diagonals[:, nodes], part, len(starts))
        lower, cut, upper = (np.bincount(part[side == s], minlength=len(sizes)) for s in (-1, 0, 1))
        ends = starts + sizes - 1
        end_of[nodes] = ends[part]
        start_at[ends[cut > 0]] = starts[cut > 0]
        depth_at[ends[cut > 0]] = np.where(sizes == 1, count, len(borders))[cut > 0]

        has_front = np.zeros(count + 1, dtype=bool)
        has_front[nodes] = cut[part] > 0
        outward = has_front[tails] & (region[heads] < 0)
        borders.append(np.unique(end_of[tails[outward]] * (count + 1) + heads[outward]))
        for start, size in ((starts, lower), (starts + lower, upper)):
            stage_starts.append(start[(sizes > _STAGE_CELLS) & (size > 0) & (size <= _STAGE_CELLS)])
        region[nodes] = np.where(side == 0, -1, starts[part] + lower[part] * (side > 0))

    stages = np.unique(np.concatenate(stage_starts))
    ends = np.unique(end_of)
    ends = ends[np.lexsort((-depth_at[ends], np.searchsorted(stages, ends, "right")))]
    front_at = np.zeros(count, dtype=np.int64)
    front_at[ends] = np.arange(len(ends))
    border_ends, border_nodes = np.divmod(np.concatenate(borders), count + 1)
    return Dissection(
        front_of=front_at[end_of],
        borders=np.column_stack([front_at[border_ends], border_nodes]),
        first_stage=np.searchsorted(stages, start_at[ends], "right") - 1,
        last_stage=np.searchsorted(stages, ends, "right") - 1,
    )


def _sides(diagonals: IntArray, part: IntArray, parts: int) -> IntArray:
    """Return −1, 0 or 1 for a node below, on or above the best cut through its part."""
    best = np.full(parts, np.inf)
    side = np.zeros(len(part), dtype=np.int64)
    for diagonal in diagonals:
        lowest, highest = np.full(parts, diagonal.max()), np.full(parts, diagonal.min())
        np.minimum.at(lowest, part, diagonal)
        np.maximum.at(highest, part, diagonal)
        # One histogram holds every part's diagonals, part after part.
        spans = highest - lowest + 1
        firsts = np.cumsum(spans) - spans
        shift = firsts - lowest
        owner = np.repeat(np.arange(parts), spans)
        on = np.bincount(diagonal + shift[part])
        running = np.cumsum(on)
        below = running - on - (running - on)[firsts][owner]
        above = running[firsts + spans - 1][owner] - running
        cost = (on + 0.01) / ((below + 0.5) * (above + 0.5))
        cost[(np.arange(len(on)) - shift[owner]) % 2 == 1] = np.inf
        chosen = np.lexsort((cost, owner))[firsts]
        better = cost[chosen] < best
        best[better] = cost[chosen][better]
        side = np.where(better[part], np.sign(diagonal - (chosen - shift)[part]), side)
    return side

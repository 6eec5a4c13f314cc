"""The values of a few ranks in each of many rows, without sorting the rows."""

import numpy as np

from etda_core.support.arrays import BoolArray, IntArray, Matrix, Vector
from etda_core.support.jit import kernel

_BINS = 256
_BINS_PER_STD = 64.0
_MOST_CANDIDATES = 16
"""For each rank and thousand members. A row that has more, such as one of ties, is sorted."""


def values_at(rows: Matrix, ranks: IntArray, mean: Vector, std: Vector) -> Matrix:
    """Return `np.sort(rows)[:, ranks]` for ascending ranks. The moments only guide the search."""
    values, done = np.empty((len(rows), len(ranks))), np.zeros(len(rows), dtype=np.bool_)
    most = _MOST_CANDIDATES * len(ranks) * (1 + rows.shape[1] // 1000)
    _select(rows, ranks, mean, std, most, values, done)
    if not done.all():
        values[~done] = np.sort(rows[~done], axis=1)[:, ranks]
    return values


@kernel()
def _select(
    rows: Matrix,
    ranks: IntArray,
    mean: Vector,
    std: Vector,
    most: int,
    values: Matrix,
    done: BoolArray,
) -> None:
    """Count a row's values in bins, and sort only those of the bins that hold a wanted rank."""
    members = rows.shape[1]
    bins, picked = np.empty(members, np.uint8), np.empty(members + 1)
    counts, wanted = np.empty(_BINS, np.int32), np.empty(_BINS, np.uint8)
    positions = np.empty(len(ranks), np.int64)
    for index in range(len(rows)):
        row, centre, scale = rows[index], mean[index], _BINS_PER_STD / std[index]
        if not 0 < scale < np.inf:
            continue
        for member in range(members):
            position = (row[member] - centre) * scale + _BINS / 2
            position = position if position > 0 else 0.0
            bins[member] = np.int32(position if position < _BINS - 1 else _BINS - 1)
        for at in range(_BINS):
            counts[at] = wanted[at] = 0
        for member in range(members):
            counts[bins[member]] += 1

        current = below = skipped = 0
        for at in range(len(ranks)):
            while below + counts[current] <= ranks[at]:
                below += counts[current]
                skipped += 0 if wanted[current] else counts[current]
                current += 1
            wanted[current], positions[at] = 1, ranks[at] - skipped
        if below + counts[current] - skipped > most:
            continue

        count = np.uint64(0)
        for member in range(members):
            picked[count] = row[member]
            count += wanted[bins[member]]
        for end in range(1, np.int64(count)):
            value, hole = picked[end], end
            while hole and picked[hole - 1] > value:
                picked[hole], hole = picked[hole - 1], hole - 1
            picked[hole] = value
        for at in range(len(ranks)):
            values[index, at] = picked[positions[at]]
        done[index] = True

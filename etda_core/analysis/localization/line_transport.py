"""Transport along a line, for many parameters at once."""

import math

import numpy as np
from numpy.typing import NDArray

from etda_core.support.arrays import BoolArray, Matrix, Vector
from etda_core.support.jit import kernel

# A weight of under 1e-20 times the largest is zero.
_LEAST_LOG_WEIGHT = -46.0
_TILE = 8
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


def transport_columns(values: Matrix, log_weights: Matrix) -> Matrix:
    """Return each column's ETPF analysis. `values` is M × n and finite, `log_weights` n × M."""
    rows, keys = np.empty(log_weights.shape), np.empty(log_weights.shape, dtype=np.uint32)
    largest, shift = log_weights.max(axis=1), (len(values) - 1).bit_length()
    _turn_and_pack(np.require(values, requirements=("C", "W")), shift, rows, keys)
    keys.sort(axis=1)
    done = np.zeros(len(rows), dtype=np.bool_)
    _transport(rows, log_weights, largest, keys, shift, done)
    if not done.all():
        keys[~done] = np.argsort(rows[~done], axis=1, kind="stable")
        _transport(rows, log_weights, largest, keys, shift, done)
    return rows.T


@kernel()
def _turn_and_pack(values: Matrix, shift: int, rows: Matrix, keys: NDArray[np.uint32]) -> None:
    """Make rows of the columns, and keys to sort them by.

    Sorting small integers is several times quicker than an argsort, so each key holds a rounded
    value in its high bits and the member in its low ones.
    """
    members, count = values.shape
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    whole = members - members % _TILE
    for first in range(0, whole, _TILE):
        tile = values[first : first + _TILE]
        for column in range(count):
            least, most = low[column], high[column]
            for offset in range(_TILE):
                value = tile[offset, column]
                least, most = min(least, value), max(most, value)
            low[column], high[column] = least, most
        for column in range(count):
            for offset in range(_TILE):
                rows[column, np.uint64(first + offset)] = tile[offset, column]
    levels = float((1 << (31 - shift)) - 1)
    for row in range(count):
        bottom, top = low[row], high[row]
        for member in range(whole, members):
            rows[row, member] = value = values[member, row]
            bottom, top = min(bottom, value), max(top, value)
        scale = levels / (top - bottom)
        for member in range(members):
            level = (rows[row, member] - bottom) * scale
            keys[row, member] = np.int32(level if level < levels else levels) << shift | member


@kernel(fastmath={"contract"})
def _transport(
    values: Matrix,
    log_weights: Matrix,
    largest: Vector,
    keys: NDArray[np.uint32],
    shift: int,
    done: BoolArray,
) -> None:
    """The member of rank j gets the mean of the weighted quantile function over [j, j + 1] / M.

    That function climbs each gap between neighbours at the weight summed so far. The members
    beyond that point climb all of the gap, and the one that straddles it a share. A row whose
    keys are far from its true order is left as it is, and not marked as done.
    """
    members, mask = values.shape[1], (1 << shift) - 1
    order, ranked, weights = np.empty(members, np.uint64), np.empty(members), np.empty(members)
    summed, climbs = np.empty(members), np.empty(members + 2)
    for row in range(len(values)):
        if done[row]:
            continue
        # exp(x) = exp(x / 256)²⁵⁶ vectorises, which the library's exp does not.
        for member in range(members):
            summed[member] = log_weights[row, member] - largest[row]
        for member in range(members):
            weight = 0.0
            for coefficient in _EXP_SERIES:
                weight = weight * (summed[member] / 256) + coefficient
            for _ in range(8):
                weight *= weight
            weights[member] = weight if summed[member] > _LEAST_LOG_WEIGHT else 0.0

        moves_left, previous, total = 16 * members, -np.inf, 0.0
        for rank in range(members):
            next_member = np.uint64(keys[row, rank] & mask)
            value, slot = values[row, next_member], rank
            total += weights[next_member]
            order[rank], ranked[rank], summed[rank] = next_member, value, total
            if value < previous:
                while slot and moves_left and ranked[slot - 1] > value:
                    order[slot], ranked[slot] = order[slot - 1], ranked[slot - 1]
                    slot, moves_left = slot - 1, moves_left - 1
                order[slot], ranked[slot] = next_member, value
                total = summed[slot - 1] if slot else 0.0
                for moved in range(slot, rank + 1):
                    summed[moved] = total = total + weights[order[moved]]
            else:
                previous = value
        if not moves_left:
            continue
        done[row] = True

        lowest = 0
        while summed[lowest] == 0:
            lowest += 1
        for rank in range(members + 2):
            climbs[rank] = 0.0
        scale = members / total
        for rank in range(np.uint64(lowest), np.uint64(members - 1)):
            position, gap = summed[rank] * scale, ranked[rank + np.uint64(1)] - ranked[rank]
            straddler = np.int64(position)
            rest = gap * (position - straddler)
            climbs[np.uint64(straddler)] += gap - rest
            climbs[np.uint64(straddler + 1)] += rest

        height, bottom, top = 0.0, ranked[lowest], ranked[members - 1]
        for rank in range(members):
            height += climbs[rank]
            values[row, order[rank]] = min(bottom + height, top)

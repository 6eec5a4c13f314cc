"""Transport along a line, for many parameters at once."""

import math

import numpy as np
from numpy.typing import NDArray

from etda_core.support.arrays import BoolArray, Matrix, Vector
from etda_core.support.jit import kernel

# A weight of under 1e-20 times the largest is zero.
_LEAST_LOG_WEIGHT = -46.0
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))


def transport_rows(values: Matrix, log_weights: Matrix) -> None:
    """Overwrite each row of `values` with its ETPF analysis. Both are n × M and contiguous."""
    largest = log_weights.max(axis=1)
    # Sorting small integers is several times quicker than an argsort, so each key holds a rounded
    # value in its high bits and the member in its low ones.
    shift = (values.shape[1] - 1).bit_length()
    keys = np.empty(values.shape, dtype=np.uint32)
    _pack(values, values.min(axis=1), values.max(axis=1), shift, keys)
    keys.sort(axis=1)
    done = np.zeros(len(values), dtype=np.bool_)
    _transport(values, log_weights, largest, keys, shift, done)
    if not done.all():
        keys[~done] = np.argsort(values[~done], axis=1, kind="stable")
        _transport(values, log_weights, largest, keys, shift, done)


@kernel()
def _pack(values: Matrix, low: Vector, high: Vector, shift: int, keys: NDArray[np.uint32]) -> None:
    levels = float((1 << (31 - shift)) - 1)
    for row in range(len(values)):
        bottom, scale = low[row], levels / (high[row] - low[row])
        for member in range(values.shape[1]):
            level = (values[row, member] - bottom) * scale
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
        moves_left, previous = 16 * members, -np.inf
        for rank in range(members):
            next_member = np.uint64(keys[row, rank] & mask)
            value, place = values[row, next_member], rank
            order[rank], ranked[rank] = next_member, value
            if value < previous:
                while place and moves_left and ranked[place - 1] > value:
                    order[place], ranked[place] = order[place - 1], ranked[place - 1]
                    place, moves_left = place - 1, moves_left - 1
                order[place], ranked[place] = next_member, value
            else:
                previous = value
        if not moves_left:
            continue
        done[row] = True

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

        total, lowest = 0.0, 0
        for rank in range(members):
            total += weights[order[rank]]
            summed[rank], climbs[rank] = total, 0.0
            lowest += total == 0
        climbs[members] = climbs[members + 1] = 0.0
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

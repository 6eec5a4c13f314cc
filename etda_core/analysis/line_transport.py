"""Kernels for transport along a line, one parameter to a row."""

import numpy as np

from etda_core.arrays import IntArray, Matrix
from etda_core.jit import kernel


def transport_rows(values: Matrix, log_weights: Matrix) -> None:
    """Overwrite each row of `values` with its ETPF analysis. `log_weights` is overwritten too."""
    # Sorting numbers is much quicker than an argsort, so each carries its member in its last bits.
    mask = 2 ** (values.shape[1] - 1).bit_length() - 1
    keys = values.view(np.int64) & ~mask
    keys |= np.arange(values.shape[1])
    keys.view(np.float64).sort(axis=1)
    log_weights -= log_weights.max(axis=1, keepdims=True)
    _transport_sorted(values, np.exp(log_weights, out=log_weights), keys, mask)


@kernel()
def _transport_sorted(values: Matrix, weights: Matrix, keys: IntArray, mask: int) -> None:
    """The member of rank j gets the mean of the weighted quantile function over [j, j + 1] / M.

    That function climbs each gap between neighbours at the weight summed so far. The members
    beyond that point climb all of the gap, and the one that straddles it a share.
    """
    members = values.shape[1]
    order, ranked = np.empty(members, np.uint64), np.empty(members)
    summed, climbs = np.empty(members), np.empty(members + 2)
    for row in range(len(values)):
        for rank in range(members):
            member = np.uint64(keys[row, rank] & mask)
            value, place = values[row, member], rank
            # Values that differ only in their last bits may still be out of order.
            while place and ranked[place - 1] > value:
                order[place], ranked[place] = order[place - 1], ranked[place - 1]
                place -= 1
            order[place], ranked[place] = member, value

        total, lowest = 0.0, 0
        for rank in range(members):
            total += weights[row, order[rank]]
            summed[rank], climbs[rank] = total, 0.0
            lowest += total == 0
        climbs[members] = climbs[members + 1] = 0.0
        scale = members / total
        for rank in range(lowest, members - 1):
            position, gap = summed[rank] * scale, ranked[rank + 1] - ranked[rank]
            straddler = np.int64(position)
            rest = gap * (position - straddler)
            climbs[np.uint64(straddler)] += gap - rest
            climbs[np.uint64(straddler + 1)] += rest

        height, bottom, top = 0.0, ranked[lowest], ranked[members - 1]
        for rank in range(members):
            height += climbs[rank]
            values[row, order[rank]] = min(bottom + height, top)

"""The split R-hat of Gelman et al., Bayesian Data Analysis (3rd edition), from running moments."""

import numpy as np

from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

_BLOCK_VALUES = 2**15
# Stands for infinity, which JSON does not hold, when chains never moved.
LARGEST_R_HAT = 1e6


def with_draw(moments: FloatArray | None, draws: Matrix, count: int) -> FloatArray:
    """Add each chain's `count`-th draw to its mean and squared deviations, chains × 2 × d."""
    if moments is None:
        return np.stack([draws, np.zeros(draws.shape)], axis=1)
    updated = np.empty(moments.shape)

    def update(rows: slice) -> None:
        change = draws[rows] - moments[rows, 0]
        updated[rows, 0] = moments[rows, 0] + change / count
        updated[rows, 1] = moments[rows, 1] + np.square(change) * (1 - 1 / count)

    map_blocks(update, len(draws), max(1, _BLOCK_VALUES // draws.shape[1]))
    return updated


def split_r_hat(first: FloatArray, second: FloatArray, length: int) -> Vector:
    """Return √(pooled variance / variance within half chains) from the halves' moments."""
    within = (first[:, 1] + second[:, 1]).mean(axis=0) / (2 * (length - 1))
    between = np.vstack([first[:, 0], second[:, 0]]).var(axis=0, ddof=1)
    with np.errstate(divide="ignore", over="ignore"):
        ratio = np.divide(between, within, out=np.zeros(len(within)), where=between > 0)
    return np.asarray(np.minimum(np.sqrt(1 - 1 / length + ratio), LARGEST_R_HAT))

"""Means, spreads and quantiles of an ensemble, whole or in parts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

PROBABILITIES = {"p10": 0.1, "p50": 0.5, "p90": 0.9}
_BLOCK_VALUES = 2**16
_SELECT_FROM_MEMBERS, _SELECT_FROM_VALUES = 200, 2**20


@dataclass(frozen=True)
class Statistics:
    mean: FloatArray
    std: FloatArray
    """With the factor M / (M − 1), so that equal weights give the sample standard deviation."""
    quantiles: FloatArray | None = None
    """p10, p50 and p90 along the first axis."""
    members: FloatArray | None = None
    weights: Vector | None = None


def describe(members: FloatArray, weights: Vector | None = None) -> Statistics:
    """Summarise along the first axis, a block of columns at a time."""
    count, shape = len(members), members.shape[1:]
    table = members.reshape(count, -1)
    summary = np.empty((2 + len(PROBABILITIES), table.shape[1]))
    large = (
        table.dtype == float and count >= _SELECT_FROM_MEMBERS and table.size >= _SELECT_FROM_VALUES
    )

    def summarise(columns: slice) -> None:
        block = table[:, columns].T.copy()
        # Offsets from one member leave a constant value, and its zero spread, exact.
        offsets = block - block[:, :1]
        shift = offsets.mean(axis=1) if weights is None else offsets @ weights
        offsets -= shift[:, None]
        offsets *= offsets
        variance = offsets.mean(axis=1) if weights is None else offsets @ weights
        summary[0, columns] = block[:, 0] + shift
        summary[1, columns] = np.sqrt(variance * count / (count - 1))
        if weights is None:
            guides = summary[:2, columns] if large else None
            summary[2:, columns] = _interpolated_quantiles(block, guides)
        else:
            summary[2:, columns] = _weighted_quantiles(block, weights)

    map_blocks(summarise, table.shape[1], max(8, _BLOCK_VALUES // count))
    mean, std = (np.reshape(row, shape) for row in summary[:2])
    return Statistics(mean, std, summary[2:].reshape(-1, *shape), members, weights)


def _interpolated_quantiles(block: Matrix, guides: Matrix | None) -> Matrix:
    """Of each row, which may be overwritten. Their means and spreads as `guides` spare a sort."""
    share, below = np.modf(np.array(list(PROBABILITIES.values())) * (block.shape[1] - 1))
    ranks = np.add.outer(below.astype(np.int64), [0, 1]).ravel()
    if guides is None:
        block.sort(axis=1)
        values = block[:, ranks]
    else:
        from etda_core.analysis.ranks import values_at

        values = values_at(block, ranks, *guides)
    lower, upper = values[:, ::2], values[:, 1::2]
    return np.asarray(lower + share * (upper - lower)).T


def _weighted_quantiles(block: Matrix, weights: Vector) -> Matrix:
    """Of each row, by the inverted distribution function."""
    order = np.argsort(block, axis=1)
    cumulative = np.cumsum(weights[order], axis=1)
    rows = np.arange(len(block))
    ranks = [np.argmax(cumulative >= probability, axis=1) for probability in PROBABILITIES.values()]
    return np.array([block[rows, order[rows, rank]] for rank in ranks])


class Moments(NamedTuple):
    """A weighted mean and variance that can be merged. The weights sum to mass × exp(scale)."""

    scale: float
    mass: float
    mean: FloatArray
    variance: FloatArray

    def statistics(self, count: int) -> Statistics:
        return Statistics(np.asarray(self.mean), np.sqrt(self.variance * count / (count - 1)))


def moments(members: FloatArray, log_weights: Vector | None = None) -> Moments:
    scale = 0.0 if log_weights is None else float(log_weights.max())
    weights = np.ones(len(members)) if log_weights is None else np.exp(log_weights - scale)
    mass = float(weights.sum())
    table = members.reshape(len(members), -1)
    mean, variance = np.empty((2, table.shape[1]))

    def summarise(columns: slice) -> None:
        mean[columns] = weights @ table[:, columns] / mass
        offsets = table[:, columns] - mean[columns]
        variance[columns] = weights @ np.square(offsets, out=offsets) / mass

    map_blocks(summarise, table.shape[1], max(64, _BLOCK_VALUES // len(members)))
    return Moments(
        scale, mass, mean.reshape(members.shape[1:]), variance.reshape(members.shape[1:])
    )


def merged(parts: Iterable[Moments | None]) -> Moments | None:
    """Combine in the order given (Chan, Golub & LeVeque's pairwise update)."""
    whole = None
    for part in parts:
        if whole is None or part is None:
            whole = whole or part
            continue
        scale = max(whole.scale, part.scale)
        added = part.mass * math.exp(part.scale - scale)
        mass = whole.mass * math.exp(whole.scale - scale) + added
        share, step = added / mass, part.mean - whole.mean
        variance = (1 - share) * (whole.variance + share * step**2) + share * part.variance
        whole = Moments(scale, mass, whole.mean + share * step, variance)
    return whole

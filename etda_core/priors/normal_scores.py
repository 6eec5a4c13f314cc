"""The empirical normal-score transform, column by column."""

import numpy as np
from scipy.special import ndtri

from etda_core.support.arrays import FloatArray, Matrix


def to_scores(sample: Matrix) -> Matrix:
    """Return Φ⁻¹((rank + ½) / M), with ranks from 0; tied values share their middle rank."""
    count = len(sample)
    columns = np.ascontiguousarray(sample.T)
    order = np.argsort(columns, axis=1)
    rises = np.diff(np.take_along_axis(columns, order, axis=1), axis=1) > 0
    first, last = np.zeros_like(order), np.full_like(order, count - 1)
    first[:, 1:] = np.maximum.accumulate(np.where(rises, np.arange(1, count), 0), axis=1)
    ends = np.where(rises, np.arange(count - 1), count - 1)
    last[:, :-1] = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty_like(columns)
    np.put_along_axis(scores, order, _half_rank_scores(count)[first + last], axis=1)
    return scores.T


def from_scores(sample: Matrix, scores: Matrix) -> Matrix:
    """Interpolate between the sample's sorted values, and stay within their range."""
    count = len(sample)
    ranked = np.sort(sample, axis=0)
    ranks = np.interp(scores, _half_rank_scores(count)[::2], np.arange(count))
    below = np.nan_to_num(ranks).astype(np.intp)
    low = np.take_along_axis(ranked, below, axis=0)
    high = np.take_along_axis(ranked, np.minimum(below + 1, count - 1), axis=0)
    return np.asarray(np.minimum(low + (ranks - below) * (high - low), high))


def _half_rank_scores(count: int) -> FloatArray:
    return np.asarray(ndtri(np.arange(1, 2 * count) / (2 * count)))

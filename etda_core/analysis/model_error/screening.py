"""What no move of the ensemble can explain: a test of the stated errors, and wild readings.

Everything is in units of the stated errors. The ensemble may not yet span the truth, however right
the model. So some members are set aside, and what the others leave unexplained of those is allowed
for the data too.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtri

from etda_core.analysis.model_error.series import Series
from etda_core.support.arrays import BoolArray, Matrix, Vector

_REACH = 100.0
"""Times the ensemble's covariance: a prior that the data contradict is no fault of the model."""
_ALLOWANCE = 12.0
"""Times the most that is left unexplained of a member, to reject. To go on rejecting, it is 1."""
_FALSE_ALARMS = 1e-3
_BLOCKS = (1, 4, 16, 64)
"""Readings are also summed over so many neighbours, which shows small errors that last."""
_FAR, _FAR_AMONG_NEIGHBOURS, _NEIGHBOURS = 8.0, 4.0, 9
_LEAST_RESIDUAL = 4.0
_FEWEST, _MOST_WILD = 10, 0.1
_MAD = 1.4826


class Unexplained(NamedTuple):
    data: Vector
    members: Matrix
    """Of those set aside, which have no noise."""
    std: Vector
    """Of `data`, if the stated errors hold."""


def unexplained(residuals: Matrix, weights: Vector) -> Unexplained:
    """Return (I + κ P)⁻¹ r, for the covariance P of the members' `residuals` and their mean r."""
    aside = np.arange(len(residuals)) % (8 if len(residuals) > 24 else 4) == 0
    mean = residuals[~aside].mean(axis=0)
    anomalies = (residuals[~aside] - mean) * weights * np.sqrt(_REACH / np.count_nonzero(~aside))
    patterns, strengths, _ = np.linalg.svd(anomalies.T, full_matrices=False)
    patterns = patterns.T
    shares = strengths**2 / (1 + strengths**2)
    rows = np.vstack([-mean, residuals[aside] - mean]) * weights
    rows -= (rows @ patterns.T * shares) @ patterns
    kept = np.maximum(1 - np.einsum("k,ki,ki->i", shares, patterns, patterns), 1e-12)
    return Unexplained(rows[0], rows[1:], np.sqrt(kept))


def rejects(left: Unexplained, series: Series, *, again: bool) -> bool:
    """Test each kind, and each series, by χ² of its sums over blocks of readings."""
    allowance = 1.0 if again else _ALLOWANCE
    order, kinds = series.order, series.of_each_kind()
    index, rows = series.index[order], np.vstack([left.data, left.members])[:, order]
    position = np.arange(len(order)) - (np.cumsum(series.counts) - series.counts)[index]
    for length in _BLOCKS:
        starts = np.flatnonzero(position % length == 0)
        squares = np.add.reduceat(rows, starts, axis=1) ** 2 / np.diff(starts, append=len(order))
        by_series = np.array(
            [
                np.bincount(index[starts], one, len(series.labels))
                for one in (np.ones(len(starts)), *squares)
            ]
        )
        by_kind = np.column_stack([by_series[:, own].sum(axis=1) for own in kinds])
        for count, data, *members in (by_kind, by_series[:, series.counts > 0]):
            usual = chdtri(count, _FALSE_ALARMS / (2 * len(_BLOCKS) * len(count)))
            if (data > usual + allowance * np.max(members, axis=0)).any():
                return True
    return False


def wild_readings(left: Unexplained, residuals: Matrix, series: Series) -> BoolArray:
    """Mark the readings that lie far from the rest of their series, or else of their kind.

    Far is eight robust standard deviations; or four, and eight from the neighbours in time.
    A reading within four stated errors of the members' mean `residuals` is never wild.
    """
    scores, wild = left.data / left.std, np.zeros(len(left.data), dtype=bool)
    least = np.sqrt(1 + np.mean(left.members**2, axis=0) / left.std**2)
    own, is_off = series.rows(), np.abs(residuals.mean(axis=0)) > _LEAST_RESIDUAL
    groups = [(rows, True) for rows in own if len(rows) >= 2 * _FEWEST]
    for kind in series.of_each_kind():
        short = [own[one] for one in kind if len(own[one]) < 2 * _FEWEST]
        groups += [(np.concatenate(short), False)] if sum(map(len, short)) >= _FEWEST else []
    for rows, is_series in groups:
        sizes = _in_robust_stds(scores[rows] - np.median(scores[rows]), least[rows])
        found = sizes > _FAR
        if is_series and np.isfinite(series.times[rows]).all():
            jumps = scores[rows] - median_filter(scores[rows], _NEIGHBOURS, mode="mirror")
            among_neighbours = np.abs(jumps) / np.maximum(_robust_std(scores[rows]), least[rows])
            found |= (among_neighbours > _FAR_AMONG_NEIGHBOURS) & (
                _in_robust_stds(jumps, least[rows]) > _FAR
            )
        found &= is_off[rows]
        # One wild reading drags the fit, and with it others' residuals: take the worst first.
        found &= sizes > sizes.max() / 2
        wild[rows] = found & (found.mean() <= _MOST_WILD)
    return wild


def _robust_std(values: Vector) -> float:
    return _MAD * float(np.median(np.abs(values - np.median(values))))


def _in_robust_stds(values: Vector, least: Vector) -> Vector:
    return np.asarray(np.abs(values) / np.maximum(_robust_std(values), least))

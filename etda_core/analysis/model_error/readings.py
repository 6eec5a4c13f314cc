"""What an instrument would read: a member's prediction, plus the model's error, plus noise."""

import numpy as np
from scipy.special import chdtri

from etda_core.analysis.model_error import recursions
from etda_core.analysis.model_error.likelihood import Likelihood, times_covariance
from etda_core.analysis.model_error.series import ModelError, Series
from etda_core.analysis.observations import Observations
from etda_core.support.arrays import BoolArray, Matrix, Vector
from etda_core.support.parallel import blocks

_BLOCK_VALUES = 2**21
_LEAST_FREEDOM = 4


def model_errors(
    residuals: Matrix,
    std: Vector,
    seen: BoolArray,
    series: Series,
    error: ModelError,
    stream: np.random.Generator,
) -> Matrix:
    """Draw each member's error at all points of `series`, given its own residuals at those `seen`.

    `residuals` are observed less predicted, and `std` their stated errors. By Matheron's rule a
    free draw d, with noise e, becomes d + K (K + R)⁻¹ (r − d − e) over the points seen.

    K's size is unsure, so each member's d is scaled by √(ν / χ²) and follows Student's law.
    """
    count, found = len(seen), np.empty((len(residuals), len(seen)))
    known = Likelihood(Observations(0 * std, std=std), series.select(seen), error, std**2)
    white = error.white[series.index]
    freedom = _freedom(residuals.mean(axis=0), series.select(seen), error)
    shares = (stream.permutation(len(found)) + 0.5) / len(found)
    for rows in blocks(len(residuals), max(1, _BLOCK_VALUES // count)):
        free, weights = np.zeros((2, rows.stop - rows.start, count))
        for size, phi in error.processes(series):
            shocks = stream.standard_normal(free.shape) * np.sqrt(1 - phi**2)
            free[:, series.order] += size * recursions.carried(shocks, phi, False)
        free *= np.sqrt(freedom / chdtri(freedom, shares[rows, None]))[:, series.index]
        gaps = residuals[rows] - stream.normal(free[:, seen], np.hypot(std, white[seen]))
        weights[:, seen] = known.as_weights(known.whiten(gaps))
        found[rows] = stream.normal(free + times_covariance(weights, series, error), white)
    return found


def _freedom(residuals: Vector, series: Series, error: ModelError) -> Vector:
    """Return each series' ν: the independent errors in its record, or fewer for heavy tails.

    Student's law has an excess kurtosis of 6 / (ν − 4).
    """
    counts = np.maximum(series.counts, 1)
    centred = (residuals - (series.sums(residuals) / counts)[series.index]) / error.size[
        series.index
    ]
    second, fourth = (series.sums(np.clip(centred, -1e50, 1e50) ** power) for power in (2, 4))
    excess = counts * fourth / np.maximum(second**2, 1e-300) - 3
    independent = np.where(
        error.short > 0, error.long_time / (2 * error.short_time), len(residuals)
    )
    return np.asarray(
        np.clip(np.minimum(independent, 4 + 6 / np.maximum(excess, 1e-6)), _LEAST_FREEDOM, 1e6)
    )

"""Observations whose errors are the stated ones plus the model's."""

from typing import Self

import numpy as np

from etda_core.analysis.model_error import recursions
from etda_core.analysis.model_error.series import Learnt, ModelError, Series
from etda_core.analysis.observations import Observations
from etda_core.support.arrays import FloatArray, Matrix, Vector

ROW_SUM_SHARE = 0.04
"""Of K's row sums, added to its diagonal for an update. K alone trusts the changes from one reading
to the next, which a wrong model gets wrong in ways that its parameters can mimic."""


class Likelihood(Observations):
    """The covariance is diag(`noise`) + K, for the K of `error`. `std` is its diagonal's root."""

    def __init__(
        self, stated: Observations, series: Series, error: ModelError, noise: Vector
    ) -> None:
        vars(self).update(vars(stated))
        self._order = series.order
        short, long = error.processes(series)
        white = noise + error.white[series.index] ** 2
        self._steps = recursions.gains(white[self._order], *short, *long)
        self.std = np.sqrt(noise + error.size[series.index] ** 2)

    @property
    def log_variances(self) -> Vector:
        """Each observation's share of the covariance's log determinant."""
        (found := np.empty(len(self)))[self._order] = 2 * np.log(self._steps[:, 4])
        return found

    def whiten(self, residuals: FloatArray) -> FloatArray:
        found = recursions.filtered(self._rows(residuals), self._order, self._steps, False)
        return found.reshape(residuals.shape)

    def colour(self, noise: FloatArray) -> FloatArray:
        found = recursions.filtered(self._rows(noise), self._order, self._steps, True)
        return found.reshape(noise.shape)

    def as_weights(self, whitened: FloatArray) -> FloatArray:
        found = recursions.transposed(self._rows(whitened), self._order, self._steps)
        return found.reshape(whitened.shape)

    def inflated(self, factor: float) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), std=self.std * np.sqrt(factor))
        other._steps = self._steps * [1, 1, 1, 1, np.sqrt(factor)]
        return other

    def _rows(self, values: FloatArray) -> Matrix:
        return np.require(values.reshape(-1, len(self)), float, ["C", "W"])


def times_covariance(rows: Matrix, series: Series, error: ModelError) -> Matrix:
    """Return K r for each row, without K's white part."""
    ordered, found = np.ascontiguousarray(rows[:, series.order]), np.empty(rows.shape)
    parts = (
        size**2 * recursions.carried(ordered, phi, True) for size, phi in error.processes(series)
    )
    found[:, series.order] = sum(parts)
    return found


def with_errors(
    stated: Observations, series: Series, learnt: Learnt, *, independent: bool = False
) -> Observations:
    """Return the observations that an update is to use.

    For an update that needs `independent` errors, K's row sums take its place: no mean of
    neighbouring readings then counts for more than under K.
    """
    error, noise = learnt.error, stated.std**2
    noise[learnt.wild] += learnt.wild_sizes**2
    if error is not None and stated.correlations is not None:
        return stated.inflated(1 + float(np.mean(error.size[series.index] ** 2 / noise)))
    if error is not None:
        series = series.apart(stated.sides != 0)  # A bound keeps its stated error.
        error = ModelError(*np.column_stack([np.array(error), [0, 0, 1, 0, 1]]))
        sums = times_covariance(np.ones((1, len(noise))), series, error)[0]
        if not independent:
            return Likelihood(stated, series, error, noise + ROW_SUM_SHARE * sums)
        noise += sums + error.white[series.index] ** 2
    return stated._with_std(np.sqrt(noise)) if error is not None or len(learnt.wild) else stated

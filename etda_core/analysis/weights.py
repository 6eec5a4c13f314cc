"""Importance weights, worked out in log space so that they are always finite."""

import numpy as np

from etda_core.analysis.observations import Observations
from etda_core.errors import ComputationError
from etda_core.support.arrays import FloatArray, Matrix, Vector

# In standard deviations. Squares of this, and sums of those, are still far from overflow.
_FAR = 1e100


def log_likelihood(predictions: Matrix, observations: Observations) -> Vector:
    """Return −½ (y − y_obs)ᵀ R⁻¹ (y − y_obs) for each row y. It is finite if y is."""
    predictions = observations.as_measured(predictions)
    residuals = observations.whiten(_difference(predictions, observations.values, observations))
    return np.asarray(-0.5 * np.einsum("...l,...l->...", residuals, residuals))


def normalise(log_weights: Vector) -> Vector:
    """Return weights that sum to 1. A log weight of −∞ gives a weight of zero."""
    largest = np.max(log_weights)
    if not np.isfinite(largest):
        raise ComputationError(f"No weights can be formed: the largest log weight is {largest}.")
    weights = np.exp(log_weights - largest)
    return np.asarray(weights / weights.sum())


def importance_weights(predictions: Matrix, observations: Observations) -> Vector:
    """Return each member's likelihood, normalised. Far observations pick the nearest member."""
    offsets, innovation = map(
        observations.whiten, offsets_and_innovation(predictions, observations)
    )
    return normalise(log_likelihood_terms(offsets, innovation).sum(axis=1))


def effective_sample_size(weights: Vector) -> float:
    """Return (Σw)² / Σw²: M for equal weights, and 1 when one member has them all."""
    return float(np.sum(weights) ** 2 / np.sum(np.square(weights)))


def offsets_and_innovation(
    predictions: Matrix, observations: Observations
) -> tuple[Matrix, Vector]:
    """Return the predictions and the observed values, both less one reference point.

    The point is the nearest to the observed values within the ensemble's range. Subtracting the
    mean would let one wild member round the others' differences away, and subtracting the
    observed values would let a wild observation do so.
    """
    predictions = observations.as_measured(predictions)
    reference = np.clip(observations.values, predictions.min(axis=0), predictions.max(axis=0))
    return (
        _difference(predictions, reference, observations),
        _difference(observations.values, reference, observations),
    )


def log_likelihood_terms(offsets: Matrix, innovation: Vector) -> Matrix:
    """Return −½ (offset − innovation)² of whitened values, less the part all members share."""
    return offsets * (innovation - 0.5 * offsets)


def _difference(values: FloatArray, reference: Vector, observations: Observations) -> FloatArray:
    """Subtract. Beyond `_FAR` the result grows only as a logarithm, which keeps the order."""
    with np.errstate(over="ignore"):
        difference = values - reference
        limit = np.broadcast_to(_FAR * observations.std, difference.shape)
    far = np.abs(difference) > limit
    if far.any():
        excess = np.log(np.abs(np.nan_to_num(difference[far]))) - np.log(limit[far])
        difference[far] = np.copysign(limit[far] * (1 + excess), difference[far])
    return difference

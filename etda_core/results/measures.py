"""The paper's measures, and scores on held-out observations."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtr, rel_entr

from etda_core.analysis.statistics import Statistics
from etda_core.errors import InvalidInputError
from etda_core.support.arrays import BoolArray, FloatArray, Vector


def error_measures(estimate: Statistics, truth: FloatArray | None) -> dict[str, float]:
    """Return the summed variance and, given a truth, the errors of the mean.

    `error_norm` is what the paper calls RMSE; `rmse` divides it by √(number of values).
    """
    variance = float(np.sum(estimate.std**2))
    if truth is None:
        return {"variance": variance}
    norm = float(np.linalg.norm(np.ravel(estimate.mean - truth)))
    return {
        "variance": variance,
        "error_norm": norm,
        "rmse": norm / math.sqrt(truth.size),
        "relative_error": _ratio(norm, float(np.linalg.norm(np.ravel(truth)))),
        "spread_error_ratio": _ratio(math.sqrt(variance), norm),
    }


def _ratio(numerator: float, denominator: float) -> float:
    return numerator / denominator if denominator else math.nan


def residuals(predicted: Vector, values: Vector, sides: Vector) -> Vector:
    """Return predicted minus observed, and 0 for a bound that holds. See `bound_sides`."""
    with np.errstate(over="ignore"):
        gaps = predicted - values
    return np.where(sides * np.sign(gaps) < 0, 0.0, gaps)


def coverage(
    predictions: Statistics, values: Vector, std: Vector, sides: Vector, which: BoolArray
) -> float:
    """Return the share of observations inside the central 90% of prediction plus error.

    A bound counts as inside unless 90% lies beyond it.
    """
    values, std, sides = values[which], np.nan_to_num(std[which]), sides[which]
    if predictions.members is None:
        centres, std = predictions.mean[None, which], np.hypot(std, predictions.std[which])
    else:
        centres = predictions.members[:, which]
    below = ndtr((values - centres) / np.maximum(std, 1e-150))
    weights = None if predictions.members is None else predictions.weights
    rank = np.average(below, axis=0, weights=weights)
    holds = np.where(sides > 0, rank, 1 - rank) >= 0.1
    return float(np.mean(np.where(sides == 0, (rank >= 0.05) & (rank <= 0.95), holds)))


def kullback_leibler(
    reference: ArrayLike,
    sample: ArrayLike,
    *,
    reference_weights: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bins: int = 20,
) -> float:
    """Return D(reference ‖ sample) = Σ p log(p / q) over equal bins, for samples of one value.

    The bins span the reference's central 99.9%, and the outer two take in the tails. Half a
    member is added to each of the sample's bins, so that an empty one gives a finite result.
    """
    edges, masses = reference_histogram(reference, reference_weights, bins)
    return divergence_from(edges, masses, sample, weights)


def reference_histogram(
    reference: ArrayLike, weights: ArrayLike | None, bins: int = 20
) -> tuple[Vector, Vector]:
    values, shares = _sample(reference, weights, "reference")
    low, high = np.quantile(values, [0.0005, 0.9995], weights=shares, method="inverted_cdf")
    edges = np.linspace(low, high, bins + 1)
    return edges, _masses(edges, values, shares)


def divergence_from(
    edges: Vector, masses: Vector, sample: ArrayLike, weights: ArrayLike | None
) -> float:
    values, shares = _sample(sample, weights, "sample")
    counts = len(values) * _masses(edges, values, shares) + 0.5
    return float(rel_entr(masses, counts / counts.sum()).sum())


def _masses(edges: Vector, values: Vector, shares: Vector) -> Vector:
    bins = np.searchsorted(edges[1:-1], values, side="right")
    return np.bincount(bins, shares, minlength=len(edges) - 1).astype(np.float64)


def _sample(sample: ArrayLike, weights: ArrayLike | None, name: str) -> tuple[Vector, Vector]:
    values = np.asarray(sample, dtype=np.float64)
    shares = np.ones(values.shape) if weights is None else np.asarray(weights, dtype=np.float64)
    if values.ndim != 1 or shares.shape != values.shape or not np.isfinite(values).all():
        raise InvalidInputError(name, "is not a flat list of finite numbers, one for each weight")
    if (shares < 0).any() or not 0 < shares.sum() < np.inf:
        raise InvalidInputError(name, "needs weights that are not negative and not all zero")
    return values, shares / shares.sum()


def misfit_range(count: int) -> tuple[float, float]:
    """Return the misfits between which `count` observations are fitted as their errors imply.

    Beyond each end lies 0.1% of the χ² law, and the misfit is off by a factor of 1.5 at least.
    """
    return min(chdtri(count, 0.999), count / 1.5), max(chdtri(count, 0.001), 1.5 * count)

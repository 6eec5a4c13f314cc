"""Choosing how much of the likelihood to take in next.

At temperature t, from 0 to 1, the target is prior × likelihoodᵗ.
"""

import math

import numpy as np
from scipy.optimize import brentq

from etda_core.analysis.weights import effective_sample_size, normalise
from etda_core.support.arrays import Vector

_SMALLEST_RISE = 1e-300
_QUARTILES_PER_STD = 1.349


def rise_by_sample_size(log_weights: Vector, remaining: float, *, fraction: float) -> float:
    """Return the rise, at most `remaining`, that leaves `fraction` of the members effective."""

    def surplus(log_rise: float) -> float:
        weights = normalise(math.exp(log_rise) * log_weights)
        return effective_sample_size(weights) - fraction * len(weights)

    low, high = math.log(_SMALLEST_RISE), math.log(remaining)
    if surplus(high) >= 0:
        return remaining
    if surplus(low) <= 0:
        return _SMALLEST_RISE
    return math.exp(brentq(surplus, low, high, xtol=1e-14, maxiter=500))


def rise_by_misfit(misfits: Vector, remaining: float, *, observation_count: int) -> float:
    """Return the rise, at most `remaining`, at which the misfits look like χ² with m degrees.

    That is the larger of m / mean and √(2m) / standard deviation: the data misfit controller of
    Iglesias & Yang (2021). Quartiles stand in for the moments, so a wild member has no say.
    """
    low, median, high = np.quantile(np.minimum(misfits, 1 / _SMALLEST_RISE), [0.25, 0.5, 0.75])
    spread = (high - low) / _QUARTILES_PER_STD
    inflation = min(median / observation_count, spread / math.sqrt(2 * observation_count))
    return remaining if inflation * remaining <= 1 else float(1 / inflation)


def least_rise(temperature: float, stages_left: int) -> float:
    """Return the rise that, kept up geometrically, reaches 1 in the stages that are left."""
    return float(temperature ** (1 - 1 / stages_left) - temperature)


def raised(temperature: float, rise: float) -> float:
    """Return the next temperature: exactly 1 when only rounding is left."""
    return 1.0 if temperature + rise > 1 - 1e-12 else temperature + rise


def progress(temperature: float, first: float) -> float:
    """Estimate the share of the stages done, as temperatures rise about geometrically."""
    return math.log1p(temperature / first) / math.log1p(1 / first)

"""The log and logit transforms, which scalars and ensembles share."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from etda_core.errors import InvalidInputError
from etda_core.spec.priors.scalars import Transform
from etda_core.support.arrays import FloatArray

LARGEST = 1e100
"""A prior's values stay below this, so that sums of their squares cannot overflow."""
_LARGEST_EXPONENT = math.log(1e120)
_TINY = float(np.finfo(np.float64).tiny)


def too_extreme(where: str) -> InvalidInputError:
    cause = f"gives values too extreme to compute with (beyond {LARGEST:g} or its reciprocal)"
    return InvalidInputError(where, cause, "Change the units or narrow the prior.")


def bounded_exp(exponents: FloatArray) -> FloatArray:
    """Return exp, saturating at 1e120 and above zero: a wild update must not give infinity."""
    return np.exp(np.clip(exponents, math.log(_TINY), _LARGEST_EXPONENT))


@dataclass(frozen=True)
class Scale:
    """Values between `low` and `high`, seen through log, logit, or as they are."""

    transform: Transform
    low: float
    high: float

    @property
    def limits(self) -> tuple[float, float]:
        if self.transform == "log":
            return (math.log(self.low) if self.low > 0 else -math.inf, math.log(self.high))
        return (self.low, self.high) if self.transform == "none" else (-math.inf, math.inf)

    def forward(self, values: FloatArray) -> FloatArray:
        if self.transform == "log":
            return np.asarray(np.clip(np.log(np.maximum(values, _TINY)), *self.limits))
        if self.transform == "logit":
            return _log_gap(values - self.low, self.low) - _log_gap(self.high - values, self.high)
        return values

    def back(self, coordinates: FloatArray) -> FloatArray:
        if self.transform == "log":
            values = bounded_exp(coordinates)
            # Rounding must not break a bound that the coordinate keeps.
            lowest, highest = self.limits
            np.maximum(values, self.low, out=values, where=coordinates >= lowest)
            np.minimum(values, self.high, out=values, where=coordinates <= highest)
            return values
        if self.transform == "logit":
            gap = (self.high - self.low) * expit(-np.abs(coordinates))
            return np.where(coordinates < 0, self.low + gap, self.high - gap)
        return coordinates


def _log_gap(gap: FloatArray, bound: float) -> FloatArray:
    # A draw may round to the bound itself.
    return np.asarray(np.log(np.maximum(gap, max(math.ulp(bound) / 4, _TINY))))

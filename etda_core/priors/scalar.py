"""The distributions of a single number.

Each is a monotone map from a standard normal score to the value, computed from the nearer tail.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from etda_core.errors import InvalidInputError
from etda_core.priors.base import Distribution
from etda_core.priors.transforms import LARGEST, Scale, bounded_exp, too_extreme
from etda_core.spec.methods.base import Space
from etda_core.spec.priors import scalars
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector
from etda_core.support.streams import member_normal

_FARTHEST_SCORE = 9.0  # beyond any draw
_STEP = 1e-5  # of a score, for central differences


class ScalarPrior(Distribution):
    shape = ()

    def __init__(self, name: str, spec: scalars.ScalarSpec) -> None:
        self.name = name
        self._spec = spec
        if isinstance(spec, scalars.Bounded):
            self.support = (spec.low, spec.high)
        elif isinstance(spec, scalars.LogNormal):
            self.support = (0.0, math.inf)
        self._scale = Scale(spec.transform, *self.support)
        _check_transform(self._scale, spec.type, f"prior.{name}.transform")
        _check_magnitudes(spec, f"prior.{name}")

    def size(self, space: Space) -> int:
        return 1

    def draw(self, space: Space, seed: int, members: IntArray) -> Matrix:
        scores = member_normal(seed, self.name, members)
        return scores if self._in_scores(space) else self._scale.forward(self._values(scores))

    def physical(self, space: Space, coordinates: Matrix) -> FloatArray:
        column = coordinates[:, 0]
        return self._values(column) if self._in_scores(space) else self._scale.back(column)

    def limits(self, space: Space) -> tuple[float, float]:
        return super().limits(space) if self._in_scores(space) else self._scale.limits

    def moments(self) -> tuple[Vector, Vector]:
        return np.zeros(1), np.ones(1)

    def times_covariance(self, rows: Matrix) -> Matrix:
        return rows

    def derivatives(self, coordinates: Matrix) -> Matrix:
        if isinstance(self._spec, scalars.Normal):
            return np.full((1, 1), self._spec.std)
        return (self._values(coordinates + _STEP) - self._values(coordinates - _STEP)) / (2 * _STEP)

    def _in_scores(self, space: Space) -> bool:
        return space in {"standard", "scores", "gaussian"} or self._spec.transform == "normal_score"

    def _values(self, scores: FloatArray) -> FloatArray:
        return np.clip(_quantile(self._spec, scores), *self.support)


def _quantile(spec: scalars.ScalarSpec, scores: FloatArray) -> FloatArray:
    match spec:
        case scalars.Normal() | scalars.ClippedNormal():
            return spec.mean + spec.std * scores
        case scalars.LogNormal():
            return bounded_exp(spec.log_mean + spec.log_std * scores)
        case scalars.Uniform():
            return _uniform(spec.low, spec.high, scores)
        case scalars.LogUniform():
            return np.exp(_uniform(math.log(spec.low), math.log(spec.high), scores))
        case scalars.TruncatedNormal():
            return _truncated_normal(spec, scores)
        case scalars.Triangular():
            return _triangular(spec, scores)
        case scalars.ErrorFunction():
            return _error_function(spec, scores)


def _uniform(low: float, high: float, scores: FloatArray) -> FloatArray:
    gap = (high - low) * ndtr(-np.abs(scores))
    return np.where(scores < 0, low + gap, high - gap)


def _truncated_normal(spec: scalars.TruncatedNormal, scores: FloatArray) -> FloatArray:
    """Solve Φ(x) = Φ(−z) Φ(a) + Φ(z) Φ(b), or its mirror image, in logarithms."""
    low, high = (spec.low - spec.mean) / spec.std, (spec.high - spec.mean) / spec.std
    # Further out the value is the bound anyway, and the logarithms would overflow.
    scores = np.clip(scores, -1e6, 1e6)
    to_low, to_high = log_ndtr(-scores), log_ndtr(scores)
    below = np.logaddexp(to_low + log_ndtr(low), to_high + log_ndtr(high))
    above = np.logaddexp(to_low + log_ndtr(-low), to_high + log_ndtr(-high))
    offset = spec.std * ndtri_exp(np.minimum(below, above))
    return np.asarray(spec.mean + np.where(below < above, offset, -offset))


def _triangular(spec: scalars.Triangular, scores: FloatArray) -> FloatArray:
    width = spec.high - spec.low
    rising, falling = (spec.mode - spec.low) / width, (spec.high - spec.mode) / width

    def gap(near: float, far: float) -> FloatArray:
        tail = ndtr(-np.abs(scores))
        # 1 − sqrt(far (1 − tail)), without its cancellation.
        past_mode = (near + far * tail) / (1 + np.sqrt(far * (1 - tail)))
        return np.asarray(width * np.where(tail < near, np.sqrt(near * tail), past_mode))

    return np.where(scores < 0, spec.low + gap(rising, falling), spec.high - gap(falling, rising))


def _error_function(spec: scalars.ErrorFunction, scores: FloatArray) -> FloatArray:
    with np.errstate(over="ignore"):
        scores = (scores + spec.skewness) / spec.width
    if spec.steps is None:
        return _uniform(spec.low, spec.high, scores)
    step = np.minimum(np.floor(ndtr(scores) * spec.steps), spec.steps - 1)
    return np.asarray(spec.low + step * (spec.high - spec.low) / (spec.steps - 1))


def _check_transform(scale: Scale, distribution: str, where: str) -> None:
    remedy = 'Use "normal_score" or "none".'
    if scale.transform == "logit" and scale.high == math.inf:
        cause = f"logit needs two bounds, which a {distribution} prior lacks"
        raise InvalidInputError(where, cause, remedy)
    if scale.transform == "log" and scale.low < 0:
        cause = f"log needs positive values, but this {distribution} prior has negative ones"
        raise InvalidInputError(where, cause, remedy)


def _check_magnitudes(spec: scalars.ScalarSpec, where: str) -> None:
    if isinstance(spec, scalars.LogNormal):
        room = math.log(LARGEST) - abs(spec.log_mean)
        if _FARTHEST_SCORE * spec.log_std > room:
            error = too_extreme(f"{where}.log_mean" if room < 0 else f"{where}.log_std")
            remedy = "Give the mean and std of the value's natural logarithm, not of the value."
            raise InvalidInputError(error.field, error.cause, remedy)
        return
    for field in ("mean", "std", "low", "high"):
        if abs(getattr(spec, field, 0.0)) > LARGEST:
            raise too_extreme(f"{where}.{field}")
    if getattr(spec, "std", 1.0) < 1 / LARGEST:
        raise too_extreme(f"{where}.std")
    if isinstance(spec, scalars.Bounded) and spec.high - spec.low < 1 / LARGEST:
        raise too_extreme(f"{where}.high")
    if isinstance(spec, scalars.TruncatedNormal):
        # Past either limit, rounding would leave only a few distinct values.
        if spec.high - spec.low < 1e-8 * spec.std:
            cause = "is so far above high − low that the prior is flat"
            raise InvalidInputError(f"{where}.std", cause, 'Use a "uniform" prior.')
        if max(spec.low - spec.mean, spec.mean - spec.high) > 1e4 * spec.std:
            cause = "is over 10,000 standard deviations outside [low, high]"
            raise InvalidInputError(f"{where}.mean", cause, "Check the units of mean and std.")

"""A mixture of Student t distributions that follows an ensemble's modes and bends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from etda_core.support.arrays import FloatArray, Matrix, Vector

DEGREES_OF_FREEDOM = 10
MEMBERS_PER_DIMENSION = 10
_MOST_POINTS = 2000
_ITERATIONS = 15
_NARROWEST_VARIANCE = 1e-14


@dataclass(frozen=True)
class Mixture:
    """K components in r dimensions."""

    shares: Vector
    centres: Matrix
    roots: FloatArray
    """K × r × r: the symmetric square roots of the scale matrices."""

    def standardised(self, points: Matrix) -> FloatArray:
        """Return the n points as each component sees them, K × n × r."""
        return np.asarray((points - self.centres[:, None]) @ self._inverse_roots)

    def density(self, standardised: FloatArray) -> tuple[Vector, Matrix]:
        """Return the log density, up to a constant, and each component's part in it, K × n."""
        distances = np.einsum("knr,knr->kn", standardised, standardised)
        exponent = (DEGREES_OF_FREEDOM + self.centres.shape[1]) / 2
        logs = self._log_heights[:, None] - exponent * np.log1p(distances / DEGREES_OF_FREEDOM)
        peak = logs.max(axis=0)
        parts = np.exp(logs - peak)
        total = parts.sum(axis=0)
        return peak + np.log(total), parts / total

    def log_density(self, points: Matrix) -> Vector:
        return self.density(self.standardised(points))[0]

    @cached_property
    def _inverse_roots(self) -> FloatArray:
        return np.asarray(np.linalg.inv(self.roots))

    @cached_property
    def _log_heights(self) -> Vector:
        return np.asarray(np.log(self.shares) - np.linalg.slogdet(self.roots)[1])


def fit_mixture(points: Matrix) -> Mixture:
    """Return 1, 2, 4 or 8 components, whichever the Bayesian information criterion prefers.

    Nothing is drawn at random, and turning the points turns the fit with them.
    """
    points = points[:_MOST_POINTS]
    count, size = points.shape

    def score(mixture: Mixture) -> float:
        unknowns = len(mixture.shares) * (size + 1) * (size + 2) / 2
        return float(mixture.log_density(points).sum() - unknowns * np.log(count) / 2)

    best = single = _from_parts(points, np.ones((1, count)))
    for components in (2, 4, 8):
        affordable = 0 < components * size * MEMBERS_PER_DIMENSION <= count
        if not affordable or components > 4 * len(best.shares):
            break
        # Members come in no order, so the first few are as good a start as random ones.
        roots = np.repeat(single.roots / 2, components, axis=0)
        mixture = Mixture(np.full(components, 1 / components), points[:components], roots)
        for _ in range(_ITERATIONS):
            mixture = _from_parts(points, mixture.density(mixture.standardised(points))[1])
        best = max(best, mixture, key=score)
    return best


def _from_parts(points: Matrix, parts: Matrix) -> Mixture:
    """Return the components with the moments of their parts of the points."""
    counts = parts.sum(axis=1) + 1e-9
    centres = parts @ points / counts[:, None]
    anomalies = points - centres[:, None]
    scatter = (anomalies * parts[..., None]).mT @ anomalies
    # A few points' worth of the pooled scatter keeps a component from closing on duplicates.
    borrowed = points.shape[1] + 2
    scatter += borrowed * scatter.sum(axis=0) / len(points)
    variances, axes = np.linalg.eigh(scatter / (counts + borrowed)[:, None, None])
    widths = np.sqrt(np.maximum(variances, _NARROWEST_VARIANCE))
    return Mixture(counts / counts.sum(), centres, (axes * widths[:, None]) @ axes.mT)

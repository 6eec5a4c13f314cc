"""What the runs say of the slope, once it is expected to be steepest near each observation.

Neighbouring heads rise and fall together, with the whole field. What sets one apart from its
neighbours depends on far fewer cells, which the same runs can resolve. Two planes are fitted to
such contrasts, one with that expectation and one without, and their difference mends the slope.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.patches import Patches, halved, patches_of
from etda_core.analysis.linearisation.record import Record
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

_CONTRAST = 0.3
"""The power of G C Gᵀ + I that is divided out. At 0.5 the contrasts would be uncorrelated."""
_GROUPS = 32
"""Of observations, each of which shares one regression."""
_RIDGES = np.geomspace(1e-2, 1e-7, 6)
_NEAR_RIDGE = 0.3
"""Of the plain plane's ridge, which also stands for what that plane cannot resolve."""


class Mending(NamedTuple):
    """A change ΔG of the slope."""

    patches: Patches
    slope: Matrix
    """observations × patches."""

    def of(self, rows: Matrix) -> Matrix:
        return self.patches.sums(rows) @ self.slope.T

    def transposed(self, forces: Matrix) -> Matrix:
        return self.patches.spread(forces @ self.slope)


def mending(
    record: Record, prior: GaussianPrior, locations: Matrix | None, signal: Matrix, errors: Matrix
) -> Mending | None:
    """Return as much of the change as lessens a fit's left-out `errors`; None if nothing does.

    `locations` are the observations', and the Gram matrix of `signal` is that fit's G C Gᵀ.
    """
    groups = [] if locations is None else _neighbourhoods(locations[:, :2])
    if not groups or (patches := patches_of(prior)) is None:
        return None
    _, strengths, directions = np.linalg.svd(signal, full_matrices=False)

    def power(rows: Matrix, exponent: float) -> Matrix:
        """Multiply by a power of G C Gᵀ + I. Being symmetric, it leaves each value its place."""
        factors = (1 + strengths**2) ** exponent - 1
        return np.asarray(rows + (rows @ directions.T * factors) @ directions)

    def judged(misses: Matrix) -> Matrix:
        roots: Matrix = np.sqrt(record.weights[record.latest, None])
        return power(misses, _CONTRAST - 0.5) * roots

    runs = np.vstack([patches.sums(one) for one in record.rounds]) @ patches.smoothing
    runs -= runs[record.latest].mean(axis=0)
    contrasts = power(record.residuals, -_CONTRAST)
    planes = {ridge: _plane(runs, contrasts, record, ridge) for ridge in _RIDGES}
    ridge = min(planes, key=lambda one: np.sum(judged(planes[one][1]) ** 2))
    plain_slope, plain_errors = planes[ridge]
    slope, near_errors = plain_slope.copy(), plain_errors.copy()

    def fit_near(block: slice) -> None:
        own, sites = groups[block.start]
        roots = np.sqrt(patches.window(sites))
        found = _plane(runs * roots, contrasts[:, own], record, _NEAR_RIDGE * ridge)
        slope[own], near_errors[:, own] = found[0] * roots, found[1]

    map_blocks(fit_near, len(groups), 1)
    change = judged(near_errors - plain_errors)
    share = -np.sum(judged(power(errors, -_CONTRAST)) * change) / (np.sum(change**2) or 1.0)
    if not share > 0:
        return None
    difference = power((slope - plain_slope).T, _CONTRAST).T @ patches.smoothing
    return Mending(patches, min(share, 1.0) * difference)


def _neighbourhoods(places: Matrix) -> list[tuple[IntArray, Matrix]]:
    """Return groups of the observations that have a place, each with its distinct places."""
    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    sites, site_of = np.unique(places[placed], axis=0, return_inverse=True)
    return [(placed[np.isin(site_of.ravel(), own)], sites[own]) for own in halved(sites, _GROUPS)]


def _plane(runs: Matrix, values: Matrix, record: Record, ridge: float) -> tuple[Matrix, Matrix]:
    """Return the slope, and the errors of the latest runs when each is left out.

    With the ridge given, a Cholesky factor does for a tenth of what `regress` spends on a spectrum.
    """
    kernel, weights = runs @ runs.T, record.weights / record.weights.max()
    kernel[np.diag_indices_from(kernel)] += ridge * (np.diag(kernel).mean() or 1.0) / weights
    root, _ = dtrtri(cholesky(kernel, lower=True), lower=True)
    level: Vector = root.T @ root.sum(axis=1)
    coefficients = root.T @ (root @ values) - np.outer(level, level @ values / level.sum())
    diagonal = np.sum(root**2, axis=0) - level**2 / level.sum()
    least = 1e-12 * np.sum(root[:, record.latest] ** 2, axis=0)
    errors = coefficients[record.latest] / np.maximum(diagonal[record.latest], least)[:, None]
    return coefficients.T @ runs, errors

"""What the runs say of the Jacobian, once it is expected to be steepest near each observation.

Neighbouring heads rise and fall together, with the whole field. What sets one apart from its
neighbours depends on far fewer cells, which the same runs can resolve. Two planes are fitted to
such contrasts, one with that expectation and one without, and their difference mends the Jacobian.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from etda_core.analysis.gaussian_prior import GaussianPrior
from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.patches import Patches, halved, patches_of
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

_RIDGES = np.geomspace(1e-2, 1e-7, 6)


class Correction(NamedTuple):
    """A change ΔG of the Jacobian."""

    patches: Patches
    jacobian: Matrix
    """observations × patches."""

    def of(self, rows: Matrix) -> Matrix:
        return self.patches.sums(rows) @ self.jacobian.T

    def transposed(self, multipliers: Matrix) -> Matrix:
        return self.patches.spread(multipliers @ self.jacobian)


def correction(
    history: History, prior: GaussianPrior, locations: Matrix | None, signal: Matrix, errors: Matrix
) -> Correction | None:
    """Return as much of the change as lessens a fit's left-out `errors`; None if nothing does.

    `locations` are the observations', and the Gram matrix of `signal` is that fit's G C Gᵀ.
    """
    groups = [] if locations is None else _neighbourhoods(locations[:, :2])
    if not groups or (patches := patches_of(prior)) is None:
        return None
    _, strengths, directions = np.linalg.svd(signal, full_matrices=False)

    def power(rows: Matrix, exponent: float) -> Matrix:
        """Multiply by a power of G C Gᵀ + I. Being symmetric, it leaves each value its location."""
        factors = (1 + strengths**2) ** exponent - 1
        return np.asarray(rows + (rows @ directions.T * factors) @ directions)

    def judged(misses: Matrix) -> Matrix:
        roots: Matrix = np.sqrt(history.weights[history.latest, None])
        return power(misses, SETTINGS.contrast - 0.5) * roots

    runs = np.vstack([patches.sums(one) for one in history.rounds]) @ patches.smoothing
    runs -= runs[history.latest].mean(axis=0)
    contrasts = power(history.residuals, -SETTINGS.contrast)
    planes = {ridge: _plane(runs, contrasts, history, ridge) for ridge in _RIDGES}
    ridge = min(planes, key=lambda one: np.sum(judged(planes[one][1]) ** 2))
    plain_jacobian, plain_errors = planes[ridge]
    jacobian, near_errors = plain_jacobian.copy(), plain_errors.copy()

    def fit_near(block: slice) -> None:
        own, sites = groups[block.start]
        roots = np.sqrt(patches.window(sites))
        found = _plane(runs * roots, contrasts[:, own], history, SETTINGS.near_ridge * ridge)
        jacobian[own], near_errors[:, own] = found[0] * roots, found[1]

    map_blocks(fit_near, len(groups), 1)
    change = judged(near_errors - plain_errors)
    share = -np.sum(judged(power(errors, -SETTINGS.contrast)) * change) / (np.sum(change**2) or 1.0)
    if not share > 0:
        return None
    difference = power((jacobian - plain_jacobian).T, SETTINGS.contrast).T @ patches.smoothing
    return Correction(patches, min(share, 1.0) * difference)


def _neighbourhoods(locations: Matrix) -> list[tuple[IntArray, Matrix]]:
    """Return groups of the observations that have a location, each with its distinct locations."""
    located = np.flatnonzero(np.isfinite(locations).all(axis=1))
    sites, site_of = np.unique(locations[located], axis=0, return_inverse=True)
    return [
        (located[np.isin(site_of.ravel(), own)], sites[own])
        for own in halved(sites, SETTINGS.location_groups)
    ]


def _plane(runs: Matrix, values: Matrix, history: History, ridge: float) -> tuple[Matrix, Matrix]:
    """Return the Jacobian, and the errors of the latest runs when each is left out.

    With the ridge given, a Cholesky factor does for a tenth of what `regress` spends on a spectrum.
    """
    kernel, weights = runs @ runs.T, history.weights / history.weights.max()
    kernel[np.diag_indices_from(kernel)] += ridge * (np.diag(kernel).mean() or 1.0) / weights
    root, _ = dtrtri(cholesky(kernel, lower=True), lower=True)
    level: Vector = root.T @ root.sum(axis=1)
    coefficients = root.T @ (root @ values) - np.outer(level, level @ values / level.sum())
    diagonal = np.sum(root**2, axis=0) - level**2 / level.sum()
    least = 1e-12 * np.sum(root[:, history.latest] ** 2, axis=0)
    errors = coefficients[history.latest] / np.maximum(diagonal[history.latest], least)[:, None]
    return coefficients.T @ runs, errors

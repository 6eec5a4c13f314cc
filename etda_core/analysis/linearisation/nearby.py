"""What the runs say of the Jacobian, once it is expected to be steepest near each observation.

Neighbouring heads rise and fall together, with the whole field. What sets one apart from its
neighbours depends on far fewer cells, which the same runs can resolve. Two planes are fitted to
such contrasts, one with that expectation and one without, and their difference mends the Jacobian.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.patches import Patches, halved
from etda_core.analysis.linearisation.responses import Responses
from etda_core.analysis.linearisation.ridge import Ridge, WeightedKernel
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import blocks

_RIDGES = np.geomspace(1e-2, 1e-7, 6)
_BLOCK = 2048

Plane = Callable[[Matrix], tuple[Matrix, Matrix]]
"""From runs × values to the transposed Jacobian, and the latest runs' errors when left out."""


def correction(
    history: History,
    runs: Matrix,
    patches: Patches,
    locations: Matrix,
    responses: Responses,
    signal: Matrix,
    errors: Matrix,
) -> Matrix | None:
    """Return as much of the change ΔG as lessens a fit's left-out `errors`; None if nothing does.

    ΔG is responses × patches. `runs` are summed over the patches, `locations` are the
    observations', and the Gram matrix of `signal` is that fit's G C Gᵀ.
    """
    if not (groups := _neighbourhoods(locations[:, :2])):
        return None
    _, strengths, directions = np.linalg.svd(signal, full_matrices=False)
    roots: Matrix = np.sqrt(history.weights[history.latest, None])

    def power(rows: Matrix, exponent: float) -> Matrix:
        """Multiply by a power of G C Gᵀ + I. Being symmetric, it leaves each value its location."""
        factors = (1 + strengths**2) ** exponent - 1
        return np.asarray(rows + (rows @ directions.T * factors) @ directions)

    def judged(misses: Matrix) -> Matrix:
        return power(misses, SETTINGS.contrast - 0.5) * roots

    planes = _Planes(runs @ patches.smoothing, history)
    contrasts = power(responses.reduced(history.residuals), -SETTINGS.contrast)
    ones = np.ones(runs.shape[1])
    found = {ridge: planes.expecting(ones, ridge)(contrasts) for ridge in _RIDGES}
    ridge = min(found, key=lambda one: np.sum(judged(found[one][1]) ** 2))
    plain_jacobian, plain_errors = found[ridge]
    difference, change, squares = np.zeros_like(plain_jacobian), np.zeros_like(errors), 0.0
    for group, sites in groups:
        plane = planes.expecting(np.sqrt(patches.window(sites)), SETTINGS.near_ridge * ridge)
        for own in (group[some] for some in blocks(len(group), _BLOCK)):
            jacobian, near_errors = plane(responses.whole(contrasts, own))
            difference += responses.reduced(jacobian - responses.whole(plain_jacobian, own), own)
            near_errors -= responses.whole(plain_errors, own)
            change += responses.reduced(near_errors, own)
            squares += np.sum((near_errors * roots) ** 2)
    # The part of the change that lies outside the responses' coordinates counts as it is.
    squares = max(squares - np.sum((change * roots) ** 2), 0) + np.sum(judged(change) ** 2)
    share = -np.sum(judged(power(errors, -SETTINGS.contrast)) * judged(change)) / (squares or 1.0)
    if not share > 0:
        return None
    return np.asarray(min(share, 1.0) * power(difference, SETTINGS.contrast).T @ patches.smoothing)


def _neighbourhoods(locations: Matrix) -> list[tuple[IntArray, Matrix]]:
    """Return groups of the observations that have a location, each with its distinct locations."""
    located = np.flatnonzero(np.isfinite(locations).all(axis=1))
    sites, site_of = np.unique(locations[located], axis=0, return_inverse=True)
    return [
        (located[np.isin(site_of.ravel(), own)], sites[own])
        for own in halved(sites, SETTINGS.location_groups)
    ]


class _Planes:
    """Ridge regressions on the same runs, through the patches' Gram matrix or else the runs'."""

    def __init__(self, runs: Matrix, history: History) -> None:
        self._latest, self._weights = history.latest, history.weights / history.weights.max()
        self._squares = np.mean((runs - runs[self._latest].mean(axis=0)) ** 2, axis=0)
        self._runs = runs - np.average(runs, axis=0, weights=self._weights)

    @cached_property
    def _gram(self) -> Matrix:
        weighted = self._runs * np.sqrt(self._weights)[:, None]
        return np.asarray(weighted.T @ weighted)

    def expecting(self, sizes: Vector, ridge: float) -> Plane:
        """Return the regression that expects a Jacobian of this size on each patch."""
        runs, weights, latest = self._runs * sizes, self._weights, self._latest
        ridge *= self._squares @ sizes**2 or 1.0
        # With about as many patches as runs, 1 − leverage would lose its digits.
        if 1.5 * len(sizes) > len(runs):
            factor = Ridge(WeightedKernel(runs @ runs.T, weights, len(runs[latest])), ridge)

            def by_runs(values: Matrix) -> tuple[Matrix, Matrix]:
                forward = factor.forward(values)
                slopes = runs.T @ factor.coefficients(forward)
                return sizes[:, None] * slopes, factor.errors(forward)

            return by_runs
        root = cholesky(self._gram * np.outer(sizes, sizes) + ridge * np.eye(len(sizes)), True)
        spreads = np.sum(solve_triangular(root, runs[latest].T, lower=True) ** 2, axis=0)
        left = np.maximum(1 - weights[latest] * (1 / weights.sum() + spreads), 1e-12)

        def by_patches(values: Matrix) -> tuple[Matrix, Matrix]:
            values = values - np.average(values, axis=0, weights=weights)
            slopes = cho_solve((root, True), runs.T @ (values * weights[:, None]))
            return sizes[:, None] * slopes, (values[latest] - runs[latest] @ slopes) / left[:, None]

        return by_patches

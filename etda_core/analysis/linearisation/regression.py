"""Kernel ridge regression of the residuals on the runs, tuned by leaving out one run at a time."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solve_triangular

from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.ridge import Ridge, WeightedKernel
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import Matrix, Vector

_RIDGES = np.geomspace(10, 1e-12, 27)
_FIRST_TRIED = 5
"""The least index from which a search starts. Members' runs give the score a second minimum at 0,
the regression that learns nothing."""
_LEAST_FACTORED = 18
"""The index of the ridge 1e-8. Below it, a Cholesky factor would magnify rounding errors."""
_FEW_RUNS = 300
"""Up to so many, a spectrum is as quick as a few Cholesky factors, and gives every ridge."""
_LEAST_GAIN = 1.001
_HOPELESS = 3.0
"""Times the score to beat, at the first ridge that is tried."""
_ROUNDING = 1e-14
_SHRINKAGES = (0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1)
_FOLDS, _DEGREES = 4, 5


class Fit(NamedTuple):
    coefficients: Matrix
    """runs × responses. Each column sums to zero."""
    errors: Matrix
    """Of the latest round, each predicted from all the other runs."""
    influence: Matrix | None
    """For a curved fit: how the coefficients change with each latest run's, if it is left out."""
    nearness: Matrix | None = None
    """For a curved fit, runs × runs: how much each counts for the Jacobian at each."""
    flat: Matrix | None = None
    """The coefficients of a plane beneath the curved fit."""


class Tuned(NamedTuple):
    """A regression whose ridge is chosen. Most are only compared, and never solved."""

    errors: Matrix
    score: float
    ridge: int
    """Its index."""
    fit: Callable[[], Fit]


def regress(history: History, responses: Matrix, *, curved: bool, to_beat: float = np.inf) -> Tuned:
    """Fit a plane; or, if `curved`, a multiquadric surface, unless the plane is clearly better.

    A regression whose score is far above `to_beat` may be left untuned.
    """
    if not curved:
        return _tuned(history.kernel, history, responses, to_beat, is_plane=True)
    roots, scale = np.sqrt(history.weights), curved_scale(history)
    farness = np.sqrt(1 + history.distances() / scale)
    if on_a_plane := history.fixes_the_jacobian:
        values, vectors = _spectrum(history.kernel, roots)
        plane = _by_spectrum(values, vectors, history, responses, is_plane=True)
        # Alone, a surface takes a steep Jacobian across a thin cloud of runs for bumps along it.
        weighted, others = scale * (1 - farness) * roots * roots[:, None], vectors[:, values == 0]
        bends, shapes = np.linalg.eigh(others.T @ weighted @ others)
        bends[bends < _ROUNDING * np.abs(weighted).max() * np.sqrt(len(bends))] = 0
        surface = _by_spectrum(bends, others @ shapes, history, responses, is_plane=False)
    else:
        surface = _tuned(scale * (1 - farness), history, responses, to_beat, is_plane=False)
        exact = SETTINGS.negligible_error**2 * history.weights[history.latest].sum()
        to_beat = max(surface.score / 4, exact)
        plane = _tuned(history.kernel, history, responses, to_beat, is_plane=True)
    # What bend an exact plane leaves cannot matter, and a surface would mostly fit rounding errors.
    is_exact = np.sum(plane.errors**2, axis=1).max() < SETTINGS.negligible_error**2
    if is_exact or plane.score < surface.score / 4:
        return plane

    def fit() -> Fit:
        found = surface.fit()._replace(nearness=1 / farness)
        if not on_a_plane:
            return found
        linear = vectors[:, values > 0] * roots[:, None]
        left = responses - scale * (1 - farness) @ found.coefficients
        return found._replace(flat=linear / values[values > 0] @ (linear.T @ left))

    return surface._replace(fit=fit)


def curved_scale(history: History) -> float:
    """Return the squared distance at which the surface's kernel bends."""
    return history.extent / SETTINGS.bend


def error_covariance(errors: Matrix, weights: Vector) -> Matrix:
    """Return the weighted covariance, with its correlations shrunk as far as other runs bear out.

    One round understates the weakest directions of many unlike errors. But where errors are all
    of a few shapes, the directions that they leave clear hold the most information.
    """
    errors = errors * np.sqrt(weights / weights.mean())[:, None]

    def surprise(share: float) -> float:
        total, folds = 0.0, np.arange(len(errors)) % _FOLDS
        for fold in np.unique(folds):
            squares, half_log = _distances(errors[folds != fold], errors[folds == fold], share)
            # Student's law, so that one odd run does not decide.
            misses = (_DEGREES + errors.shape[1]) * np.log1p(squares / _DEGREES)
            total += np.sum(misses / 2 + half_log)
        return total

    share = min(SETTINGS.shrinkage_factor * min(_SHRINKAGES, key=surprise), SETTINGS.most_shrinkage)
    sample = errors.T @ errors / len(errors)
    return np.asarray(sample + share * (np.diag(np.diag(sample)) - sample))


def _distances(known: Matrix, others: Matrix, share: float) -> tuple[Vector, float]:
    """Return xᵀ S⁻¹ x for the `others`, and ½ log det S, for I plus the shrunk covariance S.

    S is diagonal plus of the rank of `known`, so the smaller of its two Gram matrices will do.
    """
    scales = np.sqrt(1 + (share + 1e-10) * np.mean(known**2, axis=0))
    known, others = known * (np.sqrt((1 - share) / len(known)) / scales), others / scales
    is_wide = known.shape[1] > len(known)
    gram = known @ known.T if is_wide else known.T @ known
    root = np.linalg.cholesky(gram + np.eye(len(gram)))
    scores = solve_triangular(root, known @ others.T if is_wide else others.T, lower=True)
    squares = np.sum(scores**2, axis=0)
    if is_wide:
        squares = np.maximum(np.sum(others**2, axis=1) - squares, 0)
    return squares, float(np.log(np.diag(root)).sum() + np.log(scales).sum())


def _score(errors: Matrix, history: History) -> float:
    return float(np.sum(errors**2, axis=1) @ history.weights[history.latest])


def _tuned(
    kernel: Matrix, history: History, responses: Matrix, to_beat: float, *, is_plane: bool
) -> Tuned:
    if len(kernel) > _FEW_RUNS and not history.fixes_the_jacobian:
        with suppress(LinAlgError):
            return _by_factors(kernel, history, responses, to_beat, is_plane=is_plane)
    return _by_spectrum(
        *_spectrum(kernel, np.sqrt(history.weights)), history, responses, is_plane=is_plane
    )


def _by_factors(
    kernel: Matrix, history: History, responses: Matrix, to_beat: float, *, is_plane: bool
) -> Tuned:
    """Go downhill from the last round's ridge. Raise LinAlgError if that leads to a tiny one."""
    system = WeightedKernel(kernel, history.weights, len(history.rounds[-1]))

    def tuned_at(index: int) -> Tuned:
        if index > _LEAST_FACTORED:
            raise LinAlgError("The ridge would magnify rounding errors.")
        ridge = Ridge(system, _RIDGES[index] * system.trace / (len(kernel) - 1))
        errors = ridge.errors(forward := ridge.forward(responses))

        def fit() -> Fit:
            influence = None if is_plane else _per_own(ridge.latest_rows())
            return Fit(ridge.coefficients(forward), errors, influence)

        return Tuned(errors, _score(errors, history), index, fit)

    best = tuned_at(start := min(max(history.ridge, _FIRST_TRIED), _LEAST_FACTORED - 1))
    if best.score > _HOPELESS * to_beat:
        return best
    while _LEAST_GAIN * (other := tuned_at(best.ridge + 1)).score < best.score:
        best = other
    if best.ridge > start:
        return best
    # Where tiny ridges all score alike, go on across them.
    while best.ridge and (other := tuned_at(best.ridge - 1)).score < _LEAST_GAIN * best.score:
        best = other
    return best


def _by_spectrum(
    values: Vector, vectors: Matrix, history: History, responses: Matrix, *, is_plane: bool
) -> Tuned:
    """Fit with the weighted kernel's spectrum. What its vectors leave out is fitted freely."""
    roots, latest = np.sqrt(history.weights), history.latest
    projected, left_out = vectors.T @ (responses * roots[:, None]), vectors[latest]
    ridges = _RIDGES * (values.mean() or 1.0)

    def errors_at(ridge: float) -> Matrix:
        inverse = left_out / (values + ridge)
        diagonal = np.sum(inverse * left_out, axis=1) * roots[latest]
        return np.asarray(inverse @ projected / diagonal[:, None])

    best = int(np.argmin([_score(errors_at(ridge), history) for ridge in ridges]))
    errors = errors_at(ridges[best])

    def fit() -> Fit:
        gains = 1 / (values + ridges[best])
        influence = None if is_plane else _per_own(left_out * gains @ vectors.T * roots)
        if is_plane:
            # These add nothing to a plane's Jacobian but rounding errors, magnified.
            gains[values == 0] = 0
        return Fit(vectors @ (projected * gains[:, None]) * roots[:, None], errors, influence)

    return Tuned(errors, _score(errors, history), best, fit)


def _per_own(rows: Matrix) -> Matrix:
    """Divide each of the latest runs' rows by its own entry."""
    return np.asarray(rows / np.diag(rows[:, -len(rows) :])[:, None])


def _spectrum(kernel: Matrix, roots: Vector) -> tuple[Vector, Matrix]:
    """Return the weighted kernel's eigenvalues and vectors, but for the intercept's direction."""
    kernel = kernel * roots * roots[:, None]
    unit, size = roots / np.linalg.norm(roots), float(np.abs(kernel).max()) * len(kernel)
    kernel -= np.outer(unit, unit @ kernel)
    kernel -= np.outer(kernel @ unit + (np.trace(kernel) + 1e-9 * size or 1.0) * unit, unit)
    values, vectors = np.linalg.eigh(kernel)
    values = values[1:]
    return np.where(values > _ROUNDING * size / np.sqrt(len(kernel)), values, 0), vectors[:, 1:]

"""Kernel ridge regression of the residuals on the runs, tuned by leaving out one run at a time."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.settings import SETTINGS
from etda_core.support.arrays import Matrix, Vector

_RIDGES = np.geomspace(10, 1e-12, 27)
_ROUNDING = 1e-14
_SHRINKAGES = (0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1)
_FOLDS, _DEGREES = 4, 5


class Fit(NamedTuple):
    coefficients: Matrix
    """runs × responses. Each column sums to zero."""
    errors: Matrix
    """Of the latest round, each predicted from all the other runs."""
    score: float
    influence: Matrix
    """For each of the latest runs, how the coefficients change with its own, if it is left out."""
    nearness: Matrix | None = None
    """For a curved fit, runs × runs: how much each counts for the Jacobian at each."""
    flat: Matrix | None = None
    """The coefficients of a plane beneath the curved fit."""


def regress(history: History, responses: Matrix, *, curved: bool) -> Fit:
    """Fit a plane; or, if `curved`, a multiquadric surface, unless the plane is clearly better."""
    roots = np.sqrt(history.weights)
    values, vectors = _spectrum(history.kernel * roots * roots[:, None], roots)
    plane = _ridge_fit(values, vectors, history, responses, is_plane=True)
    # What bend is left then cannot matter, and a surface would mostly fit rounding errors.
    if not curved or np.sum(plane.errors**2, axis=1).max() < SETTINGS.negligible_error**2:
        return plane
    scale = curved_scale(history)
    farness = np.sqrt(1 + history.distances() / scale)
    kernel = scale * (1 - farness)
    weighted = kernel * roots * roots[:, None]
    if history.fixes_the_jacobian:
        # Alone, a surface takes a steep Jacobian across a thin cloud of runs for bumps along it.
        linear, others = vectors[:, values > 0] * roots[:, None], vectors[:, values == 0]
        bends, shapes = np.linalg.eigh(others.T @ weighted @ others)
        bends[bends < _ROUNDING * np.abs(weighted).max() * np.sqrt(len(bends))] = 0
        surface = _ridge_fit(bends, others @ shapes, history, responses, is_plane=False)
        left = responses - kernel @ surface.coefficients
        surface = surface._replace(flat=linear / values[values > 0] @ (linear.T @ left))
    else:
        surface = _ridge_fit(*_spectrum(weighted, roots), history, responses, is_plane=False)
    if plane.score < surface.score / 4:
        return plane
    return surface._replace(nearness=1 / farness)


def curved_scale(history: History) -> float:
    """Return the squared distance at which the surface's kernel bends."""
    return history.extent / SETTINGS.bend


def error_covariance(errors: Matrix, weights: Vector) -> Matrix:
    """Return the weighted covariance, with its correlations shrunk as far as other runs bear out.

    One round understates the weakest directions of many unlike errors. But where errors are all
    of a few shapes, the directions that they leave clear hold the most information.
    """
    errors = errors * np.sqrt(weights / weights.mean())[:, None]

    def shrunk(rows: Matrix, share: float) -> Matrix:
        sample = rows.T @ rows / len(rows)
        return np.asarray(sample + share * (np.diag(np.diag(sample)) - sample))

    def surprise(share: float) -> float:
        total, folds = 0.0, np.arange(len(errors)) % _FOLDS
        for fold in np.unique(folds):
            covariance = shrunk(errors[folds != fold], share)
            np.fill_diagonal(covariance, 1 + np.diag(covariance) * (1 + 1e-10))
            root = np.linalg.cholesky(covariance)
            scores = solve_triangular(root, errors[folds == fold].T, lower=True)
            # Student's law, so that one odd run does not decide.
            misses = (_DEGREES + len(root)) * np.log1p(np.sum(scores**2, axis=0) / _DEGREES)
            total += np.sum(misses / 2 + np.log(np.diag(root)).sum())
        return total

    return shrunk(
        errors,
        min(SETTINGS.shrinkage_factor * min(_SHRINKAGES, key=surprise), SETTINGS.most_shrinkage),
    )


def _ridge_fit(
    values: Vector, vectors: Matrix, history: History, responses: Matrix, *, is_plane: bool
) -> Fit:
    """Fit with the weighted kernel's spectrum. What its vectors leave out is fitted freely."""
    roots, latest = np.sqrt(history.weights), history.latest
    projected, left_out = vectors.T @ (responses * roots[:, None]), vectors[latest]

    def errors_at(ridge: float) -> Matrix:
        inverse = left_out / (values + ridge)
        diagonal = np.sum(inverse * left_out, axis=1) * roots[latest]
        return np.asarray(inverse @ projected / diagonal[:, None])

    def score(errors: Matrix) -> float:
        return float(np.sum(errors**2, axis=1) @ history.weights[latest])

    ridge = min(_RIDGES * (values.mean() or 1.0), key=lambda one: score(errors_at(one)))
    gains = 1 / (values + ridge)
    if is_plane:
        # These add nothing to a plane's Jacobian but rounding errors, magnified.
        gains[values == 0] = 0
    coefficients = (vectors * gains) @ projected * roots[:, None]
    errors = errors_at(ridge)
    influence = left_out / (values + ridge) @ vectors.T * roots
    influence /= np.diag(influence[:, latest])[:, None]
    return Fit(coefficients, errors, score(errors), influence)


def _spectrum(kernel: Matrix, constant: Vector) -> tuple[Vector, Matrix]:
    """Return the eigenvalues and vectors across `constant`, which the intercept takes care of."""
    unit, size = constant / np.linalg.norm(constant), float(np.abs(kernel).max()) * len(kernel)
    kernel = kernel - np.outer(unit, unit @ kernel)
    kernel -= np.outer(kernel @ unit + (np.trace(kernel) + 1e-9 * size or 1.0) * unit, unit)
    values, vectors = np.linalg.eigh(kernel)
    values = values[1:]
    return np.where(values > _ROUNDING * size / np.sqrt(len(kernel)), values, 0), vectors[:, 1:]

"""The ensemble transform Kalman filter."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgejsv

from etda_core.analysis.checks import checked_arrays, require_finite
from etda_core.analysis.columns import column_index, constant_columns
from etda_core.analysis.observations import Observations
from etda_core.analysis.weights import offsets_and_innovation
from etda_core.errors import ComputationError
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

_PANEL_COLUMNS = 4200
_PROJECTED_COLUMNS = 320
_BLOCK_VALUES = 2**17
# An ordinary SVD errs by 1e-16 of the largest singular value, and those near 1 matter.
_LARGEST_FOR_PLAIN_SVD = 1e6


def etkf(ensemble: Matrix, predictions: Matrix, observations: Observations) -> Matrix:
    """Return the analysis ensemble of the symmetric square-root filter.

    `ensemble` is M × d and `predictions` M × m: members are rows. With the predictions'
    anomalies A (m × M), member j becomes ū + Σ_l (s_lj + w_l)(u_l − ū), where

        S = (I + Aᵀ R⁻¹ A / (M − 1))^−½  and  w = S² Aᵀ R⁻¹ (y_obs − ȳ) / (M − 1).

    S is the identity plus a term of rank r = min(m, M − 1), so the cost is O(M r (m + d)).
    A parameter that is the same in every member stays exactly as it is.

    Hunt, Kostelich & Szunyogh (2007), Physica D 230, 112–126.
    """
    ensemble, predictions = checked_arrays(ensemble, predictions, observations)
    offsets, innovation = offsets_and_innovation(predictions, observations)
    transform = kalman_transform(observations.whiten(offsets), observations.whiten(innovation))
    analysis = np.empty(ensemble.shape)
    transform_columns(transform, ensemble, np.arange(ensemble.shape[1]), analysis)
    return analysis


@dataclass(frozen=True)
class Transform:
    """The analysis is `ensemble + change @ (basis.T @ ensemble)`. Both are M × r.

    The basis is orthogonal to a constant, so the ensemble needs no centring.
    """

    basis: Matrix
    change: Matrix


def kalman_transform(offsets: Matrix, innovation: Vector) -> Transform:
    """Return the transform for whitened predictions and observed values, less any one point.

    Anomalies are taken in Helmert's basis, which compares each member with the mean of those
    before it. Wild members come last, and so cannot round the others' differences away.
    """
    members = len(offsets)
    order = np.argsort(np.abs(offsets).max(axis=1), kind="stable")
    first = offsets[order[0]]
    rest = offsets[order] - first
    before = np.arange(1.0, members)[:, None]
    unit = 1 / np.sqrt(before * (before + 1))
    contrasts = (before * rest[1:] - np.cumsum(rest[:-1], axis=0)) * (unit / np.sqrt(members - 1))
    left, singular, right = _svd(contrasts)

    scaled = left * unit
    basis = np.zeros((members, len(singular)))
    basis[order[:-1]] = -np.cumsum(scaled[::-1], axis=0)[::-1]
    basis[order[1:]] += before * scaled

    shrink = 1 / np.hypot(1, singular)
    # The second term turns the innovation about the first member into that about the mean.
    shift = singular * shrink**2 * (right @ (innovation - first)) / np.sqrt(members - 1)
    shift += (singular * shrink) ** 2 * basis[order[0]]
    return Transform(basis, basis * (shrink - 1) + shift)


def transform_columns(
    transform: Transform, ensemble: Matrix, columns: IntArray, analysis: Matrix
) -> None:
    """Write the transform of these ascending columns into `analysis`."""

    def update(panel: slice) -> None:
        index = column_index(len(ensemble), columns[panel])
        posterior = analysis[index]
        _transform_panel(transform, ensemble, ensemble[index], posterior)
        if not np.may_share_memory(posterior, analysis):
            analysis[index] = posterior

    map_blocks(update, len(columns), _PANEL_COLUMNS)


def _transform_panel(
    transform: Transform, ensemble: Matrix, prior: Matrix, posterior: Matrix
) -> None:
    """Project by blocks of columns, then write by blocks of rows, as they lie in memory."""
    coordinates = np.empty((transform.basis.shape[1], prior.shape[1]))

    def project(columns: slice) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            np.matmul(transform.basis.T, prior[:, columns], out=coordinates[:, columns])

    def write(rows: slice) -> None:
        np.matmul(transform.change[rows], coordinates, out=posterior[rows])
        posterior[rows] += prior[rows]

    map_blocks(project, prior.shape[1], _PROJECTED_COLUMNS)
    require_finite(ensemble, "ensemble", part=coordinates)
    map_blocks(write, len(prior), max(64, _BLOCK_VALUES // prior.shape[1]))
    constant = constant_columns(prior)
    posterior[:, constant] = prior[:, constant]


def _svd(matrix: Matrix) -> tuple[Matrix, Vector, Matrix]:
    """Return the thin SVD, with small singular values intact beside huge rows or columns."""
    if matrix.shape[0] < matrix.shape[1]:
        left, singular, right = _svd(matrix.T)
        return right.T, singular, left.T
    if np.abs(matrix).max() <= _LARGEST_FOR_PLAIN_SVD:
        return np.linalg.svd(matrix, full_matrices=False)
    # Jacobi's method, with rows and columns pivoted (Drmač & Veselić 2008).
    singular, left, right, scale, _, failure = dgejsv(matrix, joba=2, jobr=0, jobt=0, jobp=0)
    if failure:
        raise ComputationError("The predictions' singular value decomposition did not converge.")
    return left, singular * (scale[0] / scale[1]), right.T

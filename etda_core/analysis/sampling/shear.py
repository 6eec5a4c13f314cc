"""A change of coordinates that straightens a bent posterior, so that steps can be longer.

Sharp data hold the posterior to a thin ridge, and how fast that bends limits a Hamiltonian step.
Take k steep directions across the ridge, a = B x, and r along it, s = P x − s̄. The rows of B and P
are orthonormal under the prior's covariance C. With a quadratic q_j(s) = ½ sᵀ H_j s for the ridge,

    x = z + q(s) B C

leaves s as it is, so it keeps volume and has a plain inverse. In z the prior is N(0, C) again, if
Φ(x) gains the term (a − ½ q)·q. Any H gives the exact posterior: a poor one only costs time.

It is a transport map as in Parno & Marzouk (2018), arXiv:1412.5492, but fitted to gradients.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.products import product

STEEP_DIRECTIONS, POINTS = 4, 64
"""On the worked aquifer the fastest frequency falls from 22 to 6 with these, to 8 with one
direction, and to 9 with 24 points. More of either lower it no further."""
_RANKS = (8, 16, 32)
_FOLDS = 4
_RIDGE = 0.01
"""Of the prior's variance, added to that of the points along each direction."""


class Shear(NamedTuple):
    duals: Matrix
    """B above P, (k + r) × d."""
    axes: Matrix
    """B C, k × d."""
    centre: Vector
    """s̄."""
    hessians: FloatArray
    """k × r × r."""


class Straightened(NamedTuple):
    """Points x, a row for each, as the shear sees them."""

    position: Matrix
    """z."""
    across: Matrix
    """a."""
    ridge: Matrix
    """q."""
    slopes: FloatArray
    """∂q/∂s, points × k × r."""

    @property
    def potential(self) -> Vector:
        """What the prior's potential at x exceeds that at z by."""
        return np.asarray(np.vecdot(self.across - 0.5 * self.ridge, self.ridge))


def straightened(shear: Shear, positions: Matrix) -> Straightened:
    across, ridge, slopes = _ridge(shear, positions)
    return Straightened(positions - ridge @ shear.axes, across, ridge, slopes)


def bent(shear: Shear, positions: Matrix) -> tuple[Matrix, Straightened]:
    """Return x for each row z, and the same points as the shear sees them."""
    across, ridge, slopes = _ridge(shear, positions)
    return positions + ridge @ shear.axes, Straightened(positions, across + ridge, ridge, slopes)


def _ridge(shear: Shear, positions: Matrix) -> tuple[Matrix, Matrix, FloatArray]:
    """Return B times the rows, q and ∂q/∂s. The last two are the same for x and its z."""
    found, (steep, rank, _) = positions @ shear.duals.T, shear.hessians.shape
    along = found[:, steep:] - shear.centre
    slopes = (along @ shear.hessians.reshape(-1, rank).T).reshape(-1, steep, rank)
    return found[:, :steep], 0.5 * np.vecdot(slopes, along[:, None]), slopes


def gradient_by_z(shear: Shear, at: Straightened, gradient: Matrix) -> Matrix:
    """Return the gradient of Φ + `at.potential`, from that of Φ by x."""
    by_along = np.vecdot((gradient @ shear.axes.T + at.across)[:, None], at.slopes.mT)
    return np.asarray(gradient + np.hstack([at.ridge, by_along]) @ shear.duals)


def jacobians_by_z(shear: Shear, at: Straightened, jacobians: FloatArray) -> FloatArray:
    """`jacobians` by x are points × rows × d."""
    found = jacobians @ shear.axes.T @ at.slopes @ shear.duals[len(shear.axes) :]
    found += jacobians
    return np.asarray(found)


def steepest_sums(jacobian: Matrix, times_covariance: Callable[[Matrix], Matrix]) -> Matrix:
    """Return the weights, a row each, of the sums of a Jacobian's rows that vary the most."""
    vectors = eigh(product(jacobian, times_covariance(jacobian).T), driver="evd")[1]
    return np.ascontiguousarray(vectors.T[::-1][:STEEP_DIRECTIONS])


def fit_shear(
    jacobians: FloatArray, times_covariance: Callable[[Matrix], Matrix], positions: Matrix
) -> tuple[Shear | None, float]:
    """Return a shear, and the factor by which it lessens the bend at points left out of its fit.

    Whitened `jacobians` are points × k × d, at `positions`. There is no shear unless that factor's
    square is over 2, which pays for the products that it adds to each leap.
    """
    # From here on, in orthonormal coordinates of the space that the Jacobians span.
    rows = jacobians.reshape(-1, positions.shape[1])
    values, vectors = eigh(product(rows, times_covariance(rows).T), driver="evd")
    kept = values > 1e-12 * max(values[-1], 1)
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    basis = product((vectors / roots).T, rows)
    jacobians, points = (vectors * roots).reshape(*jacobians.shape[:2], -1), positions @ basis.T
    if len(basis) < 2:
        return None, 1.0
    steep = min(jacobians.shape[1], len(basis) // 2)
    across, along = np.vsplit(np.linalg.svd(jacobians.mean(axis=0))[2], [steep])
    # The a that minimises |J u|² + |a|² changes with the other coordinates by these slopes.
    steepness = jacobians @ across.T
    transposed = steepness.transpose(0, 2, 1)
    slopes = -np.linalg.solve(
        transposed @ steepness + np.eye(steep), transposed @ jacobians @ along.T
    )
    points, weights = points @ along.T, steepness.mean(axis=0)

    def left_out_error(rank: int) -> float:
        total = 0.0
        for out in np.arange(len(points)) % _FOLDS == np.arange(_FOLDS)[:, None]:
            turn, hessians = _quadratic(points[~out], slopes[~out], weights, rank)
            offsets = (points[out] - points[~out].mean(axis=0)) @ turn.T
            fitted = slopes[~out].mean(axis=0) + np.tensordot(offsets, hessians, (1, 2)) @ turn
            total += np.square(weights @ (slopes[out] - fitted)).sum()
        return total

    unsheared, (error, rank) = left_out_error(0), min((left_out_error(r), r) for r in _RANKS)
    if not unsheared > 2 * error:
        return None, 1.0
    turn, hessians = _quadratic(points, slopes, weights, rank)
    duals = np.vstack([across, turn @ along]) @ basis
    axes = times_covariance(duals)
    # They must be orthonormal to rounding, or the posterior would not be exact.
    root = cholesky(duals @ axes.T, lower=True)
    duals, axes = (solve_triangular(root, one, lower=True) for one in (duals, axes))
    centre = duals[steep:] @ positions.mean(axis=0)
    shear = Shear(np.ascontiguousarray(duals), axes[:steep].copy(), centre, hessians)
    return shear, float(np.sqrt(unsheared / max(error, 1e-12 * unsheared)))


def _quadratic(
    points: Matrix, slopes: FloatArray, weights: Matrix, rank: int
) -> tuple[Matrix, FloatArray]:
    """Return the `rank` directions in which the slopes vary most, and the Hessians along them.

    For centred points S and slopes Y, the symmetric H that minimises |S H − Y|² solves
    SᵀS H + H SᵀS = SᵀY + YᵀS, which the eigenvectors of SᵀS make diagonal.
    """
    slopes = slopes - slopes.mean(axis=0)
    varying = (weights @ slopes).reshape(-1, points.shape[1])
    turn = eigh(varying.T @ varying, driver="evd")[1].T[::-1][:rank]
    along = (points - points.mean(axis=0)) @ turn.T
    squares, vectors = np.linalg.eigh(along.T @ along)
    turn, squares = vectors.T @ turn, squares + _RIDGE * len(points)
    moments = (along @ vectors).T @ (slopes @ turn.T).transpose(1, 0, 2)
    return turn, (moments + moments.transpose(0, 2, 1)) / np.add.outer(squares, squares)

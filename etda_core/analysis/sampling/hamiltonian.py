"""Hamiltonian paths for a prior N(0, C) times exp(−Φ), with C known only through products.

A Gaussian N(c, K) stands in for the posterior, and K⁻¹ is the mass matrix. The Gaussian's part of
the motion is a rotation, which is exact at any step; what remains of the potential gives kicks.

K is the mean of the Gauss–Newton covariances at several points. The mean of their inverses would
be far too stiff along a bent posterior, since what is tangent at one point is steep at another.
K⁻¹ = C⁻¹ + Bᵀ diag(λ) B, with about as many directions B as observations. The change in
energy is summed over the kicks, so C is never inverted: Beskos, Pinski, Sanz-Serna & Stuart
(2011), Stochastic Processes and their Applications 121, 2201–2230.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from etda_core.support.arrays import FloatArray, Matrix, Vector
from etda_core.support.products import product

_LEAST_CURVATURE = 0.1
_LARGEST_CURVATURE = 1e13


class Frame(NamedTuple):
    """The directions that the data inform. A point x lies at a = B x along them."""

    duals: Matrix
    """B, a row for each direction."""
    axes: Matrix
    """A = B C, with A Bᵀ = I."""
    curvatures: Vector
    centre: Vector
    """Along the directions."""
    middle: Vector
    """The same as a point: c = centre A."""


class Point(NamedTuple):
    """Chains' positions, a row for each, with what a kick needs."""

    position: Matrix
    along: Matrix
    remainder: Vector
    """The potential, less the Gaussian's."""
    gradient: Matrix
    """Of Φ."""
    extra: Matrix
    """The remainder's gradient is gradient + extra B."""
    pull: Matrix
    """K times that gradient."""
    pull_along: Matrix


class Motion(NamedTuple):
    velocity: Matrix
    along: Matrix
    work: Vector
    """The kinetic energy that the kicks have added."""


def fit_frame(
    jacobians: FloatArray, times_covariance: Callable[[Matrix], Matrix], positions: Matrix
) -> Frame:
    """Return the frame around `positions`. Whitened `jacobians` are points × rows × coordinates."""
    rows, images = np.empty((2, *jacobians.shape))
    for jacobian, row, image in zip(jacobians, rows, images, strict=True):
        # Now C − C rowᵀ row C is the covariance at this point.
        stretched = times_covariance(jacobian)
        values, vectors = eigh(product(jacobian, stretched.T), driver="evd")
        values = np.maximum(values, values[-1] / _LARGEST_CURVATURE)
        scaling = (vectors / np.sqrt((1 + values) * len(jacobians))).T
        row[:], image[:] = product(scaling, jacobian), product(scaling, stretched)
    rows, images = (each.reshape(-1, positions.shape[1]) for each in (rows, images))
    least = _LEAST_CURVATURE / (1 + _LEAST_CURVATURE)
    removed, vectors = eigh(product(rows, images.T), subset_by_value=(least, np.inf))
    mixing = (vectors / np.sqrt(removed)).T[::-1].copy()
    duals, axes = product(mixing, rows), product(mixing, images)
    if len(duals):  # A Bᵀ = I must hold to rounding, or the energy would be wrong.
        root = cholesky(duals @ axes.T, lower=True)
        inverse = solve_triangular(root, np.eye(len(duals)), lower=True)
        duals, axes = product(inverse, duals), product(inverse, axes)
    curvatures = 1 / np.maximum(1 - removed[::-1], 1 / _LARGEST_CURVATURE) - 1
    centre = duals @ positions.mean(axis=0)
    return Frame(duals, axes, curvatures, centre, centre @ axes)


def point_at(
    frame: Frame, position: Matrix, along: Matrix, misfit: Vector, gradient: Matrix, image: Matrix
) -> Point:
    """`misfit` is Φ, and `image` is C times its gradient."""
    stiffness, offset = 1 + frame.curvatures, along - frame.centre
    remainder = misfit + 0.5 * (along**2 - stiffness * offset**2).sum(axis=1)
    extra, gradient_along = along - stiffness * offset, gradient @ frame.axes.T
    pull_along = (gradient_along + extra) / stiffness
    pull = (pull_along - gradient_along) @ frame.axes
    pull += image
    return Point(position, along, remainder, gradient, extra, pull, pull_along)


def set_off(frame: Frame, deviations: Matrix) -> Motion:
    """Turn draws from N(0, C) into velocities from N(0, K)."""
    along = deviations @ frame.duals.T
    shrunk = along / np.sqrt(1 + frame.curvatures)
    return Motion(deviations + (shrunk - along) @ frame.axes, shrunk, np.zeros(len(along)))


def kicked(motion: Motion, point: Point, time: Vector) -> Motion:
    def along_gradient(whole: Matrix, along: Matrix) -> Vector:
        return np.asarray(np.vecdot(point.gradient, whole) + np.vecdot(point.extra, along))

    power = along_gradient(motion.velocity, motion.along)
    work = motion.work + time * (0.5 * time * along_gradient(point.pull, point.pull_along) - power)
    return Motion(
        motion.velocity - time[:, None] * point.pull,
        motion.along - time[:, None] * point.pull_along,
        work,
    )


def rotated(
    frame: Frame, point: Point, motion: Motion, time: Vector
) -> tuple[Matrix, Matrix, Motion]:
    """Return the position, the same along the frame, and the motion after `time`."""
    cosine, sine = np.cos(time)[:, None], np.sin(time)[:, None]

    def about(centre: Vector, position: Matrix, velocity: Matrix) -> tuple[Matrix, Matrix]:
        offset = position - centre
        return centre + cosine * offset + sine * velocity, cosine * velocity - sine * offset

    position, velocity = about(frame.middle, point.position, motion.velocity)
    along, velocity_along = about(frame.centre, point.along, motion.along)
    return position, along, Motion(velocity, velocity_along, motion.work)

"""Hamiltonian paths for a prior N(0, C) times exp(−Φ), with C known only through products.

A Gaussian N(c, K) stands in for the posterior. K⁻¹ = C⁻¹ + B diag(λ) Bᵀ adds the Gauss–Newton
curvature of Φ to the prior's, and is the mass matrix. The Gaussian's part of the motion is a
rotation, which is exact at any step; what remains of the potential gives kicks. The change in
energy is summed over the kicks, so C is never inverted: Beskos, Pinski, Sanz-Serna & Stuart
(2011), Stochastic Processes and their Applications 121, 2201–2230.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from etda_core.support.arrays import Matrix, Vector
from etda_core.support.products import product

_LEAST_CURVATURE = 0.02
_RESOLVED = 1e-13  # of the largest curvature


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
    slope: Matrix
    """Of Φ."""
    extra: Matrix
    """The remainder's gradient is slope + extra B."""
    pull: Matrix
    """K times that gradient."""
    pull_along: Matrix


class Motion(NamedTuple):
    velocity: Matrix
    along: Matrix
    work: Vector
    """The kinetic energy that the kicks have added."""


def fit_frame(
    rows: Matrix,
    times_covariance: Callable[[Matrix], Matrix],
    positions: Matrix,
    slopes: Matrix,
    most: int,
) -> Frame:
    """Return the frame for the curvature rowsᵀ rows, centred a Newton step from the chains."""
    images = times_covariance(rows)
    values, vectors = eigh(product(rows, images.T), driver="evd", check_finite=False)
    kept = np.flatnonzero(values > max(_LEAST_CURVATURE, _RESOLVED * values[-1]))[::-1][:most]
    curvatures, mixing = values[kept], (vectors[:, kept] / np.sqrt(values[kept])).T
    duals, axes = product(mixing, rows), product(mixing, images)
    if len(kept):  # Rounding leaves the weak directions less than orthogonal to the strong.
        root = cholesky(duals @ axes.T, lower=True)
        inverse = solve_triangular(root, np.eye(len(kept)), lower=True)
        duals, axes = product(inverse, duals), product(inverse, axes)
    along = duals @ positions.mean(axis=0)
    centre = along - (axes @ slopes.mean(axis=0) + along) / (1 + curvatures)
    return Frame(duals, axes, curvatures, centre, centre @ axes)


def point_at(
    frame: Frame, position: Matrix, along: Matrix, misfit: Vector, slope: Matrix, image: Matrix
) -> Point:
    """`misfit` is Φ, and `image` is C times its slope."""
    stiffness, offset = 1 + frame.curvatures, along - frame.centre
    remainder = misfit + 0.5 * (along**2 - stiffness * offset**2).sum(axis=1)
    extra, slope_along = along - stiffness * offset, slope @ frame.axes.T
    pull_along = (slope_along + extra) / stiffness
    pull = (pull_along - slope_along) @ frame.axes
    pull += image
    return Point(position, along, remainder, slope, extra, pull, pull_along)


def set_off(frame: Frame, deviations: Matrix) -> Motion:
    """Turn draws from N(0, C) into velocities from N(0, K)."""
    along = deviations @ frame.duals.T
    shrunk = along / np.sqrt(1 + frame.curvatures)
    return Motion(deviations + (shrunk - along) @ frame.axes, shrunk, np.zeros(len(along)))


def kicked(motion: Motion, point: Point, time: Vector) -> Motion:
    def along_gradient(whole: Matrix, along: Matrix) -> Vector:
        return np.asarray(np.vecdot(point.slope, whole) + np.vecdot(point.extra, along))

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
    cosine, sine = np.cos(time), np.sin(time)
    turn = np.array([[cosine, sine], [-sine, cosine]]).transpose(2, 0, 1)

    def about(centre: Vector, position: Matrix, velocity: Matrix) -> tuple[Matrix, Matrix]:
        turned = turn @ np.stack([position - centre, velocity], axis=1)
        return turned[:, 0] + centre, np.ascontiguousarray(turned[:, 1])

    position, velocity = about(frame.middle, point.position, motion.velocity)
    along, velocity_along = about(frame.centre, point.along, motion.along)
    return position, along, Motion(velocity, velocity_along, motion.work)

"""The sizes of a prior and of the error, chosen by how likely they make the heads.

About a uniform aquifer whose heads lie on a plane, the heads are linear in the corners' heads, the
recharge and the log transmissivity. They are then jointly Gaussian, and their marginal likelihood
takes no model run. Lengths are in cells here, and the transmissivity is 1.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from etda_core.drafts.area import Area
from etda_core.support.arrays import FloatArray, Matrix, Vector

_MOST_WELLS = 250
_LOG_STDS = (0.5, 1.0, 1.5)
"""Beyond these the linear form is no guide, and the posterior is slow to sample."""
_RANGES = (0.15, 0.3, 0.6)
_RECHARGE_RANGE = 0.4
"""Ranges are shares of the grid's longer side."""
_MOUNDS = (0.5, 1.0, 2.0)
"""What a recharge field may add to the heads, in units of their scatter about the plane."""
_FIELD_PENALTY = 2.0
"""The log likelihood that a recharge field must gain over a single rate."""


@dataclass(frozen=True)
class Scales:
    corner_heads: Vector
    corner_stds: Vector
    log_std: float
    log_range: float
    recharge_std: float
    """Over the transmissivity."""
    recharge_range: float | None
    """None for one rate everywhere."""
    error: float
    """Beside the errors that the table states."""


def choose_scales(
    area: Area, locations: Matrix, heads: Vector, errors: Vector, least_error: float
) -> Scales:
    """`errors` are the table's own. `least_error` is a share of the heads' standard deviation."""
    level, spread = heads.mean(), heads.std(ddof=1)
    points, corners = ((one - area.origin) / area.cell for one in (locations, area.corners))
    plane = _Plane(points, (heads - level) / spread)
    corner_stds = np.hypot(2 * plane.scatter, 3 * plane.std_at(corners))

    some = np.sort(np.random.default_rng(0).permutation(len(heads))[:_MOST_WELLS])
    points, residuals = points[some], plane.residuals[some]
    to_recharge, to_log = sensitivities(area.nx, area.ny, points, plane.gradient)
    east, north = (points / [area.nx, area.ny]).T
    to_corners = np.array([b * a for b in (1 - north, north) for a in (1 - east, east)]).T
    fixed = (to_corners * corner_stds**2) @ to_corners.T + np.diag((errors[some] / spread) ** 2)

    length = max(area.nx, area.ny)
    of_log = {share: _covariance(to_log, share * length) for share in _RANGES}
    mound = to_recharge.sum(axis=(1, 2))
    of_rate, of_field = np.outer(mound, mound), _covariance(to_recharge, _RECHARGE_RANGE * length)
    recharges = [(False, 2 * plane.scatter / mound.max())]
    unit = plane.scatter / np.sqrt(np.mean(np.diag(of_field)) - of_field.mean())
    recharges += [(True, size * unit) for size in _MOUNDS]

    candidates, noises = [], np.geomspace(least_error, 1.2, 40)
    for log_std, share, (varies, recharge) in product(_LOG_STDS, _RANGES, recharges):
        covariance = log_std**2 * of_log[share] + recharge**2 * (of_field if varies else of_rate)
        scores = _log_likelihoods(fixed + covariance, residuals, noises)
        # Mild preferences, which decide where the wells are too few to.
        scores -= np.log(noises / (0.5 * plane.scatter)) ** 2 / 2
        scores -= 2 * np.log(log_std) ** 2 + np.log(share / 0.3) ** 2 + _FIELD_PENALTY * varies
        candidates.append((scores.max(), noises[scores.argmax()], log_std, share, varies, recharge))
    _, error, log_std, share, varies, recharge = max(candidates)
    return Scales(
        corner_heads=level + spread * plane.at(corners),
        corner_stds=spread * corner_stds,
        log_std=log_std,
        log_range=share * length * area.cell,
        recharge_std=recharge * spread / area.cell**2,
        recharge_range=_RECHARGE_RANGE * length * area.cell if varies else None,
        error=error * spread,
    )


class _Plane:
    """Fitted to standardised heads. A gradient that the wells do not show stays near 0, unsure."""

    def __init__(self, points: Matrix, heads: Vector) -> None:
        self._centre, self._count = points.mean(axis=0), len(points)
        offsets = points - self._centre
        misses = heads - offsets @ np.linalg.lstsq(offsets, heads, rcond=0.02)[0]
        # As if one more well missed the plane by half, since three wells always lie on one.
        self.scatter = float(np.sqrt((misses @ misses + 0.25) / max(1, len(heads) - 2)))
        prior = np.eye(2) * np.mean(np.sum(offsets**2, axis=1))
        self._covariance = np.linalg.inv(offsets.T @ offsets / self.scatter**2 + prior)
        self.gradient: Vector = self._covariance @ offsets.T @ heads / self.scatter**2
        self.residuals = heads - self.at(points)

    def at(self, points: Matrix) -> Vector:
        return np.asarray((points - self._centre) @ self.gradient)

    def std_at(self, points: Matrix) -> Vector:
        offsets = points - self._centre
        of_gradient = np.sum(offsets @ self._covariance * offsets, axis=1)
        return np.asarray(np.sqrt(of_gradient + self.scatter**2 / self._count))


def sensitivities(
    nx: int, ny: int, points: Matrix, gradient: Vector
) -> tuple[FloatArray, FloatArray]:
    """Return each point's change of head with each cell's recharge and log transmissivity.

    They are G and −∇G·gradient, as [point][y][x], for the rectangle's Green's function G. That is a
    sum of sines, cut off at the grid's resolution.
    """
    waves, at_points, sines, cosines = [], [], [], []
    for axis, count in enumerate((nx, ny)):
        wave = np.pi * np.arange(1, count + 1) / count
        phases = np.outer(wave, np.arange(count) + 0.5)
        waves.append(wave)
        at_points.append(2 / count * np.sin(np.outer(points[:, axis], wave)))
        sines.append(np.sin(phases))
        cosines.append(gradient[axis] * wave[:, None] * np.cos(phases))
    modes = at_points[1][:, :, None] * at_points[0][:, None, :]
    modes /= waves[1][:, None] ** 2 + waves[0] ** 2
    in_y = sines[1].T @ modes
    return in_y @ sines[0], -(in_y @ cosines[0] + cosines[1].T @ modes @ sines[0])


def _covariance(rows: FloatArray, practical_range: float) -> Matrix:
    """Return that of the heads under a field with unit variance and exponential correlation."""
    from scipy.fft import irfft2, rfft2

    count, ny, nx = rows.shape
    lags = [np.minimum(np.arange(2 * n), np.arange(2 * n, 0, -1)) for n in (ny, nx)]
    spectrum = rfft2(np.exp(-3 * np.hypot(lags[0][:, None], lags[1]) / practical_range))
    smoothed = irfft2(rfft2(rows, (2 * ny, 2 * nx)) * spectrum)[:, :ny, :nx]
    return np.asarray(rows.reshape(count, -1) @ smoothed.reshape(count, -1).T)


def _log_likelihoods(covariance: Matrix, residuals: Vector, noises: Vector) -> Vector:
    """Return one for each standard deviation of the noise, less a constant."""
    values, vectors = np.linalg.eigh(covariance)
    variances = np.maximum(values, 0) + noises[:, None] ** 2
    return np.asarray(
        -np.sum((residuals @ vectors) ** 2 / variances + np.log(variances), axis=1) / 2
    )

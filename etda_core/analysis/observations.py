"""Observed values with their Gaussian errors."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.special import erfcx, log_ndtr

from etda_core.errors import InvalidInputError
from etda_core.support.arrays import BoolArray, FloatArray, Matrix, Vector

_RELATIONS = np.array(["=", "<", ">"])  # by side


class Observations:
    """m values with errors given by `std` (a number or m of them) or by an m × m `covariance`.

    `locations` (m × 2 or m × 3) are needed only for localisation; a row of NaN is an
    observation that has no location and reaches every parameter.

    `relations` holds "=" for a measured value, and "<" or ">" for a bound: the prediction y plus
    its error is below or above the value v. For "<" the likelihood is Φ((v − y) / std).
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        std: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        locations: ArrayLike | None = None,
        relations: ArrayLike | None = None,
    ) -> None:
        self.values: Vector = np.atleast_1d(_finite(values, "values"))
        if self.values.ndim != 1 or not self.values.size:
            raise _invalid("values", f"has shape {self.values.shape}", "Give a flat list.")
        if (std is None) == (covariance is None):
            raise _invalid("std", "needs either std or covariance", "Give exactly one of them.")
        self.covariance: Matrix | None = None
        """None when the errors are independent."""
        self._factor: Matrix | None = None
        if std is not None:
            self.std: Vector = _checked_std(_finite(std, "std"), len(self))
        else:
            matrix = _finite(covariance, "covariance")
            self.std, self._factor = _factorise(matrix, len(self))
            self.covariance = None if self._factor is None else matrix
        self.locations: Matrix | None = None
        if locations is not None:
            self.locations = np.asarray(locations, dtype=np.float64)
            if self.locations.shape not in {(len(self), 2), (len(self), 3)}:
                cause = f"has shape {self.locations.shape} for {len(self)} observations"
                raise _invalid("locations", cause, "Give [x, y] or [x, y, z] for each.")
        self.sides: Vector = bound_sides(relations, len(self))
        """1 for an upper bound, −1 for a lower one, and 0 for a measured value."""
        self.has_bounds = bool(self.sides.any())
        if self.covariance is not None and _correlates(self.covariance[self.sides != 0]):
            cause = "correlates a bound's error with another observation's"
            raise _invalid("covariance", cause, "Leave only the variance in a bound's row.")

    @classmethod
    def _none(cls) -> "Observations":
        """Return a set with nothing in it, which a user may not give."""
        empty = cls([0.0], std=1.0)
        empty.values = empty.std = empty.sides = np.empty(0)
        return empty

    def __len__(self) -> int:
        return len(self.values)

    def whiten(self, residuals: FloatArray) -> FloatArray:
        """Return L⁻¹r for each r along the last axis, where R = L Lᵀ."""
        scaled = residuals / self.std
        if self._factor is None:
            return scaled
        return np.asarray(
            solve_triangular(self._factor, scaled.T, lower=True, check_finite=False).T
        )

    def as_measured(self, predictions: FloatArray) -> FloatArray:
        """Return predictions that have the same likelihood when bounds are taken as measured."""
        if not self.has_bounds:
            return predictions
        at = np.flatnonzero(self.sides)
        values, scale = self.values[at], self.sides[at] * self.std[at]
        with np.errstate(over="ignore"):
            excess = (predictions[..., at] - values) / scale
        distance = np.where(excess > 1e8, excess, np.sqrt(-2 * log_ndtr(-np.minimum(excess, 1e8))))
        predictions = predictions.copy()
        predictions[..., at] = values + scale * distance
        return predictions

    def misfit(self, predictions: FloatArray) -> FloatArray:
        """Return (y − y_obs)ᵀ R⁻¹ (y − y_obs) for each y along the last axis; maybe infinite."""
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.square(self.whiten(self.as_measured(predictions) - self.values)).sum(axis=-1)
        return np.where(np.isnan(total), np.inf, total)

    def misfit_slopes(self, predictions: Matrix) -> Matrix:
        """Return the derivatives of half the misfit by each row of predictions."""
        residuals = self.whiten(predictions - self.values)
        if self.has_bounds:
            at = self.sides != 0
            residuals[:, at] = self.sides[at] * hazard(self.sides[at] * residuals[:, at])
        return self.as_weights(residuals)

    def sharpness(self, predictions: Matrix) -> Matrix:
        """Return half the misfit's curvature in whitened units: 1, or from 0 to 1 for a bound."""
        excess = np.clip(self.sides * (predictions - self.values) / self.std, -40, 1e3)
        return np.where(self.sides != 0, hazard(excess) * (hazard(excess) - excess), 1.0)

    def as_weights(self, whitened: FloatArray) -> FloatArray:
        """Return L⁻ᵀw for each w along the last axis: the transpose of `whiten`."""
        if self._factor is not None:
            flat = whitened.reshape(-1, len(self)).T
            flat = solve_triangular(self._factor, flat, lower=True, trans=1, check_finite=False)
            whitened = flat.T.reshape(whitened.shape)
        return whitened / self.std

    def colour(self, noise: FloatArray) -> FloatArray:
        """Turn standard normal numbers into a draw of the errors: the inverse of `whiten`."""
        return self.std * (noise if self._factor is None else (self._factor @ noise.T).T)

    def inflated(self, factor: float) -> "Observations":
        """Return the same observations with R multiplied by `factor`."""
        other = object.__new__(Observations)
        vars(other).update(vars(self))
        other.std = self.std * np.sqrt(factor)
        other.covariance = None if self.covariance is None else self.covariance * factor
        return other

    def _with_std(self, std: Vector) -> "Observations":
        """Return the same observations with other, independent errors."""
        other = object.__new__(Observations)
        vars(other).update(vars(self), std=std, covariance=None, _factor=None)
        return other

    def subset(self, keep: BoolArray) -> "Observations":
        if keep.all():
            return self
        return Observations(
            self.values[keep],
            std=self.std[keep] if self.covariance is None else None,
            covariance=None if self.covariance is None else self.covariance[np.ix_(keep, keep)],
            locations=None if self.locations is None else self.locations[keep],
            relations=_RELATIONS[self.sides[keep].astype(int)],
        )


def hazard(scores: FloatArray) -> FloatArray:
    """Return φ(z) / Φ(−z), the mean of a standard normal number that is above z."""
    return np.asarray(np.sqrt(2 / np.pi) / erfcx(scores / np.sqrt(2)))


def bound_sides(relations: ArrayLike | None, count: int) -> Vector:
    if relations is None:
        return np.zeros(count)
    given = np.asarray(relations)
    if given.shape != (count,) or not np.isin(given, _RELATIONS).all():
        raise _invalid("relations", f"is not {count} relations", 'Give "=", "<" or ">" for each.')
    return np.asarray((given == "<") - 1.0 * (given == ">"))


def _correlates(rows: Matrix) -> bool:
    return bool(np.count_nonzero(rows) > len(rows))


def _invalid(field: str, cause: str, remedy: str) -> InvalidInputError:
    return InvalidInputError(f"observations.{field}", cause, remedy)


def _finite(values: ArrayLike | None, field: str) -> FloatArray:
    array = np.asarray(values, dtype=np.float64)
    if not np.isfinite(array).all():
        raise _invalid(field, "holds NaN or Infinity", "Give finite numbers.")
    return array


def _checked_std(std: FloatArray, count: int) -> Vector:
    if std.shape not in {(), (count,)}:
        cause = f"has length {std.size} (shape {std.shape}), but there are {count} observations"
        raise _invalid("std", cause, "Give one number, or one for each observation.")
    if (std <= 0).any():
        index = int(np.argmax(std <= 0))
        field = f"std[{index}]" if std.ndim else "std"
        raise _invalid(field, f"{std.flat[index]:g} is not positive", "Give an error above zero.")
    return np.broadcast_to(std, count).copy()


def _factorise(covariance: Matrix, count: int) -> tuple[Vector, Matrix | None]:
    """Return the standard deviations and the correlation's Cholesky factor, None if diagonal."""
    if covariance.shape != (count, count):
        cause = f"has shape {covariance.shape}, but there are {count} observations"
        raise _invalid("covariance", cause, f"Give a {count} × {count} matrix.")
    indefinite = _invalid(
        "covariance",
        "is not positive definite",
        "Give positive variances and correlations that leave no observation determined by others.",
    )
    if (np.diag(covariance) <= 0).any():
        raise indefinite
    std = np.sqrt(np.diag(covariance))
    if np.count_nonzero(covariance) == count:
        return std, None
    with np.errstate(over="ignore"):
        correlation = covariance / std / std[:, None]
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
        raise _invalid("covariance", "is not symmetric", "Give both triangles of the matrix.")
    try:
        factor = cholesky(correlation, lower=True)
    except (LinAlgError, ValueError):
        raise indefinite from None
    if np.diag(factor).min() < 1e-7:
        raise indefinite
    return std, factor

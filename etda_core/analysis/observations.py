"""Observed values with their Gaussian errors."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr

from etda_core.analysis.correlations import Correlations, split_covariance
from etda_core.errors import InvalidInputError
from etda_core.support.arrays import BoolArray, FloatArray, Matrix, Vector

_RELATIONS = np.array(["=", "<", ">"])  # by side


class Observations:
    """m values with errors given by `std` (a number or m of them) or by an m × m `covariance`.

    `correlations` go with `std`, and never form that matrix.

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
        correlations: Correlations | None = None,
    ) -> None:
        self.values: Vector = np.atleast_1d(_finite(values, "values"))
        if self.values.ndim != 1 or not self.values.size:
            raise _invalid("values", f"has shape {self.values.shape}", "Give a flat list.")
        if (std is None) == (covariance is None):
            raise _invalid("std", "needs either std or covariance", "Give exactly one of them.")
        self.correlations = correlations
        """None when the errors are independent."""
        if std is not None:
            self.std: Vector = _checked_std(_finite(std, "std"), len(self))
        else:
            matrix = _finite(covariance, "covariance")
            self.std, self.correlations = split_covariance(matrix, len(self))
        self.locations: Matrix | None = None
        if locations is not None:
            self.locations = np.asarray(locations, dtype=np.float64)
            if self.locations.shape not in {(len(self), 2), (len(self), 3)}:
                cause = f"has shape {self.locations.shape} for {len(self)} observations"
                raise _invalid("locations", cause, "Give [x, y] or [x, y, z] for each.")
        self.sides: Vector = bound_sides(relations, len(self))
        """1 for an upper bound, −1 for a lower one, and 0 for a measured value."""
        self.has_bounds = bool(self.sides.any())
        if self.correlations:
            self.correlations.require_definite()
            if self.correlations.partners[self.sides != 0].any():
                cause = "correlates a bound's error with another observation's"
                remedy = "Leave only the variance in a bound's row."
                raise InvalidInputError(self.correlations.blocks[0].field, cause, remedy)

    @classmethod
    def _none(cls) -> "Observations":
        """Return a set with nothing in it, which a user may not give."""
        empty = cls([0.0], std=1.0)
        empty.values = empty.std = empty.sides = np.empty(0)
        return empty

    def __len__(self) -> int:
        return len(self.values)

    @property
    def covariance(self) -> Matrix | None:
        """The m × m matrix, formed anew each time; None when the errors are independent."""
        if self.correlations is None:
            return None
        return self.correlations.dense() * self.std * self.std[:, None]

    def whiten(self, residuals: FloatArray) -> FloatArray:
        """Return L⁻¹r for each r along the last axis, where R = L Lᵀ."""
        scaled = residuals / self.std
        return self.correlations.whitened(scaled) if self.correlations else scaled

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
        if self.correlations:
            whitened = self.correlations.whitened(whitened, transposed=True)
        return whitened / self.std

    def colour(self, noise: FloatArray) -> FloatArray:
        """Turn standard normal numbers into a draw of the errors: the inverse of `whiten`."""
        if self.correlations:
            noise = self.correlations.coloured(noise)
        return self.std * noise

    def inflated(self, factor: float) -> "Observations":
        """Return the same observations with R multiplied by `factor`."""
        other = object.__new__(Observations)
        vars(other).update(vars(self))
        other.std = self.std * np.sqrt(factor)
        return other

    def _with_std(self, std: Vector) -> "Observations":
        """Return the same observations with other, independent errors."""
        other = object.__new__(Observations)
        vars(other).update(vars(self), std=std, correlations=None)
        return other

    def subset(self, keep: BoolArray) -> "Observations":
        if keep.all():
            return self
        return Observations(
            self.values[keep],
            std=self.std[keep],
            correlations=self.correlations and self.correlations.subset(keep),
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

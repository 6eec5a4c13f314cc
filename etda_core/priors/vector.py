"""Jointly Gaussian values, such as the parameters of a PEST case."""

from functools import cached_property

import numpy as np
from scipy.linalg import LinAlgError, cholesky

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs
from etda_core.priors.base import Distribution
from etda_core.priors.ensemble import read_locations
from etda_core.priors.transforms import LARGEST, too_extreme
from etda_core.spec.base import NumberOrArray
from etda_core.spec.methods.base import Space
from etda_core.spec.priors import GaussianVector
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector
from etda_core.support.streams import member_normals

# Files keep a covariance to some eight digits, which can leave a singular one a little negative.
_WHITE = ("standard", "scores")
_JITTERS = (0.0, 1e-10, 1e-6)


class VectorPrior(Distribution):
    """Unless they are white noise, the coordinates are the unclipped values or logarithms."""

    def __init__(self, name: str, spec: GaussianVector, inputs: Inputs) -> None:
        self.name, self.names, self._where = name, spec.names, f"prior.{name}"
        self._inputs, self._base = inputs, spec.base
        given = {
            field: self._read(field, value)
            for field in ("mean", "std", "covariance", "low", "high")
            if (value := getattr(spec, field)) is not None
        }
        if spec.log10 is not None:
            given["log10"] = np.array(spec.log10, dtype=np.float64)
        self.shape = (self._count(given),)
        self._logs = np.flatnonzero(spec.log10 or [])
        self._mean, self._low, self._high = (
            np.broadcast_to(given.get(field, default), self.shape)
            for field, default in (("mean", 0.0), ("low", -np.inf), ("high", np.inf))
        )
        self._factor: Matrix | None = None
        if spec.covariance is None:
            self._std = self._positive("std", np.broadcast_to(given["std"], self.shape))
        else:
            self._std = np.sqrt(self._positive("covariance", np.diag(given["covariance"])))
            self._factor = self._factorise(given["covariance"] / np.outer(self._std, self._std))
        if (crossed := self._low >= self._high).any():
            cause = f"is not below high for {self._label(int(crossed.argmax()))}"
            raise self._invalid("low", cause, "Make low < high.")
        self.support = (float(self._raised(self._low).min()), float(self._raised(self._high).max()))
        self._points = read_locations(spec.locations, self.shape, inputs, self._where)

    def working_bytes(self) -> int:
        """Of the covariance, the correlation, and two more while its symmetry is checked."""
        return 0 if self._factor is None else 4 * self._factor.nbytes

    def size(self, space: Space) -> int:
        return self.shape[0]

    def draw(self, space: Space, seed: int, members: IntArray) -> Matrix:
        scores = member_normals(seed, self.name, members, self.shape[0])
        scores[members == self._base] = 0
        return scores if space in _WHITE else self._coloured(scores)

    def physical(self, space: Space, coordinates: Matrix) -> FloatArray:
        values = self._coloured(coordinates) if space in _WHITE else coordinates
        return self._raised(np.clip(values, self._low, self._high) if self._is_bounded else values)

    def locations(self) -> Matrix | None:
        return self._points

    def moments(self) -> tuple[Vector, Vector]:
        return self._mean, self._std

    def times_covariance(self, rows: Matrix) -> Matrix:
        if self._factor is None:
            return rows * self._std**2
        return (rows * self._std) @ self._factor @ self._factor.T * self._std

    def derivatives(self, coordinates: Matrix) -> Matrix | None:
        derivatives = ((coordinates > self._low) & (coordinates < self._high)).astype(np.float64)
        derivatives[:, self._logs] *= np.log(10) * self._raised(coordinates)[:, self._logs]
        return derivatives

    def _raised(self, values: FloatArray) -> FloatArray:
        if not len(self._logs):
            return values
        values = values.copy()
        values[..., self._logs] = 10 ** np.clip(values[..., self._logs], -120, 120)
        return values

    @cached_property
    def _is_bounded(self) -> bool:
        return bool(np.isfinite(self._low).any() or np.isfinite(self._high).any())

    def _coloured(self, scores: Matrix) -> Matrix:
        correlated = scores if self._factor is None else scores @ self._factor.T
        return np.asarray(self._mean + self._std * correlated)

    def _read(self, field: str, value: NumberOrArray) -> FloatArray:
        """Return the array. A file that names its values has them put in the order of `names`."""
        where, is_matrix = f"{self._where}.{field}", field == "covariance"
        table = self._inputs.labelled(value, where)
        values = np.asarray(table.values)
        if not np.isfinite(values).all():
            raise self._invalid(field, "has a missing or infinite value", "Give finite numbers.")
        if np.abs(values).max() > (LARGEST**2 if is_matrix else LARGEST):
            raise too_extreme(where)
        if is_matrix and (values.ndim != 2 or len(values) != values.shape[1]):
            raise self._invalid(field, f"has shape {list(values.shape)}", "Give a square matrix.")
        if not is_matrix and values.ndim:
            if values.size != max(values.shape):
                raise self._invalid(field, f"has shape {list(values.shape)}", "Give a flat list.")
            values = values.ravel()
        for axis, labels in enumerate((table.row_names, table.column_names)):
            if labels and len(labels) == len(np.atleast_1d(values)) > 1:
                values = np.take(values, self._order(field, labels), axis=axis * is_matrix)
                if is_matrix and not (table.row_names and table.column_names):
                    values = np.take(values, self._order(field, labels), axis=1 - axis)
        return values

    def _order(self, field: str, labels: tuple[str, ...]) -> list[int]:
        self.names = self.names or labels
        positions = {label.casefold(): position for position, label in enumerate(labels)}
        if absent := [name for name in self.names if name.casefold() not in positions]:
            raise self._invalid(field, f"has no {absent[0]!r}", "Use the same names throughout.")
        return [positions[name.casefold()] for name in self.names]

    def _count(self, given: dict[str, FloatArray]) -> int:
        lengths = {field: len(values) for field, values in given.items() if values.ndim}
        if self.names:
            lengths["names"] = len(self.names)
            if len({name.casefold() for name in self.names}) < len(self.names):
                raise self._invalid("names", "has a name twice", "Make them differ beyond case.")
        first, count = next(iter(lengths.items()), ("mean", 0))
        if not count:
            raise self._invalid("mean", "is one number", "Give a list, or use a normal prior.")
        for field, length in lengths.items():
            if length != count:
                cause = f"has length {length}, but {first} has length {count}"
                raise self._invalid(field, cause, "Give one entry for each value.")
        return count

    def _positive(self, field: str, values: Vector) -> Vector:
        if (wrong := values < 1 / LARGEST).any():
            position = int(wrong.argmax())
            cause = f"is {values[position]:g} for {self._label(position)}"
            raise self._invalid(field, cause, "Give every value a positive spread.")
        return values

    def _factorise(self, correlation: Matrix) -> Matrix:
        if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-6):
            raise self._invalid("covariance", "is not symmetric", "Give both triangles.")
        for jitter in _JITTERS:
            np.fill_diagonal(correlation, 1 + jitter)
            try:
                return np.asarray(cholesky(correlation, lower=True, check_finite=False))
            except LinAlgError:
                continue
        remedy = "Check the correlations: some combination of the values has a negative variance."
        raise self._invalid("covariance", "is not positive semi-definite", remedy)

    def _label(self, position: int) -> str:
        return repr(self.names[position]) if self.names else f"value {position}"

    def _invalid(self, field: str, cause: str, remedy: str) -> InvalidInputError:
        return InvalidInputError(f"{self._where}.{field}", cause, remedy)

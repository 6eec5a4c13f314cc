"""A stationary Gaussian random field."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs
from etda_core.priors.base import Distribution
from etda_core.priors.cells import Cells, build_cells
from etda_core.priors.fields.basis import Basis
from etda_core.priors.fields.basis_cache import leading_basis
from etda_core.priors.fields.blocks import BlockCorrelation
from etda_core.priors.fields.circulant import Convolution, Embedding, embedding_period
from etda_core.priors.fields.covariance import Correlation
from etda_core.priors.fields.decomposition import corner_size, is_dense, most_modes
from etda_core.priors.fields.uneven import UnevenCorrelation
from etda_core.priors.transforms import LARGEST, too_extreme
from etda_core.spec.methods.base import Space
from etda_core.spec.priors import GaussianField
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks
from etda_core.support.streams import generator, member_normals, single_normals


class FieldPrior(Distribution):
    """Drawn by Karhunen–Loève expansion or, if large and not truncated, by circulant embedding.

    An embedded field's "analysis" space is its cells, its "scores" those standardised, and its
    "standard" space the white noise. Coordinates cover the whole grid; inactive cells are set to
    the mean in the physical values.
    """

    def __init__(
        self, name: str, spec: GaussianField, inputs: Inputs, model_grid: Cells | None
    ) -> None:
        where = f"prior.{name}"
        cells = build_cells(spec.grid, inputs, f"{where}.grid") if spec.grid else model_grid
        if cells is None:
            cause = "is needed, because the model has no grid"
            raise InvalidInputError(
                f"{where}.grid", cause, 'Give one, such as {"nx": 50, "ny": 50}.'
            )
        if not 1 / LARGEST <= spec.std <= LARGEST:
            raise too_extreme(f"{where}.std")
        self.name, self.cells, self.shape = name, cells, cells.shape
        self._mean, self._std = _read_mean(spec, cells, inputs, f"{where}.mean"), spec.std
        self._correlation = _correlation(spec, cells, where)
        most = most_modes(self._correlation)
        if spec.modes is not None and spec.modes > most:
            cause = f"is above the {most:,} modes on offer for this grid and range"
            raise InvalidInputError(f"{where}.modes", cause, "Lower it, or leave it out for all.")
        self.max_modes = spec.modes or most
        """The most that `modes` and `from_modes` take."""
        self.mode_count = self.max_modes if spec.modes or is_dense(self._correlation) else 0
        """The coefficients that a member is made of; 0 for an embedded field."""
        self._period = () if self.mode_count else _period(self._correlation, where)
        self._bases: dict[int, Basis] = {}

    def size(self, space: Space) -> int:
        if self._in_cells(space) or (space == "scores" and not self.mode_count):
            return self.cells.count
        return self.mode_count or math.prod(self._period)

    def draw(self, space: Space, seed: int, members: IntArray) -> Matrix:
        def normals(rows: slice = slice(None)) -> Matrix:
            return member_normals(seed, self.name, members[rows], self.size("standard"))

        if self.embedding_in(space):
            return self._embed(len(members), normals, as_scores=True)
        if not self._in_cells(space):
            return normals()
        return self._expand(normals()) if self.mode_count else self._embed(len(members), normals)

    def rough_draw(self, seed: int, members: IntArray) -> Matrix:
        """Return an embedded field's cells more quickly, with a correlation that is less exact."""

        def normals(rows: slice) -> Matrix:
            stream = generator(seed, "rough", self.name, int(members[rows.start]))
            return single_normals(stream, self._rough.noise_size)[None]

        return self._embed(len(members), normals, self._rough)

    def physical(self, space: Space, coordinates: Matrix) -> FloatArray:
        if self._in_cells(space) and self.cells.active is not None:
            coordinates = coordinates.copy()
        return self._shaped(self._cell_values(space, coordinates))

    def embedding_in(self, space: Space) -> Embedding | None:
        """Return what draws the coordinates, if they are standardised cells."""
        return self._embedding if space == "scores" and not self.mode_count else None

    def locations(self) -> Matrix:
        return self.cells.centres()

    def moments(self) -> tuple[Vector, Vector]:
        return self._mean, np.full(self.cells.count, self._std)

    def times_covariance(self, rows: Matrix, *, single: bool = False) -> Matrix:
        if self.mode_count and (self.mode_count < self.cells.count or not self.cells.is_regular):
            basis = self._basis(self.mode_count)
            return basis.times_correlation(rows, self.mode_count) * self._std**2
        return (self._single if single else self._convolution).of_rows(rows, self._std**2)

    def between_blocks(self, sides: tuple[int, ...]) -> Convolution | None:
        """Return the covariance of the scores' `block_sums`, if it is stationary."""
        if self.mode_count or not self.cells.is_regular:
            return None
        return Convolution(BlockCorrelation.over(self._correlation, sides))

    def derivatives(self, coordinates: Matrix) -> Matrix | None:
        active = self.cells.active
        return None if active is None else active.reshape(1, -1).astype(np.float64)

    def modes(self, space: Space, coordinates: Matrix, count: int) -> Matrix:
        """Return the leading `count` coefficients, which are standard normal under the prior."""
        if self.mode_count and not self._in_cells(space):
            return coordinates[:, :count]
        fields = self._cell_values(space, coordinates)
        return self._basis(count).coefficients(fields, self._mean, self._std, count)

    def from_modes(self, coefficients: Matrix) -> FloatArray:
        """Return the fields built from just these leading coefficients."""
        return self._shaped(self._expand(coefficients))

    def working_bytes(self) -> int:
        """Return the peak memory of the decomposition and the products, without the members."""
        cells, corner = self.cells.count, corner_size(self._correlation)
        if is_dense(self._correlation):
            return 8 * corner * (cells + 5 * corner) + 8 * 4 * 128 * cells
        # An embedded field may still be asked for modes.
        lanczos: int = (
            8 * (4 * self.max_modes + 40) * corner + 8 * 12 * 2 ** len(self.shape) * cells
        )
        if not self.cells.is_regular:
            points = math.prod(self._correlation.lattice.correlation.shape)
            lanczos += 8 * 12 * 2 ** len(self.shape) * points
        return lanczos + 8 * 10 * math.prod(self._period)

    def _in_cells(self, space: Space) -> bool:
        return space in {"local", "gaussian"} or (space == "analysis" and not self.mode_count)

    def _cell_values(self, space: Space, coordinates: Matrix) -> Matrix:
        if self._in_cells(space):
            return coordinates
        if self.mode_count:
            return self._expand(coordinates)
        if space == "standard":
            return self._embed(len(coordinates), lambda row: coordinates[row])
        fields = self._std * coordinates
        fields += self._mean
        return fields

    def _basis(self, count: int) -> Basis:
        count = max(count, self.mode_count)
        if count not in self._bases:
            self._bases[count] = leading_basis(self._correlation, count)
        return self._bases[count]

    def _expand(self, coefficients: Matrix) -> Matrix:
        return self._basis(coefficients.shape[1]).fields(coefficients, self._mean, self._std)

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution(self._correlation)

    @cached_property
    def _single(self) -> Convolution:
        return Convolution(self._correlation, single=True)

    @cached_property
    def _embedding(self) -> Embedding:
        return Embedding(self._correlation, self._period)

    @cached_property
    def _rough(self) -> Embedding:
        return Embedding(self._correlation, self._period, rough=True)

    def _embed(
        self,
        count: int,
        noise: Callable[[slice], Matrix],
        embedding: Embedding | None = None,
        *,
        as_scores: bool = False,
    ) -> Matrix:
        """Take the noise one member at a time: it is several times a field's size."""
        fields, embedding = np.empty((count, self.cells.count)), embedding or self._embedding

        def build(row: slice) -> None:
            fields[row] = embedding.field(noise(row)[0])
            if not as_scores:
                fields[row] *= self._std
                fields[row] += self._mean

        map_blocks(build, count, 1)
        return fields

    def _shaped(self, fields: Matrix) -> FloatArray:
        if self.cells.active is not None:
            np.copyto(fields, self._mean, where=~self.cells.active.ravel())
        return fields.reshape(len(fields), *self.shape)


def _read_mean(spec: GaussianField, cells: Cells, inputs: Inputs, where: str) -> Vector:
    mean = inputs.array(spec.mean, where, cells.frame)
    if np.abs(mean).max() > LARGEST:
        raise too_extreme(where)
    return cells.field(mean, where).ravel() if mean.ndim else np.full(cells.count, mean)


def _correlation(spec: GaussianField, cells: Cells, where: str) -> Correlation:
    if not cells.has_heights and cells.shape[0] > 1:
        cause = "is needed, because the distances between the model's layers are not fixed"
        remedy = "Give the field a grid of its own, with nz and a size in x, y and z."
        raise InvalidInputError(f"{where}.grid", cause, remedy)
    if cells.is_regular:
        return Correlation.of(spec, cells, where)
    correlation = UnevenCorrelation.of(spec, cells, where)
    if not is_dense(correlation) and correlation.lattice_shape is None:
        cause = "is too short for so large a grid of varying widths"
        remedy = "Lengthen it, or use fewer cells, a smaller domain or equal widths."
        raise InvalidInputError(f"{where}.range", cause, remedy)
    return correlation


def _period(correlation: Correlation, where: str) -> tuple[int, ...]:
    if (period := embedding_period(correlation.lattice.correlation)) is None:
        cause = "is too long for so large a grid: the field cannot be drawn with this covariance"
        remedy = "Shorten it, or coarsen the grid."
        if most := most_modes(correlation):
            remedy = f"Give modes (up to {most}): so long a range needs few. Or coarsen the grid."
        raise InvalidInputError(f"{where}.range", cause, remedy)
    return period

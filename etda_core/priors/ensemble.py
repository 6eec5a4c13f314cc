"""Members that the user brings."""

import math
from collections.abc import Callable

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs
from etda_core.priors.base import Prior
from etda_core.priors.cells import Cells, build_cells
from etda_core.priors.members import read_members
from etda_core.priors.normal_scores import from_scores, to_scores
from etda_core.priors.transforms import LARGEST, Scale
from etda_core.spec.base import Array
from etda_core.spec.methods.base import Space
from etda_core.spec.priors import Ensemble
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector
from etda_core.support.parallel import map_blocks

_BLOCK_VALUES = 2**18


class EnsemblePrior(Prior):
    """The transform skips constant columns and inactive cells, so they come back exactly."""

    has_density = False

    def __init__(self, name: str, spec: Ensemble, inputs: Inputs, model_grid: Cells | None) -> None:
        self.name, where = name, f"prior.{name}"
        own = None if spec.grid is None else build_cells(spec.grid, inputs, f"{where}.grid")
        frame = grid.frame if (grid := own or model_grid) else None
        values, self.member_ids, self.names = read_members(spec, inputs, where, frame)
        self.count = len(values)
        self.cells = _cells(own, model_grid, values.shape[1:], where)
        self.shape = self.cells.shape if self.cells else values.shape[1:]
        self._values = values.reshape(self.count, -1)
        self._values.flags.writeable = False
        self._points = read_locations(spec.locations, self.shape, inputs, where)
        self.support = _support(spec, where)
        self._scale = Scale(spec.transform, *self.support)

        # These reductions allocate one row, however large the memory map, and keep any NaN.
        least, most = self._values.min(axis=0), self._values.max(axis=0)
        self._constant: BoolArray = least == most
        self._inactive = np.zeros_like(self._constant)
        if self.cells and self.cells.active is not None:
            self._inactive = ~self.cells.active.ravel()
        self._check_values(spec, least, most)
        # A method that keeps bounds may have clipped an inactive cell's placeholder.
        bounded_with_gaps = bool(np.isfinite(self.support).any() and self._inactive.any())
        self.is_transformed = spec.transform != "none" or bounded_with_gaps

    def size(self, space: Space) -> int:
        return int(self._values.shape[1])

    def draw(self, space: Space, seed: int, members: IntArray) -> Matrix:
        """Return the rows at these positions: a view, if they are consecutive and untransformed."""
        rows: slice | IntArray = members
        if len(members) and (np.diff(members) == 1).all():
            rows = slice(members[0], members[-1] + 1)
        if self._scale.transform == "none":
            return self._values[rows]

        def forward(columns: slice) -> Matrix:
            values = self._values[rows, columns]
            if self._scale.transform == "normal_score":
                coordinates = to_scores(self._values[:, columns])[rows]
            else:
                coordinates = self._scale.forward(values)
            np.copyto(coordinates, values, where=self._inactive[columns])
            # No mean or sum of zeros has a rounding error that could pass for spread.
            coordinates[:, self._constant[columns]] = 0
            return coordinates

        return self._by_columns(forward, len(members))

    def physical(self, space: Space, coordinates: Matrix) -> FloatArray:
        def back(columns: slice) -> Matrix:
            own = coordinates[:, columns]
            if self._scale.transform == "normal_score":
                values = from_scores(self._values[:, columns], own)
            else:
                values = self._scale.back(own)
            values = np.where(self._inactive[columns], own, values)
            np.copyto(values, self._values[0, columns], where=self._constant[columns])
            return values

        if not self.is_transformed:
            return coordinates.reshape(len(coordinates), *self.shape)
        return self._by_columns(back, len(coordinates)).reshape(len(coordinates), *self.shape)

    def limits(self, space: Space) -> tuple[float, float]:
        return self._scale.limits

    def locations(self) -> Matrix | None:
        return self.cells.centres() if self._points is None and self.cells else self._points

    def working_bytes(self) -> int:
        """Of the given members, and of the copy of their coordinates that is made if one fails."""
        return (1 + self.is_transformed) * self._values.nbytes

    def _by_columns(self, work: Callable[[slice], Matrix], rows: int) -> Matrix:
        result = np.empty((rows, self._values.shape[1]))

        def fill(columns: slice) -> None:
            result[:, columns] = work(columns)

        map_blocks(fill, result.shape[1], max(1, _BLOCK_VALUES // self.count))
        return result

    def _check_values(self, spec: Ensemble, least: Vector, most: Vector) -> None:
        def refuse(
            is_bad: Callable[[Vector], BoolArray], exempt: BoolArray | bool, why: str, remedy: str
        ) -> None:
            if (bad := (is_bad(least) | is_bad(most)) & np.logical_not(exempt)).any():
                column = int(np.argmax(bad))
                row = int(np.argmax(is_bad(self._values[:, column])))
                member = self.member_ids[row] if self.member_ids else row
                label = repr(self.names[column]) if self.names else f"value {column}"
                cause = f"{label} of member {member!r} is {self._values[row, column]:g}, {why}"
                raise InvalidInputError(f"prior.{self.name}.values", cause, remedy)

        refuse(lambda x: ~np.isfinite(x), False, "missing or not finite", "Give finite numbers.")
        refuse(lambda x: abs(x) > LARGEST, False, "too large to compute with", "Change the units.")
        low, high = self.support
        if spec.low is not None:
            refuse(lambda x: x < low, self._inactive, f"below low ({low:g})", "Lower the bound.")
        if spec.high is not None:
            refuse(lambda x: x > high, self._inactive, f"above high ({high:g})", "Raise the bound.")
        skipped = self._inactive | self._constant
        if spec.transform == "log":
            remedy = "Use another transform, or mark the cell inactive in the grid."
            refuse(lambda x: x <= 0, skipped, "but log needs positive values", remedy)
        if spec.transform == "logit":
            why = f"but logit needs values strictly between {low:g} and {high:g}"
            remedy = 'Widen low and high, or use "normal_score".'
            refuse(lambda x: (x <= low) | (x >= high), skipped, why, remedy)


def _cells(
    cells: Cells | None, model_grid: Cells | None, shape: tuple[int, ...], where: str
) -> Cells | None:
    if cells is None:
        return model_grid if shape and model_grid and model_grid.fits(shape) else None
    if not cells.fits(shape):
        cause = f"a member has shape {list(shape)}, but the grid is {list(cells.shape)}"
        remedy = "Give members first, each as [ny][nx] or a flat list with x fastest."
        raise InvalidInputError(f"{where}.values", cause, remedy)
    return cells


def read_locations(
    given: Array | None, shape: tuple[int, ...], inputs: Inputs, where: str
) -> Matrix | None:
    if given is None:
        return None
    where = f"{where}.locations"
    points, count = inputs.array(given, where), math.prod(shape)
    if points.shape[-1:] not in {(2,), (3,)} or points.shape[:-1] not in {(count,), shape}:
        cause = f"has shape {list(points.shape)}, but a member has {count} values"
        raise InvalidInputError(where, cause, "Give [x, y] or [x, y, z] for each value.")
    if max(-points.min(), points.max()) > LARGEST:
        raise InvalidInputError(where, "is too large to compute with", "Change the units.")
    return points.reshape(count, -1)


def _support(spec: Ensemble, where: str) -> tuple[float, float]:
    defaults = {"logit": (0.0, 1.0), "log": (0.0, math.inf)}
    low, high = defaults.get(spec.transform, (-math.inf, math.inf))
    for field, bound in (("low", spec.low), ("high", spec.high)):
        if bound is not None and abs(bound) > LARGEST:
            raise InvalidInputError(f"{where}.{field}", "is too large", "Leave it out.")
    if spec.low is not None:
        low = max(spec.low, 0.0) if spec.transform == "log" else spec.low
    if spec.high is not None:
        high = spec.high
    if low >= high:
        cause = f"leaves no values: under {spec.transform} the bounds are {low:g} and {high:g}"
        field = "low" if spec.high is None else "high"
        raise InvalidInputError(f"{where}.{field}", cause, "Give both, with low < high.")
    return low, high

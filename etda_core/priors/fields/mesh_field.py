"""A Gaussian field on cells of any shape, with a constant for each zone."""

import math

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.formats.inputs import Inputs
from etda_core.priors.base import Distribution
from etda_core.priors.fields.scattered import Exact, OnLattice
from etda_core.priors.mesh import centres, layer_depths
from etda_core.priors.transforms import LARGEST, too_extreme
from etda_core.spec.methods.base import Space
from etda_core.spec.priors import MeshField
from etda_core.support.arrays import FloatArray, IntArray, Matrix, Vector
from etda_core.support.parallel import blocks
from etda_core.support.streams import member_normals

_WHITE = ("standard", "scores")
_EXACT_VALUES = 16_000_000
"""The zones' exact correlation matrices together hold no more numbers than this."""
_NOISE_VALUES = 2**22


class MeshPrior(Distribution):
    """Cells of one zone have the covariance std² ρ(h) + constant_std², and others none.

    h is measured between the cells' centres on the map, and across the layers by their mean
    thicknesses, so that the correlation follows layers that dip. The coordinates are the values
    of the cells that take part, or white noise. Other cells have the value 0.
    """

    def __init__(self, name: str, spec: MeshField, inputs: Inputs) -> None:
        self.name, self._spec, self._inputs, self._where = name, spec, inputs, f"prior.{name}"
        if not 1 / LARGEST <= math.hypot(spec.std, spec.constant_std) <= LARGEST:
            raise too_extreme(f"{self._where}.std")
        mesh = self.mesh()
        zones = self._read_zones(mesh.shape[:-2])
        self.shape, self.active = zones.shape, zones != 0
        self.multiplied = None if spec.multiplies is None else self._read_multiplied()
        mesh = mesh[: len(zones)]
        self._centres = centres(mesh[self.active])
        depths = layer_depths(mesh, zones)[np.nonzero(zones)[0]]
        scaled, numbers = self._in_ranges(np.c_[self._centres, depths]), zones[self.active]
        order = np.argsort(numbers, kind="stable")
        self._zones = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        self._fields = [self._field(scaled[own]) for own in self._zones] if spec.std else []

    def mesh(self) -> FloatArray:
        """Read it anew: it is many times a member's size, and several entries may share it."""
        mesh = self._inputs.array(self._spec.mesh, where := f"{self._where}.mesh")
        if mesh.ndim not in (4, 5) or mesh.shape[-1] != 4 or mesh.shape[-2] < 3:
            remedy = "Give [layer][cell][corner][x, y, top, bottom], with at least three corners."
            raise InvalidInputError(where, f"has shape {list(mesh.shape)}", remedy)
        if np.abs(mesh).max() > LARGEST:
            raise too_extreme(where)
        return mesh

    def size(self, space: Space) -> int:
        if space in _WHITE:
            return len(self._zones) + sum(one.noise_size for one in self._fields)
        return len(self._centres)

    def draw(self, space: Space, seed: int, members: IntArray) -> Matrix:
        size = self.size("standard")
        if space in _WHITE:
            return member_normals(seed, self.name, members, size)
        values = np.empty((len(members), len(self._centres)))
        for rows in blocks(len(members), max(1, _NOISE_VALUES // size)):
            values[rows] = self._coloured(member_normals(seed, self.name, members[rows], size))
        return values

    def physical(self, space: Space, coordinates: Matrix) -> FloatArray:
        values = np.zeros((len(coordinates), *self.shape))
        values[:, self.active] = self._coloured(coordinates) if space in _WHITE else coordinates
        return values

    def locations(self) -> Matrix:
        return self._centres

    def moments(self) -> tuple[Vector, Vector]:
        count, std = len(self._centres), math.hypot(self._spec.std, self._spec.constant_std)
        return np.zeros(count), np.full(count, std)

    def times_covariance(self, rows: Matrix) -> Matrix:
        products = np.empty(rows.shape)
        for index, own in enumerate(self._zones):
            part = rows[:, own]
            product = self._spec.constant_std**2 * part.sum(axis=1, keepdims=True)
            if self._fields:
                product = product + self._spec.std**2 * self._fields[index].times_correlation(part)
            products[:, own] = product
        return products

    def derivatives(self, coordinates: Matrix) -> Matrix | None:
        raise NotImplementedError("no model with gradients takes a mesh")

    def working_bytes(self) -> int:
        return sum(one.working_bytes for one in self._fields) + 16 * _NOISE_VALUES

    def _coloured(self, noise: Matrix) -> Matrix:
        """The noise has a number for each zone's constant, and then those of each zone's field."""
        values, start = np.empty((len(noise), len(self._centres))), len(self._zones)
        for index, own in enumerate(self._zones):
            values[:, own] = self._spec.constant_std * noise[:, index, None]
        for own, field in zip(self._zones, self._fields, strict=False):
            values[:, own] += self._spec.std * field.fields(noise[:, start:][:, : field.noise_size])
            start += field.noise_size
        return values

    def _field(self, points: Matrix) -> Exact | OnLattice:
        if len(points) * len(self._centres) <= _EXACT_VALUES:
            return Exact(self._spec.covariance, points)
        if (field := OnLattice(self._spec.covariance, points)).period is None:
            cause = "is too long for so many cells: the field cannot be drawn with this covariance"
            raise InvalidInputError(f"{self._where}.range", cause, "Shorten it.")
        return field

    def _in_ranges(self, points: Matrix) -> Matrix:
        given = self._spec.range
        ranges = [*given, given[-1]][:3] if isinstance(given, list) else [given] * 3
        cosine, sine = (turn(math.radians(self._spec.angle)) for turn in (math.cos, math.sin))
        axes = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
        with np.errstate(over="ignore"):
            scaled: Matrix = (points - points[0]) @ axes / ranges
        if not np.abs(scaled).max() < 1e6:
            cause = "is under a millionth of the mesh's extent"
            raise InvalidInputError(f"{self._where}.range", cause, "Use the mesh's units.")
        return scaled

    def _read_zones(self, shape: tuple[int, ...]) -> FloatArray:
        self._inputs.limits.check("cells", math.prod(shape), f"{self._where}.mesh", "cells")
        if self._spec.zones is None:
            return np.ones(shape)
        zones = self._inputs.array(self._spec.zones, where := f"{self._where}.zones")
        layers, rest = divmod(zones.size, math.prod(shape[1:]))
        if rest or layers > shape[0] or (zones.ndim > 1 and zones.shape[-1] != shape[-1]):
            cause = f"has shape {list(zones.shape)}, but the mesh's cells are {list(shape)}"
            raise InvalidInputError(where, cause, "Give a number for each cell.")
        if not zones.any():
            raise InvalidInputError(where, "leaves every cell out", "Give some a number above 0.")
        return zones.reshape(layers, *shape[1:])

    def _read_multiplied(self) -> FloatArray:
        values = self._inputs.array(self._spec.multiplies or 0.0, at := f"{self._where}.multiplies")
        if values.size != self.active.size:
            cause = f"has shape {list(values.shape)}, but the field's is {list(self.shape)}"
            raise InvalidInputError(at, cause, "Give a number for each cell.")
        return values.reshape(self.shape)

"""The resistance between a cell and the side or the well at which a condition is given."""

import math
from dataclasses import replace

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.aquifer.strata import Strata
from etda_core.models.darcy.conditions import Conditions
from etda_core.models.darcy.quantities import ONE, QuantityReader
from etda_core.models.darcy.values import POSITIVE, Assembled, Gradients, Parameters
from etda_core.support.arrays import FloatArray, Matrix

_PEACEMAN = math.exp(-np.euler_gamma) / 2


class Borders:
    """A side is half a cell away. A well with a radius lies behind Thiem's resistance.

    That is ln(r_e / r) / 2π√(T_x T_y), where r_e is the distance at which radial flow has the
    cell's own head (Peaceman's equivalent radius). A well without a radius has no resistance.
    """

    def __init__(self, conditions: Conditions, strata: Strata, reader: QuantityReader) -> None:
        faces, count = conditions.face_count, len(strata.areas)
        self._conditions = conditions
        self._face_halves = conditions.cells[:faces] + count * conditions.face_axes
        wells = [index for index, well in enumerate(conditions.wells) if well.radius is not None]
        self.bores = faces + np.array(wells, dtype=np.int64)
        """The conditions that are wells with a radius."""
        cells = conditions.cells[self.bores]
        self._bore_halves = cells, cells + count
        self._dx, self._dy = strata.dx[cells], strata.dy[cells]
        self._radii = Assembled(len(wells))
        self.known_radii: dict[int, float] = {}
        """By well. An uncertain one counts as next to nothing."""
        for at, index in enumerate(wells):
            where, given = f"model.wells[{index}].radius", conditions.wells[index].radius
            radius = reader.read(given or 0.0, where, replace(ONE, bounds=POSITIVE))
            self._radii.add(slice(at, at + 1), radius)
            known = float(radius.of({})[0, 0]) if radius.is_fixed else 1e-9 * self._dx[at]
            self.known_radii[index] = known
            widest = _PEACEMAN / 2 * math.hypot(self._dx[at], self._dy[at])
            if conditions.is_head[faces + index] and known >= widest:
                cause = f"a well with a head must be narrower than {widest:.3g} in this cell"
                raise InvalidInputError(where, cause, "Widen the cell, or leave the radius out.")

    def resistances(self, halves: Matrix, parameters: Parameters) -> Matrix:
        """Return one for each condition."""
        found = np.zeros((len(halves), len(self._conditions.cells)))
        found[:, : len(self._face_halves)] = halves[:, self._face_halves]
        if len(self.bores):
            scale, logarithm, _ = self._thiem(halves, parameters)
            found[:, self.bores] = scale * logarithm
        return found

    def too_wide(self, resistances: Matrix) -> dict[int, str]:
        """Return the members in which a well with a head would conduct without limit."""
        held = self.bores[self._conditions.is_head[self.bores]]
        wells = held - self._conditions.face_count
        return {
            member: f"model.wells[{wells[column]}].radius: the well is too wide for its cell"
            for member, column in np.argwhere(resistances[:, held] <= 0).tolist()
        }

    def pass_on(
        self,
        gradient: FloatArray,
        halves: Matrix,
        by_halves: FloatArray,
        parameters: Parameters,
        gradients: Gradients,
    ) -> None:
        """Take derivatives by the resistances to the radii, and to the halves' logarithms."""
        at = self._face_halves
        np.add.at(by_halves.T, at, (gradient[..., : len(at)] * halves[:, at]).T)
        scale, logarithm, bend = self._thiem(halves, parameters)
        by_logarithm = gradient[..., self.bores] * scale
        for at, sign in zip(self._bore_halves, (1, -1), strict=True):
            np.add.at(by_halves.T, at, (by_logarithm * (logarithm / 2 + sign * bend)).T)
        self._radii.pass_on(-by_logarithm / self._radii.of(parameters), parameters, gradients)

    def _thiem(self, halves: Matrix, parameters: Parameters) -> tuple[Matrix, Matrix, Matrix]:
        """Return 1 / 2π√(T_x T_y), ln(r_e / r), and the latter's derivative by ln(T_y / T_x)."""
        in_x, in_y = (halves[:, at] for at in self._bore_halves)
        root = np.sqrt(in_x / in_y) * self._dy / self._dx
        across = (root * self._dx) ** 2
        equivalent = _PEACEMAN * np.sqrt(across + self._dy**2) / (1 + root)
        bend = (across / (across + self._dy**2) - root / (1 + root)) / 2
        return np.sqrt(in_x * in_y) / np.pi, np.log(equivalent / self._radii.of(parameters)), bend

"""The quantities that fill the grid: permeability and the source."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.quantities import QuantityReader
from etda_core.models.darcy.values import LOGARITHM, POSITIVE, Gradients, Parameters, Value
from etda_core.priors.cells import Cells
from etda_core.spec.darcy.model import NAMED_SOURCES, CellPermeability, LayeredPermeability
from etda_core.spec.darcy.quantities import Quantity
from etda_core.support.arrays import FloatArray, Matrix


class Layers:
    """The paper's two layers and fault."""

    is_fixed = False

    def __init__(self, spec: LayeredPermeability, grid: Cells, reader: QuantityReader) -> None:
        self._geometry = [
            reader.number(getattr(spec, name), f"model.permeability.{name}")
            for name in ("left", "right", "throw")
        ]
        self._lower = reader.per_cell(spec.lower, "model.permeability.lower", POSITIVE)
        self._upper = reader.per_cell(spec.upper, "model.permeability.upper", POSITIVE)
        self._eastward = grid.shares(0)
        self._heights = grid.middles(1)[:, None]

    def of(self, parameters: Parameters, period: int = 0) -> Matrix:
        west, east, throw = (value.of(parameters) for value in self._geometry)
        interface = west + (east - west) * self._eastward - throw * (self._eastward > 0.5)
        below = (self._heights < interface[:, None, :]).reshape(len(interface), -1)
        # Comparing with NaN would quietly put every cell in the upper layer.
        poison = np.where(np.isfinite(interface).all(axis=1, keepdims=True), 0.0, np.nan)
        return np.where(below, self._lower.of(parameters), self._upper.of(parameters) + poison)

    def pass_on(
        self, gradient: FloatArray, parameters: Parameters, gradients: Gradients, period: int = 0
    ) -> None:
        raise NotImplementedError("the layered permeability is not differentiable")


def read_permeability(
    spec: CellPermeability | LayeredPermeability, grid: Cells, reader: QuantityReader
) -> Value:
    """Return k, or its logarithm for the type "log"."""
    if isinstance(spec, LayeredPermeability):
        return Layers(spec, grid, reader)
    bounds = LOGARITHM if spec.type == "log" else POSITIVE
    return reader.per_cell(spec.values, "model.permeability.values", bounds)


def read_source(
    source: Quantity, grid: Cells, reader: QuantityReader, prior_names: Container[str]
) -> Value:
    """Return the source per unit area. One that is not given by layer enters at the top."""
    positions = replace(reader.cells, is_stress=True)
    if len(active := positions.used) > 1:
        positions = replace(positions, split=np.ravel(active & (active.cumsum(axis=0) == 1)) * 1.0)
    if not isinstance(source, str) or source not in NAMED_SOURCES:
        return reader.read(source, "model.source", positions)
    if source in prior_names:
        cause = f"{source!r} is a built-in source, but a prior has that name too"
        raise InvalidInputError("model.source", cause, "Rename the prior.")
    wave = np.cos if source == "cosine" else np.sin
    along_x, along_y = (wave(np.pi * grid.middles(axis)) for axis in (0, 1))
    return reader.read(2 * np.pi**2 * np.outer(along_y, along_x), "model.source", positions)

"""The quantities that fill the grid: permeability and the source."""

from collections.abc import Container

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.quantities import (
    FINITE,
    LOGARITHM,
    POSITIVE,
    Parameters,
    QuantityReader,
    Value,
)
from etda_core.priors.cells import Cells
from etda_core.spec.base import Quantity
from etda_core.spec.darcy import NAMED_SOURCES, CellPermeability, LayeredPermeability
from etda_core.support.arrays import Matrix


class Layers:
    """The paper's two layers and fault."""

    def __init__(self, spec: LayeredPermeability, grid: Cells, reader: QuantityReader) -> None:
        self._geometry = [
            reader.number(getattr(spec, name), f"model.permeability.{name}")
            for name in ("left", "right", "throw")
        ]
        self._lower = reader.per_cell(spec.lower, "model.permeability.lower", POSITIVE)
        self._upper = reader.per_cell(spec.upper, "model.permeability.upper", POSITIVE)
        self._eastward = (np.arange(grid.shape[1]) + 0.5) / grid.shape[1]
        self._heights = _axis_centres(grid, 1)[:, None]

    def of(self, parameters: Parameters) -> Matrix:
        west, east, throw = (value.of(parameters) for value in self._geometry)
        interface = west + (east - west) * self._eastward - throw * (self._eastward > 0.5)
        below = (self._heights < interface[:, None, :]).reshape(len(interface), -1)
        # Comparing with NaN would quietly put every cell in the upper layer.
        poison = np.where(np.isfinite(interface).all(axis=1, keepdims=True), 0.0, np.nan)
        return np.where(below, self._lower.of(parameters), self._upper.of(parameters) + poison)


def read_permeability(
    spec: CellPermeability | LayeredPermeability, grid: Cells, reader: QuantityReader
) -> Value | Layers:
    """Return k, or its logarithm for the type "log"."""
    if isinstance(spec, LayeredPermeability):
        return Layers(spec, grid, reader)
    bounds = LOGARITHM if spec.type == "log" else POSITIVE
    return reader.per_cell(spec.values, "model.permeability.values", bounds)


def read_source(
    source: Quantity, grid: Cells, reader: QuantityReader, prior_names: Container[str]
) -> Value:
    """Return the source per unit area."""
    if not isinstance(source, str) or source not in NAMED_SOURCES:
        return reader.per_cell(source, "model.source")
    if source in prior_names:
        cause = f"{source!r} is a built-in source, but a prior has that name too"
        raise InvalidInputError("model.source", cause, "Rename the prior.")
    wave = np.cos if source == "cosine" else np.sin
    along_x, along_y = (wave(np.pi * _axis_centres(grid, axis)) for axis in (0, 1))
    values = (2 * np.pi**2 * np.outer(along_y, along_x)).reshape(1, -1)
    return Value("model.source", FINITE, values)


def _axis_centres(grid: Cells, axis: int) -> Matrix:
    return grid.origin[axis] + (np.arange(grid.shape[1 - axis]) + 0.5) * grid.spacing[axis]

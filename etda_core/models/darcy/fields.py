"""The quantities that fill the grid: permeability and the source."""

from collections.abc import Callable, Container
from typing import TypeAlias

import numpy as np

from etda_core.errors import InvalidInputError
from etda_core.models.darcy.quantities import (
    LOGARITHM,
    POSITIVE,
    Parameters,
    QuantityReader,
)
from etda_core.priors.cells import Cells
from etda_core.spec.base import Quantity
from etda_core.spec.darcy import NAMED_SOURCES, CellPermeability, LayeredPermeability
from etda_core.support.arrays import Matrix

Field: TypeAlias = Callable[[Parameters], Matrix]
"""Gives (members or 1, cells or 1) values."""


def read_permeability(
    spec: CellPermeability | LayeredPermeability, grid: Cells, reader: QuantityReader
) -> Field:
    """Return k, or its logarithm for the type "log"."""
    where = "model.permeability"
    if isinstance(spec, CellPermeability):
        bounds = LOGARITHM if spec.type == "log" else POSITIVE
        return reader.per_cell(spec.values, f"{where}.values", bounds).of

    left = reader.number(spec.left, f"{where}.left")
    right = reader.number(spec.right, f"{where}.right")
    throw = reader.number(spec.throw, f"{where}.throw")
    lower = reader.per_cell(spec.lower, f"{where}.lower", POSITIVE)
    upper = reader.per_cell(spec.upper, f"{where}.upper", POSITIVE)
    eastward = (np.arange(grid.shape[1]) + 0.5) / grid.shape[1]
    heights = _axis_centres(grid, 1)[:, None]

    def layered(parameters: Parameters) -> Matrix:
        west, east = left.of(parameters), right.of(parameters)
        interface = west + (east - west) * eastward - throw.of(parameters) * (eastward > 0.5)
        below = (heights < interface[:, None, :]).reshape(len(interface), -1)
        # Comparing with NaN would quietly put every cell in the upper layer.
        poison = np.where(np.isfinite(interface).all(axis=1, keepdims=True), 0.0, np.nan)
        return np.where(below, lower.of(parameters), upper.of(parameters) + poison)

    return layered


def read_source(
    source: Quantity, grid: Cells, reader: QuantityReader, prior_names: Container[str]
) -> Field:
    """Return the source per unit area."""
    if not isinstance(source, str) or source not in NAMED_SOURCES:
        return reader.per_cell(source, "model.source").of
    if source in prior_names:
        cause = f"{source!r} is a built-in source, but a prior has that name too"
        raise InvalidInputError("model.source", cause, "Rename the prior.")
    wave = np.cos if source == "cosine" else np.sin
    along_x, along_y = (wave(np.pi * _axis_centres(grid, axis)) for axis in (0, 1))
    values = (2 * np.pi**2 * np.outer(along_y, along_x)).reshape(1, -1)
    return lambda _: values


def _axis_centres(grid: Cells, axis: int) -> Matrix:
    return grid.origin[axis] + (np.arange(grid.shape[1 - axis]) + 0.5) * grid.spacing[axis]

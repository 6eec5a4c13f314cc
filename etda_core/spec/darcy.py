"""The steady Darcy model, −∇·(k∇p) = f."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from etda_core.spec.abilities import Abilities, ModelOptions
from etda_core.spec.base import Label, Positive, Quantity, Spec, refusal
from etda_core.spec.grid import Grid

NAMED_SOURCES = ("cosine", "sine")
BATCHED_CELLS = 1024 * 1024
"""Larger grids go to the library solver."""


class CellPermeability(Spec):
    """Permeability, or its natural logarithm, for all cells or for each."""

    type: Literal["log", "linear"]
    values: Quantity


class LayeredPermeability(Spec):
    """Two layers and a vertical fault: the paper's a, b, c, k₁ and k₂."""

    type: Literal["layered"]
    left: Quantity
    right: Quantity
    throw: Quantity
    lower: Quantity
    upper: Quantity


class Side(Spec):
    """A head, or an inflow per unit length: one value, or a line from start to end."""

    type: Literal["head", "flux"]
    value: Quantity | None = None
    start: Quantity | None = None
    end: Quantity | None = None

    @model_validator(mode="after")
    def _value_or_line(self) -> Self:
        given = (self.value is not None, self.start is not None, self.end is not None)
        if given not in {(True, False, False), (False, True, True)}:
            raise refusal("needs either value, or both start and end", "Give one of the two forms.")
        return self


class Boundary(Spec):
    west: Side = Side(type="head", value=0.0)
    east: Side = Side(type="head", value=0.0)
    south: Side = Side(type="head", value=0.0)
    north: Side = Side(type="head", value=0.0)


class Well(Spec):
    name: Label
    location: Annotated[list[float], Field(min_length=2, max_length=2)]
    rate: Quantity | None = Field(None, description="Injection is positive.")
    head: Quantity | None = None

    @model_validator(mode="after")
    def _rate_or_head(self) -> Self:
        if (self.rate is None) == (self.head is None):
            raise refusal("needs either rate or head", "Give exactly one of them.")
        return self


class Darcy(ModelOptions):
    type: Literal["darcy"]
    grid: Grid
    permeability: Annotated[CellPermeability | LayeredPermeability, Field(discriminator="type")]
    anisotropy: Quantity = Field(1.0, description="k_y / k_x.")
    source: Quantity = Field(0.0, description='Per unit area; or "cosine" or "sine".')
    boundary: Boundary = Boundary()
    wells: list[Well] = Field([])
    kernel_width: Positive | None = Field(
        None, description="The σ of the paper's observation functional; default: interpolation."
    )

    @property
    def own_grid(self) -> Grid:
        return self.grid

    @property
    def abilities(self) -> Abilities:
        lacking = None
        if self.permeability.type == "layered":
            lacking = "the layered permeability is not differentiable"
        elif self.grid.nx * self.grid.ny > BATCHED_CELLS:
            lacking = f"the darcy model has them for at most {BATCHED_CELLS:,} cells"
        return Abilities("here", lacking)

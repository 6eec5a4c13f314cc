"""A grid of rectangular cells."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from etda_core.spec.base import Array, Count, NumberOrArray, Positive, Spec, refusal

UNIT_SIZE = [1.0, 1.0]


class Grid(Spec):
    """Fields on it are [ny][nx], or [nz][ny][nx] when nz is given; row 0 is at the lowest y."""

    nx: Count
    ny: Count
    nz: Count | None = Field(None, description="Layers. The darcy model's first is at the top.")
    size: Annotated[list[Positive], Field(min_length=2, max_length=3)] = Field(
        UNIT_SIZE, description="The whole extent in x, y and, with nz, z (default 1)."
    )
    dx: NumberOrArray | None = Field(None, description="The columns' widths, in place of size.")
    dy: NumberOrArray | None = Field(None, description="The rows' widths, in place of size.")
    origin: Annotated[list[float], Field(min_length=2, max_length=3)] = Field(
        [0.0, 0.0], description="The first cell's outer corner: the lowest, unless it is rotated."
    )
    rotation: float = Field(
        0.0, description="Degrees from the x axis to the rows, towards y, about the origin."
    )
    left_handed: bool = Field(
        False, description="Whether the rows follow each other to the right of the first."
    )
    active: Array | None = Field(None, description="1 or true for each cell that takes part.")

    @model_validator(mode="after")
    def _third_axis_needs_layers(self) -> Self:
        for name in ("size", "origin"):
            if self.nz is None and len(getattr(self, name)) == 3:
                raise refusal("has three values, but the grid has no nz", "Give two.", at=name)
        return self

    @model_validator(mode="after")
    def _both_widths(self) -> Self:
        if (self.dx is None) != (self.dy is None) and self.size == UNIT_SIZE:
            absent, count = ("dx", self.nx) if self.dx is None else ("dy", self.ny)
            if count > 1:
                raise refusal("is needed beside the other axis's widths", "Add it.", at=absent)
        return self


class Strata(Grid):
    """A model's grid, whose layers lie from the top down. No request holds one as such."""

    surfaces: list[Any]
    """The model's `top` and `bottom`, if it has them."""

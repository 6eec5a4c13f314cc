"""A regular grid of cells."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from etda_core.spec.base import Array, Count, Positive, Spec, refusal


class Grid(Spec):
    """Fields on it are [ny][nx], or [nz][ny][nx] when nz is given; row 0 is at the lowest y."""

    nx: Count
    ny: Count
    nz: Count | None = Field(None, description="Layers. The darcy model has none.")
    size: Annotated[list[Positive], Field(min_length=2, max_length=3)] = Field(
        [1.0, 1.0], description="The whole extent in x, y and, with nz, z (default 1)."
    )
    origin: Annotated[list[float], Field(min_length=2, max_length=3)] = Field(
        [0.0, 0.0], description="The corner with the lowest coordinates."
    )
    active: Array | None = Field(None, description="1 or true for each cell that takes part.")

    @model_validator(mode="after")
    def _third_axis_needs_layers(self) -> Self:
        for name in ("size", "origin"):
            if self.nz is None and len(getattr(self, name)) == 3:
                raise refusal("has three values, but the grid has no nz", "Give two.", at=name)
        return self

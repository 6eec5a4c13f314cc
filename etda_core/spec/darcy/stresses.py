"""What drives the flow: sides, wells, fixed heads, and exchanges with water outside."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from etda_core.spec.base import Array, Index, Label, Spec, refusal
from etda_core.spec.darcy.quantities import Quantity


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
    layer: Index | None = Field(None, description="Default: the highest that is active there.")
    radius: Quantity | None = Field(None, description="With it, the well has a head of its own.")

    @model_validator(mode="after")
    def _rate_or_head(self) -> Self:
        if (self.rate is None) == (self.head is None):
            raise refusal("needs either rate or head", "Give exactly one of them.")
        return self


class FixedHead(Spec):
    cells: Array = Field(description="1 for each cell that is held, 0 for the others.")
    value: Quantity


class Exchange(Spec):
    """An inflow of conductance × (head − the cell's head), which a river's bed limits."""

    name: Label
    type: Literal["general_head", "river", "drain"]
    head: Quantity = Field(description="A river's stage, or a drain's level.")
    conductance: Quantity = Field(description="Per location, per length of line, or per area.")
    bottom: Quantity | None = Field(None, description="Of a river's bed.")
    locations: Array | None = Field(None, description="[x, y] for each.")
    line: Array | None = Field(None, description="[x, y] for each vertex.")
    cells: Array | None = Field(None, description="1 for each cell that it covers.")
    layer: Index | None = Field(None, description="Default: the highest that is active there.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(place is not None for place in (self.locations, self.line, self.cells)) != 1:
            raise refusal("needs one of locations, line and cells", "Give exactly one of them.")
        if self.type == "river" and self.bottom is None:
            raise refusal("a river needs it", "Give the level of the bed.", at="bottom")
        if self.type != "river" and self.bottom is not None:
            raise refusal("only a river has one", "Leave it out.", at="bottom")
        return self

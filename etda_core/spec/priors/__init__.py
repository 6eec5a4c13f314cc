"""Prior distributions."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from etda_core.spec.base import (
    Array,
    Count,
    FileRef,
    Index,
    Label,
    MemberArray,
    NumberOrArray,
    Positive,
    Spec,
    refusal,
)
from etda_core.spec.grid import Grid
from etda_core.spec.priors.scalars import ScalarSpec, Transform, check_interval

Covariance: TypeAlias = Literal["exponential", "gaussian", "spherical", "matern32", "matern52"]
Range: TypeAlias = Positive | Annotated[list[Positive], Field(min_length=2, max_length=3)]
_RANGE = "The practical range, or [major, minor] and a vertical one (default: minor)."
_ANGLE = "Degrees from the x axis to the major one, towards y."


class GaussianField(Spec):
    """A stationary Gaussian random field on a grid."""

    type: Literal["gaussian_field"]
    mean: NumberOrArray = 0.0
    std: Positive = 1.0
    covariance: Covariance = "exponential"
    range: Range = Field(description=_RANGE)
    angle: float = Field(0.0, description=_ANGLE)
    modes: Count | None = Field(None, description="Keep only this many Karhunen–Loève modes.")
    grid: Grid | None = Field(None, description="Default: the model's.")


class MeshField(Spec):
    """A Gaussian field of mean 0 on cells of any shape, plus a Gaussian constant for each zone."""

    type: Literal["mesh_field"]
    mesh: FileRef = Field(
        description="[layer][cell][corner][x, y, top, bottom], or with [row][column] for [cell]."
    )
    zones: Array | None = Field(
        None,
        description="A number for each cell of the top layers, or 0 to leave it out. Zones are "
        "independent. Default: one zone of all cells.",
    )
    std: float = Field(1.0, ge=0, description="Of the field.")
    constant_std: float = Field(0.0, ge=0, description="Of each zone's constant.")
    covariance: Covariance = "exponential"
    range: Range = Field(description=_RANGE)
    angle: float = Field(0.0, description=_ANGLE)
    multiplies: Array | None = Field(
        None, description="For each cell, a value that maps show multiplied by 10 to the field."
    )
    label: Label | None = Field(None, description="What maps call that product.")

    @model_validator(mode="after")
    def _has_spread(self) -> Self:
        if not self.std and not self.constant_std:
            raise refusal("and constant_std are both 0", "Make one of them positive.", at="std")
        return self


class GaussianVector(Spec):
    """Jointly Gaussian values. A single number stands for all of them."""

    type: Literal["gaussian_vector"]
    mean: NumberOrArray
    std: NumberOrArray | None = None
    covariance: Array | None = None
    names: list[Label] | None = Field(None, min_length=1, description="One for each value.")
    locations: Array | None = Field(None, description="[x, y] or [x, y, z] for each value.")
    low: NumberOrArray | None = Field(None, description="A value below it is set to it.")
    high: NumberOrArray | None = Field(None, description="A value above it is set to it.")
    log10: list[bool] | None = Field(
        None, description="True for a value whose base-10 logarithm the other fields describe."
    )
    base: Index | None = Field(None, description="The member that is the mean, as PEST's base.")

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.std is None) == (self.covariance is None):
            raise refusal("needs either std or covariance", "Give exactly one of them.", at="std")
        return self


class Ensemble(Spec):
    """Members that the user brings."""

    type: Literal["ensemble"]
    values: MemberArray = Field(description="Members first; or a list of files, one a member.")
    names: list[Label] | None = Field(None, description="One for each of a member's values.")
    members: list[Index | Label] | None = Field(
        None, min_length=1, description="The members' ids. They select from a file's named rows."
    )
    locations: Array | None = Field(None, description="[x, y] or [x, y, z] for each value.")
    grid: Grid | None = None
    transform: Transform = "none"
    low: float | None = Field(None, description="A lower bound; for logit, 0 by default.")
    high: float | None = Field(None, description="An upper bound; for logit, 1 by default.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_interval(self.low, self.high)
        if self.locations is not None and self.grid is not None:
            raise refusal("locations and grid are both given", "Give one of them.", at="grid")
        return self


PriorSpec: TypeAlias = Annotated[
    ScalarSpec | GaussianField | MeshField | GaussianVector | Ensemble, Field(discriminator="type")
]

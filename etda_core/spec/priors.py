"""Prior distributions."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from etda_core.spec.base import (
    Array,
    Count,
    Index,
    Label,
    MemberArray,
    NumberOrArray,
    Positive,
    Spec,
    refusal,
)
from etda_core.spec.grid import Grid

Transform: TypeAlias = Literal["normal_score", "logit", "log", "none"]
Covariance: TypeAlias = Literal["exponential", "gaussian", "spherical", "matern32", "matern52"]


def _check_interval(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise refusal(f"low ({low:g}) is not below high ({high:g})", "Make low < high.", at="low")


class Scalar(Spec):
    transform: Transform = Field("normal_score", description="Where the analysis works.")


class Bounded(Scalar):
    low: float
    high: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        _check_interval(self.low, self.high)
        return self


class Normal(Scalar):
    type: Literal["normal"]
    mean: float
    std: Positive


class LogNormal(Scalar):
    """A value whose natural logarithm is normal."""

    type: Literal["lognormal"]
    log_mean: float
    log_std: Positive


class Uniform(Bounded):
    type: Literal["uniform"]


class LogUniform(Bounded):
    type: Literal["loguniform"]
    low: Positive


class TruncatedNormal(Bounded):
    """The mean and std are those of the normal before it is cut."""

    type: Literal["truncated_normal"]
    mean: float
    std: Positive


class Triangular(Bounded):
    type: Literal["triangular"]
    mode: float

    @model_validator(mode="after")
    def _mode_inside(self) -> Self:
        if not self.low <= self.mode <= self.high:
            raise refusal("is outside [low, high]", "Put the mode between them.", at="mode")
        return self


class GaussianField(Spec):
    """A stationary Gaussian random field on a grid."""

    type: Literal["gaussian_field"]
    mean: NumberOrArray = 0.0
    std: Positive = 1.0
    covariance: Covariance = "exponential"
    range: Positive | Annotated[list[Positive], Field(min_length=2, max_length=3)] = Field(
        description="The practical range, or [major, minor] and a vertical one (default: minor)."
    )
    angle: float = Field(0.0, description="Degrees from the x axis to the major one, towards y.")
    modes: Count | None = Field(None, description="Keep only this many Karhunen–Loève modes.")
    grid: Grid | None = Field(None, description="Default: the model's.")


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
        _check_interval(self.low, self.high)
        if self.locations is not None and self.grid is not None:
            raise refusal("locations and grid are both given", "Give one of them.", at="grid")
        return self


ScalarSpec: TypeAlias = Normal | LogNormal | Uniform | LogUniform | TruncatedNormal | Triangular
PriorSpec: TypeAlias = Annotated[ScalarSpec | GaussianField | Ensemble, Field(discriminator="type")]

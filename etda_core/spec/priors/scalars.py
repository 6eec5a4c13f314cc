"""Distributions of a single number."""

from typing import Literal, Self, TypeAlias

from pydantic import Field, model_validator

from etda_core.spec.base import Count, Positive, Spec, refusal

Transform: TypeAlias = Literal["normal_score", "logit", "log", "none"]


def check_interval(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low >= high:
        raise refusal(f"low ({low:g}) is not below high ({high:g})", "Make low < high.", at="low")


class Scalar(Spec):
    transform: Transform = Field("normal_score", description="Where the analysis works.")


class Bounded(Scalar):
    low: float
    high: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_interval(self.low, self.high)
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


class ClippedNormal(Bounded):
    """A normal value that is set to the bound it passes, as in ERT's TRUNCATED_NORMAL."""

    type: Literal["clipped_normal"]
    mean: float
    std: Positive
    transform: Literal["normal_score"] = "normal_score"


class ErrorFunction(Bounded):
    """low + (high − low) Φ((z + skewness) / width) for a standard normal z, as in ERT's ERRF."""

    type: Literal["error_function"]
    skewness: float = 0.0
    width: Positive = 1.0
    steps: Count | None = Field(None, description="Take only this many evenly spaced values.")
    transform: Literal["normal_score"] = "normal_score"

    @model_validator(mode="after")
    def _several_steps(self) -> Self:
        if self.steps == 1:
            raise refusal("one value has no spread", "Give at least 2.", at="steps")
        return self


ScalarSpec: TypeAlias = (
    Normal
    | LogNormal
    | Uniform
    | LogUniform
    | TruncatedNormal
    | Triangular
    | ClippedNormal
    | ErrorFunction
)

"""Methods that make Kalman updates."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from etda_core.spec.abilities import Needs, Objection
from etda_core.spec.base import Count, Positive, Spec, refusal
from etda_core.spec.methods.base import (
    LocalOptions,
    MethodOptions,
    Radius,
    Space,
    at_most,
    ensemble_bytes,
)

MAX_ESMDA_STEPS = 1000
MAX_ROUNDS = 100
# Published factors are rounded: 9.333, 7, 4, 2 or 57.017, 35, 25, 20, 18, 15, 12, 8, 5, 3.
_FACTOR_TOLERANCE = 0.005
_COPIES_FOR_AN_SVD = 11


class Etkf(MethodOptions):
    """The ensemble transform Kalman filter: one linear update."""

    type: Literal["etkf"]

    def prediction_rows(self, members: int) -> int:
        return _COPIES_FOR_AN_SVD * members

    @property
    def needs(self) -> Needs:
        return Needs(measured_values=True)


class Letkf(LocalOptions):
    """An ETKF for each location, from the observations near it."""

    type: Literal["letkf"]

    @property
    def needs(self) -> Needs:
        return Needs(locations=True, measured_values=True)


class DistanceLocalization(Spec):
    """Update a parameter from the observations near it."""

    type: Literal["distance"]
    radius: Radius


class AdaptiveLocalization(Spec):
    """Update a parameter from the observations that it correlates with beyond chance."""

    type: Literal["adaptive"]


class Esmda(MethodOptions):
    """The ensemble smoother with multiple data assimilation, in square-root steps."""

    type: Literal["esmda"]
    steps: Count | list[Positive] | Literal["adaptive"] = Field(
        4,
        description="A number of equal steps; or the factors that inflate the error covariance, "
        'whose reciprocals sum to 1; or "adaptive", to choose them from the misfit.',
    )
    localization: (
        Annotated[DistanceLocalization | AdaptiveLocalization, Field(discriminator="type")] | None
    ) = Field(None, description="Guards a small ensemble against chance correlations.")
    match_prior: bool = Field(
        False,
        description="First give the members exactly the prior's mean and covariance, which removes "
        "much of the sampling error. Needs twice as many members as scalars and modes.",
    )

    @model_validator(mode="after")
    def _one_remedy(self) -> Self:
        if self.match_prior and self.localization is not None:
            cause = "cannot be combined with localization"
            raise refusal(cause, "Keep localization for a small ensemble.", at="match_prior")
        return self

    @field_validator("steps", mode="wrap")
    @classmethod
    def _usable_steps(cls, value: Any, parse: ValidatorFunctionWrapHandler) -> Any:
        remedy = 'Give a count such as 4, factors such as [9.333, 7, 4, 2], or "adaptive".'
        try:
            steps = parse(value)
        except ValidationError:
            # One error for the whole union, not one for each alternative.
            cause = 'is not a positive whole number, a list of positive factors or "adaptive"'
            raise refusal(cause, remedy) from None
        if steps == "adaptive":
            return steps
        count = len(steps) if isinstance(steps, list) else steps
        if not 1 <= count <= MAX_ESMDA_STEPS:
            raise refusal(f"the number of steps is not from 1 to {MAX_ESMDA_STEPS}", remedy)
        if isinstance(steps, list):
            total = sum(1 / factor for factor in steps)
            if not math.isclose(total, 1, abs_tol=_FACTOR_TOLERANCE):
                raise refusal(
                    f"the factors' reciprocals sum to {total:.4g}, not 1",
                    f"Multiply every factor by {total:.4g}, or give a number of steps.",
                )
        return steps

    @property
    def learns_errors(self) -> bool:
        return True

    def prediction_rows(self, members: int) -> int:
        return _COPIES_FOR_AN_SVD * members

    @property
    def space(self) -> Space:
        if self.match_prior:
            return "standard"
        return "analysis" if self.localization is None else "local"

    @property
    def needs(self) -> Needs:
        cause = "needs the prior's own moments, and {name} is only an ensemble"
        moments = Objection("method.match_prior", cause, "Leave it out.")
        return Needs(
            one_step=(len(self.steps) if isinstance(self.steps, list) else self.steps) == 1,
            distributions=moments if self.match_prior else None,
            locations=isinstance(self.localization, DistanceLocalization),
            measured_values=True,
            twice_the_coordinates=self.match_prior,
        )

    def working_bytes(self, members: int, coordinates: int) -> int:
        copies = 7 if self.match_prior else 1 if self.needs.one_step else 2
        return copies * ensemble_bytes(members, coordinates)


class Ipls(MethodOptions):
    """The iterated posterior linearisation smoother, for few runs. It needs no tuning."""

    type: Literal["ipls"]
    rounds: Annotated[Count, at_most(MAX_ROUNDS)] = Field(
        8, description="How often the ensemble is run, before the posterior's own run."
    )
    stop_early: bool = Field(
        False, description="Take fewer rounds if nothing more is gained. `auto` sets it."
    )

    @property
    def learns_errors(self) -> bool:
        return True

    @property
    def space(self) -> Space:
        return "gaussian"

    @property
    def needs(self) -> Needs:
        return Needs(one_step=self.rounds == 1)

    def working_bytes(self, members: int, coordinates: int) -> int:
        """Of the anchors, and the accepted, best and next members. The regression's come on top."""
        return 3 * ensemble_bytes(members, coordinates)

"""A job's request, and a forecast's."""

import secrets
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from etda_core.spec.base import Count, Name, NumberOrArray, Seed, Spec, refusal
from etda_core.spec.darcy import NAMED_SOURCES
from etda_core.spec.methods import MethodSpec
from etda_core.spec.methods.auto import Auto
from etda_core.spec.methods.base import PILOT_MEMBERS, PILOT_ROUNDS
from etda_core.spec.models import ModelSpec
from etda_core.spec.observations import ObservationsSpec
from etda_core.spec.priors import PriorSpec


class Twin(Spec):
    """Simulate the observations from a known truth."""

    seed: Seed | None = Field(None, description="Of the truth and the noise; default: the job's.")
    truth: dict[Name, NumberOrArray] = Field({}, description="What is left out is drawn.")


class JobRequest(Spec):
    name: Annotated[str, Field(max_length=256)] | None = None
    model: ModelSpec
    prior: Annotated[dict[Name, PriorSpec], Field(min_length=1, max_length=10_000)]
    observations: ObservationsSpec
    method: MethodSpec = Auto(type="auto")
    ensemble_size: Count | None = Field(
        None, description="Default: that of an ensemble prior; else `auto` chooses; else 100."
    )
    seed: Seed | None = Field(None, description="Default: one is drawn and recorded.")
    keep_modes: Count | None = Field(
        None, description="Build estimated fields from only this many leading modes."
    )
    evaluate_posterior: bool = True
    min_members: Count | None = Field(
        None, description="Fail if fewer members survive. Default: half, and at least 2."
    )
    twin: Twin | None = None
    reuse: Annotated[str, Field(min_length=1, max_length=256)] | None = Field(
        None, description="The id of an ended job with this model and prior, whose runs to use."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("ensemble_size", "min_members"):
            if getattr(self, name) == 1:
                raise refusal("one member has no spread", "Give at least 2.", at=name)
        is_match = self.method is None or self.method.updates  # a study's base may have none
        if is_match and not self.observations.may_have_errors:
            remedy = "Give one of std, covariance and relative_std."
            raise refusal("the observations have no errors", remedy, at="observations.std")
        if (
            is_match
            and self.observations.drop_violations
            and (not self.evaluate_posterior or (self.method and self.method.only_weights))
        ):
            cause, at = "needs a run of the posterior's members", "observations.drop_violations"
            raise refusal(cause, "Choose a method that moves them, and evaluate them.", at=at)
        for name in NAMED_SOURCES:
            if name in self.prior:
                cause = "this name is reserved for a source term"
                raise refusal(cause, "Choose another name.", at=f"prior.{name}")
        return self

    def seeded(self) -> Self:
        """Return the request with its seeds filled in, so that it repeats."""
        seed = secrets.randbelow(2**32) if self.seed is None else self.seed
        twin = self.twin
        if twin is not None and twin.seed is None:
            twin = twin.model_copy(update={"seed": seed})
        return self.model_copy(update={"seed": seed, "twin": twin})

    @property
    def learns_errors(self) -> bool:
        """A method that has a `reason` was chosen by auto."""
        wish, method = self.observations.model_error, self.method
        is_default = method.type in ("auto", "ipls") or method.reason is not None
        return method.learns_errors and (wish == "learn" or (wish == "auto" and is_default))

    @property
    def has_pilot(self) -> bool:
        return self.learns_errors and self.method.moves_chains

    def runs_beside_the_method(self, members: int) -> int:
        """Return the model runs of a twin's truth, the prior, a pilot and the posterior."""
        pilot = min(members, PILOT_MEMBERS) * PILOT_ROUNDS * self.has_pilot
        return (self.twin is not None) + members * (1 + self.evaluate_posterior) + pilot

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)


_OF_MEASUREMENTS = {
    *("std", "covariance", "correlations", "relative_std", "min_std", "relations", "assimilate"),
    *("outlier_threshold", "outlier_rule", "drop_violations", "drop_flagged", "model_error"),
}


class Points(ObservationsSpec):
    """Observations without `values`. Errors, relations and `assimilate` have no effect."""

    @model_validator(mode="before")
    @classmethod
    def _unmeasured(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("values") is not None:
            raise refusal("a forecast matches nothing", "Leave the values out.", at="values")
        kept = {name: value for name, value in given.items() if name not in _OF_MEASUREMENTS}
        return kept | {"std": 1.0}


class ForecastRequest(Spec):
    """Runs a finished job's posterior members, and updates nothing."""

    name: Annotated[str, Field(max_length=256)] | None = None
    model: dict[str, Any] = Field(
        {}, description="Top-level fields to replace in the job's model; null removes one."
    )
    observations: Points | None = Field(
        None,
        description="The points to predict. Default: the job's own, and each of its series at the "
        "end of each added period.",
    )
    compare: bool = Field(True, description="Whether to find the change from the baseline.")
    baseline: dict[str, Any] | None = Field(
        None,
        description="As `model`, for the case to compare with. Default: the job's model, carried "
        "on through the forecast's periods.",
    )
    min_members: Count | None = Field(
        None, description="Fail if fewer members survive. Default: half, and at least 2."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_members == 1:
            raise refusal("one member has no spread", "Give at least 2.", at="min_members")
        if self.baseline is not None and not self.compare:
            raise refusal("has no effect while compare is false", "Leave it out.", at="baseline")
        return self

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, exclude={"observations": _OF_MEASUREMENTS})

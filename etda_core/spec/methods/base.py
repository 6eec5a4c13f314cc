"""What the options of all methods share."""

from typing import Annotated, Literal, TypeAlias

from pydantic import (
    AfterValidator,
    Field,
)

from etda_core.spec.abilities import Needs, Objection
from etda_core.spec.base import Count, Positive, Spec, refusal

NUMBER_BYTES = 8
PILOT_MEMBERS, PILOT_ROUNDS = 100, 8
"""Of the runs that learn the model's error before chains start."""


def at_most(most: int) -> AfterValidator:
    def check(count: int) -> int:
        if count > most:
            raise refusal(f"{count:,} is over the limit of {most:,}", "Ask for fewer.")
        return count

    return AfterValidator(check)


Space: TypeAlias = Literal["analysis", "local", "standard", "scores", "gaussian"]
Radius: TypeAlias = Annotated[
    Positive, Field(description="The taper reaches zero at twice this distance.")
]
MostRuns: TypeAlias = Annotated[
    Count | None, Field(description="Never exceeded; the prior's and posterior's runs count too.")
]


class MethodOptions(Spec):
    reason: Annotated[str, Field(max_length=1000)] | None = Field(
        None,
        description="Why it was chosen. `auto` fills this in, and the result repeats it.",
    )

    @property
    def space(self) -> Space:
        """The coordinates that the method works in; see `priors.base.Prior`."""
        return "analysis"

    @property
    def needs(self) -> Needs:
        return Needs()

    @property
    def only_weights(self) -> bool:
        """Whether the members stay as they are, so that the prior's run is the posterior's too."""
        return False

    @property
    def updates(self) -> bool:
        return True

    @property
    def moves_chains(self) -> bool:
        """Whether it takes hundreds of runs or more for each member."""
        return False

    @property
    def learns_errors(self) -> bool:
        """Whether it can learn the model's error."""
        return self.moves_chains

    def least_runs(self, members: int) -> int:
        """Return the fewest runs of its own, for a method that takes `max_model_runs`."""
        return 0

    def prediction_rows(self, members: int) -> int:
        """Estimate the rows, each with a value for every observation, that a job holds at its peak.

        The counts are those that `benchmarks.scaling` finds with 20,000 observations.
        """
        return (13 if self.moves_chains else 6) * members

    def working_bytes(self, members: int, coordinates: int) -> int:
        """Estimate the memory that the method needs beyond the prior ensemble."""
        return ensemble_bytes(members, coordinates)


class LocalOptions(MethodOptions):
    radius: Radius

    @property
    def space(self) -> Space:
        return "local"

    @property
    def needs(self) -> Needs:
        return Needs(locations=True)


def for_moves(method: str) -> Objection:
    return Objection(
        "prior.{name}",
        f"{method} makes pCN moves, which need a prior with a density, and an ensemble has none",
        "Give a distribution, or use esmda, or tempered_etpf with moves set to 0.",
    )


def ensemble_bytes(members: int, coordinates: int) -> int:
    return NUMBER_BYTES * members * coordinates

"""Methods that run Markov chains."""

import math
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from etda_core.spec.abilities import Needs, Objection
from etda_core.spec.base import Count, Index, refusal
from etda_core.spec.methods.base import (
    MethodOptions,
    MostRuns,
    Space,
    at_most,
    ensemble_bytes,
    for_moves,
)

MAX_CHAIN_STEPS = 10_000_000


def _check_burn_in(burn_in: int | None, steps: int | None) -> None:
    if burn_in is not None and steps is not None and burn_in >= steps:
        cause = f"{burn_in:,} is not below steps ({steps:,})"
        raise refusal(cause, "Give fewer, or leave it out for half the steps.", at="burn_in")


class Mcmc(MethodOptions):
    """One Markov chain for each member, as a reference. The posterior is their last states."""

    type: Literal["mcmc"]
    steps: Annotated[Count, at_most(MAX_CHAIN_STEPS)] = Field(
        2000, description="Of each chain, the burn-in included; each is a model run."
    )
    burn_in: Index | None = Field(
        None, description="Steps that tune the proposal and are left out of R-hat. Default: half."
    )

    @model_validator(mode="after")
    def _steps_remain(self) -> Self:
        _check_burn_in(self.burn_in, self.steps)
        return self

    @property
    def moves_chains(self) -> bool:
        return True

    @property
    def space(self) -> Space:
        return "scores"

    @property
    def needs(self) -> Needs:
        return Needs(one_step=False, distributions=for_moves(self.type))

    def working_bytes(self, members: int, coordinates: int) -> int:
        return 11 * ensemble_bytes(members, coordinates + 1)


class Hmc(MethodOptions):
    """Hamiltonian Monte Carlo, on the model's gradients. It tunes itself."""

    type: Literal["hmc"]
    steps: Annotated[Count, at_most(MAX_CHAIN_STEPS)] | None = Field(
        None, description="Paths of each chain, the burn-in included. Default: until enough."
    )
    burn_in: Index | None = Field(None, description="Paths that tune it and are left out.")
    max_model_runs: MostRuns = None

    @model_validator(mode="after")
    def _steps_remain(self) -> Self:
        _check_burn_in(self.burn_in, self.steps)
        return self

    @property
    def moves_chains(self) -> bool:
        return True

    @property
    def space(self) -> Space:
        return "gaussian"

    @property
    def needs(self) -> Needs:
        cause = "hmc needs a prior with a density, and an ensemble has none"
        density = Objection("prior.{name}", cause, "Give a distribution, or use ipls.")
        return Needs(one_step=False, distributions=density, gradients=True)

    def burn_in_given(self, usual: int) -> int:
        if self.burn_in is not None:
            return self.burn_in
        return usual if self.steps is None else min(usual, self.steps // 2)

    def chains(self, members: int) -> int:
        """Return enough for a member from every few paths, in whole vector registers."""
        paths = 128 if self.steps is None else self.steps - self.burn_in_given(self.steps)
        return 8 * math.ceil(members / (8 * paths))

    def least_runs(self, members: int) -> int:
        return 2 * members + 200 * self.chains(members)

    def most_runs(self, members: int) -> int:
        return 400 * max(members, 1000)

    def survey_rows(self, coordinates: int) -> int:
        """Return how many gradients of single predictions the mass matrix may rest on."""
        return max(64, min(1024, 10**8 // coordinates))

    def prediction_rows(self, members: int) -> int:
        """The pilot's, or a survey's weights, whose number does not depend on the members."""
        return max(super().prediction_rows(members), 3 * self.survey_rows(1) + 2 * members)

    def working_bytes(self, members: int, coordinates: int) -> int:
        rows = 4 * members + 20 * self.chains(members) + 6 * self.survey_rows(coordinates)
        return ensemble_bytes(rows, coordinates)

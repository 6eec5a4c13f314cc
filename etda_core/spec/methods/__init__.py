"""Methods, their options and their needs. Each has a module of its name in `etda_core.methods`."""

import math
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from etda_core.spec.abilities import Needs, Objection
from etda_core.spec.base import Count, Index, Positive, Spec, refusal

MAX_ESMDA_STEPS = 1000
MAX_MOVES = 100_000
MAX_CHAIN_STEPS = 10_000_000
# Published factors are rounded: 9.333, 7, 4, 2 or 57.017, 35, 25, 20, 18, 15, 12, 8, 5, 3.
_FACTOR_TOLERANCE = 0.005
_NUMBER_BYTES = 8
# At worst POT's dense solver is needed, with a cost, a flow and indices for each pair of members.
_PAIR_BYTES = 48


def _at_most(most: int) -> AfterValidator:
    def check(count: int) -> int:
        if count > most:
            raise refusal(f"{count:,} is over the limit of {most:,}", "Ask for fewer.")
        return count

    return AfterValidator(check)


Space: TypeAlias = Literal["analysis", "local", "standard", "gaussian"]
Transport: TypeAlias = Annotated[
    Literal["exact", "sinkhorn"],
    Field(description="The optimal plan, or its entropic approximation, which averages more."),
]
SecondOrder: TypeAlias = Annotated[
    bool,
    Field(
        description="Give the members exactly the weighted covariance. They may then leave the "
        "prior members' range, but not the declared bounds."
    ),
]
Radius: TypeAlias = Annotated[
    Positive, Field(description="The taper reaches zero at twice this distance.")
]
MostRuns: TypeAlias = Annotated[
    Count | None, Field(description="Never exceeded; the prior's and posterior's runs count too.")
]


class MethodOptions(Spec):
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

    def working_bytes(self, members: int, coordinates: int) -> int:
        """Estimate the memory that the method needs beyond the prior ensemble."""
        return _ensemble_bytes(members, coordinates)


def _check_burn_in(burn_in: int | None, steps: int | None) -> None:
    if burn_in is not None and steps is not None and burn_in >= steps:
        cause = f"{burn_in:,} is not below steps ({steps:,})"
        raise refusal(cause, "Give fewer, or leave it out for half the steps.", at="burn_in")


def _for_moves(method: str) -> Objection:
    return Objection(
        "prior.{name}",
        f"{method} makes pCN moves, which need a prior with a density, and an ensemble has none",
        "Give a distribution, or use esmda, or tempered_etpf with moves set to 0.",
    )


def _ensemble_bytes(members: int, coordinates: int) -> int:
    return _NUMBER_BYTES * members * coordinates


def _transport_bytes(options: "Etpf | TemperedEtpf", members: int, coordinates: int) -> int:
    is_a_sort = coordinates == 1 and options.transport == "exact"
    plan = 16 * _NUMBER_BYTES * members if is_a_sort else _PAIR_BYTES * members**2
    rotation = 10 * _ensemble_bytes(members, min(members, coordinates)) * options.second_order
    return _ensemble_bytes(members, coordinates) + max(plan, rotation)


class ImportanceSampling(MethodOptions):
    """Weight the prior's members by their likelihood."""

    type: Literal["importance_sampling"]

    @property
    def only_weights(self) -> bool:
        return True

    def working_bytes(self, members: int, coordinates: int) -> int:
        return _ensemble_bytes(members, 4)


class Etkf(MethodOptions):
    """The ensemble transform Kalman filter: one linear update."""

    type: Literal["etkf"]

    @property
    def needs(self) -> Needs:
        return Needs(measured_values=True)


class Etpf(MethodOptions):
    """The ensemble transform particle filter: weights, then optimal transport."""

    type: Literal["etpf"]
    transport: Transport = "exact"
    second_order: SecondOrder = False

    def working_bytes(self, members: int, coordinates: int) -> int:
        return _transport_bytes(self, members, coordinates)


class LocalOptions(MethodOptions):
    radius: Radius

    @property
    def space(self) -> Space:
        return "local"

    @property
    def needs(self) -> Needs:
        return Needs(locations=True)


class Letkf(LocalOptions):
    """An ETKF for each location, from the observations near it."""

    type: Literal["letkf"]

    @property
    def needs(self) -> Needs:
        return Needs(locations=True, measured_values=True)


class Letpf(LocalOptions):
    """An ETPF for each location, from the observations near it."""

    type: Literal["letpf"]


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
        return copies * _ensemble_bytes(members, coordinates)


class TemperedEtpf(MethodOptions):
    """The likelihood taken in by stages, each a transport followed by Markov chain moves."""

    type: Literal["tempered_etpf"]
    ess_fraction: Annotated[float, Field(gt=0, lt=1)] = Field(
        0.5, description="Each stage's effective sample size, as a share of the members."
    )
    moves: Annotated[Index, _at_most(MAX_MOVES)] = Field(
        12,
        description="Moves of every member in each stage, and twice as many in the last; each "
        "is a model run. An `ensemble` prior has no density and needs 0.",
    )
    kalman_share: Annotated[float, Field(ge=0, le=1)] = Field(
        0.0, description="The share of each stage taken in by a Kalman update, not by transport."
    )
    transport: Transport = "exact"
    second_order: SecondOrder = True

    @property
    def space(self) -> Space:
        return "standard" if self.moves else "analysis"

    @property
    def needs(self) -> Needs:
        return Needs(
            one_step=False,
            distributions=_for_moves(self.type) if self.moves else None,
            measured_values=self.kalman_share > 0,
        )

    def working_bytes(self, members: int, coordinates: int) -> int:
        copies = 5 if self.moves else 1
        transport = _transport_bytes(self, members, coordinates)
        return transport + copies * _ensemble_bytes(members, coordinates)


class Mcmc(MethodOptions):
    """One Markov chain for each member, as a reference. The posterior is their last states."""

    type: Literal["mcmc"]
    steps: Annotated[Count, _at_most(MAX_CHAIN_STEPS)] = Field(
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
    def space(self) -> Space:
        return "standard"

    @property
    def needs(self) -> Needs:
        return Needs(one_step=False, distributions=_for_moves(self.type))

    def working_bytes(self, members: int, coordinates: int) -> int:
        return 11 * _ensemble_bytes(members, coordinates + 1)


class Hmc(MethodOptions):
    """Hamiltonian Monte Carlo, on the model's gradients. It tunes itself."""

    type: Literal["hmc"]
    steps: Annotated[Count, _at_most(MAX_CHAIN_STEPS)] | None = Field(
        None, description="Paths of each chain, the burn-in included. Default: until enough."
    )
    burn_in: Index | None = Field(None, description="Paths that tune it and are left out.")
    max_model_runs: MostRuns = None

    @model_validator(mode="after")
    def _steps_remain(self) -> Self:
        _check_burn_in(self.burn_in, self.steps)
        return self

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

    def most_runs(self, members: int) -> int:
        return 400 * max(members, 1000)

    def survey_rows(self, coordinates: int) -> int:
        """Return how many gradients of single predictions the mass matrix may rest on."""
        return max(64, min(1024, 10**8 // coordinates))

    def working_bytes(self, members: int, coordinates: int) -> int:
        rows = 4 * members + 20 * self.chains(members) + 6 * self.survey_rows(coordinates)
        return _ensemble_bytes(rows, coordinates)


GlobalMethod: TypeAlias = ImportanceSampling | Etkf | Etpf | TemperedEtpf | Mcmc | Hmc
"""Those without a radius, which a study takes as they are."""

MethodSpec: TypeAlias = Annotated[GlobalMethod | Letkf | Letpf | Esmda, Field(discriminator="type")]

METHOD_NAMES = tuple(
    get_args(options.model_fields["type"].annotation)[0]
    for options in get_args(get_args(MethodSpec)[0])
)

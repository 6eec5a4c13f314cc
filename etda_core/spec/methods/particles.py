"""Methods that weight their members, and may transport them."""

from typing import Annotated, Literal, TypeAlias

from pydantic import (
    Field,
)

from etda_core.spec.abilities import Needs
from etda_core.spec.base import Index
from etda_core.spec.methods.base import (
    NUMBER_BYTES,
    LocalOptions,
    MethodOptions,
    MostRuns,
    Space,
    at_most,
    ensemble_bytes,
    for_moves,
)

MAX_MOVES = 100_000
MOST_STAGES = 100
# At worst POT's dense solver is needed, with a cost, a flow and indices for each pair of members.
_PAIR_BYTES = 48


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


def _transport_bytes(options: "Etpf | TemperedEtpf", members: int, coordinates: int) -> int:
    is_a_sort = coordinates == 1 and options.transport == "exact"
    plan = 16 * NUMBER_BYTES * members if is_a_sort else _PAIR_BYTES * members**2
    rotation = 10 * ensemble_bytes(members, min(members, coordinates)) * options.second_order
    return ensemble_bytes(members, coordinates) + max(plan, rotation)


class ImportanceSampling(MethodOptions):
    """Weight the prior's members by their likelihood."""

    type: Literal["importance_sampling"]

    @property
    def only_weights(self) -> bool:
        return True

    def working_bytes(self, members: int, coordinates: int) -> int:
        return ensemble_bytes(members, 4)


class Etpf(MethodOptions):
    """The ensemble transform particle filter: weights, then optimal transport."""

    type: Literal["etpf"]
    transport: Transport = "exact"
    second_order: SecondOrder = False

    def working_bytes(self, members: int, coordinates: int) -> int:
        return _transport_bytes(self, members, coordinates)


class Letpf(LocalOptions):
    """An ETPF for each location, from the observations near it."""

    type: Literal["letpf"]


class TemperedEtpf(MethodOptions):
    """The likelihood taken in by stages, each a transport followed by Markov chain moves."""

    type: Literal["tempered_etpf"]
    ess_fraction: Annotated[float, Field(gt=0, lt=1)] = Field(
        0.5, description="Each stage's effective sample size, as a share of the members."
    )
    moves: Annotated[Index, at_most(MAX_MOVES)] = Field(
        12,
        description="Moves of every member in each stage, and twice as many in the last; each "
        "is a model run. An `ensemble` prior has no density and needs 0.",
    )
    kalman_share: Annotated[float, Field(ge=0, le=1)] = Field(
        0.0, description="The share of each stage taken in by a Kalman update, not by transport."
    )
    transport: Transport = "exact"
    second_order: SecondOrder = True
    max_model_runs: MostRuns = None

    def most_stages(self, members: int, reserved_runs: int) -> int:
        if self.max_model_runs is None:
            return MOST_STAGES
        rounds = (self.max_model_runs - reserved_runs) // members - self.moves
        return min(MOST_STAGES, rounds // (self.moves + 1 + (0 < self.kalman_share < 1)))

    def least_runs(self, members: int) -> int:
        return members * (2 * self.moves + 1 + (0 < self.kalman_share < 1))

    @property
    def moves_chains(self) -> bool:
        return True

    @property
    def space(self) -> Space:
        return "scores" if self.moves else "analysis"

    @property
    def needs(self) -> Needs:
        return Needs(
            one_step=False,
            distributions=for_moves(self.type) if self.moves else None,
            measured_values=self.kalman_share > 0,
        )

    def working_bytes(self, members: int, coordinates: int) -> int:
        copies = 5 if self.moves else 1
        transport = _transport_bytes(self, members, coordinates)
        return transport + copies * ensemble_bytes(members, coordinates)

"""What a model can do and what a method needs. `problem.suitability` sets one against the other."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from etda_core.spec.base import Spec
from etda_core.spec.grid import Grid

Where: TypeAlias = Literal["here", "command", "client", "nowhere"]
"""Where a model runs: in our process; as a command, once for each member; on the client, while
the job waits; or not at all, since its predictions are given."""


@dataclass(frozen=True)
class Abilities:
    runs: Where
    gradients_lacking: str | None = "only the darcy model has them"
    """Why the model has no gradients; None if it has."""
    solves: int = 1
    """About how many linear solves one run takes: its steps times their nonlinear iterations."""

    @property
    def built_in(self) -> bool:
        """Whether runs are cheap, and can be repeated or given maps at will."""
        return self.runs == "here"

    @property
    def runnable(self) -> bool:
        return self.runs != "nowhere"


class ModelOptions(Spec):
    @property
    def abilities(self) -> Abilities:
        return Abilities("here")

    @property
    def own_grid(self) -> Grid | None:
        """The grid that fields lie on, unless they name another."""
        return None


@dataclass(frozen=True)
class Objection:
    """How to refuse a request that lacks something. {name} stands for the prior at fault."""

    field: str
    cause: str
    remedy: str


@dataclass(frozen=True)
class Needs:
    one_step: bool = True
    """Whether the prior's predictions are all that it needs."""
    distributions: Objection | None = None
    """Set if it cannot work from an ensemble prior."""
    gradients: bool = False
    locations: bool = False
    measured_values: bool = False
    """Whether it cannot hold an observation that is only a bound."""
    twice_the_coordinates: bool = False
    """As many members as that."""

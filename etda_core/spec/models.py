"""Forward models. Each type has a module of its name in `etda_core.models`."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from etda_core.spec.abilities import Abilities, ModelOptions
from etda_core.spec.base import Label, Name, PredictionArray, Spec
from etda_core.spec.darcy import Darcy


class Cubic(ModelOptions):
    """The paper's one-parameter problem, h(u) = 7u³/12 − 7u²/2 + 8u."""

    type: Literal["cubic"]
    parameter: Name


class Precomputed(ModelOptions):
    """Predictions that the user already has, for one-step methods on ensemble priors."""

    type: Literal["precomputed"]
    predictions: PredictionArray = Field(description="Members × observations; null if failed.")

    @property
    def abilities(self) -> Abilities:
        return Abilities("nowhere")


class External(ModelOptions):
    """The client runs the model while the job waits."""

    type: Literal["external"]

    @property
    def abilities(self) -> Abilities:
        return Abilities("client")


class PredictionsBody(Spec):
    """What the client of an external model answers."""

    predictions: PredictionArray = Field(description="Members × observations; null if failed.")


class Simulator(ModelOptions):
    """A command that the operator registered."""

    type: Literal["simulator"]
    name: Label
    interpolate: bool = Field(
        False, description="Read summary dates between report steps: rates held, the rest linear."
    )

    @property
    def abilities(self) -> Abilities:
        return Abilities("command")


ModelSpec: TypeAlias = Annotated[
    Cubic | Darcy | Precomputed | External | Simulator, Field(discriminator="type")
]

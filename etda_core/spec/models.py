"""Forward models."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from etda_core.spec.base import Label, Name, PredictionArray, Spec
from etda_core.spec.darcy import Darcy


class Cubic(Spec):
    """The paper's one-parameter problem, h(u) = 7u³/12 − 7u²/2 + 8u."""

    type: Literal["cubic"]
    parameter: Name


class Precomputed(Spec):
    """Predictions that the user already has, for one-step methods on ensemble priors."""

    type: Literal["precomputed"]
    predictions: PredictionArray = Field(description="Members × observations; null if failed.")


class External(Spec):
    """The client runs the model while the job waits."""

    type: Literal["external"]


class PredictionsBody(Spec):
    """What the client of an external model answers."""

    predictions: PredictionArray = Field(description="Members × observations; null if failed.")


class Simulator(Spec):
    """A command that the operator registered."""

    type: Literal["simulator"]
    name: Label


ModelSpec: TypeAlias = Annotated[
    Cubic | Darcy | Precomputed | External | Simulator, Field(discriminator="type")
]

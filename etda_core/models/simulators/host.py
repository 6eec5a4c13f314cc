"""What a machine offers to the models that run as commands."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from etda_core.errors import InvalidInputError
from etda_core.models.base import Model
from etda_core.models.simulators.model import SimulatorModel
from etda_core.models.simulators.registry import Simulator


@dataclass(frozen=True)
class Host:
    simulators: Mapping[str, Simulator]
    scratch: Path
    """Where members' folders are made."""
    remedy: str
    """What to do about a simulator that is not registered."""

    def prepare(self, model: Model) -> None:
        """Give a simulator's model its definition, or refuse the request. Others need nothing."""
        if not isinstance(model, SimulatorModel):
            return
        if (simulator := self.simulators.get(model.name)) is None:
            cause = f"no simulator called {model.name!r} is registered"
            raise InvalidInputError("model.name", cause, self.remedy)
        model.run_with(simulator, self.scratch)

"""Programs that a case runs on this machine before and after its rounds."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from etda_core.errors import ComputationError
from etda_core.models.simulators.base import MemberFailedError
from etda_core.models.simulators.running import last_lines
from etda_core.models.simulators.steps import Shell

MOMENTS = (
    *("PRE_EXPERIMENT", "PRE_SIMULATION", "POST_SIMULATION"),
    *("PRE_FIRST_UPDATE", "PRE_UPDATE", "POST_UPDATE", "POST_EXPERIMENT"),
)


@dataclass(frozen=True)
class Hook:
    moment: str
    name: str
    command: list[str]
    """<ITER> in it is the round."""
    is_vital: bool
    """Whether its failure stops the match."""


@dataclass(frozen=True)
class Hooks:
    hooks: Sequence[Hook]
    folder: Path
    environment: dict[str, str]
    time_limit: float

    def before_the_first_round(self, tell: Callable[[str], None]) -> None:
        self._run(["PRE_EXPERIMENT", "PRE_SIMULATION"], 0, tell)

    def after_round(self, round: int, is_last: bool, tell: Callable[[str], None]) -> None:
        """No program can see the update, so those around it run one after the other."""
        moments = ["POST_SIMULATION"]
        if not is_last:
            moments += ["PRE_FIRST_UPDATE"] * (round == 0) + ["PRE_UPDATE", "POST_UPDATE"]
        self._run([*moments, *["POST_EXPERIMENT"] * is_last], round, tell)
        self._run(["PRE_SIMULATION"] * (not is_last), round + 1, tell)

    def _run(self, moments: Sequence[str], round: int, tell: Callable[[str], None]) -> None:
        for hook in (one for moment in moments for one in self.hooks if one.moment == moment):
            environment, log = os.environ | self.environment, bytearray()
            environment["PATH"] = os.pathsep.join(
                [environment.get("PATH", os.defpath), str(Path(sys.executable).parent)]
            )
            shell = Shell(self.folder, environment, self.time_limit, time.monotonic(), log.extend)
            try:
                command = [word.replace("<ITER>", str(round)) for word in hook.command]
                shell.run(f"The {hook.moment} job {hook.name}", command)
            except MemberFailedError as error:
                cause = f"{error}.\n{last_lines(bytes(log))}".strip()
                if hook.is_vital:
                    raise ComputationError(cause) from None
                tell(cause)

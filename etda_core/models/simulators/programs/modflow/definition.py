"""The input and the output of type "modflow6", in a simulator's definition."""

import re
from functools import cached_property
from pathlib import Path
from typing import Literal

from etda_core.errors import InvalidInputError
from etda_core.formats.contents import ObservationTable
from etda_core.models.simulators.base import MemberPath, SourcePath, Table
from etda_core.models.simulators.programs.base import Factors, WholeModel, end_of
from etda_core.models.simulators.programs.modflow.files import MAIN
from etda_core.models.simulators.programs.modflow.gauges import Gauges
from etda_core.models.simulators.programs.modflow.simulation import load
from etda_core.models.simulators.programs.modflow.writing import Writer
from etda_core.spec.observations import Date

_LAST_BYTES = 2**16


class ModflowInput(WholeModel):
    type: Literal["modflow6"]
    path: MemberPath = MAIN

    @cached_property
    def _writer(self) -> Writer:
        return Writer(load(Path(self.model)))

    def reads(self) -> list[Path]:
        return list(load(Path(self.model)).files.sources.values())

    def write_model(self, target: Path, factors: Factors, *, for_run: bool) -> None:
        if target.name != MAIN:
            raise InvalidInputError(target.name, f"MODFLOW reads only {MAIN}", "Call it that.")
        self._writer.write(target.parent, factors, for_run=for_run)

    def explain(self, folder: Path) -> str | None:
        listing = " ".join(end_of((folder / self.path).with_suffix(".lst"), _LAST_BYTES).split())
        if found := re.search(r"converge for stress period (\d+) and time step (\d+)", listing):
            return f"it did not converge in period {found[1]}, step {found[2]}"
        if "convergence failure" in listing:
            return "it did not converge"
        found = re.search(r"ERROR REPORT: (?:1\. )?(.{1,240}?)(?: 2\. | UNIT ERROR|$)", listing)
        return found[1].replace(f"{folder}/", "").rstrip(".") if found else None


class ModflowOutput(Table):
    """Heads at any place, and the model's own observations, at any time."""

    type: Literal["modflow6"]
    model: SourcePath
    path: MemberPath = MAIN
    start_date: Date | None = None
    """In place of the model's START_DATE_TIME."""

    def files(self, folder: Path) -> list[Path]:
        return []

    def kept(self, folder: Path) -> dict[str, float]:
        return {}

    def gauges(self, table: ObservationTable, count: int) -> Gauges:
        return Gauges(load(Path(self.model)), table, count, self.start_date)

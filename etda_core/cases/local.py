"""A case or a request, made ready to run on this machine."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from etda_core.cases import read_case
from etda_core.cases.base import SIMULATORS, Case, Choices
from etda_core.cases.workspace import fingerprint
from etda_core.formats.inputs import Inputs, local_files
from etda_core.problem import Problem
from etda_core.problem.files import with_files_replaced, with_side_files
from etda_core.runs.local import local_problem
from etda_core.support.limits import Limits


@dataclass(frozen=True)
class LocalJob:
    request: dict[str, Any]
    case: Case | None = None
    folder: Path = Path()
    """Where a request's files are."""
    simulators: Path | None = None
    encoding: str | None = None
    decimal: str | None = None

    @classmethod
    def of_case(cls, path: Path, choices: Choices, tell: Callable[[str], None]) -> "LocalJob":
        case = read_case(path, choices)
        # It is the user's own shell, so the model finds what it would under PEST or ERT.
        case.simulator["inherit"] = ["*"]
        for note in case.notes:
            tell(note)
        return cls(case.request, case, encoding=choices.encoding)

    def fingerprint(self) -> str:
        """Changes with what decides the answer, though not with the model's own files."""
        if self.case is not None:
            return fingerprint(self.request, self.case.sources)
        files = [self.simulators] if self.simulators else []

        def note(name: str) -> str:
            files.append(self.folder / name)
            return name

        request = with_side_files(self.request, self._inputs(self.folder))
        return fingerprint(with_files_replaced(request, note), files)

    def problem(self, work: Path | None) -> Problem:
        """`work` takes the members' folders, and a case's translation."""
        folder, simulators = self.folder, self.simulators
        if self.case is not None and work is not None:
            folder, simulators = work, work / SIMULATORS
            for name, content in self.case.files().items():
                (work / name).write_bytes(content)
        scratch = work and work / "runs"
        return local_problem(self.request, self._inputs(folder), simulators, scratch=scratch)

    def _inputs(self, folder: Path) -> Inputs:
        return Inputs(local_files(folder, self.encoding, self.decimal), Limits.from_environment())

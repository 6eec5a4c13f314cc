"""A case or a request, made ready to run on this machine, and tied to its run's folder."""

import os
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from etda_core.cases import read_case
from etda_core.cases.base import ARRAYS, REQUEST, SIMULATORS, Case, Choices
from etda_core.cases.earlier import has_the_same_tables, stored_case
from etda_core.cases.workspace import CHECKPOINT, JOB, SETTINGS, RunFolder
from etda_core.errors import InvalidInputError
from etda_core.formats.faults import listed
from etda_core.formats.inputs import Inputs, local_files
from etda_core.models.simulators.fingerprint import Fingerprint, first_fingerprint
from etda_core.models.simulators.registry import Simulator, build_simulator, load_simulators
from etda_core.problem import Problem
from etda_core.problem.earlier import EarlierJob
from etda_core.problem.files import with_files_replaced, with_side_files
from etda_core.runs.local import local_problem
from etda_core.support.files import whole_file
from etda_core.support.limits import Limits


@dataclass(frozen=True)
class LocalJob:
    request: dict[str, Any]
    case: Case | None = None
    path: Path = Path("-")
    """Of the request, whose files are beside it."""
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
        return cls(case.request, case, case.path, encoding=choices.encoding)

    def problem(self, work: Path | None, earlier: EarlierJob | None = None) -> Problem:
        """`work` takes the members' folders, and a case's translation."""
        folder, simulators = self.path.parent, self.simulators
        if self.case is not None and work is not None:
            folder, simulators = work, work / SIMULATORS
            for name, content in self.case.files().items():
                with whole_file(work / name) as stream:
                    stream.write(content)
        scratch = work and work / "runs"
        return local_problem(
            self.request, self._inputs(folder), simulators, scratch=scratch, earlier=earlier
        )

    def registered(self) -> dict[str, Simulator]:
        if (case := self.case) is None:
            return load_simulators(self.simulators)
        return {case.name: build_simulator(case.path, case.name, case.simulator)}

    def reads(self) -> list[Path]:
        """Return a bare model's own files."""
        return self.registered()[self.case.name].reads() if self.case and self.case.outline else []

    def _inputs(self, folder: Path) -> Inputs:
        return Inputs(local_files(folder, self.encoding, self.decimal), Limits.from_environment())

    def _with_files(self) -> tuple[dict[str, Any], list[Path]]:
        """Return the request with its side files, and all the files that it names."""
        names: list[str] = []

        def note(name: str) -> str:
            names.append(name)
            return name

        request = with_side_files(self.request, self._inputs(self.path.parent))
        request = with_files_replaced(request, note)
        base = self.path.parent.resolve()
        own = {ARRAYS, *self.case.texts} if self.case else ()
        return request, [base / name for name in names if name not in own]

    def fingerprint(self, outputs: Collection[Path] = ()) -> Fingerprint:
        (request, files), base = self._with_files(), self.path.parent.resolve()
        if self.case is not None:
            definition, sources = self.case.simulator, [*self.case.sources, *self.case.tables]
            texts = {name: memoryview(text) for name, text in self.case.texts.items()}
            request = request | {"arrays": self.case.arrays | texts}
            files += self.reads()
        else:
            model, registered = request.get("model"), self.registered()
            simulator = registered.get(str(isinstance(model, dict) and model.get("name")))
            definition = simulator.model_dump() if simulator else {}
            files += simulator.reads() if simulator else []
            sources = [one.resolve() for one in (self.path, self.simulators) if one]
            sources = [one for one in sources if one.is_file()]
        return Fingerprint.of(
            request, definition, files=files, sources=sources, outputs=outputs, base=base
        )

    def start(
        self,
        folder: RunFolder,
        choices: Choices,
        problem: Problem,
        fingerprint: Fingerprint,
        reused: Path | None,
    ) -> None:
        """Keep what later commands need. Paths are kept whole, and from the folder."""
        paths = {"source": self.path, "simulators": self.simulators, "reused": reused}
        whole = {name: path.parent.resolve() / path.name for name, path in paths.items() if path}
        base = self.path.parent.resolve()
        data = {os.path.relpath(path, base) for path in self._with_files()[1]}
        settings = {
            "format_version": 1,
            "choices": asdict(choices),
            "digests": asdict(fingerprint),
            "decimal": self.decimal,
            "signature": problem.signature(fingerprint.of_the_model(without=data)),
        }
        base = folder.path.resolve()
        settings |= {name: [os.path.relpath(one, base), str(one)] for name, one in whole.items()}
        folder.write_json(JOB, problem.request.to_dict())
        folder.write_json(SETTINGS, settings)

    def as_started(self, folder: RunFolder, choices: Choices) -> "LocalJob":
        """Return the job with what an earlier etda made of its case, if that is unchanged."""
        case, settings = self.case, folder.read_json(SETTINGS)
        if case is None or case.first_pass or case.write_runs or choices != stored_choices(folder):
            return self
        if not (folder.has(CHECKPOINT) or folder.names("members")):
            return self
        if old := settings.get("digests"):
            now = self.fingerprint()
            if now.sources != old["sources"] or now.request == old["request"]:
                return self
        elif not has_the_same_tables(case, folder):
            return self
        case = stored_case(case, folder)
        return replace(self, request=case.request, case=case)

    def require_unchanged(
        self, folder: RunFolder, fingerprint: Fingerprint, accepted: Collection[Path]
    ) -> None:
        """Refuse to mix runs of two problems. The files `accepted` are said to change nothing."""
        settings = folder.read_json(SETTINGS)
        if not folder.has_runs:
            return  # No run has succeeded, so this is the time to mend the model.
        if "digests" not in settings:
            changed = self._changes_without_digests(folder, settings["fingerprint"])
        else:
            old, base = Fingerprint(**settings["digests"]), self.path.parent.resolve()
            for path in accepted:
                old.files.pop(os.path.relpath(path.parent.resolve() / path.name, base), None)
            changed = fingerprint.changes_since(old)
        if changed is None:
            return
        cause = f"the case or the options are not those that {folder.path.name} was started with"
        remedy = "Undo the change, or start without --resume."
        if changed:
            cause += f": {listed(changed)} {'have' if changed[1:] else 'has'} changed"
        if changed and not fingerprint.sources.keys() & changed:
            remedy += " If the model's answer is the same, add --accept-change FILE."
        raise InvalidInputError("--resume", cause, remedy)

    def _changes_without_digests(self, folder: RunFolder, first: str) -> list[str] | None:
        """The first folders have one digest, and a case's translation, which shows its tables."""
        if (case := self.case) is None:
            request, files = self._with_files()
            files = [self.simulators, *files] if self.simulators else files
            return None if first_fingerprint(request, files) == first else []
        if first_fingerprint(folder.read_json(REQUEST), case.sources) != first:
            return []
        # Only an unchanged case has been given the request that it was started with.
        return (
            None if self.request == folder.read_json(REQUEST) else [one.name for one in case.tables]
        )


def stored_choices(folder: RunFolder, repeated: Choices | None = None) -> Choices:
    """Return those that the run was started with, under any that are given now."""
    unset = asdict(Choices())
    given = {key: one for key, one in asdict(repeated or Choices()).items() if one != unset[key]}
    return Choices(**folder.read_json(SETTINGS)["choices"] | given)


def stored_path(folder: RunFolder, name: str) -> Path | None:
    """Return the job's "source", "simulators" or "reused", whether or not it moved along."""
    settings = folder.read_json(SETTINGS)
    if name == "source" and name not in settings:  # The first folders lie beside theirs.
        workspace = folder.path.resolve().parent
        endings = (".pst", ".ert") if folder.has(SIMULATORS) else (".json", ".yaml", ".yml", "")
        beside = (one for one in workspace.parent.iterdir() if one.stem == workspace.stem)
        return next((one for one in beside if one.suffix.lower() in endings), None)
    paths = [Path(os.path.normpath(folder.path.resolve() / one)) for one in settings.get(name, ())]
    return next(filter(Path.exists, paths), paths[-1] if paths else None)

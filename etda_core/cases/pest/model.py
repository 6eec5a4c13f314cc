"""The model of a PEST case: the folder to copy, the commands, templates and instruction files."""

import os
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from etda_core.cases.base import ARRAYS, REQUEST, SIMULATORS, Case, path_in_run
from etda_core.formats.case_files import Place, named_file, spelling_on_disk
from etda_core.formats.faults import listed, quoted
from etda_core.formats.pest.control import ControlFile, FilePair
from etda_core.formats.pest.instructions import Instructions
from etda_core.formats.pest.templates import Template

_LARGE_BYTES = 2**28
_NEVER_COPIED = re.compile(r"\.git|etda-data|__pycache__|.*\.etda")
_PEST_OUTPUTS = r"\.(\d+\.(par|obs|pcs|pdc|base|rejected)\b.*|phi\..*\.csv|rec|rmr|rns)"
_WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s"']+""")


def add_model(case: Case, control: ControlFile, *, point: bool, delimiters: str) -> None:
    case.simulator["steps"] = steps = []
    for at, line in control.commands:
        with case.gathering():
            command = ["/bin/sh", "-c", _for_this_system(line, case.path.parent, at)]
            steps.append({"type": "run", "name": quoted(line)[:256], "command": command})
    templates, instructions = control.model_files
    for pairs, what in ((control.commands, "command"), (templates, "template")):
        if not pairs:
            case.refuse(Place(control.source), f"has no model {what}")
    case.simulator["inputs"] = _inputs(case, control, templates, point)
    case.simulator["outputs"] = _outputs(case, control, instructions, delimiters)
    case.simulator["files"] = list(map(str, files := _files_to_copy(case)))
    if (size := sum(_sizes(files))) > _LARGE_BYTES:
        case.notes.append(
            f"Each run gets a copy of the case's folder, which holds {size / 1e6:,.0f} MB. "
            "Move out what the model does not need."
        )


def _inputs(
    case: Case, control: ControlFile, pairs: list[FilePair], point: bool
) -> list[dict[str, Any]]:
    known, inputs = {one.name for one in control.parameters}, []
    used = {one.tied_to for one in control.parameters}
    for pair in pairs:
        with case.gathering():
            path = _model_file(case, pair)
            template = Template.read(
                source := named_file(case.path.parent, pair.pest_file, pair.at)
            )
            for space in template.spaces:
                if space.name not in known:
                    cause = f"{quoted(space.name)} is not a parameter of {control.source.name}"
                    raise Place(source, space.line).fault(cause, "Correct its name.")
            used |= {space.name for space in template.spaces}
            case.sources.append(source.path)
            inputs.append(
                {"type": "pest_template", "template": str(source.path), "path": path}
                | ({} if point else {"point": False})
            )
    idle = [one for one in control.parameters if one.is_adjustable and one.name not in used]
    if idle and len(inputs) == len(pairs):
        cause = f"no template has {listed(one.name for one in idle)}"
        case.refuse(idle[0].at, cause, "Put them in one, or make them fixed.")
    return inputs


def _outputs(
    case: Case, control: ControlFile, pairs: list[FilePair], delimiters: str
) -> list[dict[str, Any]]:
    unread, outputs = {one.name: one for one in control.observations}, []
    known = set(unread)
    for pair in pairs:
        with case.gathering():
            path = _model_file(case, pair)
            source = named_file(case.path.parent, pair.pest_file, pair.at)
            for item in Instructions.read(source).readings:
                if unread.pop(item.name, None) is None:
                    why = f"is not an observation of {control.source.name}"
                    why = "is read by an earlier file too" if item.name in known else why
                    raise Place(source, item.line).fault(f"{quoted(item.name)} {why}")
            case.sources.append(source.path)
            outputs.append(
                {"type": "pest_instructions", "instructions": str(source.path), "path": path}
                | {"delimiters": delimiters or None}
            )
    if unread and len(outputs) == len(pairs):
        at = next(iter(unread.values())).row.at
        case.refuse(at, f"no instruction file reads {listed(unread)}", "Add them to one.")
    return outputs


def _model_file(case: Case, pair: FilePair) -> str:
    if (path := path_in_run(pair.model_file, pair.at)) == ".":
        raise pair.at.fault(f"{quoted(pair.model_file)} is not a file")
    return str(spelling_on_disk(case.path.parent, path).relative_to(case.path.parent))


def _for_this_system(line: str, folder: Path, at: Place) -> str:
    """Find the program and its script as Windows would, and from the run's folder."""
    for position, word in reversed(list(enumerate(_WORD.finditer(line)))[:2]):
        written = word[0].strip("\"'")
        path = spelling_on_disk(folder, written)
        if position == 0 and written.lower().endswith((".bat", ".cmd", ".exe")):
            if not os.access(path, os.X_OK):
                remedy = "Name a program or shell script that runs here, and make it executable."
                raise at.fault(f"{quoted(written)} is for Windows, or absent", remedy)
        elif not os.path.isfile(path) or (position == 0 and not os.access(path, os.X_OK)):  # noqa: PTH113
            continue
        real = Path(os.path.normpath(path))
        if real.is_relative_to(folder):
            found = f"{'' if position else './'}{real.relative_to(folder)}"
        elif position == 0 or real.suffix.lower() in (".py", ".sh", ".r", ".pl", ".jl"):
            found = str(real)
        else:
            continue
        line = f"{line[: word.start()]}{shlex.quote(found)}{line[word.end() :]}"
    return line


def _files_to_copy(case: Case) -> list[Path]:
    folder = case.path.parent
    outputs = re.compile(re.escape(case.path.stem) + _PEST_OUTPUTS, re.I)

    def is_imported(path: Path) -> bool:
        if path.name in (REQUEST, SIMULATORS, ARRAYS):
            path = folder
        marked = path / SIMULATORS
        return os.access(marked, os.R_OK) and b"Imported from" in marked.read_bytes()

    return [
        path
        for path in sorted(folder.iterdir())
        if os.access(path, os.R_OK)
        and not (_NEVER_COPIED.fullmatch(path.name) or outputs.fullmatch(path.name))
        and not is_imported(path)
    ]


def _sizes(paths: list[Path]) -> Iterator[int]:
    for path in paths:
        for file in path.rglob("*") if path.is_dir() else [path]:
            if os.access(file, os.R_OK):
                yield file.stat().st_size

"""The model of a PEST case: the files to copy, the templates and instruction files."""

import os
import re
from itertools import chain
from pathlib import Path
from typing import Any

from etda_core.cases.base import ARRAYS, REQUEST, SIMULATORS, Case, path_in_run
from etda_core.cases.mentions import climbing_paths, texts_of
from etda_core.cases.pest.options import Options
from etda_core.formats.case_files import Place, named_file, spelling_on_disk
from etda_core.formats.faults import listed, quoted
from etda_core.formats.pest.control import ControlFile, FilePair
from etda_core.formats.pest.instructions import Instructions
from etda_core.formats.pest.templates import Template
from etda_core.models.simulators.own_files import files_in, is_passing, is_run_folder

_LARGE_BYTES, _MANY_FILES = 2**28, 1000
_NEVER_COPIED = re.compile(r"etda-data|.*\.etda")
REPORTS = (
    r"(\d+|mean|real[^.]+)\.(par|obs|pdc)\.csv|phi\.(actual|meas|group)\.csv|(obs\+noise|weights)\.csv"
    r"|(\d+\.base|[^.]+)\.(par|rei)"
)
"""The endings of those outputs of PESTPP-IES that etda writes too."""
_PEST_OUTPUTS = (
    rf"\.({REPORTS}|\d+\.(par|obs|pcs|pdc|base|rejected)\b.*|(phi|adjusted)\..*\.csv|rec|rmr|rns)"
)


def add_model(case: Case, control: ControlFile, options: Options) -> None:
    templates, instructions = control.model_files
    if not templates:
        case.refuse(Place(control.source), "has no model template")
    style = {
        "point": False if options.text("dpoint").lower() == "nopoint" else None,
        "exponent": False if options.flag("tpl_force_decimal", False) else None,
        "zeros": options.flag("fill_tpl_zeros", False) or None,
    }
    case.simulator["inputs"] = [one | style for one in _inputs(case, control, templates)]
    delimiters = options.text("additional_ins_delimiters")
    case.simulator["outputs"] = _outputs(case, control, instructions, delimiters)
    case.simulator["files"] = list(map(str, files := _files_to_copy(case)))
    case.simulator["files_may_vanish"] = True
    copied = [file for path in files for file in files_in(path)]
    case.simulator["outside"] = _files_outside(case, control, copied) or None
    size = sum(map(_size, copied))
    if size > _LARGE_BYTES or len(copied) > _MANY_FILES:
        case.notes.append(
            f"Each run gets a copy of the case's folder, which holds {len(copied):,} files and "
            f"{size / 1e6:,.0f} MB. That slows every run: move out what the model does not need."
        )


def _inputs(case: Case, control: ControlFile, pairs: list[FilePair]) -> list[dict[str, Any]]:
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
            inputs.append({"type": "pest_template", "template": str(source.path), "path": path})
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
        and not (is_imported(path) or is_passing(path) or is_run_folder(path))
    ]


def _files_outside(case: Case, control: ControlFile, copied: list[Path]) -> dict[str, str]:
    """Only files: through a link to a folder, runs side by side could write to the same one."""
    folder, found = case.path.parent, {}
    commands = [os.fsencode(line.replace("\\", "/")) for _, line in control.commands]
    texts = texts_of(path for path in copied if path.suffix.lower() != ".pst")
    for path in climbing_paths(chain(commands, texts)):
        source = Path(os.path.normpath(spelling_on_disk(folder, path)))
        if os.path.isfile(source) and not source.is_relative_to(folder):  # noqa: PTH113
            found[path] = str(source)
    return found


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0

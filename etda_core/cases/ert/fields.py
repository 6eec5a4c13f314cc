"""FIELD: a grid property whose members are read from files."""

import math
from pathlib import PurePosixPath

import numpy as np

from etda_core.cases.base import Case, path_in_run
from etda_core.cases.ert.config import Config
from etda_core.cases.ert.scalars import entry_for, switch
from etda_core.formats.case_files import Place, named_file
from etda_core.formats.contents import SourceFile
from etda_core.formats.ert.config.statements import Statement
from etda_core.formats.faults import quoted
from etda_core.formats.reading import read_array, read_grid
from etda_core.models.simulators.inputs.ert import FIELD_SUFFIXES, TRANSFORMS, ErtFieldInput
from etda_core.support.arrays import BoolArray, Matrix
from etda_core.support.limits import Limits

_OPTIONS = (
    *("INIT_FILES", "INIT_TRANSFORM", "OUTPUT_TRANSFORM", "INPUT_TRANSFORM"),
    *("MIN", "MAX", "FORWARD_INIT", "UPDATE"),
)


def add_field(case: Case, config: Config, statement: Statement, count: int) -> None:
    name, _, written = statement.take(4, 12)[:3]
    at, options = statement.at, statement.options(3, _OPTIONS)
    path = path_in_run(config.filled(written, at).replace("%d", "<IENS>"), at)
    _check(options, path, at)
    case.unused += ["INPUT_TRANSFORM"] * ("INPUT_TRANSFORM" in options)
    if (grid_statement := config.last("GRID")) is None:
        raise at.fault("FIELD needs a GRID", "Name the case's EGRID file.")
    limits = Limits.from_environment()
    grid = read_grid(grid_statement.file(*grid_statement.take(1)), limits)
    (nz, ny, nx), cells = grid.shape, math.prod(grid.shape)
    limits.check("memory_bytes", 8 * count * cells, str(at), "bytes of members")
    pattern = options["INIT_FILES"].replace("%d", "<IENS>").replace("<ITER>", "0")
    if "<IENS>" not in pattern:
        raise at.fault("INIT_FILES names one file for all members", "Put %d in it.")
    values, sources = np.empty((count, cells)), []
    for member, row in enumerate(values):
        sources.append(named_file(config.folder, pattern.replace("<IENS>", str(member)), at))
        if (own := read_array(sources[-1], name, limits).values).size != cells:
            raise Place(sources[-1]).fault(f"has {own.size} values for {nx} × {ny} × {nz} cells")
        row[:] = own.ravel()
    case.sources += [source.path for source in sources]
    with np.errstate(all="ignore"):
        transformed = TRANSFORMS[options.get("INIT_TRANSFORM", "none").lower()](values)
    _fill_gaps(transformed, values, grid.active, sources)
    entry = entry_for(case, name)
    case.request["prior"][entry] = {
        "type": "ensemble",
        "values": case.array(entry, transformed),
        "grid": grid.outline().model_dump(),
    }
    own_input = {
        "type": "ert_field",
        "path": path,
        "keyword": name,
        "parameter": entry,
        "grid": [nx, ny, nz],
        "transform": options.get("OUTPUT_TRANSFORM", "none").lower(),
    } | {
        field: _limit(options[key], at)
        for field, key in (("low", "MIN"), ("high", "MAX"))
        if key in options
    }
    case.simulator["inputs"].append(own_input)
    case.fields[name] = (entry, ErtFieldInput.model_validate(own_input).for_model)


def _check(options: dict[str, str], path: str, at: Place) -> None:
    if switch(options, "FORWARD_INIT", False, at):
        cause = "FORWARD_INIT would change the answer, and etda lacks it"
        raise at.fault(cause, "Make the members' files beforehand, and name them in INIT_FILES.")
    if not switch(options, "UPDATE", True, at):
        cause = "a FIELD that is not updated is not supported"
        raise at.fault(cause, "Bring each member's file with COPY_FILE and <IENS> instead.")
    if "INIT_FILES" not in options:
        raise at.fault("FIELD has no INIT_FILES", "Give them, as in INIT_FILES:permx%d.grdecl.")
    for key in ("INIT_TRANSFORM", "OUTPUT_TRANSFORM"):
        if options.get(key, "none").lower() not in TRANSFORMS:
            known = ", ".join(TRANSFORMS).upper()
            raise at.fault(f"{key} is {quoted(options[key])}", f"Give one of {known}.")
    if PurePosixPath(path).suffix.lower() not in FIELD_SUFFIXES:
        raise at.fault(f"{quoted(path)} names no format", f"End it in {', '.join(FIELD_SUFFIXES)}.")


def _limit(text: str, at: Place) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise at.fault(f"the limit {quoted(text)} is not a number")


def _fill_gaps(
    values: Matrix, as_read: Matrix, active: BoolArray | None, sources: list[SourceFile]
) -> None:
    """Give the mean to inactive cells that have no value, such as the logarithm of their 0."""
    gaps = ~np.isfinite(values)
    if not gaps.any():
        return
    is_active = ~np.isnan(as_read).all(axis=0) if active is None else active.ravel()
    if (wrong := gaps & (is_active | gaps.all())).any():
        member, cell = np.argwhere(wrong)[0]
        cause = f"the active cell {cell + 1} is {as_read[member, cell]:g}"
        raise Place(sources[member]).fault(cause, "Give it a value that INIT_TRANSFORM takes.")
    values[:, gaps.any(axis=0)] = values[~gaps].mean()

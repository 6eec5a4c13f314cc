"""FIELD and SURFACE: values on a grid, whose members are read from files."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from etda_core.cases.base import ARRAYS, Case, path_in_run
from etda_core.cases.ert.config import Config
from etda_core.cases.ert.scalars import entry_for, switch
from etda_core.formats.case_files import Place, named_file
from etda_core.formats.contents import Orientation, SourceFile
from etda_core.formats.ert.config.statements import Statement
from etda_core.formats.faults import quoted
from etda_core.formats.grids.geometry import GridGeometry
from etda_core.formats.rasters.irap import UNDEFINED, Surface
from etda_core.formats.reading import read_array, read_grid
from etda_core.models.simulators.inputs.ert import FIELD_SUFFIXES, TRANSFORMS, ErtFieldInput
from etda_core.support.arrays import BoolArray, FloatArray, Matrix
from etda_core.support.limits import Limits

_SHARED = ("INIT_FILES", "FORWARD_INIT", "UPDATE")
_FIELD = (*_SHARED, "INIT_TRANSFORM", "OUTPUT_TRANSFORM", "INPUT_TRANSFORM", "MIN", "MAX", "GRID")
_SURFACE = (*_SHARED, "OUTPUT_FILE", "BASE_SURFACE")


@dataclass(frozen=True)
class InitialFiles:
    """Where the members of a prior entry come from."""

    entry: str
    pattern: str
    is_from_the_model: bool
    """Whether each is in its member's folder, once the model has run."""
    sides: tuple[int, ...]
    read: Callable[[SourceFile], FloatArray]
    finish: Callable[[Matrix, list[SourceFile]], Matrix]
    at: Place

    def load(self, case: Case, folders: Sequence[tuple[int, Path]]) -> list[Path]:
        """Take each member's number and the folder that its file counts from. Return the files."""
        cells, limits = math.prod(self.sides), Limits.from_environment()
        limits.check("memory_bytes", 8 * len(folders) * cells, str(self.at), "bytes of members")
        values, sources = np.empty((len(folders), cells)), []
        for row, (number, folder) in zip(values, folders, strict=True):
            sources.append(named_file(folder, self.pattern.replace("<IENS>", str(number)), self.at))
            if (own := self.read(sources[-1])).size != cells:
                sides = " × ".join(map(str, self.sides))
                raise Place(sources[-1]).fault(f"has {own.size} values for {sides} cells")
            row[:] = own.ravel()
        case.array(self.entry, self.finish(values, sources))
        return [source.path for source in sources]


def case_grid(config: Config) -> GridGeometry | None:
    if (statement := config.last("GRID")) is None:
        return None
    return read_grid(statement.file(*statement.take(1)), Limits.from_environment())


def add_field(case: Case, config: Config, statement: Statement) -> InitialFiles:
    name, _, written = statement.take(4, 13)[:3]
    at, options, limits = statement.at, statement.options(3, _FIELD), Limits.from_environment()
    path = _output(config, written, at)
    for key in ("INIT_TRANSFORM", "OUTPUT_TRANSFORM"):
        if options.get(key, "none").lower() not in TRANSFORMS:
            known = ", ".join(TRANSFORMS).upper()
            raise at.fault(f"{key} is {quoted(options[key])}", f"Give one of {known}.")
    if PurePosixPath(path).suffix.lower() not in FIELD_SUFFIXES:
        raise at.fault(f"{quoted(path)} names no format", f"End it in {', '.join(FIELD_SUFFIXES)}.")
    origin = _origin(config, statement, options)
    case.unused += ["INPUT_TRANSFORM"] * ("INPUT_TRANSFORM" in options)
    own = options.get("GRID")
    grid = read_grid(named_file(config.folder, own, at), limits) if own else case_grid(config)
    if grid is None:
        raise at.fault("FIELD needs a GRID", "Name the case's EGRID file.")
    case.notes += [note for note in grid.notes if note not in case.notes]
    entry = _add_prior(case, name, grid.as_requested())
    own_input = {
        "type": "ert_field",
        "path": path,
        "keyword": name,
        "parameter": entry,
        "grid": list(grid.shape[::-1]),
        "transform": options.get("OUTPUT_TRANSFORM", "none").lower(),
    } | {
        field: _limit(options[key], at)
        for field, key in (("low", "MIN"), ("high", "MAX"))
        if key in options
    }
    case.simulator["inputs"].append(own_input)
    case.fields[name] = (entry, ErtFieldInput.model_validate(own_input).for_model)

    def read(source: SourceFile) -> FloatArray:
        return read_array(source, name, limits).values

    def finish(values: Matrix, sources: list[SourceFile]) -> Matrix:
        with np.errstate(all="ignore"):
            transformed = TRANSFORMS[options.get("INIT_TRANSFORM", "none").lower()](values)
        _fill_gaps(transformed, values, grid.active, sources)
        return transformed

    return InitialFiles(entry, *origin, grid.shape[::-1], read, finish, at)


def add_surface(case: Case, config: Config, statement: Statement) -> InitialFiles:
    name, at, options = statement.take(4, 6)[0], statement.at, statement.options(1, _SURFACE)
    if absent := [key for key in ("OUTPUT_FILE", "BASE_SURFACE") if key not in options]:
        raise at.fault(f"SURFACE has no {absent[0]}", "Give it.")
    origin = _origin(config, statement, options)
    base = Surface.read(source := named_file(config.folder, options["BASE_SURFACE"], at))
    (ny, nx), (dx, dy) = base.values.shape, base.steps
    # Each node is the middle of a cell.
    turn = Orientation(base.origin, base.rotation, dy < 0)
    corner = turn.to_map(np.subtract(base.origin, [dx / 2, abs(dy) / 2]))
    grid = {"nx": nx, "ny": ny, "size": [nx * dx, ny * abs(dy)], "origin": corner.tolist()}
    entry = _add_prior(case, name, grid | turn.as_requested())
    path = _output(config, options["OUTPUT_FILE"], at)
    own = {"type": "ert_surface", "path": path, "parameter": entry, "base": str(source.path)}
    case.simulator["inputs"].append(own)
    case.fields[name] = (entry, np.asarray)

    def read(source: SourceFile) -> FloatArray:
        if (values := Surface.read(source).values).shape != (ny, nx):
            raise Place(source).fault(f"has not the {nx} × {ny} nodes of BASE_SURFACE")
        return values

    def finish(values: Matrix, _: list[SourceFile]) -> Matrix:
        """A node that some member lacks stays undefined in all."""
        values[:, gaps := np.isnan(values).any(axis=0)] = UNDEFINED
        if gaps.any():
            active = case.array(f"{entry}_active", np.where(gaps, 0.0, 1.0))
            case.request["prior"][entry]["grid"]["active"] = active
        return values

    return InitialFiles(entry, *origin, (nx, ny), read, finish, at)


def _add_prior(case: Case, name: str, grid: dict[str, Any]) -> str:
    entry = entry_for(case, name)
    values = {"file": ARRAYS, "key": entry}
    case.request["prior"][entry] = {"type": "ensemble", "values": values, "grid": grid}
    return entry


def _output(config: Config, written: str, at: Place) -> str:
    return path_in_run(config.filled(written, at).replace("%d", "<IENS>"), at)


def _origin(config: Config, statement: Statement, options: dict[str, str]) -> tuple[str, bool]:
    """Return INIT_FILES, and whether the model writes them."""
    keyword, at = statement.keyword, statement.at
    if not switch(options, "UPDATE", True, at):
        cause = f"a {keyword} that is not updated is not supported"
        raise at.fault(cause, "Bring each member's file with COPY_FILE and <IENS> instead.")
    if "INIT_FILES" not in options:
        raise at.fault(
            f"{keyword} has no INIT_FILES", "Give them, as in INIT_FILES:permx%d.grdecl."
        )
    pattern = (
        config.filled(options["INIT_FILES"], at).replace("%d", "<IENS>").replace("<ITER>", "0")
    )
    is_from_the_model = switch(options, "FORWARD_INIT", False, at)
    if "<IENS>" not in pattern and not is_from_the_model:
        raise at.fault("INIT_FILES names one file for all members", "Put %d in it.")
    return pattern.removeprefix("<RUNPATH>/"), is_from_the_model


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

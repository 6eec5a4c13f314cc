"""A PEST control file, classic or version 2, as it is written. Nothing here runs anything."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etda_core.formats.case_files import Place
from etda_core.formats.contents import ObservationTable, SourceFile
from etda_core.formats.faults import first_repeat, quoted
from etda_core.formats.pest.sections import Option, Row, read_sections
from etda_core.formats.pest.syntax import name, number, whole_number, words

_PARAMETER_COLUMNS = (
    *("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd"),
    *("pargp", "scale", "offset"),
)
_OBSERVATION_COLUMNS = ("obsnme", "obsval", "weight", "obgnme")
_FILE_COLUMNS = ("pest_file", "model_file")
# The line and word of the classic section's variables that matter here.
_CONTROL_DATA = {
    "npar": (1, 0),
    "nobs": (1, 1),
    "ntplfle": (2, 0),
    "precis": (2, 2),
    "dpoint": (2, 3),
    "noptmax": (6, 0),
}
_UPPER_BOUND_GROUPS = ("l_", "less", ">@")
_LOWER_BOUND_GROUPS = ("g_", "greater", "<@")
_BOUND_COLUMNS = {"less_than": "<", "greater_than": ">"}


class Parameter(NamedTuple):
    name: str
    transform: str
    value: float
    low: float
    high: float
    scale: float
    offset: float
    std: float | None
    tied_to: str | None
    row: Row

    @property
    def at(self) -> Place:
        return self.row.at

    @property
    def is_adjustable(self) -> bool:
        return self.transform in ("log", "none")


class Observation(NamedTuple):
    name: str
    value: float
    weight: float
    group: str
    std: float | None
    relation: str
    row: Row

    @property
    def is_strict(self) -> bool:
        """Whether a member that does not meet it is dropped."""
        return bool(self.weight) and self.row.cells.get("drop_violations", "").lower() == "true"

    @property
    def error(self) -> float:
        """The larger of the standard deviation and 1 / weight; NaN with neither."""
        return max(self.std or 0, 1 / self.weight if self.weight else 0) or np.nan


class FilePair(NamedTuple):
    """A template and the model's input, or an instruction file and the model's output."""

    pest_file: str
    model_file: str
    at: Place


class ControlFile:
    """Each part is read when it is asked for. External tables are looked for only in `folder`."""

    def __init__(self, source: SourceFile, folder: Path | None) -> None:
        self.source, self._folder = source, folder
        self.sections, plus_options = read_sections(source)
        self.options = {one.name: one for one in (*self._control_data(), *plus_options)}
        """The control data and the ++ options; of a repeated one, the last."""

    def _control_data(self) -> Iterator[Option]:
        for section in self.sections.get("control data", []):
            if section.form == "keyword":
                for at, text in section.lines:
                    key, *value = text.split(None, 1)
                    yield Option(key.lower(), "".join(value).strip("\"'"), at)
                continue
            for key, (line, word) in _CONTROL_DATA.items():
                at, text = section.lines[line] if line < len(section.lines) else (section.at, "")
                if word >= len(cells := text.replace(",", " ").split()):
                    raise at.fault(f"the control data lack {key.upper()}", "Complete the section.")
                yield Option(key, cells[word], at)

    def _rows(self, heading: str, columns: Sequence[str]) -> Iterator[Row]:
        if heading not in self.sections:
            raise Place(self.source).fault(f"has no section '* {heading}'", "Add it.")
        for section in self.sections[heading]:
            yield from section.rows(columns, self._folder)

    @cached_property
    def parameters(self) -> list[Parameter]:
        rows: list[Row] = []
        ties: dict[str, Row] = {}
        for row in self._rows("parameter data", _PARAMETER_COLUMNS):
            if row.cells.keys() == set(_PARAMETER_COLUMNS[:2]):
                ties[name(row.cells["parnme"], row.at)] = row
            else:
                rows.append(row)
        parameters = [_parameter(row, ties) for row in rows]
        for row in ties.values():
            cause = f"{quoted(' '.join(row.cells.values()))} names no tied parameter"
            raise row.at.fault(cause, "Complete the line, or set PARTRANS to tied.")
        self._check_names([one.name for one in parameters], rows, "parameter", "npar")
        return parameters

    @cached_property
    def observations(self) -> list[Observation]:
        rows = list(self._rows("observation data", _OBSERVATION_COLUMNS))
        observations = list(map(_observation, rows))
        self._check_names([one.name for one in observations], rows, "observation", "nobs")
        return observations

    def _check_names(self, names: list[str], rows: list[Row], noun: str, variable: str) -> None:
        if (position := first_repeat(names)) is not None:
            cause = f"the {noun} {quoted(names[position])} is listed twice"
            raise rows[position].at.fault(cause, "Give each its own name.")
        if not names:
            raise Place(self.source).fault(f"has no {noun}s")
        # PEST++ does not mind a wrong count, so it only serves to tell a file that is cut short.
        stated = None if self.commands else self.options.get(variable)
        if stated and whole_number(stated.value, variable.upper(), stated.at) > len(names):
            cause = f"{variable.upper()} is {stated.value}, but {len(names)} {noun}s are listed"
            raise stated.at.fault(cause, "Check that the file is whole.")

    def observation_table(self) -> ObservationTable:
        rows = self.observations
        relations = tuple(one.relation for one in rows)
        return ObservationTable(
            values=np.array([one.value for one in rows]),
            std=np.array([one.error for one in rows]),
            names=tuple(one.name for one in rows),
            assimilate=np.array([one.weight > 0 for one in rows]),
            relations=None if set(relations) == {"="} else relations,
        )

    @property
    def commands(self) -> list[tuple[Place, str]]:
        sections = self.sections.get("model command line", [])
        return [line for section in sections for line in section.lines]

    @cached_property
    def model_files(self) -> tuple[list[FilePair], list[FilePair]]:
        """The templates, and the instruction files."""
        if "model input/output" not in self.sections:
            return self._pairs("model input"), self._pairs("model output")
        pairs = self._pairs("model input/output")
        if stated := self.options.get("ntplfle"):
            count = whole_number(stated.value, "NTPLFLE", stated.at)
            return pairs[:count], pairs[count:]
        templates = [pair for pair in pairs if pair.pest_file.lower().endswith(".tpl")]
        return templates, [pair for pair in pairs if pair not in templates]

    def _pairs(self, heading: str) -> list[FilePair]:
        return [
            FilePair(row.required("pest_file"), row.required("model_file"), row.at)
            for row in self._rows(heading, _FILE_COLUMNS)
        ]


def _parameter(row: Row, ties: dict[str, Row]) -> Parameter:
    """Takes the parameter's own line out of `ties`."""
    cells, at = row
    own, transform = name(row.required("parnme"), at), row.required("partrans").lower()
    if transform not in ("log", "none", "fixed", "tied"):
        raise at.fault(f"PARTRANS is {quoted(transform)}", "Give log, none, fixed or tied.")
    parent = None
    if transform == "tied":
        if not (parent := ties.pop(own).cells["partrans"] if own in ties else cells.get("partied")):
            raise at.fault(f"{quoted(own)} is tied to nothing", "Name its parent.")
        parent = name(parent, at)
    value, low, high = (
        number(row.required(column), column.upper(), at) for column in _PARAMETER_COLUMNS[3:6]
    )
    scale = number(cells["scale"], "SCALE", at) if "scale" in cells else 1.0
    offset = number(cells["offset"], "OFFSET", at) if "offset" in cells else 0.0
    return Parameter(own, transform, value, low, high, scale, offset, _std(row), parent, row)


def _observation(row: Row) -> Observation:
    own, at = name(row.required("obsnme"), row.at), row.at
    value = number(row.required("obsval"), "OBSVAL", at)
    if (weight := number(row.required("weight"), "WEIGHT", at)) < 0:
        raise at.fault(f"the weight of {quoted(own)} is negative", "Give 0 for a forecast.")
    group, relation = row.cells.get("obgnme", "").lower(), "="
    bounds = [column for column in _BOUND_COLUMNS if weight and column in row.cells]
    if group.startswith(_UPPER_BOUND_GROUPS + _LOWER_BOUND_GROUPS):
        relation = "<" if group.startswith(_UPPER_BOUND_GROUPS) else ">"
    elif len(bounds) == 1:
        relation, value = _BOUND_COLUMNS[bounds[0]], number(row.cells[bounds[0]], bounds[0], at)
    elif bounds:
        cause = f"{quoted(own)} has both less_than and greater_than, which is not supported"
        raise at.fault(cause, "Make it two observations.")
    return Observation(own, value, weight, group, _std(row), relation, row)


def _std(row: Row) -> float | None:
    """As in PEST++, one that is not positive counts as absent."""
    text = row.cells.get("standard_deviation")
    value = 0.0 if text is None else number(text, "standard_deviation", row.at)
    return value if value > 0 else None


def group_covariances(control: ControlFile) -> Iterator[tuple[str, Place]]:
    """Yield the observation groups that name a covariance file, and their lines."""
    for section in control.sections.get("observation groups", []):
        for at, text in section.lines if section.form != "external" else ():
            # A number there is a regularisation target.
            if any(not word.lstrip("+-.")[:1].isdigit() for word in words(text)[1:]):
                yield words(text)[0].lower(), at

"""Observations from a table, PEST's included."""

import re
from collections.abc import Mapping
from typing import get_args

import numpy as np

from etda_core.formats.contents import ObservationTable
from etda_core.formats.faults import fault, first_repeat, listed, quoted, refuse_repeats
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.table import Table
from etda_core.formats.text.dates import iso_dates
from etda_core.formats.text.decoding import label
from etda_core.formats.text.numerals import is_missing
from etda_core.spec.observations import Kind
from etda_core.support.arrays import BoolArray, Matrix, Vector

USUAL_HEADERS = {
    "value": ("value", "values", "obsval", "observed", "observedvalue", "measured"),
    "std": ("std", "stdev", "stddev", "standarddeviation", "sd", "sigma", "error", "uncertainty"),
    "weight": ("weight", "weights"),
    "name": ("name", "names", "obsnme", "obsname", "observationname"),
    "x": ("x", "east", "easting"),
    "y": ("y", "north", "northing"),
    "z": ("z",),
    "kind": ("kind", "kinds"),
    "assimilate": ("assimilate",),
    "key": ("key", "keys", "responsekey"),
    "date": ("date", "dates", "datetime"),
    "index": ("index", "indices"),
    "time": (),
    "layer": (),
}
# These name the observations if nothing else does and they never repeat.
_SITE_HEADERS = ("id", "well", "wellname", "wellid", "station", "site")
_GROUP_HEADERS = ("obgnme", "obsgrp", "obsgroup")
_INEQUALITY_HEADERS = ("greaterthan", "lessthan")
_INEQUALITY_GROUPS = ("l_", "less", "g_", "greater", "<@", ">@")
_KINDS = {simplified(kind): kind for kind in get_args(Kind)} | {"": "head"}
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False)
# Not a percentage, which would change what the column means.
_UNIT_IN_BRACKETS = re.compile(r"[(\[（][^%]*[)\]）]$")


class _Columns:
    """The cells of the columns that matter, by role or by simplified header."""

    def __init__(self, table: Table, given: Mapping[str, str]) -> None:
        columns = _find_columns(table, given)
        self.table, self.source, self._columns, self._given = table, table.source, columns, given
        self.lines: list[int] = []
        self._cells: dict[str, list[str]] = {role: [] for role in columns}
        for row in table.full_records(allow_short=False):
            self.lines.append(row.line)
            for role, column in columns.items():
                self._cells[role].append(row.cells[column])

    def __contains__(self, role: str) -> bool:
        """A column with nothing in it counts as absent, unless the user asked for it."""
        return role in self._given or any(cell.strip() for cell in self._cells.get(role, ()))

    def texts(self, role: str) -> list[str]:
        pairs = zip(self.lines, self._cells[role], strict=True)
        return [label(self.source, line, cell) for line, cell in pairs]

    def numbers(self, role: str) -> Vector:
        column = self.table.in_column(self._columns[role])
        values = self.table.numerals.read(self._cells[role], lambda row: (self.lines[row], column))
        self.refuse(role, np.isinf(values), "is infinite", "Give a finite number.")
        return values

    def refuse(self, role: str, faulty: BoolArray | list[bool], cause: str, remedy: str) -> None:
        if np.any(faulty):
            row = int(np.argmax(faulty))
            cell = self._cells[role][row].strip()
            shown = quoted(cell) if cell else "the empty cell"
            cause = f"{shown}{self.table.in_column(self._columns[role])} {cause}"
            raise fault(self.source, self.lines[row], cause, remedy)


def has_usual_header(table: Table) -> bool:
    usual = {header for headers in USUAL_HEADERS.values() for header in headers}
    return not usual.isdisjoint(map(_bare, table.header or ()))


def read_observation_table(table: Table, given: Mapping[str, str]) -> ObservationTable:
    table.limits.check("observations", table.row_count, table.source.name, "observations")
    columns = _Columns(table, given)
    values = None
    if "value" in columns:
        values = columns.numbers("value")
        remedy = "Give the observed value, or delete the row."
        columns.refuse("value", np.isnan(values), "is not a value", remedy)
    std, assimilate = _errors(columns)
    names = _names(columns)
    _refuse_inequalities(columns, names, assimilate)
    kinds = keys = dates = None
    if "kind" in columns:
        kinds = tuple(_KINDS.get(simplified(kind), kind) for kind in columns.texts("kind"))
    if "key" in columns:
        keys = tuple(key or None for key in columns.texts("key"))
    if "date" in columns:
        cells = ["" if is_missing(cell) else cell for cell in columns.texts("date")]
        dates = iso_dates(table.source, cells, columns.lines)
    return ObservationTable(
        values,
        std,
        names,
        _locations(columns),
        kinds,
        assimilate,
        keys,
        dates,
        indices=_indices(columns, "index"),
        times=columns.numbers("time") if "time" in columns else None,
        layers=_indices(columns, "layer"),
    )


def _bare(header: str) -> str:
    return simplified(_UNIT_IN_BRACKETS.sub("", header).replace("%", "percent"))


def _find_columns(table: Table, given: Mapping[str, str]) -> dict[str, int]:
    source, line = table.source, table.layout.header_line
    if table.header is None:
        remedy = "Add a first row such as name,value,std."
        raise fault(source, None, "has no header row to say what its columns are", remedy)
    if unknown := [role for role in given if role not in USUAL_HEADERS]:
        cause = f"{quoted(unknown[0])} is not a role for a column"
        raise fault(source, None, cause, f"The roles are {', '.join(USUAL_HEADERS)}.")
    found = {role: table.column(header) for role, header in given.items()}
    free = {c: _bare(header) for c, header in enumerate(table.header) if c not in found.values()}
    for role, usual in USUAL_HEADERS.items():
        # A date or an index only means something for a simulator's response.
        idle = role in ("date", "index") and "key" not in found
        if role in found or idle or (role == "std" and "weight" in given):
            continue
        matches = [column for column, header in free.items() if header in usual]
        if len(matches) > 1:
            cause = f"each of {listed(table.header[c] for c in matches)} could be the {role}"
            raise fault(source, line, cause, f'Choose with "columns": {{"{role}": ...}}.')
        if matches:
            found[role] = matches[0]
    if not found:
        cause = f"none of the columns {listed(table.header)} is known as part of an observation"
        raise fault(source, line, cause, 'Name them, as in "columns": {"value": "head_m"}.')
    others = (*_SITE_HEADERS, *_GROUP_HEADERS, *_INEQUALITY_HEADERS, "group")
    return found | {header: column for column, header in free.items() if header in others}


def _errors(columns: _Columns) -> tuple[Vector | None, BoolArray | None]:
    """Return the standard deviations and which rows are assimilated."""
    std = assimilate = None
    if "assimilate" in columns:
        flags = [_TRUTH.get(text.lower()) for text in columns.texts("assimilate")]
        unclear = [flag is None for flag in flags]
        columns.refuse("assimilate", unclear, "is not true or false", "Write true or false.")
        assimilate = np.array(flags, dtype=bool)
    if "weight" in columns:
        weights = columns.numbers("weight")
        remedy = "Give 1/std, or 0 for an observation that is not assimilated."
        columns.refuse("weight", ~(weights >= 0), "is not a weight", remedy)
        columns.refuse("weight", (weights > 0) & (weights < 1e-300), "is too small", remedy)
        assimilate = weights > 0 if assimilate is None else assimilate & (weights > 0)
        std = 1 / np.where(weights > 0, weights, np.nan)
    if "std" in columns:
        stated = columns.numbers("std")
        std = stated if std is None else np.where(np.isnan(stated), std, stated)
        faulty = ~(std > 0) if assimilate is None else (~(std > 0) & assimilate) | (std < 0)
        columns.refuse("std", faulty, "is not a positive error", "Give a number above zero.")
        std = np.where(std > 0, std, np.nan)
    return std, assimilate


def _names(columns: _Columns) -> tuple[str, ...] | None:
    if "name" in columns:
        names = columns.texts("name")
        columns.refuse("name", [not name for name in names], "is not a name", "Name every row.")
        refuse_repeats(columns.source, names, columns.lines, "observation")
        return tuple(names)
    for header in filter(columns.__contains__, _SITE_HEADERS):
        names = columns.texts(header)
        if all(names) and first_repeat(names) is None:
            return tuple(names)
    return None


def _refuse_inequalities(
    columns: _Columns, names: tuple[str, ...] | None, assimilate: BoolArray | None
) -> None:
    groups = (*_GROUP_HEADERS, "group") if "weight" in columns else _GROUP_HEADERS
    for header in filter(columns.__contains__, (*groups, *_INEQUALITY_HEADERS)):
        texts = columns.texts(header)
        if header in groups:
            bounded = np.array([text.lower().startswith(_INEQUALITY_GROUPS) for text in texts])
        else:
            bounded = np.array([not is_missing(text) for text in texts])
        if assimilate is not None:
            bounded &= assimilate
        which = f" ({listed(names[row] for row in np.flatnonzero(bounded))})" if names else ""
        cause = f"marks inequality observations{which}, which are not supported"
        remedy = "Give them weight 0, or remove the mark to match their values as equalities."
        columns.refuse(header, bounded, cause, remedy)


def _locations(columns: _Columns) -> Matrix | None:
    if "x" not in columns and "y" not in columns:
        return None
    for has, lacks in ("xy", "yx"):
        if lacks not in columns:
            line = columns.table.layout.header_line
            remedy = f'Add it, or name it with "columns": {{"{lacks}": ...}}.'
            raise fault(columns.source, line, f"has {has} coordinates but no {lacks}", remedy)
    axes = "xyz" if "z" in columns else "xy"
    locations = np.column_stack([columns.numbers(axis) for axis in axes])
    missing = np.isnan(locations)
    for axis, gaps in zip(axes, missing.T, strict=True):
        remedy = "Give all of the row's coordinates, or none."
        columns.refuse(axis, gaps & ~missing.all(axis=1), "is not a coordinate", remedy)
    return locations


def _indices(columns: _Columns, role: str) -> tuple[int | None, ...] | None:
    if role not in columns:
        return None
    numbers = columns.numbers(role)
    faulty = (numbers < 0) | (numbers > 2**31) | (numbers % 1 > 0)
    columns.refuse(role, faulty, "is not an index", "Give a whole number, counting from 0.")
    return tuple(None if np.isnan(number) else int(number) for number in numbers)

"""The cells of a table's columns, read as names, numbers, measurements or moments."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from etda_core.formats.faults import fault, quoted
from etda_core.formats.gaps import taken
from etda_core.formats.tables.table import Table
from etda_core.formats.text.dates import iso_dates, without_common_offset
from etda_core.formats.text.decoding import label
from etda_core.formats.text.numerals import is_missing, is_number, plain_numbers
from etda_core.support.arrays import BoolArray, Matrix, Vector

SIGNS = {"<": "<", "≤": "<", "<=": "<", "＜": "<", ">": ">", "≥": ">", ">=": ">", "＞": ">"}
_BOUND = re.compile(r"\s*([<>]=?|[≤≥＜＞])\s*(.*)", re.S)
# A cell that starts as a number is a faulty one, and is refused rather than passed over.
_STARTS_AS_NUMBER = re.compile(r"\W*\d|\s*=")
_FOOTNOTE_MARK = re.compile(r".*\d ?(\*+|[†‡¹²³⁴ᵃᵇᶜ]|[(\[][a-e1-9][)\]])\s*|\s*\(?\d\) \D.*", re.S)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?", re.I)


class Measurements(NamedTuple):
    values: Vector
    relations: list[str]
    gaps: dict[int, str]
    """Why a row has no value."""


class Columns:
    """Holds the columns that matter, each under a role."""

    def __init__(self, table: Table, columns: Mapping[str, int], required: Collection[str]) -> None:
        self.table, self.source, self._required = table, table.source, required
        self.positions = dict(columns)
        self.read: dict[int, str] = {}
        """The role in which each column has been read."""
        lines: list[int] = []
        firsts, footnotes = [], 0
        cells: dict[int, list[str]] = {column: [] for column in columns.values()}
        for row in table.full_records(allow_short=False, allow_footnotes=True):
            # Where it lacks even a name, a first row of dashes gives units, and is no gap.
            if not lines and table.layout.textual and set(map(str.strip, row.cells)) <= {"-", ""}:
                continue
            lines.append(row.line)
            firsts.append(row.cells[table.layout.first_column])
            footnotes = 0 if any(map(is_number, reversed(row.cells))) else footnotes + 1
            for column, kept in cells.items():
                kept.append(row.cells[column])
        self.lines: Sequence[int] = lines
        self.first_cells, self.footnotes = firsts, footnotes
        self._cells: dict[int, Sequence[str]] = dict(cells)

    def __contains__(self, role: str) -> bool:
        """A column with nothing in it counts as absent, unless the user asked for it."""
        if role not in self.positions:
            return False
        return role in self._required or any(cell.strip() for cell in self.cells(role))

    def keep(self, rows: Sequence[int]) -> None:
        self.lines = taken(self.lines, rows)
        self._cells = {column: taken(cells, rows) for column, cells in self._cells.items()}

    def header(self, role: str) -> str:
        return (self.table.header or ())[self.positions[role]]

    def cells(self, role: str) -> Sequence[str]:
        return self._cells[self.positions[role]]

    def note(self, role: str, purpose: str | None = None) -> None:
        self.read.setdefault(self.positions[role], purpose or role)

    def texts(self, role: str) -> list[str]:
        pairs = zip(self.lines, self.cells(role), strict=True)
        return [label(self.source, line, cell) for line, cell in pairs]

    def numbers(self, role: str, cells: Sequence[str] | None = None) -> Vector:
        column = self.table.in_column(self.positions[role])
        cells = self.cells(role) if cells is None else cells
        values = self.table.numerals.read(cells, lambda row: (self.lines[row], column))
        self.refuse(role, np.isinf(values), "is infinite", "Give a finite number.")
        return values

    def indices(self, role: str) -> tuple[int | None, ...]:
        numbers = self.numbers(role)
        faulty = (numbers < 0) | (numbers > 2**31) | (numbers % 1 > 0)
        self.refuse(role, faulty, "is not an index", "Give a whole number, counting from 0.")
        return tuple(None if np.isnan(number) else int(number) for number in numbers)

    def measurements(self, role: str) -> Measurements:
        """Read numbers, bounds such as <0.5, and words such as "dry", which are gaps."""
        written = self.cells(role)
        cells, relations = list(written), ["="] * len(written)
        for row, cell in enumerate(written if plain_numbers(written) is None else ()):
            if bound := _BOUND.fullmatch(cell):
                relations[row], cell = SIGNS[bound[1]], bound[2]
            faulty = _STARTS_AS_NUMBER.match(cell) and not _FOOTNOTE_MARK.fullmatch(cell)
            cells[row] = cell if faulty or is_number(cell) else ""
        values = self.numbers(role, cells)
        gaps = {
            row: f"{quoted(text)} is no value" if (text := written[row].strip()) else "no value"
            for row in np.flatnonzero(np.isnan(values)).tolist()
        }
        return Measurements(values, relations, gaps)

    def locations(self) -> Matrix | None:
        if "x" not in self and "y" not in self:
            return None
        for has, lacks in ("xy", "yx"):
            if lacks not in self:
                remedy = f'Add it, or name it with "columns": {{"{lacks}": ...}}.'
                cause = f"has {has} coordinates but no {lacks}"
                raise fault(self.source, self.table.layout.header_line, cause, remedy)
        axes = "xyz" if "z" in self else "xy"
        locations = np.column_stack([self.numbers(axis) for axis in axes])
        missing = np.isnan(locations)
        for axis, gaps in zip(axes, missing.T, strict=True):
            remedy = "Give all of the row's coordinates, or none."
            self.refuse(axis, gaps & ~missing.all(axis=1), "is not a coordinate", remedy)
        for axis in axes:
            self.note(axis)
        return locations

    def dates(self, day_first: bool | None) -> tuple[str | None, ...] | None:
        """Read the dates, with the time of day if another column has it."""
        role = "date" if "date" in self else "time"
        if role not in self or (role == "time" and self._holds_numbers("time")):
            return None
        cells = ["" if is_missing(cell) else cell for cell in self.texts(role)]
        clocks = self.texts("time") if role == "date" and "time" in self else []
        if has_clocks := any(map(_CLOCK.fullmatch, clocks)):
            cells = [day and f"{day} {at}".strip() for day, at in zip(cells, clocks, strict=True)]
        # A logger keeps one clock. A simulator's report dates would have to match to the second.
        moments = cells if "key" in self else without_common_offset(cells)
        dates = iso_dates(self.source, moments, self.lines, day_first)
        for used in (role, "time") if has_clocks else (role,):
            self.note(used, "date")
        return dates

    def times(self) -> Vector | None:
        if "time" not in self or not self._holds_numbers("time"):
            return None
        times = self.numbers("time")
        self.note("time")
        return times

    def _holds_numbers(self, role: str) -> bool:
        return any(map(is_number, self.cells(role)))

    def refuse(self, role: str, faulty: BoolArray | list[bool], cause: str, remedy: str) -> None:
        if np.any(faulty):
            row = int(np.argmax(faulty))
            cell = self.cells(role)[row].strip()
            shown = quoted(cell) if cell else "the empty cell"
            cause = f"{shown}{self.table.in_column(self.positions[role])} {cause}"
            raise fault(self.source, self.lines[row], cause, remedy)

    def usage(self) -> tuple[dict[str, str], tuple[str, ...]]:
        """Return the role of each header that was read, and the other headers."""
        headers = list(enumerate(self.table.header or ()))
        used = {
            header: self.read[column]
            for column, header in headers
            if header and column in self.read
        }
        return used, tuple(name for column, name in headers if name and column not in self.read)

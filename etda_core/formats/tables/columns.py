"""The cells of a table's columns, read as names, numbers or measurements."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import Reading
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.gaps import taken
from etda_core.formats.tables.delimited import Row
from etda_core.formats.tables.table import SAMPLE_COLUMNS, Table
from etda_core.formats.text.decoding import label
from etda_core.formats.text.numerals import is_number, plain_numbers
from etda_core.spec.remedies import (
    WHERE,
    Remedy,
)
from etda_core.support.arrays import BoolArray, Vector

SIGNS = {"<": "<", "≤": "<", "<=": "<", "＜": "<", ">": ">", "≥": ">", ">=": ">", "＞": ">"}
_BOUND = re.compile(r"\s*([<>]=?|[≤≥＜＞])\s*(.*)", re.S)
# A cell that starts as a number is a faulty one, and is refused rather than passed over.
_STARTS_AS_NUMBER = re.compile(r"\W*\d|\s*=")
_FOOTNOTE_MARK = re.compile(r".*\d ?(\*+|[†‡¹²³⁴ᵃᵇᶜ]|[(\[][a-e1-9][)\]])\s*|\s*\(?\d\) \D.*", re.S)
_ROWS_OF_LABELS, _MOST_LABELS = 1000, 50


class Measurements(NamedTuple):
    values: Vector
    relations: list[str]
    gaps: dict[int, str]
    """Why a row has no value."""


class Columns:
    """Holds the columns that matter, each under a role."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, int],
        required: Collection[str],
        where: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """With `where`, even an empty one, the columns that have few labels are held as well."""
        self.table, self.source, self._required = table, table.source, required
        self.positions = dict(columns)
        self.chosen_by = {table.column(header): cells for header, cells in (where or {}).items()}
        self.read: dict[int, str] = dict.fromkeys(self.chosen_by, "where")
        """The role in which each column has been read."""
        self.doubts: list[str] = []
        self.notes: list[str] = []
        self.unit: str | None = None
        self.time_zone: str | None = None
        self.in_degrees = False
        lines: list[int] = []
        firsts, footnotes = [], 0
        cells: dict[int, list[str]] = {c: [] for c in (*columns.values(), *self.chosen_by)}
        others = set(range(0 if where is None else min(table.width, SAMPLE_COLUMNS))) - set(cells)
        cells |= {column: [] for column in others}
        records = table.full_records(allow_short=False, allow_footnotes=True)
        for row in _chosen_rows(table, records, self.chosen_by) if where else records:
            # Where it lacks even a name, a first row of dashes gives units, and is no gap.
            if not lines and table.layout.textual and set(map(str.strip, row.cells)) <= {"-", ""}:
                continue
            lines.append(row.line)
            firsts.append(row.cells[table.layout.first_column])
            footnotes = 0 if any(map(is_number, reversed(row.cells))) else footnotes + 1
            for column, kept in cells.items():
                kept.append(row.cells[column])
            if len(lines) == _ROWS_OF_LABELS:
                cells = {
                    c: one
                    for c, one in cells.items()
                    if c not in others or len(set(one)) < _MOST_LABELS
                }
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
        return self.table.header[self.positions[role]] if self.table.header else ""

    def cells(self, role: str) -> Sequence[str]:
        return self._cells[self.positions[role]]

    def note(self, role: str, purpose: str | None = None) -> None:
        column = self.positions[role]
        if self.read.get(column, "where") == "where":
            self.read[column] = purpose or role

    def labels(self, column: int) -> list[str]:
        """Return the cells of a column that names nothing, and so may be in any code page."""
        known = {cell: cell.strip() for cell in set(self._cells[column])}
        for cell in known:
            with suppress(FormatError):
                known[cell] = label(self.source, 0, cell)
        return [known[cell] for cell in self._cells[column]]

    def with_few_labels(self, most: int) -> list[int]:
        return [c for c, cells in sorted(self._cells.items()) if 1 < len(set(cells)) <= most]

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

    def refuse(self, role: str, faulty: BoolArray | list[bool], cause: str, remedy: str) -> None:
        if np.any(faulty):
            row = int(np.argmax(faulty))
            cell = self.cells(role)[row].strip()
            shown = quoted(cell) if cell else "the empty cell"
            cause = f"{shown}{self.table.in_column(self.positions[role])} {cause}"
            raise fault(self.source, self.lines[row], cause, remedy)

    def reading(self, before: Reading) -> Reading:
        """Add the role of each header that was read, the other headers, and what was found."""
        headers = [(c, header) for c, header in enumerate(self.table.header or ()) if header]
        return replace(
            before,
            used={header: self.read[column] for column, header in headers if column in self.read},
            unused=tuple(header for column, header in headers if column not in self.read),
            unit=self.unit,
            time_zone=self.time_zone,
            in_degrees=self.in_degrees,
            doubts=tuple(self.doubts),
            notes=tuple(self.notes),
        )


def _chosen_rows(
    table: Table, rows: Iterable[Row], where: Mapping[int, Sequence[str]]
) -> Iterator[Row]:
    wanted = {column: set(map(_compared, cells)) for column, cells in where.items()}
    seen: dict[int, dict[str, str]] = {column: {} for column in where}
    count = 0
    for row in rows:
        for column, forms in seen.items():
            if (cell := row.cells[column]) not in forms:
                forms[cell] = _compared(label(table.source, row.line, cell))
        if all(seen[column][row.cells[column]] in wanted[column] for column in where):
            count += 1
            yield row
    for column, cells in where.items():
        absent = [cell for cell in cells if _compared(cell) not in seen[column].values()]
        if absent:
            cause = f"no row has {listed(absent)}{table.in_column(column)}"
            raise fault(table.source, None, cause, f"It holds {listed(seen[column])}.")
    if not count:
        raise fault(
            table.source, None, "no row meets every condition", Remedy("Loosen ", WHERE, ".")
        )


def _compared(cell: str) -> str:
    """A spreadsheet saves the code 00060 as 60, and pandas as 60.0."""
    code = re.fullmatch(r"0*([0-9]+?)(?:[.,]0+)?", cell.strip())
    return code[1] if code else cell.strip().casefold()

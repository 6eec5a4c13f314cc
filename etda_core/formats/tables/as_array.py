"""A table as one array, or one of its columns."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import LabelledArray
from etda_core.formats.faults import choose_key, fault, first_repeat, refuse_repeats
from etda_core.formats.tables.delimited import Row
from etda_core.formats.tables.layout import (
    MEMBER_HEADERS,
    PARAMETER_HEADERS,
    ROW_NAME_HEADERS,
    TRANSPOSED_HEADER,
    simplified,
)
from etda_core.formats.tables.table import SAMPLE_COLUMNS, Table
from etda_core.formats.text.decoding import label
from etda_core.spec.files.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.arrays import Matrix

_BATCH_CELLS = 2**14
_MOST_CHOICES = 20
_ROWS_OF_CHOICES = 100_000


def describe_table(table: Table) -> FileSummary:
    _refuse_ambiguous_numbers(table)
    is_ragged = False
    if table.header is None:
        # Rows that fit no one width are the sign of some other format.
        with closing(table.full_records(allow_short=True)) as records:
            sample = islice(records, 8 * SAMPLE_COLUMNS**2 // table.width)
            is_ragged = "" in {row.cells[-1] for row in sample} and not table.marks_gaps
    header, rows, layout = table.header or (), table.row_count, table.layout
    naming = _naming_column(table)
    columns = _value_columns(table, naming)
    named = list(islice(((c, name) for c, name in enumerate(header) if name), MAX_LISTED_KEYS))
    width = sum(bool(header[column]) for column in columns) if header else len(columns)
    summary = FileSummary(
        **table.facts,
        keys=[name for _, name in named],
        key_count=len(header) - header.count(""),
        shapes={name: [rows] for c, name in named if c != naming and c not in layout.textual},
        shape=[rows, width] if width else None,
        rows=rows,
        row_names=header[naming] if header and naming is not None else None,
        choices=_choices(table),
        decimal=table.numerals.mark,
    )
    if _is_transposed(table):
        summary.shape = [width, rows]
        summary.notes.append("The first heading shows that each column is a member.")
    if is_ragged:
        summary.notes.append(
            "Some lines are short. If the numbers just fill a grid, they are its cells in order. "
            "Otherwise such a line counts as missing."
        )
    if "layer" in map(simplified, header[:SAMPLE_COLUMNS]):
        summary.notes.append("Observations' layers count from 0 at the top.")
    if table.is_smp:
        summary.notes.append("Each line is a site, a date, a time and a value.")
    elif layout.header_line is None:
        summary.notes.append(f"There is no header row: the data start on line {layout.first_line}.")
    elif (layout.header_line, layout.first_line) != (1, 2):
        lines = f"line {layout.header_line} and the data start on line {layout.first_line}"
        summary.notes.append(f"The header is {lines}.")
    return summary


def _choices(table: Table) -> dict[str, list[str]]:
    """Return the cells of each column in which a few come again and again."""
    header = (table.header or ())[:SAMPLE_COLUMNS]
    seen: dict[int, set[str]] = {
        c: set() for c, name in enumerate(header) if name and c not in table.layout.fractional
    }
    with closing(table.records(SAMPLE_COLUMNS)) as records:
        for row in islice(records, _ROWS_OF_CHOICES):
            for column, cells in seen.items():
                cells.update(row.cells[column : column + 1])
            if not (seen := {c: cells for c, cells in seen.items() if len(cells) <= _MOST_CHOICES}):
                break
    choices = {}
    for column, cells in seen.items():
        with suppress(FormatError):  # An unknown code page is no fault until the column is used.
            labels = sorted({label(table.source, 0, cell) for cell in cells} - {""})
            if 1 < len(labels) <= table.row_count / 2 and max(map(len, labels)) <= 100:
                choices[header[column]] = labels
    return choices


def read_table(table: Table, key: str | None) -> LabelledArray:
    if not _is_transposed(table):
        return _read_as_written(table, key)
    written = _read_as_written(table, None)
    names, members = written.row_names or (), written.column_names
    members = members and tuple(re.sub(r"^([0-9]+)[.,]0$", r"\1", member) for member in members)
    if key is None:
        return LabelledArray(np.ascontiguousarray(written.values.T), members, names)
    row = names.index(choose_key(table.source, key, names, "row"))
    return LabelledArray(written.values[row], members)


def read_wrapped(table: Table, shape: tuple[int, int, int]) -> LabelledArray | None:
    """Return a grid's values if its rows run over several lines, as Fortran writes them."""
    if table.header is not None or table.marks_gaps or table.layout.textual:
        return None
    cells, widths = 0, set()
    with closing(table.records()) as records:
        for row in records:
            widths.add(len(row.cells))
            if (cells := cells + len(row.cells)) > math.prod(shape):
                return None
    # Lines of one length are a matrix as it stands, such as a row for each member.
    if len(widths) < 2 or cells not in (math.prod(shape), math.prod(shape[1:])):
        return None
    rows = [_numbers(table, row.cells, [row], range(len(row.cells))) for row in table.records()]
    return LabelledArray(np.concatenate(rows, axis=None))


def _is_transposed(table: Table) -> bool:
    first, second = [*(table.header or ())[table.layout.first_column :][:2], "", ""][:2]
    is_numbered = simplified(first) in PARAMETER_HEADERS and second in ("0", "1")
    return (is_numbered or simplified(first) == TRANSPOSED_HEADER) and len(table.layout.textual) < 2


def _read_as_written(table: Table, key: str | None) -> LabelledArray:
    naming = _naming_column(table)
    if key is not None:
        column = table.column(key)
        values, names = _read(table, [column], None if column == naming else naming, whole=False)
        return LabelledArray(values[:, 0], names)
    if not (columns := _value_columns(table, naming)):
        raise fault(table.source, None, "has no column of numbers", "Check the file's separator.")
    values, names = _read(table, columns, naming, whole=True)
    if table.header is None or table.layout.numbered_header:
        return LabelledArray(values, names)
    headers = [table.header[column] for column in columns]
    if "" in headers:
        named = np.array(list(map(bool, headers)))
        if len(stray := np.flatnonzero(~named & ~np.isnan(values).all(axis=0))):
            cause = f"column {columns[stray[0]] + 1} has values but no name"
            raise fault(table.source, table.layout.header_line, cause, "Name it, or delete it.")
        values = np.ascontiguousarray(values[:, named])
    return LabelledArray(values, names, tuple(filter(None, headers)))


def _naming_column(table: Table) -> int | None:
    """Return the column that names the rows."""
    first = table.layout.first_column
    headers = [simplified(name) or name for name in (table.header or ())[:SAMPLE_COLUMNS]]
    if "realname" in headers:
        return headers.index("realname")
    if first + 1 >= table.width:
        return None
    if _is_transposed(table):
        return first
    # A parameter may be called "real" or "id" too, but ids have no fractions.
    usable = {c: header for c, header in enumerate(headers) if c not in table.layout.fractional}
    for column, header in usable.items():
        if header in MEMBER_HEADERS:
            return column
    return first if first in table.layout.textual or usable.get(first) in ROW_NAME_HEADERS else None


def _value_columns(table: Table, naming: int | None) -> list[int]:
    header = table.header
    start = 0 if header and not table.layout.numbered_header else table.layout.first_column
    # Without a header, a column of text may be a fault: let its first cell be refused.
    skipped = {naming, *table.layout.textual} if header else {naming}
    if header and naming is not None and header[0] in ("", "Unnamed: 0"):
        skipped.add(0)  # pandas' own index, beside the real one
    return [column for column in range(start, table.width) if column not in skipped]


def _read(
    table: Table, columns: list[int], naming: int | None, *, whole: bool
) -> tuple[Matrix, tuple[str, ...] | None]:
    values = np.empty((table.row_count, len(columns)))
    span = slice(columns[0], columns[-1] + 1)
    is_span = span.stop - span.start == len(columns)
    names, name_lines = [], []
    done = 0
    for batch in _batches(table.full_records(allow_short=whole), table.width):
        cells: list[str] = []
        for row in batch:
            cells += row.cells[span] if is_span else [row.cells[column] for column in columns]
            if naming is not None:
                names.append(label(table.source, row.line, row.cells[naming]))
                name_lines.append(row.line)
        values[done : done + len(batch)] = _numbers(table, cells, batch, columns)
        done += len(batch)
    return values, None if naming is None else _row_names(table, naming, names, name_lines, whole)


def _batches(rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
    while batch := list(islice(rows, max(1, _BATCH_CELLS // width))):
        yield batch


def _numbers(table: Table, cells: list[str], rows: list[Row], columns: Sequence[int]) -> Matrix:
    def locate(position: int) -> tuple[int, str]:
        row, column = divmod(position, len(columns))
        return rows[row].line, table.in_column(columns[column])

    return table.numerals.read(cells, locate).reshape(len(rows), len(columns))


def _row_names(
    table: Table, column: int, names: list[str], lines: list[int], whole: bool
) -> tuple[str, ...] | None:
    header = simplified(table.header[column]) if table.header else ""
    # Beside one column of a list of wells or dates, a label may well come twice.
    optional = not whole and header not in MEMBER_HEADERS
    if optional and ("" in names or first_repeat(names) is not None):
        return None
    if "" in names:
        cause = f"the row has no name{table.in_column(column)}"
        raise fault(table.source, lines[names.index("")], cause, "Name every row.")
    if all(re.fullmatch(r"[0-9]+[.,]0", name) for name in names):
        names = [name[:-2] for name in names]
    refuse_repeats(table.source, names, lines, "row")
    return tuple(names)


def _refuse_ambiguous_numbers(table: Table) -> None:
    """Say so at upload, where the decimal mark can be given."""
    with closing(table.records(SAMPLE_COLUMNS)) as records:
        for row in islice(records, SAMPLE_COLUMNS):
            for column, cell in enumerate(row.cells[: table.width]):
                if column in table.layout.numeric and table.numerals.is_ambiguous(cell):
                    _numbers(table, [cell], [row], [column])

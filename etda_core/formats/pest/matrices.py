"""Matrices with named rows and columns: PEST's text and binary forms, and PEST++'s CSV."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from etda_core.errors import FormatError
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted, refuse_repeats
from etda_core.formats.pest.sections import table_lines
from etda_core.formats.pest.syntax import content_lines, name, number, whole_number
from etda_core.formats.tables.as_array import read_table
from etda_core.formats.tables.table import text_table
from etda_core.formats.text.decoding import TextFile
from etda_core.formats.text.numerals import plain_numbers
from etda_core.support.arrays import Matrix, Vector
from etda_core.support.limits import Limits

_HEADER_BYTES = 12
_BY_POSITION = np.dtype([("position", "<i4"), ("value", "<f8")])
_BY_ROW_AND_COLUMN = np.dtype([("row", "<i4"), ("column", "<i4"), ("value", "<f8")])
# Of a column's and a row's name, in PEST and in PEST++.
_NAME_LENGTHS = ((12, 20), (200, 200))


@dataclass(frozen=True)
class NamedMatrix:
    values: Any
    """A NumPy array, or a sparse one of SciPy's where the file is."""
    rows: list[str]
    columns: list[str]

    def dense(self, columns: Sequence[int] | None = None) -> Matrix:
        """Return all the columns or some. Only those of a sparse matrix are filled in."""
        values = self.values if columns is None else self.values[:, list(columns)]
        return np.asarray(values if isinstance(values, np.ndarray) else values.toarray())

    def check_size(self, source: SourceFile, limits: Limits) -> None:
        """A sparse file may claim far more numbers than it holds."""
        height, width = len(self.rows), len(self.columns)
        what = f"bytes for its {height:,} × {width:,} numbers"
        limits.check("unpacked_bytes", 8 * height * width, source.name, what)


def read_matrix(source: SourceFile, *, csv_by_rows: bool = True) -> NamedMatrix:
    """The form is told from the content, and CSV from the suffix."""
    with source.path.open("rb") as stream:
        start = stream.read(_HEADER_BYTES)
    suffix, is_utf16 = source.path.suffix.lower(), start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if suffix == ".csv":
        matrix = _csv(source) if csv_by_rows else _transposed_csv(source)
    elif suffix in (".jcb", ".jco", ".bin") or (b"\0" in start and not is_utf16):
        matrix = _binary(source)
    else:
        matrix = _text(source)
    refuse_repeats(source, matrix.rows, None, "row")
    refuse_repeats(source, matrix.columns, None, "column")
    return matrix


def _numbers(cells: Sequence[str], at: Place) -> Vector:
    quick = plain_numbers(cells)
    if quick is not None and len(quick) == len(cells) and np.isfinite(quick).all():
        return quick
    return np.array([number(cell, f"value {n}", at) for n, cell in enumerate(cells, 1)])


def _csv(source: SourceFile) -> NamedMatrix:
    table = read_table(text_table(TextFile.open(source), Limits.from_environment()), None)
    values, at = np.array(table.values).reshape(len(table.values), -1), Place(source)
    if table.column_names is None:
        raise at.fault("has no header", "Name the columns in its first line.")
    rows = [name(text, at) for text in table.row_names or map(str, range(len(values)))]
    columns = [name(text, at) for text in table.column_names]
    if not (is_finite := np.isfinite(values)).all():
        row, column = np.argwhere(~is_finite)[0]
        raise at.fault(f"row {quoted(rows[row])} has no number for {quoted(columns[column])}")
    return NamedMatrix(values, rows, columns)


def _transposed_csv(source: SourceFile) -> NamedMatrix:
    """Its header may be numbers, which no reader could tell from data without being told."""
    lines = table_lines(source, None)
    at, header = next(lines, (Place(source), []))
    rows, columns, values = [name(cell, at) for cell in header[1:]], [], []
    for at, cells in lines:
        if len(cells) != len(header):
            raise at.fault(f"has {len(cells)} cells, and the header {len(header)}")
        columns.append(name(cells[0], at))
        values.append(_numbers(cells[1:], at))
    return NamedMatrix(np.reshape(values, (len(columns), len(rows))).T, rows, columns)


def _text(source: SourceFile) -> NamedMatrix:
    lines = content_lines(source)
    at, first = next(lines, (Place(source), ""))
    if len(sizes := first.split()) != 3:
        raise at.fault(f"{quoted(first)} does not start a matrix", "Give rows, columns and ICODE.")
    height, width, code = (whole_number(size, "the size", at) for size in sizes)
    numbers: list[Vector] = [np.empty(0)]
    names: list[list[str]] = []
    for place, text in lines:
        if text.startswith("*"):
            names.append([])
        elif names:
            names[-1].append(name(text, place))
        else:
            numbers.append(_numbers(text.replace(",", " ").split(), place))
    values, count = np.concatenate(numbers), height if code == -1 else height * width
    if len(values) != count or not count:
        raise at.fault(f"announces {count} numbers, but {len(values)} follow")
    if not names or (len(names[0]), len(names[-1])) != (height, width):
        raise at.fault(f"announces {height} rows and {width} columns, but does not name as many")
    if code == -1 and height != width:
        raise at.fault(f"announces a diagonal matrix, but {height} rows and {width} columns")
    matrix = diags_array(values, format="csr") if code == -1 else values.reshape(height, width)
    return NamedMatrix(matrix, names[0], names[-1])


def _binary(source: SourceFile) -> NamedMatrix:
    content = source.path.read_bytes()
    try:
        first, second, count = np.frombuffer(content, "<i4", 3).tolist()
        if first == 0 and second == count < 0:
            matrix = _row_by_row(source, content, -count)
            entries = matrix.values
        else:
            matrix = _entry_by_entry(source, content, first, second, count)
            entries = matrix.values.data
    except FormatError:
        raise
    except ValueError:
        cause = "is not a binary matrix of PEST or PEST++, or is cut short"
        raise Place(source).fault(cause, "Save it again, or as CSV.") from None
    if not np.isfinite(entries).all():
        raise Place(source).fault("holds NaN or an infinite value")
    return matrix


def _entry_by_entry(
    source: SourceFile, content: bytes, first: int, second: int, count: int
) -> NamedMatrix:
    width, height = abs(first), abs(second)
    if count < 0 or not width * height:
        raise ValueError
    records = np.frombuffer(
        content, _BY_POSITION if first < 0 else _BY_ROW_AND_COLUMN, count, _HEADER_BYTES
    )
    tail = content[_HEADER_BYTES + records.nbytes :]
    for column_length, row_length in _NAME_LENGTHS:
        if len(tail) == width * column_length + height * row_length:
            break
    else:
        raise ValueError
    if first < 0:
        columns, rows = np.divmod(records["position"] - 1, height)
    else:
        columns, rows = records["column"], records["row"]
    values = csr_array((records["value"], (rows, columns)), shape=(height, width))
    if values.nnz < count:  # SciPy has added them up.
        raise Place(source).fault("gives one of its entries twice", "Save it again, or as CSV.")
    split = width * column_length
    return NamedMatrix(
        values,
        [_name(source, tail[n : n + row_length]) for n in range(split, len(tail), row_length)],
        [_name(source, tail[n : n + column_length]) for n in range(0, split, column_length)],
    )


def _row_by_row(source: SourceFile, content: bytes, width: int) -> NamedMatrix:
    """PEST++'s dense form: the columns' names, then each row's name and numbers."""
    position = _HEADER_BYTES

    def take(count: int) -> bytes:
        nonlocal position
        if not 0 <= count <= len(content) - position:
            raise ValueError
        position += count
        return content[position - count : position]

    lengths = np.frombuffer(take(4 * width), "<i4").tolist()
    columns = [_name(source, take(length)) for length in lengths]
    rows, values = [], []
    while position < len(content):
        rows.append(_name(source, take(int.from_bytes(take(4), "little"))))
        values.append(np.frombuffer(take(8 * width), "<f8"))
    return NamedMatrix(np.reshape(values, (len(rows), width)), rows, columns)


def _name(source: SourceFile, text: bytes) -> str:
    return name(text.strip(b" \0").decode(errors="surrogateescape"), Place(source))

"""Finding a table's header and first row of data among titles, units and comments."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from etda_core.formats.tables.delimited import Row
from etda_core.formats.text.dates import DATE_START
from etda_core.formats.text.numerals import is_missing, is_number

MEMBER_HEADERS = frozenset(
    {"realname", "realization", "realisation", "real", "member", "memberid", "members"}
)
ROW_NAME_HEADERS = MEMBER_HEADERS | {"", "unnamed0", "id", "index", "name"}
TRANSPOSED_HEADER = "varname"
"""PEST++ starts an ensemble so when it has a column for each member."""
PARAMETER_HEADERS = ("parnme", "obsnme", "parameter", "variable")
"""These do too, if numbers head the other columns."""
DATE_HEADERS = ("date", "dates", "datetime", "timestamp", "sampledate", "measurementdate", "datum")
TIME_HEADERS = ("time", "times", "t", "elapsed", "elapsedtime", "totim", "days", "hours", "minutes")

# A number with a unit or a sign that we do not read is a faulty number, and never a name.
_FAULTY_NUMBER = re.compile(
    r"[-+(<>~$€£]?([0-9]*[.,][0-9]+[^0-9.,]*|[0-9]+( [^ 0-9][^ ]*|[%)-]))|=formula.*"
    r"|[<>≤≥]=? ?-?[0-9.,]+"
)
_FRACTION = re.compile(r"[.,]0*+[1-9]")
# Not %: an error in per cent must not pass as an absolute one.
_UNIT = re.compile(
    r"|-|[\[(][^%]*[\])]|units?|(?:[kcm]?m|ft|feet|met(?:er|re)s?|masl|bar[ag]?|psi[ag]?|[km]?pa|md"
    r"|[sr]m3|stb|bbl|mscf|l|kg|mg|[sdh]|days?|years?|°c|deg)[23²³]?(?:/\w+)?"
    r"|(?:[cm]?m|ft|feet)(?: \D{1,24}|a[a-z]{2,3}|b(?:g[ls]|ls|toc|mp))|[0-9]{1,3}[sdn]",
    re.I,
)


class _Cell(Enum):
    MISSING = auto()
    NUMBER = auto()
    TEXT = auto()


@dataclass(frozen=True)
class TableLayout:
    header_line: int | None
    first_line: int
    """Where the data start."""
    numeric: frozenset[int]
    """The sampled columns that hold mostly numbers."""
    textual: frozenset[int]
    """The sampled columns that hold text and no number."""
    fractional: frozenset[int]
    """The sampled columns with a number that is not whole."""
    first_column: int
    numbered_header: bool
    """The header is only 0, 1, 2…, as pandas writes for columns without names."""
    units: tuple[str, ...] = ()
    """The row of units under the header."""


def simplified(header: str) -> str:
    """Return a header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def find_layout(sample: Sequence[Row]) -> TableLayout | None:
    """Return the layout that the first rows show, or None if they hold no data."""
    rows = [row for row in sample if not row.is_comment]
    if not rows:
        return None
    kinds = {row.line: [_kind(cell) for cell in row.cells] for row in sample}
    # Titles come first, so the later rows show best what each column holds.
    later = rows[len(rows) // 2 :]
    numeric, _ = _column_kinds([kinds[row.line] for row in later])
    if not numeric:
        numeric, _ = _column_kinds([kinds[row.line] for row in rows[1:]])
    first_column = min(_first_filled(row) for row in later)

    numbered = False
    if not numeric:
        header: Row | None = max(rows, key=_filled)
    elif (header := _named_header(rows, kinds, numeric)) is None:
        rows = _without_titles(rows, kinds, numeric)
        numbered = _is_numbered_header(rows, first_column)
        if numbered or _starts_with_row_name_header(rows, kinds, first_column):
            header = rows[0]
        else:
            header = _commented_header(sample, rows[0], kinds)

    data = [row for row in rows if header is None or row.line > header.line]
    formats = _format_rows(data) if header else []
    data = data[len(formats) :]
    if not data:
        return None
    numeric, textual = _column_kinds([kinds[row.line] for row in data])
    cells = (pair for row in data for pair in enumerate(row.cells))
    fractional = frozenset(c for c, cell in cells if c in numeric and _FRACTION.search(cell))
    header_line, units = header and header.line, tuple(formats[0].cells if formats else ())
    return TableLayout(
        header_line, data[0].line, numeric, textual, fractional, first_column, numbered, units
    )


def _kind(cell: str) -> _Cell:
    if is_missing(cell):
        return _Cell.MISSING
    return _Cell.NUMBER if is_number(cell) or _FAULTY_NUMBER.fullmatch(cell.strip()) else _Cell.TEXT


def _column_kinds(rows: list[list[_Cell]]) -> tuple[frozenset[int], frozenset[int]]:
    counts = Counter(pair for row in rows for pair in enumerate(row))
    columns = range(max(map(len, rows), default=0))
    return (
        frozenset(c for c in columns if counts[c, _Cell.NUMBER] >= max(1, counts[c, _Cell.TEXT])),
        frozenset(c for c in columns if counts[c, _Cell.TEXT] and not counts[c, _Cell.NUMBER]),
    )


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _first_filled(row: Row) -> int:
    return next((column for column, cell in enumerate(row.cells) if cell.strip()), len(row.cells))


def _share(kinds: list[_Cell], kind: _Cell, columns: frozenset[int]) -> float:
    return sum(found is kind and c in columns for c, found in enumerate(kinds)) / len(columns)


def is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells]
    return all(map(_UNIT.fullmatch, cells)) and not all(map(is_missing, cells))


def _format_rows(data: list[Row]) -> list[Row]:
    """Return the rows of units and formats: usual ones, or any words above a column of dates."""
    for position, row in enumerate(data[:4]):
        if DATE_START.match("".join(row.cells[_first_filled(row) :][:1])):
            return data[:position]
        if any(map(is_number, row.cells)):
            break
    return data[: len(data) > 1 and is_units(data[0])]


def _named_header(
    rows: list[Row], kinds: dict[int, list[_Cell]], numeric: frozenset[int]
) -> Row | None:
    """Return the last row above the numbers that has words over the numeric columns."""
    candidates = []
    for row in rows:
        if _share(kinds[row.line], _Cell.NUMBER, numeric) > 0.5:
            break
        wide = _filled(row) > 1 or _first_filled(row) >= max(numeric)
        if wide and _share(kinds[row.line], _Cell.TEXT, numeric) >= 0.5:
            candidates.append(row)
    header = candidates.pop() if candidates else None
    # A row right under one just as full is units or faulty data, and must not pass as the header.
    while header and candidates:
        above = candidates.pop()
        alike = len(above.cells) == len(header.cells) and _filled(above) >= _filled(header)
        # A workbook's rows end at their last cell, and a row of formats may end early.
        alike |= len(header.cells) < len(above.cells) == len(rows[-1].cells) == _filled(above)
        has_digits = any(character.isdigit() for character in "".join(header.cells))
        faulty = alike and (len(above.cells) > 1 or has_digits)
        if above.line + 1 != header.line or not (faulty or is_units(header)):
            break
        header = above
    return header


def _without_titles(
    rows: list[Row], kinds: dict[int, list[_Cell]], numeric: frozenset[int]
) -> list[Row]:
    for position, row in enumerate(rows):
        if _Cell.TEXT not in kinds[row.line] or _share(kinds[row.line], _Cell.NUMBER, numeric):
            return rows[position:]
    return rows


def _is_numbered_header(rows: list[Row], first_column: int) -> bool:
    first, *rest = (cell.strip() for cell in rows[0].cells[first_column:] or [""])
    if len(rows) < 2 or not rest or rest != [str(n + bool(first)) for n in range(len(rest))]:
        return False
    if not first:
        return all(_first_filled(row) == first_column for row in rows[1:])
    # pandas writes every float with a point, so a bare 0,1,2 above such rows is not data.
    all_floats = not any(cell.strip(" -").isdigit() for row in rows[1:] for cell in row.cells)
    return first == "0" and len(rest) > 1 and all_floats


def _starts_with_row_name_header(
    rows: list[Row], kinds: dict[int, list[_Cell]], first_column: int
) -> bool:
    """Recognise a header of numbers, such as years, by its first cell."""
    first = "".join(rows[0].cells[first_column : first_column + 1]).strip()
    if first:
        word = simplified(re.split(r"[(\[]", first)[0])
        # A parameter in a row of its own may be called t or time too.
        kinds_below = [kinds[row.line][first_column : first_column + 1] for row in rows[1:]]
        moments = TIME_HEADERS if [_Cell.TEXT] not in kinds_below else ()
        return word in {
            *ROW_NAME_HEADERS,
            TRANSPOSED_HEADER,
            *PARAMETER_HEADERS,
            *DATE_HEADERS,
            *moments,
        } - {""}
    below = [kinds[row.line][first_column : first_column + 1] for row in rows[1:]]
    return [_Cell.TEXT] in below


def _commented_header(
    sample: Sequence[Row], first: Row, kinds: dict[int, list[_Cell]]
) -> Row | None:
    """Return the comment just above the data if it has a word for each column, as NumPy writes."""
    for above, row in pairwise(sample):
        if row is first and above.is_comment and len(above.cells) == len(first.cells) > 1:
            return above if set(kinds[above.line][1:]) == {_Cell.TEXT} else None
    return None

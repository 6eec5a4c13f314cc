"""Numbers in text, as programs in C, Fortran and scripting languages write them."""

import csv
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import TypeAlias

from etda_core.errors import FormatError
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, quoted
from etda_core.formats.text.decoding import label
from etda_core.formats.text.numerals import is_missing, is_number

Lines: TypeAlias = Sequence[tuple[int, str]]

_COMMENT = re.compile(r"(?:^|\s)(?:#(?![A-Z/0]+[!?]|N/A)|!|%|--|//).*")
# Fortran leaves out the letter of a three-digit exponent: 1.5-120.
_NUMBER = re.compile(
    r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.I | re.ASCII
)
_INFINITE = re.compile(r"[+-]?(?:inf(?:inity)?|1\.#inf0*)", re.I)
# In fixed-width columns, a minus sign can take the place of the gap: 1.0E+00-2.0E+00.
_GLUED = re.compile(r"(?<=\d)(?=-\d*\.)")
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_AFTER_NAME = re.compile(r"\s*+[=:,;]\s*|\s+")
_LONGEST_NAME = 300
_ANY_FILE = SourceFile(Path(), "")
_ASK_SKIP = "For a header, the operator can set the output's skip_lines."
_ASK_DECIMAL = "The operator can set the output's decimal to ',' or '.'."


def parse_number(token: str, decimal: str | None) -> float | None:
    """Return NaN for the ways to write that there is no finite value, and None for other text."""
    token = token.strip().strip("\"' ").replace("−", "-")
    if decimal == ",":
        if "." in token:
            return None
        token = token.replace(",", ".")
    if match := _NUMBER.fullmatch(token):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return math.nan if is_missing(token) or _INFINITE.fullmatch(token) else None


def _with_content(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for number, line in lines:
        content = _COMMENT.sub("", line)
        if content.replace(",", "").replace(";", "").strip():
            yield number, content


def read_numbers(
    source: SourceFile, lines: Lines, *, skip: int, column: int | str | None, decimal: str | None
) -> list[float]:
    """Return all the numbers in reading order, or one column's. An empty field is NaN.

    `skip` lines are passed over: at the top, or below the header if `column` is a name.
    """
    header_width = None
    if isinstance(column, str):
        lines, column, header_width = _below_header(source, lines, column, decimal)
    lines = list(_with_content(lines[skip:]))
    if decimal is None:
        _refuse_doubtful_commas(source, lines)
    rows = _rows(source, lines, decimal)
    numbers: list[float] = []
    for (number, _), fields in zip(lines, rows, strict=True):
        if column is None:
            tokens = [token for field in fields for token in _tokens(field) or [""]]
        elif len(fields) != (width := header_width or len(rows[0])):
            raise fault(source, number, f"has {len(fields)} columns, not {width}", _ASK_SKIP)
        elif column >= width:
            raise fault(source, number, f"there is no column {column}", "")
        elif not numbers and not any(map(is_number, fields)) and fields[column] in ("", "-"):
            raise fault(source, number, "holds no number, and may be a row of units", _ASK_SKIP)
        else:
            tokens = [fields[column]]
        for token in tokens:
            if (value := parse_number(token, decimal)) is None:
                remedy = "" if numbers else _ASK_SKIP
                raise fault(source, number, f"{quoted(token)} is not a number", remedy)
            numbers.append(value)
    return numbers


def _below_header(
    source: SourceFile, lines: Lines, name: str, decimal: str | None
) -> tuple[Lines, int, int]:
    """Return the lines below the first that has this heading, its column, and the column count."""
    key = name_key(name)
    for position, (number, line) in enumerate(lines):
        for fields in _rows(source, list(_with_content([(number, line.lstrip("#!% "))])), decimal):
            headings = list(map(name_key, fields))
            if headings.count(key) == 1:
                return lines[position + 1 :], headings.index(key), len(headings)
    raise fault(source, None, f"no line has one column headed {quoted(name)}", "")


def _tokens(text: str) -> list[str]:
    return _GLUED.sub(" ", text).split()


def _rows(source: SourceFile, lines: Lines, decimal: str | None) -> list[list[str]]:
    indented = all(line.startswith("\t") for _, line in lines)
    texts = [line.strip(" \t" if indented else " ") for _, line in lines]
    separators = ";\t" if decimal == "," else ";,\t"
    separator = next((one for one in separators if any(one in text for text in texts)), None)
    if separator is None:
        return list(map(_tokens, texts))
    try:
        cells = (next(csv.reader([text], delimiter=separator)) for text in texts)
        rows = [[cell.strip() for cell in row] for row in cells]
    except csv.Error as error:
        raise fault(source, None, f"is not a table: {error}", "") from None
    # A separator at a line's end only stands for a missing value where it completes a table.
    if len(set(map(len, rows))) == 1:
        while rows[0] and not any(row[-1] for row in rows):
            rows = [row[:-1] for row in rows]
        return rows
    for row in rows:
        while row and not row[-1]:
            row.pop()
    return rows


def _refuse_doubtful_commas(source: SourceFile, lines: Lines) -> None:
    has_points = any("." in line for _, line in lines)
    for number, line in lines:
        if _COMMA_IN_NUMBER.search(line) and (not has_points or ";" in line or "\t" in line):
            cause = f"the comma in {quoted(line.strip())} may be a decimal mark"
            raise fault(source, number, cause, _ASK_DECIMAL)


def read_pairs(
    source: SourceFile, lines: Lines, wanted: Collection[str], *, decimal: str | None
) -> Iterator[tuple[str, float]]:
    """Yield each of the `wanted` names (see `name_key`) that has a line, with its value."""
    unreadable: dict[str, FormatError] = {}
    read = set()
    for number, line in _with_content(lines):
        if (pair := _split_after_name(line.strip().strip(",;"), wanted)) is None:
            continue
        key, rest = pair
        if (value := parse_number(rest, decimal)) is not None:
            read.add(key)
            yield key, value
        else:
            remedy = _ASK_DECIMAL if _COMMA_IN_NUMBER.search(rest) else ""
            unreadable[key] = fault(source, number, f"{quoted(rest)} is not a number", remedy)
    # A title or another quantity may start with an observation's name and do no harm.
    for key, error in unreadable.items():
        if key not in read:
            raise error


def _split_after_name(line: str, wanted: Collection[str]) -> tuple[str, str] | None:
    """Names may hold spaces, colons and commas themselves, so take the longest known one."""
    gaps = takewhile(lambda gap: gap.start() < _LONGEST_NAME, _AFTER_NAME.finditer(line))
    for gap in reversed(list(gaps)):
        if (key := name_key(line[: gap.start()])) in wanted:
            return key, line[gap.end() :]
    return None


def name_key(name: str) -> str:
    """Return a name in the spelling that is compared; as it is if its encoding is unknown."""
    with suppress(FormatError):
        name = label(_ANY_FILE, 0, name)
    return " ".join(name.strip("\"' ").split()).casefold()

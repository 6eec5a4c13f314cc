"""Numbers in text, as programs in C, Fortran and scripting languages write them."""

import math
import re
from collections.abc import Collection, Iterator

from etda_worker.simulators.base import MemberFailedError

_COMMENT = re.compile(r"(?:^|\s)(?:#|!|%|--|//).*")
# Fortran leaves out the letter of a three-digit exponent: 1.5-120.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.IGNORECASE | re.ASCII
)
_NO_VALUE = re.compile(
    r"[+-]?(?:nan(?:\(\w*\)|q)?|inf(?:inity)?|1\.#\w+)|na|null|none|\*+|", re.IGNORECASE
)
# In fixed-width columns, a minus sign can take the place of the gap: 1.0E+00-2.0E+00.
_GLUED = re.compile(r"(?<=\d)(?=-\d*\.)")
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
_AFTER_NAME = re.compile(r"\s*[=:,;]\s*|\s+")
_ASK_DECIMAL = "the simulator's output needs decimal = ',' or '.'"


def lines_of(text: str, *, skip: int = 0) -> Iterator[tuple[int, str]]:
    """Yield the number and content of each line that has more than comments and separators."""
    for number, line in enumerate(re.split(r"\r*\n|\r", text)[skip:], start=skip + 1):
        content = _COMMENT.sub("", line).rstrip("\x1a")
        if content.replace(",", "").replace(";", "").strip():
            yield number, content


def parse_number(token: str, decimal: str | None) -> float | None:
    """Return NaN for the ways to write that there is no value, and None for other text."""
    token = token.strip("\"' ").replace("−", "-")
    if decimal == ",":
        if "." in token:
            return None
        token = token.replace(",", ".")
    if match := _NUMBER.fullmatch(token):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return math.nan if _NO_VALUE.fullmatch(token) else None


def read_numbers(
    text: str, name: str, *, skip_lines: int, column: int | None, decimal: str | None
) -> list[float]:
    """Return all the numbers in reading order, or one column's. An empty field is NaN."""
    lines = list(lines_of(text, skip=skip_lines))
    if decimal is None:
        _refuse_doubtful_commas(lines, name)
    separator = re.compile(r" *[;\t] *|\s+" if decimal == "," else r" *[,;\t] *|\s+")
    numbers = []
    for number, line in lines:
        fields = separator.split(line.rstrip().rstrip(",;").strip())
        tokens = [token for field in fields for token in _GLUED.split(field)]
        if column is not None:
            if column >= len(tokens):
                raise MemberFailedError(f"{name}, line {number}: there is no column {column}")
            tokens = [tokens[column]]
        for token in tokens:
            if (value := parse_number(token, decimal)) is None:
                hint = "" if numbers else "; a header needs skip_lines in the simulator's output"
                cause = f"{token[:40]!r} is not a number{hint}"
                raise MemberFailedError(f"{name}, line {number}: {cause}")
            numbers.append(value)
    return numbers


def _refuse_doubtful_commas(lines: list[tuple[int, str]], name: str) -> None:
    has_points = any("." in line for _, line in lines)
    for number, line in lines:
        if _COMMA_IN_NUMBER.search(line) and (not has_points or ";" in line or "\t" in line):
            cause = f"the comma in {line.strip()[:40]!r} may be a decimal mark; {_ASK_DECIMAL}"
            raise MemberFailedError(f"{name}, line {number}: {cause}")


def read_pairs(
    text: str, name: str, wanted: Collection[str], *, decimal: str | None
) -> Iterator[tuple[str, float]]:
    """Yield the lines that hold one of the `wanted` names (case-folded) and its value.

    Names may hold spaces, colons and commas themselves, so a line is split after a known name.
    """
    unreadable: dict[str, str] = {}
    read = set()
    for number, line in lines_of(text):
        line = line.strip().strip(",;")
        for gap in reversed(list(_AFTER_NAME.finditer(line))):
            key, rest = line[: gap.start()].strip("\"' ").casefold(), line[gap.end() :]
            if key not in wanted:
                continue
            if (value := parse_number(rest, decimal)) is not None:
                read.add(key)
                yield key, value
            else:
                hint = f"; {_ASK_DECIMAL}" if not decimal and _COMMA_IN_NUMBER.search(rest) else ""
                unreadable[key] = f"{name}, line {number}: {rest[:40]!r} is not a number{hint}"
            break
    # A title or another quantity may start with an observation's name and do no harm.
    for key, cause in unreadable.items():
        if key not in read:
            raise MemberFailedError(cause)

"""The records of a keyword such as EQUALS or WCONHIST: items up to a slash."""

import re
from collections.abc import Iterator

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault
from etda_core.formats.grids.grdecl_syntax import Line

_MOST_WORDS = 1000
_REPEAT = re.compile(r"([0-9]{0,3})\*(.*)")


def beside(keyword: Line) -> Line:
    """Return what follows a keyword on its line, unless that is a remark."""
    own = keyword.without_keyword()
    is_data = own.closed or all(re.match(r"[0-9'\"]", word) for word in own.words)
    return own if is_data else Line(keyword.number, [], closed=False)


def record(source: SourceFile, keyword: str, first: Line, lines: Iterator[Line]) -> Line:
    """Return the words from `first` to the slash, with the number of the slash's line."""
    words = list(first.words)
    line: Line | None = first
    while line is not None and not line.closed and len(words) <= _MOST_WORDS:
        line = next(lines, None)
        words += line.words if line else []
    if line is None or not line.closed:
        remedy = "End each record with /, and a list of records with / on a line of its own."
        raise fault(source, first.number, f"{keyword} is not closed", remedy)
    return Line(line.number, words, closed=True)


def records(
    source: SourceFile, keyword: str, line: Line, lines: Iterator[Line]
) -> Iterator[tuple[Line, Line]]:
    """Yield each record's first line and the whole of it, down to the empty one that ends them."""
    start = beside(line)
    while True:
        if not start.words and not start.closed:
            start = next(lines, start)
        yield start, (whole := record(source, keyword, start, lines))
        if not whole.words:
            return
        start = Line(start.number, [], closed=False)


def unquoted(words: list[str]) -> list[str]:
    return [word.strip("'\"").strip() for word in words]


def items(words: list[str]) -> list[str]:
    """Return the items without repeat counts and quotes; empty where they are defaulted."""
    found: list[str] = []
    for word in words:
        repeat = _REPEAT.fullmatch(word)
        is_repeat = repeat and (repeat[1] or not repeat[2])
        found += [repeat[2]] * int(repeat[1] or 1) if repeat and is_repeat else [word]
    return unquoted(found)

"""Reading the arrays of a GRDECL file or a whole deck.

One pass learns each keyword's size and what the operators do to it, and keeps no values. A second
reads the one keyword that is wanted.
"""

import math
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.faults import choose_key, fault, place, quoted
from etda_core.formats.grids import grdecl_syntax as syntax
from etda_core.formats.grids.grdecl_syntax import Line
from etda_core.formats.text.decoding import TextFile
from etda_core.spec.uploads import MAX_LISTED_KEYS, FileSummary
from etda_core.support.arrays import Vector
from etda_core.support.limits import Limits

_MAX_KEYWORDS = 10_000
_MAX_STEPS = 100
_MAX_RECORD_ITEMS = 32
_BATCH_WORDS = 2**15
_ARITHMETIC = {
    "MULTIPLY": np.multiply,
    "ADD": np.add,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
_WRITE_OUT = "Export the property for every cell, without operators."


@dataclass(frozen=True)
class _Array:
    size: int
    line: int | None
    """The line of the keyword that holds the values; None if they all equal `constant`."""
    constant: float = math.nan
    steps: tuple[tuple[str, float], ...] = ()


class Deck:
    def __init__(self, text: TextFile, limits: Limits) -> None:
        self._text, self._source, self._limits = text, text.source, limits
        self._arrays: dict[str, _Array | FormatError] = {}
        self._notes = dict.fromkeys(text.notes)
        self._section = ""
        self._in_box = False
        self._cell_count: int | None = None
        with closing(syntax.lines(text)) as lines:
            self._scan(lines)
        if not self._arrays:
            remedy = "Give a keyword such as PERMX, its values and a closing slash."
            raise fault(self._source, None, "holds no keyword with values", remedy)

    def describe(self) -> FileSummary:
        sizes = {name: one.size for name, one in self._arrays.items() if isinstance(one, _Array)}
        faults = [one for one in self._arrays.values() if isinstance(one, FormatError)]
        if not sizes:
            raise faults[0]
        shapes = {name: [size] for name, size in islice(sizes.items(), MAX_LISTED_KEYS)}
        return FileSummary(
            format="grdecl",
            keys=list(shapes),
            key_count=len(sizes),
            shapes=shapes,
            shape=list(sizes.values()) if len(self._arrays) == 1 else None,
            encoding=self._text.encoding_name,
            notes=[*self._notes, *map(str, faults[:MAX_LISTED_KEYS])],
        )

    def read(self, key: str | None) -> Vector:
        array = self._arrays[choose_key(self._source, key, self._arrays, "keyword")]
        if isinstance(array, FormatError):
            raise array
        values = np.full(array.size, array.constant)
        if array.line is not None:
            done = 0
            for words in self._batches(array.line):
                done = syntax.expand(words, values, done)
        with np.errstate(all="ignore"):
            for operator, operand in array.steps:
                _ARITHMETIC[operator](values, operand, out=values)
        return values

    def _batches(self, start: int) -> Iterator[list[str]]:
        words: list[str] = []
        with closing(syntax.lines(self._text, start)) as lines:
            first = next(line for line in lines if line.words)
            for line in chain([first.without_keyword()], lines):
                words += line.words
                if line.closed or len(words) > _BATCH_WORDS:
                    yield words
                    words = []
                if line.closed:
                    return

    def _scan(self, lines: Iterator[Line]) -> None:
        previous = None
        line = next(lines, None)
        while line is not None:
            keyword, following = line.keyword, None
            if keyword in syntax.ENDINGS:
                return
            if keyword is None:
                if previous and line.words:
                    cause = f"{previous} has more values after its closing slash"
                    self._refuse(previous, line, cause, "Keep one slash, after the last value.")
            elif keyword in syntax.OPERATORS:
                self._operator(keyword, line, lines)
            elif keyword in syntax.DIRECTIVES:
                self._directive(keyword, line, lines)
            else:
                following = self._keyword(keyword, line, lines)
            previous = keyword if keyword in self._arrays else None
            line = following or next(lines, None)

    def _directive(self, keyword: str, line: Line, lines: Iterator[Line]) -> None:
        if keyword in syntax.SECTIONS:
            self._section, self._in_box = keyword, False
        elif keyword in ("BOX", "ENDBOX"):
            self._in_box = keyword == "BOX"
        elif keyword == "TITLE":
            next(lines, None)
        elif keyword in ("DIMENS", "SPECGRID"):
            sides = self._record(keyword, line.without_keyword(), lines)[:3]
            if len(sides) == 3 and all(re.fullmatch("[1-9][0-9]{0,8}", side) for side in sides):
                self._cell_count = math.prod(map(int, sides))
        elif keyword in syntax.INCLUSIONS:
            self._notes[f"{keyword} is not followed: keywords are as this file gives them."] = None
            self._record(keyword, line.without_keyword(), lines)
        else:
            end = syntax.SKIPPED_BLOCKS[keyword]
            next((line for line in lines if line.keyword == end), None)

    def _keyword(self, keyword: str, first: Line, lines: Iterator[Line]) -> Line | None:
        """Count a keyword's values. Return the line after them if it had to be read."""
        size = 0
        line: Line | None = first.without_keyword()
        while line is not None:
            if (count := syntax.count_values(line.words)) is None:
                break
            size += count
            if size > self._limits.grdecl_values:
                where = place(self._source, line.number)
                self._limits.check("grdecl_values", size, where, f"values of {keyword}")
            if line.closed:
                if size:
                    self._define(keyword, first, _Array(size, first.number))
                return None
            line = next(lines, None)

        starts_anew = line is None or (line.number > first.number and line.is_lone_keyword)
        if line is not None and not starts_anew and (size or syntax.starts_as_number(line.words)):
            word = next(word for word in line.words if syntax.count_values([word]) is None)
            cause = f"{quoted(word)} among the values of {keyword} is not a number"
            self._refuse(keyword, line, cause, "Use decimal points, and -- before a comment.")
            while line is not None and not line.closed:
                line = next(lines, None)
            return None
        if size:
            cause = f"the values of {keyword} have no closing slash, so some may be missing"
            self._refuse(keyword, first, cause, "End them with /.")
        return None if line is None or line.number == first.number else line

    def _define(self, keyword: str, line: Line, array: _Array) -> None:
        if self._in_box:
            self._refuse(keyword, line, f"{keyword} inside a BOX is not supported", _WRITE_OUT)
        elif self._section == "EDIT" and keyword.startswith("MULT") and keyword in self._arrays:
            cause = f"{keyword} in both GRID and EDIT is not supported"
            self._refuse(keyword, line, cause, _WRITE_OUT)
        else:
            self._store(keyword, line, array)

    def _refuse(self, keyword: str, line: Line, cause: str, remedy: str) -> None:
        if not isinstance(self._arrays.get(keyword), FormatError):
            self._store(keyword, line, fault(self._source, line.number, cause, remedy))

    def _store(self, keyword: str, line: Line, outcome: _Array | FormatError) -> None:
        if self._section != "RUNSPEC":
            self._arrays[keyword] = outcome
        if len(self._arrays) > _MAX_KEYWORDS:
            cause = f"has over {_MAX_KEYWORDS:,} keywords"
            raise fault(self._source, line.number, cause, "Keep those that you need.")

    def _record(self, keyword: str, first: Line, lines: Iterator[Line]) -> list[str]:
        words = list(first.words)
        line: Line | None = first
        while line is not None and not line.closed and len(words) <= _MAX_RECORD_ITEMS:
            line = next(lines, None)
            words += line.words if line else []
        if line is None or not line.closed:
            cause = f"{keyword} is not closed"
            remedy = "End each record with /, and a list of records with / on a line of its own."
            raise fault(self._source, first.number, cause, remedy)
        return [word.strip("'\"").strip().upper() for word in words]

    def _operator(self, operator: str, line: Line, lines: Iterator[Line]) -> None:
        partial = self._in_box or operator not in (*_ARITHMETIC, "EQUALS", "COPY")
        start = line.without_keyword()
        while True:
            if not start.words and not start.closed:
                start = next(lines, start)
            if not (items := self._record(operator, start, lines)):
                return
            names = items[:2] if operator in ("COPY", "COPYREG") else items[:1]
            if len(items) < 2 or not all(map(syntax.KEYWORD.fullmatch, names)):
                cause = f"{quoted(' '.join(items))} is not a record of {operator}"
                raise fault(self._source, start.number, cause, f"Close {operator} with a lone /.")
            # A record without a box takes the box of the record before it.
            partial = partial or not all(re.fullmatch(r"[0-9]*\*", item) for item in items[2:])
            if partial:
                cause = f"{operator} on a box or region of {names[-1]} is not supported"
                self._refuse(names[-1], start, cause, _WRITE_OUT)
            elif operator == "COPY":
                self._copy(items[0], items[1], start)
            else:
                self._apply(operator, items[0], items[1], start)
            start = Line(start.number, [], closed=False)

    def _copy(self, origin: str, target: str, line: Line) -> None:
        if isinstance(array := self._arrays.get(origin), _Array):
            self._store(target, line, array)
        else:
            cause = f"{target} is a COPY of {origin}, whose values this file does not give"
            self._refuse(target, line, cause, _WRITE_OUT)

    def _apply(self, operator: str, target: str, operand: str, line: Line) -> None:
        array = self._arrays.get(target)
        size = self._cell_count or (array.size if isinstance(array, _Array) else None)
        if (number := syntax.number(operand)) is None:
            cause = f"{operator} of {target} has {quoted(operand)} for a number"
            self._refuse(target, line, cause, "Give a number.")
        elif operator == "EQUALS" and size:
            where = place(self._source, line.number)
            self._limits.check("grdecl_values", size, where, f"values of {target}")
            self._store(target, line, _Array(size, None, number))
        elif not isinstance(array, _Array):
            lacking = "the grid's size" if operator == "EQUALS" else "the values before it"
            cause = f"{operator} of {target} is not supported without {lacking}"
            self._refuse(target, line, cause, _WRITE_OUT)
        elif len(array.steps) == _MAX_STEPS:
            self._refuse(target, line, f"{target} has over {_MAX_STEPS} operations", _WRITE_OUT)
        else:
            self._store(target, line, replace(array, steps=(*array.steps, (operator, number))))

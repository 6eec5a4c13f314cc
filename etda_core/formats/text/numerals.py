"""Numbers as people and programs write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import orjson

from etda_core.errors import FormatError
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, quoted
from etda_core.spec.remedies import (
    DECIMAL,
    Remedy,
)
from etda_core.support.arrays import Vector

Locate = Callable[[int], tuple[int, str]]
"""From a cell's position to its line and to words for its column, such as " in column 'x'"."""

_SPACES = " \u00a0\u202f\u2009\udca0'’"
_PLAIN_FORMS = {ord("−"): "-", 0: None} | {wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1A)}
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_MISSING = re.compile(
    r"|-|–|\*+|n/?a|<na>|null|none|[-+]?nan(\(\w*\))?|-?1\.#(ind|qnan)0*|#n/a|#[a-z/0]+[!?]", re.I
)
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.I | re.A)
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_ALL_EITHER_WAY = re.compile(rf"(?: *+(?:{_EITHER_WAY.pattern}|[^.,;]*+);)*+")


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})++|[0-9]++"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++){_EXPONENT}")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", group + _SPACES) for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    """Say whether the cell is a number with either decimal mark."""
    text = _plain(cell)
    return any(form.fullmatch(text) for form in (*_GRAMMARS.values(), _INFINITE))


def doubtful_point(texts: Sequence[str]) -> int | None:
    """Return the position of a text such as 1.234, if another has a decimal comma."""
    if any(_GRAMMARS[","].fullmatch(text) and not _GRAMMARS["."].fullmatch(text) for text in texts):
        for position, text in enumerate(texts):
            if _EITHER_WAY.fullmatch(text) and "." in text:
                return position
    return None


def plain_numbers(cells: Sequence[str], mark: str = ".") -> Vector | None:
    """Convert at speed if every cell is digits, a decimal mark and an exponent; else None."""
    text = ";".join(cells)
    if not text.isascii() or text.encode().translate(None, f"0123456789+-eE ;{mark}".encode()):
        return None
    text = text.replace(mark, ".").replace(";", ",")
    with suppress(ValueError):
        try:
            values = np.array(orjson.loads(f"[{text}]"), dtype=np.float64)
        except orjson.JSONDecodeError:  # JSON has no .5, 5. or +5
            values = np.array([cell or "nan" for cell in text.split(",")], dtype=np.float64)
        if len(values) == len(cells):
            return values
    return None


class Numerals:
    """Reads one file's numbers. Its other numbers settle whether 1,234 is about one or a thousand.

    `evidence` gives all the numeric cells again, and is only read as far as needed. `usual` is
    the decimal mark to assume when they do not tell. Without `evidence`, each number stands alone.
    """

    def __init__(
        self,
        source: SourceFile,
        evidence: Callable[[], Iterable[Sequence[str]]] | None = None,
        usual: str | None = ".",
    ) -> None:
        if source.decimal not in (None, ".", ","):
            cause = f"{quoted(str(source.decimal))} is not a decimal mark"
            raise fault(source, None, cause, 'Give "." or ",".')
        self._source = source
        self._evidence = evidence
        self._usual = usual
        self._given = source.decimal if evidence else None

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark, if the user or any number tells it."""
        return self._given or next(iter(self._shown_marks()), None)

    def read(self, cells: Sequence[str], locate: Locate) -> Vector:
        """Return the numbers, with NaN for cells that say a value is missing."""
        mark = self.mark or self._usual
        if mark and (values := plain_numbers(cells, mark)) is not None:
            return values
        values = np.empty(len(cells))
        for position, cell in enumerate(cells):
            value = self._number(_plain(cell))
            if value is None:
                raise self._refusal(cell, *locate(position))
            values[position] = value
        return values

    def is_ambiguous(self, cell: str) -> bool:
        text = _plain(cell)
        if self._given or not _EITHER_WAY.fullmatch(text):
            return False
        # Taking a mark for thousands is a large step, so no number in the file may disagree.
        return text[-4] != (self.mark or self._usual) and len(self._all_marks) != 1

    def _number(self, text: str) -> float | None:
        mark = self.mark or self._usual or "."
        if self._evidence is None and "," in text and not _GRAMMARS["."].fullmatch(text):
            mark = ","
        if _GRAMMARS[mark].fullmatch(text):
            return None if self.is_ambiguous(text) else float(text.translate(_TO_PYTHON[mark]))
        if _INFINITE.fullmatch(text):
            return float(text)
        return math.nan if is_missing(text) else None

    def _refusal(self, cell: str, line: int, column: str) -> FormatError:
        shown = f"{quoted(cell.strip())}{column}"
        if not is_number(cell):
            remedy = "Give a number alone, without a unit or a word."
            return fault(self._source, line, f"{shown} is not a number", remedy)
        if self._evidence is None:
            remedy = "Write it with a decimal point only; in a workbook, store it as a number."
            return fault(self._source, line, f"{shown} is ambiguous", remedy)
        if self.is_ambiguous(cell):
            cause = f"{shown} is ambiguous: its mark may set off decimals or thousands"
        else:
            cause = f"{shown} does not have the file's decimal mark {self.mark or '.'!r}"
        remedy = Remedy("Use one decimal mark, and name it with ", DECIMAL, " if need be.")
        return fault(self._source, line, cause, remedy)

    @cached_property
    def _all_marks(self) -> set[str]:
        return set(self._shown_marks())

    def _shown_marks(self) -> Iterable[str]:
        for cells in self._evidence() if self._evidence else ():
            if not _ALL_EITHER_WAY.fullmatch(";".join([*cells, ""])):
                for text in map(_plain, cells):
                    marks = [mark for mark, form in _GRAMMARS.items() if form.fullmatch(text)]
                    if len(marks) == 1:
                        yield marks[0]


def _plain(cell: str) -> str:
    return (cell if cell.isascii() and "\0" not in cell else cell.translate(_PLAIN_FORMS)).strip()

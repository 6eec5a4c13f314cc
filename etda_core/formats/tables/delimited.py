"""Rows of cells from a table in plain text."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, Self

from etda_core.formats.faults import fault, place
from etda_core.formats.text.dates import DATE_START
from etda_core.formats.text.decoding import TextFile
from etda_core.formats.text.numerals import is_number
from etda_core.support.limits import Limits

SPACES = " "
_SAMPLE_LINES = 100
_PREAMBLE_LINES = 400
_SAMPLE_WORDS = 200
_SAMPLE_CHARACTERS = 2**21
_FEWEST_SAMPLE_LINES = 4
LAST_LINE = re.compile(r"(?i:[-=*<\[ ]*+(?:end of (?:data|file|log|report)\D*|eof\W*)$)")
"""As a logger ends its export."""
# Neither a spreadsheet's #N/A or #DIV/0! nor a name like #12 starts a comment, nor a column "#".
_COMMENT = re.compile(rf'\s*"?(#(?![0-9]|N/A|[A-Z/0]+[!?]|"[,;\t]"\w)|```|{LAST_LINE.pattern})')
_DECLARED_SEPARATOR = re.compile(r'"?sep=([,;|\t ])"?\s*', re.I)
_HEADER_WITH_UNIT = re.compile(r"\w[\w ]*+[(\[][^)\]]*+[)\]]")
_HEADERS_WITH_UNITS = re.compile(rf"(?:\s*+{_HEADER_WITH_UNIT.pattern}[,;]?){{2,}}+\s*")
_ONE_NUMBER = re.compile(r"\s*[-+]?[0-9.]+(,[0-9]+)?([eE][-+]?[0-9]+)?\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


Rows = Callable[[int | None], Generator[Row]]
"""Starts again from the top, giving at most so many cells of each row."""


@dataclass(frozen=True)
class DelimitedText:
    text: TextFile
    separator: str
    """SPACES for any run of white space; empty if there is one column."""
    limits: Limits

    @classmethod
    def open(cls, text: TextFile, limits: Limits) -> Self:
        declared = _DECLARED_SEPARATOR.fullmatch(text.head.partition("\n")[0])
        return cls(text, declared[1] if declared else _separator(text), limits)

    def rows(self, most: int | None = None) -> Generator[Row]:
        """Yield the rows that are not blank, cut to `most` cells, which saves splitting them."""
        # In a lone column, "" is how pandas writes a missing value.
        blank = " \t\u00a0" + (self.separator and f'{self.separator}"')
        with closing(self.text.lines()) as lines:
            for number, line in lines:
                if not line.strip(blank) or (number == 1 and _DECLARED_SEPARATOR.fullmatch(line)):
                    continue
                if comment := _COMMENT.match(line):
                    content = line[comment.end() :].replace('"', "")
                    if self.separator == SPACES and _HEADERS_WITH_UNITS.fullmatch(content):
                        cells = _HEADER_WITH_UNIT.findall(content)[:most]
                    else:
                        cells = self._split(number, content, most)
                    yield Row(number, cells, is_comment=True)
                elif '"' in line:
                    yield Row(number, self._split_quoted(number, line, lines)[:most])
                else:
                    yield Row(number, self._split(number, line, most))

    def _split(self, number: int, line: str, most: int | None) -> list[str]:
        if not self.separator:
            return [line]
        separator = None if self.separator == SPACES else self.separator
        if most is not None:
            return line.split(separator, most)[:most]
        self._check_width(number, line)
        return line.split(separator)

    def _split_quoted(self, number: int, line: str, lines: Iterator[tuple[int, str]]) -> list[str]:
        def pieces() -> Iterator[str]:
            for _, piece in chain([(number, line)], lines):
                if self.separator == SPACES:
                    piece = piece.replace("\t", " ").strip()
                self._check_width(number, piece)
                yield f"{piece.rstrip(' ')}\n"

        delimiter = self.separator or "\x1f"
        try:
            return next(
                csv.reader(pieces(), delimiter=delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            cause = "a quotation mark is not closed at the end of its cell"
            remedy = 'Close it, and write a quotation mark inside a cell as "".'
            raise fault(self.text.source, number, cause, remedy) from None

    def _check_width(self, number: int, line: str) -> None:
        most = self.limits.cells
        if self.separator and len(line) > most:
            spaced = self.separator == SPACES
            gaps = len(line.split(None, most + 1)) - 1 if spaced else line.count(self.separator)
            self.limits.check("cells", gaps, place(self.text.source, number), "columns")


def _separator(text: TextFile) -> str:
    """Return the separator that splits most lines into the same number of cells."""
    sample = _sample(text)
    lines = _under_preamble(sample) or _without_notes(sample[:_SAMPLE_LINES])
    # Titles come first, so the later lines are the table's.
    later = lines[len(lines) // 2 :]
    if _is_one_column_with_decimal_commas(lines, text.source.decimal):
        return ""
    agreeing = {}
    for separator in "\t;|, ":
        counts = [_count(line, separator) for line in lines]
        if 2 * sum(map(bool, counts[-len(later) :])) >= len(later) > 0:
            agreeing[separator] = max(Counter(filter(None, counts)).values())
    numbers_between_spaces = False
    if SPACES in agreeing and len(agreeing) > 1:
        words = [word for line in later for word in line.split(None, _SAMPLE_WORDS)[:_SAMPLE_WORDS]]
        regular_tabs = "\t" in agreeing and len({line.count("\t") for line in later}) == 1
        if regular_tabs or any(re.search("[,;|]", word) and not is_number(word) for word in words):
            del agreeing[SPACES]
        else:
            numbers_between_spaces = all(map(is_number, words))
    if len(agreeing) > 1 and (text.source.decimal == "," or numbers_between_spaces):
        agreeing.pop(",", None)
    return max(agreeing, key=agreeing.__getitem__, default="")


def _under_preamble(lines: list[str]) -> list[str]:
    """Return the last header with its rows, if they are dated or many, which settings outvote."""
    for separator in "\t;|,":
        is_dated = False
        for count, line in enumerate(reversed(lines)):
            cells = line.split(separator, _SAMPLE_WORDS)[:_SAMPLE_WORDS]
            if len(cells) < 2:
                break
            if any(map(DATE_START.match, cells)):
                is_dated = True
            elif not any(map(is_number, cells)):
                if (is_dated or count > 3) and line.count(separator) == lines[-1].count(separator):
                    return lines[-count - 1 :][:_SAMPLE_LINES]
                break
    return []


def _without_notes(lines: list[str]) -> list[str]:
    """Leave out the sentences under a short table, which would outvote its rows."""
    end = len(lines)
    while end and _is_prose(lines[end - 1]):
        end -= 1
    rows, notes = lines[max(0, end - 2) : end], lines[end:]
    marks = [mark for mark in "\t;|," if len({row.count(mark) for row in rows} - {0}) == 1]
    is_table = len(rows) == 2 and any(all(mark in row for row in rows) for mark in marks)
    # Lines that all have one count of words are rather a table themselves, under a preamble.
    is_regular = len(notes) > 1 and len({len(note.split()) for note in notes}) == 1
    return lines[:end] if is_table and not is_regular else lines


def _is_prose(line: str) -> bool:
    start = line[:_SAMPLE_WORDS]
    words = start.replace(",", " ").split()
    return 2 * sum(map(is_number, words)) < len(words) and not re.search("[\t;|]|,[^ ]", start)


def _count(line: str, separator: str) -> int:
    if separator != SPACES:
        return line.count(separator)
    if any(padded in line for padded in (", ", "; ", "| ", " ,", " ;")):
        return 0
    return len(line[:_SAMPLE_CHARACTERS].split(None, _SAMPLE_WORDS)) - 1


def _is_one_column_with_decimal_commas(lines: list[str], decimal: str | None) -> bool:
    if not lines or decimal == "." or not all(map(_ONE_NUMBER.fullmatch, lines[1:])):
        return False
    if _ONE_NUMBER.fullmatch(lines[0]):
        return decimal == ","
    return len(lines) > 1 and "," not in lines[0]


def _sample(text: TextFile) -> list[str]:
    """Return the first lines that are not comments or blank, with quoted cells blanked out."""
    sample: list[str] = []
    size = 0
    with closing(text.lines()) as lines:
        for _, line in lines:
            if line.strip(" \t") and not _COMMENT.match(line):
                sample.append(line)
                size += len(line)
            enough = size > _SAMPLE_CHARACTERS and len(sample) >= _FEWEST_SAMPLE_LINES
            if enough or len(sample) == _PREAMBLE_LINES:
                break
    if any('"' in line for line in sample):
        return re.sub(r'"[^"]*"', _unquoted, "\n".join(sample)).split("\n")
    return sample


def _unquoted(cell: re.Match[str]) -> str:
    return "2000-01-01" if DATE_START.match(cell[0], 1) else "q"

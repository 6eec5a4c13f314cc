"""Instruction files, and reading a model's output with them.

Both are bytes, since columns count bytes. As in PEST++, a comma ends a number like a blank.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Literal, NamedTuple, Self

from etda_core.errors import FormatError
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.pest.syntax import fortran_number, name
from etda_core.formats.pest.templates import marked_lines, plain_pieces, shown

DUMMY = "dum"
_ITEMS = re.compile(
    rb"(?P<advance>l\d{1,9})|(?P<tab>t\d{1,9})|(?P<blank>w)|!(?P<free>[^!]+)!"
    rb"|(?:\[(?P<fixed>[^\]]+)\]|\((?P<semi>.+)\))(?P<first>\d{1,9}):(?P<last>\d{1,9})",
    re.I,
)
_ITEM_REMEDY = "Write l3, t20, w, a marker, !name!, [name]1:9 or (name)1:9."


class Item(NamedTuple):
    kind: Literal["advance", "search", "marker", "blank", "tab", "free", "fixed", "semi"]
    written: bytes
    line: int
    name: str = ""
    first: int = 0
    """A number of lines, or a column from 1."""
    last: int = 0

    @property
    def sought(self) -> bytes:
        return self.written[1:-1]


@dataclass(frozen=True)
class Instructions:
    source: SourceFile
    rows: list[list[Item]]
    """Each starts by moving down the output; a continuation line is part of the one before."""

    @classmethod
    def read(cls, source: SourceFile) -> Self:
        marker, lines = marked_lines(source, "instruction", "pif", "jif")
        if marker in b"![]():&":
            raise Place(source, 1).fault(f"{shown(marker)} cannot delimit markers", "Use ~ or $.")
        rows: list[list[Item]] = []
        for number, line in enumerate(lines, 2):
            at, text = Place(source, number), line.strip()
            items = list(_items(text.removeprefix(b"&"), marker, at))
            if text.startswith(b"&") and rows:
                rows[-1] += items
            elif items and items[0].kind == "marker":
                rows.append([items[0]._replace(kind="search"), *items[1:]])
            elif items and items[0].kind == "advance":
                rows.append(items)
            elif text:
                cause = f"{shown(text)} does not start by moving down the output"
                raise at.fault(cause, "Start with a line advance or a marker; & continues a line.")
        instructions, seen = cls(source, rows), set()
        for item in instructions.readings:
            if item.name in seen:
                cause = f"{shown(item.written)} is read a second time"
                raise Place(source, item.line).fault(cause, "Use dum to pass over a number.")
            seen.add(item.name)
        return instructions

    @property
    def readings(self) -> list[Item]:
        return [item for row in self.rows for item in row if item.name not in ("", DUMMY)]

    def apply(self, output: BinaryIO, output_name: str, delimiters: str = "") -> dict[str, float]:
        """Return each observation's value. `delimiters` count as blanks too.

        The output is read once, and only as far as the last instruction.
        """
        with plain_pieces(output) as pieces:
            return self._follow(_Cursor(pieces, delimiters), output_name)

    def _follow(self, cursor: "_Cursor", output_name: str) -> dict[str, float]:
        values = {}

        def fault(item: Item, error: _NotFoundError) -> FormatError:
            where = f"{output_name}, line {cursor.line}" if cursor.line else output_name
            cause = f"{shown(item.written)} failed at {where}: {error}"
            return Place(self.source, item.line).fault(cause)

        for row in self.rows:
            # As in PEST++, a row starts again until the markers before its first number are
            # found. If they never are, the fault names the first line that was tried.
            position, missed = 0, None
            while position < len(row):
                item = row[position]
                try:
                    if (value := cursor.follow(item, row, position)) is not None:
                        values[item.name] = value
                    position += 1
                except _NotFoundError as error:
                    if any(one.name for one in row[: position + 1]):
                        raise fault(item, error) from None
                    position, missed = 0, missed or fault(item, error)
                    if item.kind != "marker":
                        raise missed from None
        return values


def _items(text: bytes, marker: bytes, at: Place) -> Iterator[Item]:
    pieces, line = text.split(marker), at.line or 0
    if len(pieces) % 2 == 0:
        raise at.fault(f"the marker {shown(marker + pieces[-1])} is not closed", "Close it.")
    for position, piece in enumerate(pieces):
        if position % 2 == 0:
            yield from (_item(word, at) for word in piece.split())
        elif piece:
            yield Item("marker", marker + piece + marker, line)
        else:
            raise at.fault(f"{shown(text)} has an empty marker", "Put the text to find in it.")


def _item(word: bytes, at: Place) -> Item:
    line = at.line or 0
    if (match := _ITEMS.fullmatch(word)) is None:
        raise at.fault(f"{shown(word)} is not an instruction", _ITEM_REMEDY)
    if match["blank"]:
        return Item("blank", word, line)
    if match["advance"] or match["tab"]:
        if not (count := int(word[1:])):
            raise at.fault(f"{shown(word)} moves nowhere", "Count from 1.")
        return Item("advance" if match["advance"] else "tab", word, line, first=count)
    written = match["free"] or match["fixed"] or match["semi"]
    own = name(written.decode(errors="surrogateescape"), at)
    if match["free"]:
        return Item("free", word, line, own)
    first, last = int(match["first"]), int(match["last"])
    if not 0 < first <= last:
        raise at.fault(f"{shown(word)} has no column", "Count from 1, with the lower first.")
    return Item("fixed" if match["fixed"] else "semi", word, line, own, first, last)


class _NotFoundError(Exception):
    """What the output had instead."""


class _Cursor:
    def __init__(self, pieces: Iterator[bytes], delimiters: str) -> None:
        self._pieces = pieces
        self._lines: list[bytes] = []
        self._passed = 0
        """How many lines came before those that are held."""
        self.line = 0
        self._text = b""
        self._column = 0
        """How many of the line's characters lie behind."""
        self._blanks = b" \t," + delimiters.encode()
        self._word = re.compile(b"[^%s]+" % re.escape(self._blanks))
        # PEST's w passes over a comma, and pyemu's stops there. That counts only if no blank does.
        self._gaps = [
            re.compile(b"[^%s]*+[%s]++(?=.)" % (blanks, blanks), re.S)
            for blanks in map(re.escape, (b" \t" + delimiters.encode(), self._blanks))
        ]

    def follow(self, item: Item, row: list[Item], position: int) -> float | None:
        """Carry out one of a row's items, and return the number that it read."""
        match item.kind:
            case "advance":
                line = self.line + item.first
                while line > self._passed + len(self._lines):
                    if not self._read_on():
                        raise _NotFoundError(f"the file ends after {self._passed} lines")
                self._go_to(line)
            case "search":
                self._search(row)
            case "marker":
                if (found := self._text.find(item.sought, self._column)) < 0:
                    raise self._lacks("it is not in")
                self._column = found + len(item.sought)
            case "blank":
                gaps = (form.match(self._text, self._column) for form in self._gaps)
                if (gap := next(filter(None, gaps), None)) is None:
                    raise self._lacks("no further word follows in")
                self._column = gap.end()
            case "tab":
                if item.first > len(self._text):
                    raise _NotFoundError(f"the line is shorter: {shown(self._text)}")
                self._column = item.first
            case _:
                following = row[position + 1] if position + 1 < len(row) else None
                start, self._column = self._span(item, row[position - 1], following)
                if item.name != DUMMY:
                    return _number(self._text[start : self._column])
        return None

    def _read_on(self, sought: bytes = b"") -> bool:
        """Hold the lines of the next piece that has `sought`, and tell whether there is one."""
        self._passed, self._lines = self._passed + len(self._lines), []
        for piece in self._pieces:
            if sought in piece:
                self._lines = piece.splitlines()
                return True
            self._passed += piece.count(b"\n")
        return False

    def _go_to(self, line: int) -> None:
        self.line, self._text, self._column = line, self._lines[line - self._passed - 1], 0

    def _lacks(self, words: str) -> _NotFoundError:
        rest = self._text[self._column :].strip()
        where = shown(rest) if rest else f"the empty end of {shown(self._text[-40:].strip())}"
        return _NotFoundError(f"{words} {where}")

    def _search(self, row: list[Item]) -> None:
        """Find the next line that has all the markers that the row starts with."""
        count = next((n for n, item in enumerate(row) if n and item.kind != "marker"), len(row))
        first, *others = (item.sought for item in row[:count])
        start = self.line - self._passed
        while True:
            for index in range(start, len(self._lines)):
                if (found := (text := self._lines[index]).find(first)) < 0:
                    continue
                column = end = found + len(first)
                for sought in others:
                    if (found := text.find(sought, end)) < 0:
                        break
                    end = found + len(sought)
                else:
                    self._go_to(self._passed + index + 1)
                    self._column = column
                    return
            if not self._read_on(first):
                break
            start = 0
        wanted = " and then ".join(map(shown, (first, *others)))
        raise _NotFoundError(f"no {'later ' if self.line else ''}line has {wanted}")

    def _span(self, item: Item, previous: Item, following: Item | None) -> tuple[int, int]:
        if item.kind == "fixed":
            return item.first - 1, item.last
        if item.kind == "semi":
            word = self._word.search(self._text, max(item.first - 1, self._column))
            if word is None or word.start() >= item.last:
                raise _NotFoundError(f"those columns are blank in {shown(self._text)}")
            start = word.start()
            while start > self._column and self._text[start - 1] not in self._blanks:
                start -= 1
            return start, word.end()
        if (word := self._word.search(self._text, self._column)) is None:
            raise self._lacks("no number follows in")
        start, end = word.span()
        # In "1,,3" the second number is missing, and the third must not stand in for it.
        if previous.sought.strip() == b"," and b"," in self._text[self._column : start]:
            raise self._lacks("the field is empty in")
        if following is not None and following.kind == "marker":
            found = self._text.find(following.sought, start + 1)
            end = found if 0 <= found < end else end
        return start, end


def _number(text: bytes) -> float:
    if (value := fortran_number(text.strip().decode("latin-1"))) is None:
        raise _NotFoundError(f"{shown(text)} is not a number")
    return value

"""A deck's keywords in the order that the simulator meets them, through all its files."""

import re
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from etda_core.errors import FormatError
from etda_core.formats.case_files import Place, named_file, spelling_on_disk
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted
from etda_core.formats.grids import grdecl_syntax as syntax
from etda_core.formats.grids.grdecl_records import beside, items, record, records
from etda_core.formats.grids.grdecl_syntax import Line
from etda_core.formats.text.decoding import TextFile

_SECTIONS = syntax.SECTIONS | {"SUMMARY", "SCHEDULE"}
# Those whose items are needed, or may look like keywords.
_ONE_RECORD = syntax.INCLUSIONS | {
    *("DIMENS", "START", "GRIDFILE", "TSTEP", "WHISTCTL", "RPTRST", "RPTSCHED", "RPTSOL"),
    *("RPTGRID", "RPTGRIDL", "RPTINIT", "RPTPROPS", "RPTREGS", "RPTSMRY"),
}
_RECORDS = syntax.OPERATORS | {
    *("PATHS", "FAULTS", "MULTFLT", "DATES", "WELSPECS", "COMPDAT", "COMPLUMP", "COMPTRAJ"),
    *("WCONHIST", "WCONINJH", "WCONPROD", "WCONINJE", "WELOPEN", "WELTARG", "WLIST"),
}
_SKIPPED = {"SKIP": "ENDSKIP", "SKIP100": "ENDSKIP", "PYINPUT": "PYEND"}


class Record(NamedTuple):
    at: Place
    items: list[str]

    def text(self, item: int) -> str:
        """Items count from 1, as in the simulators' manuals. A defaulted one is empty."""
        return self.items[item - 1] if item <= len(self.items) else ""

    def word(self, item: int) -> str:
        return self.text(item).upper()

    def number(self, item: int) -> float | None:
        if not (text := self.text(item)):
            return None
        if (number := syntax.number(text)) is None or abs(number) > 1e100:
            raise self.at.fault(f"item {item}, {quoted(text)}, is not a number", "Give one, or 1*.")
        return number

    def whole(self, item: int) -> int:
        """Return 0 for an item that is defaulted or negative."""
        return max(0, int(self.number(item) or 0))


@dataclass(eq=False)
class Keyword:
    name: str
    section: str
    at: Place
    last_line: int
    """That of its last record, if its records are read."""
    records: list[Record] = field(default_factory=list)
    file: SourceFile | None = None
    """The one that INCLUDE, IMPORT or GDFILE names, under the name that it has there."""


class Keywords:
    def __init__(self, source: SourceFile) -> None:
        self.source = source
        self.all: list[Keyword] = []
        self.faults: list[FormatError] = []
        """One for each file that is absent."""
        self._aliases: dict[str, str] = {}
        self._section, self._ended = "", False
        self._scan(source, ())

    def named(self, *names: str, within: Collection[str] = _SECTIONS) -> list[Keyword]:
        return [one for one in self.all if one.name in names and one.section in within]

    def section(self, *names: str) -> Keyword:
        """Return the heading of the first of these sections that the deck has."""
        if found := self.named(*names):
            return found[0]
        remedy = "Name the deck's main file, which has RUNSPEC, GRID, PROPS and SCHEDULE."
        raise Place(self.source).fault(f"has no {names[-1]} section", remedy)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(nz, ny, nx)."""
        at = self.section("RUNSPEC").at
        for keyword in self.named("DIMENS"):
            at, (nx, ny, nz) = keyword.at, map(keyword.records[0].whole, (1, 2, 3))
            if nx and ny and nz:
                return nz, ny, nx
        raise at.fault("DIMENS does not give the grid's size", "Give NX, NY and NZ.")

    @property
    def files(self) -> list[Path]:
        named = (one.file.path for one in self.all if one.file)
        return list(dict.fromkeys([self.source.path, *named]))

    def _scan(self, source: SourceFile, outer: tuple[Path, ...]) -> None:
        try:
            text = TextFile.open(source)
        except OSError as error:
            raise Place(source).fault(f"cannot be read ({error.strerror})") from None
        title = 0
        with closing(syntax.lines(text)) as lines:
            for line in lines:
                is_title = title and (line.number == title or len(line.words) > 1)
                if is_title or not (name := _keyword_of(line)):
                    title = 0
                    continue
                self._ended = name == "END"
                if name in ("END", "ENDINC"):
                    return
                title = (line.number + 1) * (name == "TITLE")
                self._section = name if name in _SECTIONS else self._section
                self.all.append(keyword := self._keyword(source, name, line, lines))
                if name in syntax.INCLUSIONS:
                    self._follow(keyword, (*outer, source.path))
                if self._ended:
                    return

    def _keyword(self, source: SourceFile, name: str, line: Line, lines: Iterator[Line]) -> Keyword:
        keyword = Keyword(name, self._section, Place(source, line.number), line.number)
        if name in _SKIPPED:
            next((one for one in lines if one.keyword == _SKIPPED[name]), None)
        elif name in _ONE_RECORD:
            whole = record(source, name, beside(line), lines)
            keyword.last_line = whole.number
            keyword.records.append(Record(Place(source, whole.number), items(whole.words)))
        elif name in _RECORDS:
            for start, whole in records(source, name, line, lines):
                keyword.last_line = whole.number
                if start.is_lone_keyword and start.keyword in _ONE_RECORD | _RECORDS | _SECTIONS:
                    remedy = "End its records with / on a line of its own."
                    raise keyword.at.fault(f"{name} is not closed before {start.keyword}", remedy)
                if whole.words:
                    keyword.records.append(Record(Place(source, start.number), items(whole.words)))
        if name == "PATHS":
            self._aliases |= {one.text(1): one.text(2) for one in keyword.records}
        return keyword

    def _follow(self, keyword: Keyword, outer: tuple[Path, ...]) -> None:
        """Every relative path starts from the main file's folder."""
        folder, written = self.source.path.parent, keyword.records[0].text(1)
        written = re.sub(
            r"\$(\w+)", lambda one: self._aliases.get(one[1], one[0]), written, count=1
        )
        endings = ("", ".EGRID", ".FEGRID") if keyword.name == "GDFILE" else ()
        ending = next((one for one in endings if _is_file(folder, written + one)), "")
        try:
            found = named_file(folder, written + ending, keyword.at)
        except FormatError as error:
            self.faults.append(error)
            return
        keyword.file = SourceFile(path := found.path.resolve(), written, found.encoding)
        if path in outer:
            raise keyword.at.fault(f"{quoted(written)} includes itself", "Correct the path.")
        if keyword.name == "INCLUDE":
            self._scan(keyword.file, outer)


def _is_file(folder: Path, written: str) -> bool:
    return spelling_on_disk(folder, written).is_file()


def _keyword_of(line: Line) -> str | None:
    """A line that has a slash is a record of some keyword, unless it has its own one's data."""
    name = line.keyword
    if name is None or not line.closed or name in _ONE_RECORD or name in _RECORDS:
        return name
    return None if syntax.count_values(line.words[1:]) is None else name

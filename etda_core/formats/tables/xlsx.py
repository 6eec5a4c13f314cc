"""Rows of cells from a workbook.

The XML is streamed and only filled rows are kept, so the size that a sheet claims costs nothing.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from xml.parsers import expat

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, listed, place, quoted
from etda_core.formats.tables.delimited import LAST_LINE, Row
from etda_core.formats.text.dates import DATE_START
from etda_core.formats.text.numerals import doubtful_point
from etda_core.support.limits import Limits

WORKBOOK_PART = "xl/workbook.xml"
_BLOCK_BYTES = 2**16
_MAX_DEPTH = 64
_MAX_SHEETS = 1000
_MAX_COLUMNS = 2**14
_BYTES_PER_CELL = 24
_DATE_FORMAT_IDS = {str(code) for code in (*range(14, 18), 22, *range(27, 37), *range(50, 59))}
_CLOCK_FORMAT_IDS = {str(code) for code in (*range(18, 22), 45, 47)}
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')

Attributes = dict[str, str]
OnElement = Callable[[str, str, Attributes, str], None]
"""Called as an element ends, with its parent's name, its own, its attributes and its text."""


@dataclass
class Sheet:
    name: str
    filled: list[Row] = field(default_factory=list)

    def rows(self, most: int | None = None) -> Generator[Row]:
        for line, cells, is_comment in self.filled:
            yield Row(line, cells[:most], is_comment)


class Workbook:
    def __init__(self, source: SourceFile, archive: zipfile.ZipFile, limits: Limits) -> None:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.check("xlsx_bytes", unpacked, source.name, "unpacked bytes")
        self._source, self._archive, self._limits = source, archive, limits
        self._epoch = datetime(1899, 12, 30)
        self._rows_read = self._widest = 0
        self._parts = self._sheet_parts()
        self._strings = self._shared_strings()
        self._date_styles, self._clock_styles = self._styles_of_moments()

    @property
    def sheet_names(self) -> list[str]:
        """The sheets that are not hidden."""
        return list(self._parts)

    def sheets(self) -> Iterator[Sheet]:
        """Yield the sheet that the user chose, or else each."""
        names, chosen = self.sheet_names, self._source.sheet
        if chosen and not (names := [one for one in names if _same(one, chosen)]):
            remedy = f"Its sheets are {listed(self.sheet_names)}."
            raise fault(self._source, None, f"has no sheet {quoted(chosen)}", remedy)
        return (self._sheet(name, self._parts[name]) for name in names)

    def _sheet_parts(self) -> dict[str, str]:
        targets, parts = {}, {}

        def on_relation(_: str, name: str, attributes: Attributes, __: str) -> None:
            if name == "Relationship":
                path = posixpath.normpath(posixpath.join("/xl", attributes["Target"]))
                targets[attributes["Id"]] = path[1:]

        def on_element(_: str, name: str, attributes: Attributes, __: str) -> None:
            if name == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self._epoch = datetime(1904, 1, 1)
            elif name == "sheet" and attributes.get("state", "visible") == "visible":
                relation = next(value for key, value in attributes.items() if key.endswith(":id"))
                parts[attributes["name"][:64]] = targets.pop(relation)

        self._parse("xl/_rels/workbook.xml.rels", on_relation)
        self._parse(WORKBOOK_PART, on_element)
        if len(parts) > _MAX_SHEETS or len(set(parts.values())) < len(parts):
            raise ValueError("the list of sheets is implausible")
        return parts

    def _shared_strings(self) -> list[str]:
        strings: list[str] = []
        runs: list[str] = []

        def on_element(parent: str, name: str, _: Attributes, text: str) -> None:
            if name == "t" and parent != "rPh":  # rPh is a guide to pronunciation
                runs.append(text)
            elif name == "si":
                strings.append("".join(runs))
                runs.clear()

        self._parse_if_present("xl/sharedStrings.xml", on_element)
        return strings

    def _styles_of_moments(self) -> tuple[set[str], set[str]]:
        """Return the styles of dates, and those of times of day."""
        dates, clocks = set(_DATE_FORMAT_IDS), set(_CLOCK_FORMAT_IDS)
        styles: list[str] = []

        def on_element(parent: str, name: str, attributes: Attributes, _: str) -> None:
            if (parent, name) == ("numFmts", "numFmt"):
                code = _FORMAT_LITERALS.sub("", attributes["formatCode"][:256])
                if re.search("[dyh]", code, re.I):
                    (dates if re.search("[dy]", code, re.I) else clocks).add(attributes["numFmtId"])
            elif (parent, name) == ("cellXfs", "xf"):
                styles.append(attributes.get("numFmtId", "0"))

        self._parse_if_present("xl/styles.xml", on_element)
        of_dates, of_clocks = (
            {str(style) for style, code in enumerate(styles) if code in formats}
            for formats in (dates, clocks)
        )
        return of_dates, of_clocks

    def _sheet(self, sheet_name: str, part: str) -> Sheet:
        sheet = Sheet(sheet_name)
        cells: list[str] = []
        runs: list[str] = []
        texts: list[str] = []
        line, column, is_formula = 0, -1, False

        def on_element(parent: str, name: str, attributes: Attributes, text: str) -> None:
            nonlocal cells, line, column, is_formula
            if name == "v" or (name == "t" and parent != "rPh"):
                runs.append(text)
            elif name == "f" and parent == "c":
                is_formula = True
            elif name == "c":
                column = _column(attributes["r"]) if "r" in attributes else column + 1
                if content := self._content(attributes, "".join(runs), is_formula, cells):
                    if column >= _MAX_COLUMNS:
                        raise ValueError("no sheet is this wide")
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = content
                    if attributes.get("t", "n") != "n":
                        texts.append(content)
                runs.clear()
                is_formula = False
            elif name == "row" and parent == "sheetData":
                line, column = int(attributes.get("r", line + 1)), -1
                if cells:
                    self._count_span(line, len(cells))
                    is_comment = len(cells) == 1 and bool(
                        cells[0].startswith("# ") or LAST_LINE.match(cells[0])
                    )
                    sheet.filled.append(Row(line, cells, is_comment))
                    cells = []

        self._parse(part, on_element)
        if (position := doubtful_point(texts)) is not None:
            cause = f"the text {quoted(texts[position])} is ambiguous beside decimal commas"
            first = next(row.line for row in sheet.filled if texts[position] in row.cells)
            raise fault(self._source, first, cause, "Store the numbers as numbers, not as text.")
        return sheet

    def _count_span(self, line: int, width: int) -> None:
        """Count the gaps in the table as if they were written out, since they will be."""
        self._rows_read, self._widest = self._rows_read + 1, max(self._widest, width)
        size = _BYTES_PER_CELL * self._rows_read * self._widest
        what = "bytes of cells, counting the empty ones between them,"
        self._limits.check("xlsx_bytes", size, place(self._source, line), what)

    def _content(
        self, attributes: Attributes, text: str, is_formula: bool, before: list[str]
    ) -> str:
        kind = attributes.get("t", "n")
        if not text:
            # Not empty: it has a value that only a spreadsheet program can work out.
            return "=formula never calculated" if is_formula and kind != "str" else ""
        if kind == "s":
            return self._strings[int(text)].strip()
        if kind == "n" and attributes.get("s") in self._date_styles and 0 < float(text) < 2e6:
            return self._moment(text).isoformat()
        # Without a date beside it, it is a time in days that has elapsed.
        is_clock = kind == "n" and attributes.get("s") in self._clock_styles
        if is_clock and 0 <= float(text) < 1 and any(map(DATE_START.match, before)):
            return self._moment(text).time().isoformat()
        return text.strip()

    def _moment(self, days: str) -> datetime:
        """A sum of steps drifts by a few milliseconds, which are not kept."""
        seconds = float(days) * 86400
        is_whole = abs(seconds - round(seconds)) < 0.0095
        return self._epoch + timedelta(seconds=round(seconds, 0 if is_whole else 3))

    def _parse_if_present(self, part: str, on_element: OnElement) -> None:
        if part in self._archive.namelist():
            self._parse(part, on_element)

    def _parse(self, part: str, on_element: OnElement) -> None:
        open_elements: list[tuple[str, Attributes]] = [("", {})]
        text: list[str] = []

        def start(name: str, attributes: Attributes) -> None:
            if len(open_elements) > _MAX_DEPTH:
                raise ValueError("the XML is nested too deeply")
            open_elements.append((name.rpartition(":")[2], attributes))
            text.clear()

        def end(_: str) -> None:
            name, attributes = open_elements.pop()
            on_element(open_elements[-1][0], name, attributes, "".join(text))
            text.clear()

        def refuse_doctype(*_: object) -> None:
            cause = "declares XML entities, which no workbook needs"
            raise fault(self._source, None, cause, "Save it again as xlsx or CSV.")

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text.append
        parser.StartDoctypeDeclHandler = refuse_doctype
        with self._archive.open(part) as stream:
            while block := stream.read(_BLOCK_BYTES):
                parser.Parse(block, False)
                if stream.tell() - parser.CurrentByteIndex > 16 * _BLOCK_BYTES:
                    raise ValueError("one tag runs on and on")
        parser.Parse(b"", True)


def _same(sheet: str, chosen: str) -> bool:
    return sheet.strip().casefold() == chosen.strip().casefold()


def _column(reference: str) -> int:
    """Return 27 for AB12."""
    letters = reference.rstrip("0123456789")
    if not (len(letters) <= 3 and letters.isascii() and letters.isalpha()):
        raise ValueError("not a cell reference")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1

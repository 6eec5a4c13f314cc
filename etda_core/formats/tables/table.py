"""A table in text or in a workbook: its header and its rows of data."""

import re
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice, pairwise, takewhile
from typing import Any, NamedTuple

from etda_core.errors import FormatError
from etda_core.formats.archives import open_archive
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, listed, quoted, refuse_repeats
from etda_core.formats.tables.blocks import Wanted, choose_block, find_blocks
from etda_core.formats.tables.delimited import SPACES, DelimitedText, Row, Rows
from etda_core.formats.tables.layout import TableLayout, find_layout, simplified
from etda_core.formats.tables.units import Measure, of_description, of_header, of_unit
from etda_core.formats.tables.xlsx import Workbook
from etda_core.formats.text.decoding import TextFile, label
from etda_core.formats.text.numerals import Numerals, is_number
from etda_core.support.limits import Limits

SAMPLE_COLUMNS = 128
_SAMPLE_ROWS = 60
_PREAMBLE_ROWS = 400
_CAPTION_CHARACTERS = 200
_BETWEEN_WORDS = r"[\s_]+"
_SEARCHED_ROWS = 2000
"""For further headers, in a file that is read as an array."""
_SETTING = re.compile(r"[=:]\s*(-?[0-9]{4,}[.,][0-9]{3})\b")
_SAMPLE_CHARACTERS = 2**24
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum):?\s*", re.I)
_FOOTNOTE = re.compile(r"\s*((sources?|notes?|remarks?|nb|data source) ?:( |$)|[*†‡]+( |$))", re.I)
_SMP_COLUMNS = ["site", "date", "time", "value", "flag"]
_SPACED_SMP = re.compile(
    r"\s*+[^\s,;]++\s++[0-9/.-]{8,10}\s++[0-9]{1,2}:[0-9:]++[ \t]++\S++(\s++x)?[ \t]*+\n"
)
_SMP_ROW = re.compile(
    r"[^|]+\|[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}\|[0-9]{1,2}:[0-9:]+\|[^|]+(\|x?)?"
)


class _Found(NamedTuple):
    rows: Rows
    layout: TableLayout
    preamble: list[str]
    """The lines above the header, comments included."""
    rivals: list[int]
    """The lines on which other tables start that may as well be meant."""


class Table:
    """Rows are read afresh on each pass, so a text table is never in memory as a whole."""

    def __init__(
        self,
        source: SourceFile,
        found: _Found,
        limits: Limits,
        *,
        separator: str | None,
        facts: dict[str, Any],
    ) -> None:
        """`separator` is None for a workbook; `facts` are fields of the file's summary."""
        self.source, self.limits, self.facts = source, limits, facts
        self._rows, self.layout, self._preamble, self.rivals = found
        self._captions: dict[int, str] = {}
        self.marks_gaps = separator != SPACES
        self.header = self._read_header()
        self.width = len(self.header) if self.header else self._usual_width()
        # Where semicolons separate cells, 1.234 is as likely to be a whole number.
        usual = None if separator == ";" else "."
        self.numerals = Numerals(source, None if separator is None else self._numeric_cells, usual)

    def records(self, most: int | None = None) -> Generator[Row]:
        """Yield the rows of data as they are."""
        with closing(self._rows(most)) as rows:
            for row in rows:
                if row.line >= self.layout.first_line and not row.is_comment:
                    yield row

    def full_records(self, *, allow_short: bool, allow_footnotes: bool = False) -> Generator[Row]:
        """Yield the rows of data, each with `width` cells.

        Between spaces nothing shows which cell a short row lacks. Such a row is refused, or with
        `allow_short` keeps only its first cell. With `allow_footnotes`, a sentence is one cell.
        """
        if allow_short and not self.marks_gaps:
            # If short rows are the rule, the fault is the header's, such as a space in a name.
            allow_short = self._usual_width() >= self.width
        for row in self.records():
            cells = row.cells
            if allow_footnotes and self._is_sentence(cells):
                start = self.layout.first_column
                cells[:] = [
                    *[""] * start,
                    " ".join(cells).strip(),
                    *[""] * (self.width - start - 1),
                ]
            if len(cells) > self.width:
                if "".join(cells[self.width :]).strip():
                    remedy = "Quote cells that hold the separator, and name every column."
                    raise self._wrong_width(row, remedy)
                del cells[self.width :]
            elif len(cells) < self.width:
                if not self.marks_gaps:
                    if not allow_short:
                        raise self._wrong_width(row, "Write NaN for a missing value.")
                    del cells[1:]
                cells += [""] * (self.width - len(cells))
            yield row

    def _is_sentence(self, cells: list[str]) -> bool:
        if _FOOTNOTE.match(cells[self.layout.first_column % len(cells)]):
            return len(cells) != self.width or sum(map(is_number, cells)) < 2
        misfit = _width(cells) > self.width or (len(cells) < self.width and not self.marks_gaps)
        return misfit and not any(map(is_number, cells))

    @property
    def is_smp(self) -> bool:
        return bool(self.facts["format"] == "smp")

    @cached_property
    def row_count(self) -> int:
        """Count the rows, refusing a table that is too large or ends in totals."""
        count, last = 0, Row(0, [])
        for row in self.records(self.layout.first_column + 1):
            count, last = count + 1, row
            if (size := 8 * count * self.width) > self.limits.unpacked_bytes:
                self.limits.check("unpacked_bytes", size, self.source.name, "bytes of numbers")
        if count > 1 and _TOTAL.fullmatch("".join(last.cells)):
            cause = f"the last row, {quoted(''.join(last.cells))}, looks like a row of totals"
            raise fault(self.source, last.line, cause, "Delete it, or rename it if it is data.")
        return count

    def column(self, name: str) -> int:
        if self.header is None:
            cause = f"has no header row, so no column {quoted(name)}"
            raise fault(self.source, None, cause, "Add a row of column names, or give no key.")
        if (found := self.find_column(name)) is not None:
            return found
        remedy = f"Its columns are {listed(filter(None, self.header))}."
        raise fault(self.source, self.layout.header_line, f"has no column {quoted(name)}", remedy)

    def find_column(self, name: str) -> int | None:
        """Return the column with this header, in any case and, failing that, any punctuation."""
        for form in (str.casefold, simplified):
            wanted = form(label(self.source, self.layout.first_line, name))
            found = [c for c, header in enumerate(self.header or ()) if form(header) == wanted]
            if wanted and len(found) == 1:
                return found[0]
        return None

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first rows, each with a trimmed cell for every column."""
        with closing(self.records(self.width)) as records:
            rows = [row.cells for row in islice(records, _SAMPLE_ROWS)]
        return [[*map(str.strip, cells), *[""] * (self.width - len(cells))] for cells in rows]

    def caption(self, column: int) -> str:
        """Return what a line above the table says of a column, as agencies and loggers explain."""
        if column not in self._captions:
            words = re.findall(r"[^\W_]+", self.header[column] if self.header else "")
            start = re.compile(
                rf"\W*{_BETWEEN_WORDS.join(words)}(?:\s\s|\t| ?[:=]| - |$)(.*)", re.I
            )
            self._captions[column] = ""
            for line, below in pairwise([*self._preamble, ""] if words else []):
                if match := start.match(line):
                    unit = re.match(r"\W*units?\s*[:=](.*)", below, re.I)
                    self._captions[column] = match[1].strip() or (unit[1].strip() if unit else "")
        return self._captions[column]

    def measure(self, column: int) -> Measure:
        """Return a column's unit and zero: by its header, a row of units or its caption."""
        unit = of_unit("".join(self.layout.units[column:][:1]))
        stated = of_header(self.header[column] if self.header else "")
        return stated | unit._replace(unknown=None) | of_description(self.caption(column))

    def in_column(self, column: int) -> str:
        name = self.header[column] if self.header else ""
        return f" in column {quoted(name) if name else column + 1}"

    def _wrong_width(self, row: Row, remedy: str) -> FormatError:
        others = "the header has" if self.header else "other rows have"
        cause = f"the row has {_width(row.cells)} cells where {others} {self.width}"
        return fault(self.source, row.line, cause, remedy)

    def _read_header(self) -> tuple[str, ...] | None:
        line = self.layout.header_line
        if line is None:
            return None
        with closing(self._rows(None)) as rows:
            cells = next(row.cells for row in rows if row.line == line)
        names = tuple(label(self.source, line, cell) for cell in cells[: _width(cells)])
        refuse_repeats(self.source, names, [line] * len(names), "column")
        return names

    def _usual_width(self) -> int:
        widths, size = [], 0
        with closing(self.records()) as records:
            for row in islice(records, _SAMPLE_ROWS):
                widths.append(_width(row.cells))
                if (size := size + 16 * len(row.cells)) > _SAMPLE_CHARACTERS and len(widths) > 2:
                    break
        counts = Counter(widths)
        return max(widths[0], max(counts, key=lambda width: (counts[width], width)))

    def _numeric_cells(self) -> Iterator[Sequence[str]]:
        numeric, textual = self.layout.numeric, self.layout.textual
        # Columns that are mostly words, such as "dry", have the last say.
        mixed = set(range(min(self.width, SAMPLE_COLUMNS))) - numeric - textual
        for columns in filter(None, (numeric, mixed)):
            for row in self.records(SAMPLE_COLUMNS):
                yield [cell.lstrip("<>=≤≥ ") for c, cell in enumerate(row.cells) if c in columns]
        # A setting such as "Range = 1750,000" shows the mark where the readings leave it open.
        yield [number for line in self._preamble for number in _SETTING.findall(line)]


def text_table(text: TextFile, limits: Limits, wanted: Wanted | None = None) -> Table:
    """With `wanted`, the whole file is searched for tables, and one with such a header is taken."""
    delimited = DelimitedText.open(text, limits)
    if _SPACED_SMP.match(text.head):  # whose tabs and spaces may be mixed
        delimited = replace(delimited, separator=SPACES)
    if (found := _find(delimited.rows, wanted, delimited.separator)) is None:
        remedy = "Give a table with at least one row of data, GRDECL or an ERT observation file."
        raise fault(text.source, None, "holds no rows of data", remedy)
    separator = delimited.separator
    facts = {
        "format": "csv",
        "encoding": text.encoding_name,
        "separator": separator or None,
        "notes": text.notes,
    }
    if (smp := _smp_layout(found.rows, found.layout)) is not None:
        found = found._replace(rows=partial(_smp_rows, found.rows), layout=smp)
        facts["format"] = "smp"
    return Table(text.source, found, limits, separator=separator, facts=facts)


def _smp_layout(rows: Rows, layout: TableLayout) -> TableLayout | None:
    """Recognise PEST's site sample file: site, date, time and value, without a header."""
    with closing(rows(len(_SMP_COLUMNS) + 1)) as start:
        top = layout.header_line or layout.first_line
        first = next(row for row in start if row.line >= top)
    if not _SMP_ROW.fullmatch("|".join(cell.strip() for cell in first.cells).lower()):
        return None
    return replace(layout, header_line=0, first_line=first.line, numeric=frozenset({3}))


def _smp_rows(rows: Rows, most: int | None) -> Generator[Row]:
    yield Row(0, _SMP_COLUMNS[:most])
    with closing(rows(None)) as samples:
        for row in samples:
            unflagged = len(row.cells) == len(_SMP_COLUMNS) - 1
            yield row._replace(cells=(row.cells + [""] * unflagged)[:most])


def workbook_table(source: SourceFile, limits: Limits, wanted: Wanted | None = None) -> Table:
    """Return the first visible sheet with a `wanted` table of numbers, or else with any numbers."""
    ranked = []
    with open_archive(source, "xlsx") as archive:
        workbook = Workbook(source, archive, limits)
        for sheet in workbook.sheets():
            if found := _find(sheet.rows, wanted, "\t"):
                header = [row.cells for row in sheet.filled if row.line == found.layout.header_line]
                fits = wanted is None or wanted(next(iter(header), []))
                rank = (1 + fits, 0) if found.layout.numeric else (0, len(sheet.filled))
                ranked.append((rank, sheet.name, found))
                if found.layout.numeric and fits:
                    break
    if not ranked:
        which = (
            f"the sheet {quoted(source.sheet)} holds no"
            if source.sheet
            else "no visible sheet holds"
        )
        raise fault(source, None, f"{which} rows of data", "Fill in the table.")
    _, name, found = max(ranked, key=lambda one: one[0])
    others = [other for other in workbook.sheet_names if other != name]
    notes = [f"Only the sheet {quoted(name)} is read, not {listed(others)}."] if others else []
    facts = {"format": "xlsx", "sheet": name, "sheets": workbook.sheet_names, "notes": notes}
    return Table(source, found, limits, separator=None, facts=facts)


def _find(rows: Rows, wanted: Wanted | None, separator: str) -> _Found | None:
    with closing(rows(SAMPLE_COLUMNS)) as every:
        blocks = find_blocks(every if wanted else islice(every, _SEARCHED_ROWS if separator else 0))
    block, rivals = choose_block(blocks, wanted)
    own = partial(block.rows, rows) if block.start or block.end or block.repeats else rows
    if (layout := _layout(own)) is None:
        return None
    with closing(rows(SAMPLE_COLUMNS)) as every:
        above = deque(
            takewhile(lambda row: row.line < (layout.header_line or 0), every), _PREAMBLE_ROWS
        )
    # A comma that is no separator here, as in a decimal comma or a sentence, is put back.
    glue = "," if separator == "," else "\t"
    preamble = [glue.join(row.cells).strip(f"{glue} ")[:_CAPTION_CHARACTERS] for row in above]
    return _Found(own, layout, preamble, [rival.header.line for rival in rivals])


def _layout(rows: Rows) -> TableLayout | None:
    sample: list[Row] = []
    with closing(rows(SAMPLE_COLUMNS)) as start:
        for row in start:
            # Of a run of comments, only the last can be a header.
            if row.is_comment and sample and sample[-1].is_comment:
                sample.pop()
            sample.append(row)
            if len(sample) == _SAMPLE_ROWS:
                break
    return find_layout(sample)


def _width(cells: list[str]) -> int:
    """Return the number of cells up to the last one that is filled."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width

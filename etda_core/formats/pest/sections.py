"""A control file cut into its sections, each a table in the file itself or in external ones."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from etda_core.formats.case_files import Place, named_file, numbered_lines, spelling_on_disk
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted
from etda_core.formats.pest.syntax import content_lines, fortran_number, words

_OPTION = re.compile(r"\s*(?:\+\+)?\s*(\w+)\s*\(([^()]*(?:\([^()]*\)[^()]*)*)\)")
_MISSING = {"", "nan", "na", "#n/a"}
_NAME_COLUMNS = ("parnme", "obsnme", "pargp", "obgnme", "partied")
"""In these, "na" is a name, such as sodium's."""
_COLUMN_ALIASES = {
    "name": ("parnme", "obsnme"),
    "value": ("parval1", "obsval"),
    "group": ("pargp", "obgnme"),
    "transform": ("partrans",),
    "lower_bound": ("parlbnd",),
    "upper_bound": ("parubnd",),
}


class Option(NamedTuple):
    name: str
    value: str
    at: Place


class Row(NamedTuple):
    cells: dict[str, str]
    """By PEST's name for the column. An empty cell is left out."""
    at: Place

    def required(self, column: str) -> str:
        if column not in self.cells:
            shown = quoted(" ".join(self.cells.values()))
            raise self.at.fault(f"{shown} has no {column.upper()}", "Complete the line.")
        return self.cells[column]

    def numbers(self, *columns: str) -> list[float]:
        """For columns that PEST++ ignores, so NaN stands for anything but a number."""
        found = (fortran_number(self.cells.get(column, "")) for column in columns)
        return [math.nan if value is None else value for value in found]


@dataclass
class Section:
    at: Place
    form: str
    """The heading's last word if that is "external" or "keyword"."""
    lines: list[tuple[Place, str]] = field(default_factory=list)

    def tables(self, folder: Path) -> list[Path]:
        """Return the files of an external section."""
        lines = self.lines if self.form == "external" else []
        return [spelling_on_disk(folder, words(text)[0]) for _, text in lines]

    def rows(self, columns: Sequence[str], folder: Path | None) -> Iterator[Row]:
        """`folder` holds the external tables; None for an upload, which may name no file."""
        for at, text in self.lines:
            if self.form != "external":
                yield Row(dict(zip(columns, words(text), strict=False)), at)
            elif folder is None:
                cause = f"the table is in another file, {quoted(words(text)[0])}"
                raise at.fault(cause, "Upload that file instead.")
            else:
                yield from _external_rows(text, at, columns, folder)


def read_sections(source: SourceFile) -> tuple[dict[str, list[Section]], list[Option]]:
    """Return the sections by heading, and the ++ options from wherever they stand."""
    lines = content_lines(source)
    at, first = next(lines, (Place(source), ""))
    if first.lower().split()[:1] != ["pcf"]:
        cause = f"starts with {quoted(first)}, and a PEST control file with 'pcf'"
        raise at.fault(cause, "Name the .pst file.")
    sections: dict[str, list[Section]] = {}
    options: list[Option] = []
    section = None
    for at, text in lines:
        if text.startswith("++"):
            options += _options(text[2:], at)
        elif text.startswith("*"):
            heading = text[1:].lower().split()
            form = heading.pop() if heading[-1:] in (["external"], ["keyword"]) else ""
            sections.setdefault(" ".join(heading), []).append(section := Section(at, form))
        elif section is None:
            raise at.fault(f"{quoted(text)} is in no section", "Put '* control data' before it.")
        else:
            section.lines.append((at, text))
    return sections, options


def _options(text: str, at: Place) -> Iterator[Option]:
    position = 0
    while position < len(text):
        if (match := _OPTION.match(text, position)) is None:
            raise at.fault(f"{quoted(text[position:])} is not an option", "Write ++name(value).")
        yield Option(match[1].lower(), match[2].strip().strip("\"'"), at)
        position = match.end()


def _external_rows(text: str, at: Place, columns: Sequence[str], folder: Path) -> Iterator[Row]:
    # Both "sep=," and "sep ," are in use.
    written, *rest = words(re.sub(r"(?i)\b(sep|missing_values)\s*=", r"\1 ", text))
    settings = dict(zip(map(str.lower, rest[::2]), rest[1::2], strict=False))
    if len(rest) % 2 or not settings.keys() <= {"sep", "missing_values"}:
        remedy = "After the file's name, give only sep and missing_values, each with a value."
        raise at.fault(f"{quoted(' '.join(rest))} is not understood", remedy)
    missing = _MISSING | {settings.get("missing_values", "").lower()}
    source = named_file(folder, written, at)
    header = None
    for place, cells in table_lines(source, settings.get("sep")):
        if header is None:
            header = _header(cells, columns, place)
        elif len(cells) > len(header) and any(cells[len(header) :]):
            cause = f"has {len(cells)} cells, and the header {len(header)}"
            raise place.fault(cause, "Check for a decimal comma, or a separator in a name.")
        elif list(map(str.lower, cells)) != header:  # tables joined end to end repeat it
            pairs = zip(header, cells, strict=False)
            filled = {
                key: cell
                for key, cell in pairs
                if cell.lower() not in missing or (key in _NAME_COLUMNS and cell.lower() == "na")
            }
            yield Row(filled, place)


def _header(cells: list[str], columns: Sequence[str], at: Place) -> list[str]:
    header = [cell.lower() for cell in cells]
    for position, heading in enumerate(header):
        for meant in _COLUMN_ALIASES.get(heading, ()):
            if meant in columns and meant not in header:
                header[position] = meant
    if columns[0] not in header:
        cause = f"the header {quoted(','.join(cells))} has no column {columns[0]!r}"
        raise at.fault(cause, "Start the file with its header.")
    if repeated := [one for one in header if one and header.count(one) > 1]:
        raise at.fault(f"two columns are headed {quoted(repeated[0])}", "Keep one.")
    return header


def table_lines(source: SourceFile, separator: str | None) -> Iterator[tuple[Place, list[str]]]:
    """Yield the cells of each line that has any. The separator "w" is white space."""
    for line, text in numbered_lines(source):
        if not text.strip(" \t,;") or text.lstrip().startswith("#"):
            continue
        if separator is None:
            if re.fullmatch(r'"?sep=."?', text):  # a spreadsheet's note to itself
                continue
            separator = max(",;\t", key=text.count)
        if separator.lower() == "w":
            cells = words(text)
        elif '"' not in text:
            cells = text.split(separator)
        else:
            try:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except (csv.Error, TypeError, ValueError) as error:
                raise Place(source, line).fault(f"is not a table: {error}") from None
        yield Place(source, line), [cell.strip() for cell in cells]

"""A workbook that gives each realization its parameters' values."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest

from etda_core.formats.archives import open_archive
from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import first_repeat, listed, quoted
from etda_core.formats.tables.xlsx import Sheet, Workbook
from etda_core.support.limits import Limits

Column = list[int] | list[float] | list[str]
_EMPTY = re.compile(r"|nan|null|none|#n/a|#[a-z/0]+[!?]|=formula never calculated", re.I)
_MOST_REALIZATIONS = 10**6


def read_design(
    source: SourceFile, design_sheet: str, default_sheet: str | None, limits: Limits
) -> tuple[list[int], dict[str, Column]]:
    """Return the realizations' numbers, and each parameter's values."""
    with open_archive(source, "Excel") as archive:
        sheets = {one.name: one for one in Workbook(source, archive, limits).sheets()}
    for name in filter(None, (design_sheet, default_sheet)):
        if name not in sheets:
            raise Place(source).fault(f"has no sheet {quoted(name)}", f"It has {listed(sheets)}.")
    texts = _design(source, sheets[design_sheet])
    count = len(next(iter(texts.values())))
    for at, cells in _rows(source, sheets[default_sheet]) if default_sheet else ():
        name, text = [*cells[next(n for n, cell in enumerate(cells) if cell) :], ""][:2]
        if _EMPTY.fullmatch(text):
            raise at.fault(f"{quoted(name)} has no default value", "Give one beside it.")
        texts.setdefault(name, [text] * count)
    numbers = _typed(texts.pop("REAL")) if "REAL" in texts else list(range(count))
    valid = [one for one in numbers if isinstance(one, int) and 0 <= one < _MOST_REALIZATIONS]
    if len(set(valid)) < count:
        raise Place(source).fault("REAL must give each row its own number, from 0")
    return valid, {name: _typed(column) for name, column in texts.items()}


def _rows(source: SourceFile, sheet: Sheet) -> list[tuple[Place, list[str]]]:
    rows = ((Place(source, row.line), [cell.strip() for cell in row.cells]) for row in sheet.rows())
    return [(at, cells) for at, cells in rows if any(cells)]


def _design(source: SourceFile, sheet: Sheet) -> dict[str, list[str]]:
    if len(rows := _rows(source, sheet)) < 2:
        raise Place(source).fault(f"the sheet {quoted(sheet.name)} has no realization")
    (top, header), *body = rows
    names = list(filter(None, header))
    if (position := first_repeat(names)) is not None:
        raise top.fault(f"two columns are headed {quoted(names[position])}", "Keep one.")
    for name in names:
        if len(name.split()) > 1 or name.isdecimal():
            raise top.fault(f"{quoted(name)} cannot name a parameter", "Start with the header.")
    columns: dict[str, list[str]] = {name: [] for name in names}
    for at, cells in body:
        for name, cell in zip_longest(header, cells, fillvalue=""):
            if name and _EMPTY.fullmatch(cell):
                raise at.fault(f"{quoted(name)} has no value", "Fill in every cell.")
            if name:
                columns[name].append(cell)
            elif cell:
                raise at.fault(f"the column of {quoted(cell)} has no name", "Give it one.")
    return columns


def _typed(texts: Sequence[str]) -> Column:
    """As in ERT, a column is of whole numbers, of numbers or of text throughout."""
    if all(re.fullmatch(r"[+-]?[0-9]{1,18}(\.0*)?", text) for text in texts):
        return [int(text.partition(".")[0]) for text in texts]
    with suppress(ValueError):
        if all(map(math.isfinite, numbers := list(map(float, texts)))) and "_" not in "".join(
            texts
        ):
            return numbers
    return list(texts)

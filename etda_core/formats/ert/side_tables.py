"""The files that ERT's observations keep their numbers in."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, listed, place, quoted
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.table import text_table
from etda_core.formats.text.dates import iso_dates
from etda_core.formats.text.decoding import TextFile
from etda_core.formats.text.numerals import Numerals
from etda_core.support.arrays import Vector
from etda_core.support.limits import Limits


def side_columns(
    source: SourceFile, limits: Limits, required: Sequence[str], optional: Sequence[str] = ()
) -> Columns:
    """Return a CSV file's columns under these headers, matched in any case."""
    table = text_table(TextFile.open(source), limits)
    limits.check("observations", table.row_count, source.name, "observations")
    found = {simplified(header): column for column, header in enumerate(table.header or ())}
    if absent := [header for header in required if simplified(header) not in found]:
        cause = f"has no column {listed(absent)}"
        raise fault(source, table.layout.header_line, cause, f"It needs {', '.join(required)}.")
    headers = [header for header in (*required, *optional) if simplified(header) in found]
    return Columns(table, {header: found[simplified(header)] for header in headers}, required)


def filled_numbers(columns: Columns, header: str) -> list[float]:
    numbers = columns.numbers(header)
    columns.refuse(header, np.isnan(numbers), "is not a number", "Give one in every row.")
    return list(numbers.tolist())


def filled_texts(columns: Columns, header: str) -> list[str]:
    texts = columns.texts(header)
    columns.refuse(header, [not text for text in texts], "must be filled", "Fill in every row.")
    return texts


def filled_dates(columns: Columns, header: str, day_first: bool | None) -> list[str]:
    texts = filled_texts(columns, header)
    return list(map(str, iso_dates(columns.source, texts, columns.lines, day_first)))


def side_numbers(
    source: SourceFile, limits: Limits, *, per_observation: int
) -> tuple[Vector, list[int]]:
    """Return a file's numbers, however they are spread over lines, and the line of each."""
    most = limits.observations * per_observation
    cells: list[str] = []
    lines: list[int] = []
    for number, words in _words(TextFile.open(source), most):
        cells += words
        lines += [number] * len(words)
        count = len(cells) / per_observation
        limits.check("observations", math.ceil(count), place(source, number), "observations")
    if not cells:
        raise fault(source, None, "holds no numbers", "Check that it is the right file.")
    numbers = Numerals(source, lambda: [cells]).read(cells, lambda position: (lines[position], ""))
    if len(faulty := np.flatnonzero(~np.isfinite(numbers))):
        cause = f"{quoted(cells[faulty[0]])} is not a finite number"
        raise fault(source, lines[faulty[0]], cause, "Give a number.")
    return numbers, lines


def _words(text: TextFile, most: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in text.lines():
        yield number, re.split("#|--|```", line, maxsplit=1)[0].split(None, most)

"""Several tables in one file, such as a site's above its readings, or settings above a logger's."""

import re
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field

from etda_core.formats.tables import headers
from etda_core.formats.tables.delimited import Row, Rows
from etda_core.formats.tables.layout import is_units
from etda_core.formats.text.dates import DATE_START
from etda_core.formats.text.numerals import is_missing, is_number

Wanted = Callable[[Sequence[str]], bool]
"""Whether a header is that of the table which is looked for."""

_PLAIN_NUMBER = re.compile(r"-?[0-9.,]*[0-9]")
"""A quick test, which most rows pass."""
_SAMPLE_ROWS = 20
_HEADER_ROWS = 4
"""Names, units and formats."""
_TITLE_ROWS = 8


@dataclass
class Block:
    """A header with its rows. Settings and other rows before any header are a block as well."""

    header: Row
    start: int = 0
    end: int | None = None
    """The line on which the next one starts."""
    repeats: set[int] = field(default_factory=set)
    """The lines on which the header comes again, as in files that were joined."""
    sample: list[Row] = field(default_factory=list)
    count: int = 0

    def rows(self, rows: Rows, most: int | None) -> Generator[Row]:
        with closing(rows(most)) as every:
            for row in every:
                if self.end is not None and row.line >= self.end:
                    return
                if row.line >= self.start and row.line not in self.repeats:
                    yield row

    @property
    def is_dated(self) -> bool:
        dated = sum(any(map(DATE_START.match, row.cells)) for row in self.sample)
        return 2 * dated > len(self.sample)

    @property
    def has_values(self) -> bool:
        names = _names(self.header)
        return any(headers.is_measured(name, plainly=len(names) > 2) for name in names)

    def resembles(self, other: "Block") -> bool:
        own, others = _names(self.header), _names(other.header)
        return self.has_values or 2 * len(set(own) & set(others)) >= max(len(own), len(others), 3)


def find_blocks(rows: Iterable[Row]) -> list[Block]:
    blocks: list[Block] = []
    words: list[Row] = []
    for row in rows:
        if row.is_comment:
            continue
        if not (any(map(_PLAIN_NUMBER.fullmatch, row.cells)) or any(map(_is_datum, row.cells))):
            words = [*words[-_TITLE_ROWS:], row]
            continue
        header = _header_among(words) if words else None
        if not blocks:
            is_sure = header and (_known(header) > 1 or len(words) > _TITLE_ROWS)
            blocks.append(Block(header or row, header.line if header and is_sure else 0))
        elif header and _names(header) == _names(blocks[-1].header):
            blocks[-1].repeats.update(one.line for one in words if one.line >= header.line)
        elif header and _starts_another(blocks[-1], header, row):
            blocks[-1].end = header.line
            blocks.append(Block(header, header.line))
        words = []
        blocks[-1].count += 1
        if len(blocks[-1].sample) < _SAMPLE_ROWS:
            blocks[-1].sample.append(row)
    return blocks


def choose_block(blocks: list[Block], wanted: Wanted | None) -> tuple[Block, list[Block]]:
    """Return the likeliest table of readings, and the others that may as well be meant."""
    blocks = [block for block in blocks if wanted and wanted(block.header.cells)] or blocks
    if len(blocks) < 2:
        return next(iter(blocks), Block(Row(0, []))), []
    longest = max(block.count for block in blocks)
    chosen = max(
        reversed(blocks),
        key=lambda one: (
            4 * one.has_values + 2 * one.is_dated + 2 * (one.count == longest) + (one is blocks[-1])
        ),
    )
    return chosen, [block for block in blocks if block is not chosen and block.resembles(chosen)]


def _is_datum(cell: str) -> bool:
    return _kind(cell) in ("number", "date")


def _names(row: Row) -> list[str]:
    return [name for cell in row.cells if (name := cell.strip().casefold())]


def _known(row: Row) -> int:
    return sum(map(headers.has_role, _names(row)))


def _header_among(words: list[Row]) -> Row | None:
    """Return the likeliest of the last rows without numbers that stand together."""
    together: list[Row] = []
    for row in reversed(words[-_HEADER_ROWS:]):
        if together and row.line + 1 != together[-1].line:
            break
        if together or not is_units(row):
            together.append(row)
    wide = [row for row in together if len(set(_names(row))) == len(_names(row)) > 1]
    if any(map(_known, wide)):
        return max(wide, key=lambda row: (_known(row), len(_names(row))))
    return max(reversed(wide), key=lambda row: len(_names(row)), default=None)


def _starts_another(block: Block, header: Row, first: Row) -> bool:
    """A row of words may also be a well that was dry, so the rows after it must differ too."""
    names, above = _names(header), _names(block.header)
    if _known(header) > 1 or not set(names).isdisjoint(above):
        return True
    seen = {(column, _kind(cell)) for row in block.sample for column, cell in enumerate(row.cells)}
    new = {
        _kind(cell) for column, cell in enumerate(first.cells) if (column, _kind(cell)) not in seen
    }
    return "date" in new or (
        len(names) != len(above) == len(_names(block.sample[0])) and "number" in new
    )


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "date" if DATE_START.match(cell) else "number" if is_number(cell) else "text"

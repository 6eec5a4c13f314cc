"""Rows that are not all of one quantity, though they stand in one column."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationOptions, ObservationTable
from etda_core.formats.faults import fault, quoted
from etda_core.formats.gaps import taken
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.observations.roles import Roles
from etda_core.formats.tables.units import METRES, of_unit
from etda_core.spec.remedies import (
    WHERE,
    Remedy,
    option,
)
from etda_core.support.arrays import Vector

_MOST_GROUPS = 12
_FAR = 2
"""Times the wider group's range. Feet beside metres pass it, for heads that vary by a quarter."""
_FEWEST_LOCATIONS = 3
"""Two wells may lie far apart for any reason, and every column that describes them parts them."""


def is_labelled(columns: Columns, options: ObservationOptions) -> bool:
    """Whether a name or a key says what each row is, to a model that predicts more than heads."""
    return not options.of_heads and ("name" in columns or "key" in columns)


def refuse_several_quantities(
    columns: Columns,
    roles: Roles,
    observations: ObservationTable,
    rows: Sequence[int],
    options: ObservationOptions,
) -> None:
    """`rows` has the row of `columns` for each observation."""
    if is_labelled(columns, options):
        return
    kinds = observations.kinds or [None] * len(rows)
    for column in roles.quantities:
        cells = taken(columns.labels(column), rows)
        stated = {(kind, cell.casefold()) for kind, cell in zip(kinds, cells, strict=True) if cell}
        if column not in columns.chosen_by and len(stated) > len({kind for kind, _ in stated}):
            cause = f"says what each row is, and the rows differ: {_counted(cells)}"
            if options.of_heads or observations.sites or observations.locations is not None:
                raise _choice(columns, column, cause)
            columns.doubts.append(f"{_subject(columns, column)} {cause}.")
    for column in set(roles.datums).difference(columns.chosen_by, roles.quantities):
        cells = [
            cell for cell in taken(columns.labels(column), rows) if of_unit(cell).zero == "datum"
        ]
        if len(set(map(simplified, cells))) > 1:
            finding = f"names several datums, which are taken as one: {_counted(cells)}"
            _doubt_rows(columns, column, finding)


def doubt_groups(
    columns: Columns,
    observations: ObservationTable,
    rows: Sequence[int],
    options: ObservationOptions,
) -> None:
    """Name an unused column that parts the values widely, or the readings of one instant."""
    values = observations.values
    if values is None or is_labelled(columns, options):
        return
    kinds = observations.kinds or ("",) * len(rows)
    usual = Counter(kinds).most_common(1)[0][0]
    alike = [at for at, kind in enumerate(kinds) if kind == usual]
    unused = [c for c in columns.with_few_labels(_MOST_GROUPS) if c not in columns.read]
    if not unused and options.purpose != "draft":
        return
    wells, instants = (taken(one, alike) for one in observations.wells_and_instants())
    for column in unused:
        cells = taken(columns.labels(column), taken(rows, alike))
        parted = _far_apart(values[alike], cells, wells)
        pairs = set(zip(wells, instants, strict=True))
        told_apart = len(set(zip(wells, instants, cells, strict=True))) - len(pairs)
        # Most wells have a row for each of its values, at one time.
        is_crossed = 2 * told_apart >= len(pairs) and any(wells)
        if parted and is_crossed and options.of_heads:
            raise _choice(columns, column, f"parts each well's values widely: {parted}")
        if parted:
            finding = f"parts the values into groups that lie far apart: {parted}"
        elif is_crossed and any(instants):
            finding = f"tells apart readings of one well at one time: {_counted(cells)}"
        else:
            continue
        _doubt_rows(columns, column, f"is not used, but {finding}")
        return
    if options.purpose == "draft" and "unit" not in columns:
        _doubt_feet(columns, values[alike], wells)


def _doubt_feet(columns: Columns, values: Vector, wells: Sequence[Hashable]) -> None:
    """Find feet among metres where no column tells them apart."""
    is_high = np.abs(values) > np.abs(values).max() / 2
    if is_high.all() or not (low := np.median(values[~is_high])):
        return
    ratio = np.median(values[is_high]) / low * METRES["ft"]
    if abs(ratio - 1) < 0.05 and (
        parted := _far_apart(values, np.where(is_high, "ft", "m").tolist(), wells)
    ):
        columns.doubts.append(
            f"The values look like feet among metres: {parted}. Give each row's unit in a column."
        )


def _far_apart(values: Vector, cells: Sequence[str], wells: Sequence[Hashable]) -> str | None:
    groups = defaultdict(list)
    for at, cell in enumerate(cells):
        groups[cell].append(at)
    order = sorted(groups, key=lambda cell: np.median(values[groups[cell]]))
    for cut in range(1, len(order)):
        sides = [
            [at for cell in side for at in groups[cell]] for side in (order[:cut], order[cut:])
        ]
        low, high = ({wells[at] for at in side} for side in sides)
        is_shared = not low.isdisjoint(high) and min(map(len, sides)) > 2
        if not is_shared and min(len(low), len(high)) < _FEWEST_LOCATIONS:
            continue
        (a, b), (c, d) = (
            np.quantile(values[side], (0.05, 0.95), method="nearest") for side in sides
        )
        if c - b > _FAR * max(b - a, d - c) > 0:
            return "; ".join(
                f"{quoted(cell)} has {values[groups[cell]].min():.6g} to "
                f"{values[groups[cell]].max():.6g}"
                for cell in order
            )
    return None


def _counted(cells: Sequence[str]) -> str:
    counts = Counter(cells).most_common()
    shown = [f"{quoted(cell)} in {count:,}" for cell, count in counts[:_MOST_GROUPS]]
    return ", ".join(shown + ["…"] * (len(counts) > _MOST_GROUPS))


def _subject(columns: Columns, column: int) -> str:
    return f"The column {quoted((columns.table.header or ())[column] or str(column + 1))}"


def _doubt_rows(columns: Columns, column: int, finding: str) -> None:
    doubt = f"{_subject(columns, column)} {finding}. Choose among them with "
    columns.doubts.append(Remedy(doubt, WHERE, "."))


def _choice(columns: Columns, column: int, cause: str) -> FormatError:
    header = (columns.table.header or ())[column]
    remedy = Remedy("Choose the rows with ", option("where", header), ".")
    line = columns.table.layout.header_line
    return fault(columns.source, line, f"the column {quoted(header)} {cause}", remedy)

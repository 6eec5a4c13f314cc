"""The column of values where no usual header names it, and the columns that say what it holds."""

from collections.abc import Collection

from etda_core.formats.contents import ObservationOptions
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.tables import headers
from etda_core.formats.tables.headers import means
from etda_core.formats.tables.table import Table
from etda_core.formats.tables.units import of_unit
from etda_core.formats.text.numerals import is_missing
from etda_core.spec.remedies import (
    GROUND,
    Remedy,
)

_UNIT_HEADER = (
    "(?:result|value|measure)*(?:units?|uom|einheit|eenheid)(?:ofmeasure(?:ment)?|code|name)?"
)


def water_depths(table: Table, free: Collection[int]) -> list[int]:
    return [c for c in _numeric(table, free) if table.measure(c).is_depth and _is_water(table, c)]


def stated_value(
    table: Table, free: Collection[int], options: ObservationOptions, *, is_wide: bool
) -> list[int]:
    """Return the columns that their unit, caption or neighbours show to hold the water's level."""
    names, depths = table.header or (), water_depths(table, free)
    levels = [c for c in free if c not in table.layout.textual and table.measure(c).zero == "datum"]
    # One name over several zeros, as in "Stand (cm t.o.v. MV)" beside "Stand (cm t.o.v. NAP)".
    of_depths = {headers.bare(names[c]) for c in free if table.measure(c).is_depth}
    if (
        len(twins := [c for c in levels if headers.bare(names[c]) in of_depths]) == 1
        and not options.ground
    ):
        return twins
    if is_wide:
        is_lone = len(depths) == len(_numeric(table, free)) == 1
        return depths if is_lone and not headers.is_well_name(names[depths[0]]) else []
    return [c for c in _numeric(table, levels) if _is_water(table, c)] or depths


def guessed_value(table: Table, free: Collection[int]) -> int | None:
    """Return the one column of numbers that is left, or the one with a level's unit."""
    names = table.header or ()
    left = [c for c in _numeric(table, free) if not headers.is_no_reading(names[c])]
    stated = [c for c in left if table.measure(c).zero or "depth" in headers.bare(names[c])]
    return next((some[0] for some in (left, stated) if len(some) == 1), None)


def unit_column(table: Table, free: Collection[int], of: int | None) -> int | None:
    """Return the column that gives the unit of the column `of`, row by row."""
    names, ranked = table.header or (), []
    for column in table.layout.textual.intersection(free):
        units = [of_unit(cells[column]) for cells in table.sample if not is_missing(cells[column])]
        lengths = [unit.length for unit in units if unit.length and not unit.unknown]
        name, follows = headers.bare(names[column]), column - 1 == of
        is_own = of is not None and name.startswith(headers.quantity(names[of])) and "unit" in name
        if is_own or means(_UNIT_HEADER, name) or (follows and "unit" in name):
            # A unit may be a rock's too.
            known = len(lengths) + sum(bool(unit.other) for unit in units)
            fits = 2 * known > len(units) or (follows and known > 0)
        else:
            fits = len(lengths) == len(units) > 0 and (follows or len(set(lengths)) > 1)
            fits &= "unit" not in name
        ranked += [(is_own, follows, -column)] * fits
    return -max(ranked)[2] if ranked else None


def ground_column(
    table: Table, free: Collection[int], zero: str | None, named: str | None
) -> int | None:
    """Return the column of the level from which depths with this `zero` count down."""
    if named is not None:
        return table.find_column(named)
    names = table.header or ()
    kinds = {c: headers.ground_kind(names[c]) for c in free if c not in table.layout.textual}
    suited = {"ground": ("ground",), "casing": ("casing",)}.get(zero or "", ("ground", "casing"))
    found = [c for c, kind in kinds.items() if kind in suited]
    if len(found) > 1:
        cause = f"the depths may count from each of {listed(names[c] for c in found)}"
        remedy = Remedy("Choose one as ", GROUND, ".")
        raise fault(table.source, table.layout.header_line, cause, remedy)
    return next(iter(found or [c for c, kind in kinds.items() if kind == "level"]), None)


def why_no_head(table: Table, column: int) -> str | None:
    header, unit = (table.header or ())[column], table.measure(column).other
    if unit and not headers.kind_of(header):
        return no_length(header, unit)
    return None


def no_length(header: str, unit: str) -> str:
    return f"{quoted(header)} is in {quoted(unit)}, which is no length, so it is no head"


def wants_heads(table: Table, free: Collection[int], options: ObservationOptions) -> bool:
    """A table with a depth to water is one of wells, whatever the model."""
    return options.of_heads or (options.purpose == "any" and bool(water_depths(table, free)))


def _numeric(table: Table, free: Collection[int]) -> list[int]:
    names = table.header or ()
    return [
        column
        for column in sorted(table.layout.numeric.intersection(free))
        if headers.ground_kind(names[column]) in (None, "level")
        and not means(f"{headers.NO_WELLS}|{headers.QUANTITY}", headers.quantity(names[column]))
    ]


def _is_water(table: Table, column: int) -> bool:
    header = (table.header or ())[column]
    return headers.is_of_water(header) or headers.is_of_water(table.caption(column))

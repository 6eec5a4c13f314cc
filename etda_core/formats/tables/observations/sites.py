"""A second table that says where the wells lie."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationOptions, ObservationTable, Reading
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.gaps import taken
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.headers import LIKELY, is_in_degrees, means, quantity, well_in
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.observations.coordinates import read_locations
from etda_core.formats.tables.observations.roles import Roles, find_roles
from etda_core.formats.tables.observations.values import ground_column
from etda_core.formats.tables.table import SAMPLE_COLUMNS, Table
from etda_core.support.arrays import Vector

_BORE_COLUMNS = ("site", "x", "y", "layer")
"""PEST's bore coordinates file, which has no header and counts layers from 1."""


def has_coordinates(header: Sequence[str]) -> bool:
    return any(means(LIKELY["x"], quantity(name)) or is_in_degrees(name) for name in header)


def names_in(table: Table) -> set[str]:
    """Return every label in a table of places, simplified: any may be the name of a well."""
    rows = table.records(SAMPLE_COLUMNS)
    cells = {
        cell for row in rows for c, cell in enumerate(row.cells) if c not in table.layout.fractional
    }
    return set(map(simplified, cells)) - {""}


def read_sites(
    table: Table, sites: Sequence[str | None], options: ObservationOptions, *, of_series: bool
) -> ObservationTable | None:
    """Return the location and layer of each of `sites`, if the table lists wells by name.

    Unless they are `of_series`, a table with a row for each and other names is no such list.
    """
    if (listing := _listing(table, sites, options, of_series)) is None:
        return None
    roles, columns, matches = listing
    names = columns.texts("site")
    may_be_in_order = len(names) == len(sites) and not of_series
    if may_be_in_order and not any(matches):
        return None
    if (locations := read_locations(columns, options)) is None:
        obstacle = roles.obstacles.get("locations")
        if obstacle is None and len(names) == len(sites):
            return None
        raise obstacle or fault(table.source, None, "has no x and y", "Head the columns so.")
    if absent := [site or "" for site, rows in zip(sites, matches, strict=True) if not rows]:
        cause = f"has no place for {listed(dict.fromkeys(absent))}"
        remedy = f"Add a row for each well, under the same name. It lists {listed(names)}."
        raise fault(table.source, None, cause, remedy)
    for first, *others in set(matches):
        for row in others:
            if not np.array_equal(locations[first], locations[row], equal_nan=True):
                if len(names) == len(sites) and all(at in one for at, one in enumerate(matches)):
                    return None
                cause = f"{quoted(names[row])} has a second place"
                raise fault(table.source, columns.lines[row], cause, "List each well once.")
    chosen = [rows[0] for rows in matches]
    layers = _layers(columns)
    reading = Reading(in_degrees=columns.in_degrees, doubts=tuple(columns.doubts))
    return ObservationTable(
        locations=locations[chosen], layers=layers and taken(layers, chosen), reading=reading
    )


def read_grounds(
    table: Table, sites: Sequence[str | None], zero: str | None, named: str | None
) -> tuple[str, Vector, str | None] | None:
    """Return the header of the level that depths count from, each site's level, and its unit."""
    listing = _listing(table, sites, ObservationOptions(ground=named), of_series=True)
    if listing is None or table.header is None:
        return None
    roles, columns, matches = listing
    if (column := ground_column(table, roles.grounds, zero, named)) is None:
        return None
    levels = columns.measurements(f"ground {column}").values
    for first, *others in set(filter(None, matches)):
        if differing := [row for row in others if abs(levels[row] - levels[first]) > 0]:
            well = quoted(columns.texts("site")[first])
            cause = f"{well} has a second level{table.in_column(column)}"
            raise fault(table.source, columns.lines[differing[0]], cause, "List each well once.")
    own = np.array([levels[rows[0]] if rows else np.nan for rows in matches])
    return table.header[column], own, table.measure(column).length


def _listing(
    table: Table, sites: Sequence[str | None], options: ObservationOptions, of_series: bool
) -> tuple[Roles, Columns, list[tuple[int, ...]]] | None:
    """Return each site's rows, by the column in which most of them are found."""
    if (roles := _roles(table, options, of_series)) is None:
        return None
    usual = roles.naming_column(table)
    numbers = {roles.columns.get(role) for role in ("x", "y", "z", "layer")} | {
        *table.layout.fractional,
        *roles.grounds,
    }
    others = [c for c in range(min(table.width, SAMPLE_COLUMNS)) if c not in numbers and c != usual]
    candidates = others if usual is None else [usual, *others]
    columns = Columns(table, roles.held | {str(column): column for column in candidates}, ())
    columns.keep(range(len(columns.lines) - columns.footnotes))
    found = {c: _matches(columns.labels(c), sites) for c in candidates}
    best = max(found, key=lambda column: sum(map(bool, found[column])), default=None)
    if best is None or (usual is None and not any(found[best])):
        return None
    columns.positions["site"] = best
    return roles, columns, found[best]


def _roles(table: Table, options: ObservationOptions, of_series: bool) -> Roles | None:
    first, textual = table.layout.first_column, table.layout.textual
    if table.header is None:
        # Three columns of numbers may as well be x, y and z.
        is_named = first in textual and of_series and table.width - first in (3, 4)
        columns = dict(zip(_BORE_COLUMNS, range(first, table.width), strict=False))
        return Roles(columns, set(columns)) if is_named else None
    try:
        return find_roles(table, {}, replace(options, needs_values=False))
    except FormatError:
        return None


def _matches(names: Sequence[str], sites: Sequence[str | None]) -> list[tuple[int, ...]]:
    """Return each site's rows: by its name, or else without punctuation, unit and quantity."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        exact.setdefault(name.casefold(), []).append(row)
        loose.setdefault(simplified(name) or name, []).append(row)

    def rows(site: str) -> tuple[int, ...]:
        found = exact.get(site.casefold()) or loose.get(simplified(site))
        return tuple(found or loose.get(well_in(site), ()))

    known = {site: rows(site) if site else () for site in set(sites)}
    return [known[site] for site in sites]


def _layers(columns: Columns) -> tuple[int | None, ...] | None:
    table = columns.table
    if "layer" not in columns or columns.positions["layer"] in table.layout.textual:
        return None
    layers = columns.indices("layer")
    if table.header is not None:
        return layers
    remedy = "Count from 1, as PEST does, or head the columns."
    columns.refuse("layer", [not layer for layer in layers], "is not a layer", remedy)
    return tuple(layer and layer - 1 for layer in layers)

"""A second table that says where the wells lie."""

from collections.abc import Sequence

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationTable
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.gaps import taken
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.headers import well_in
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.roles import Roles, find_roles
from etda_core.formats.tables.table import Table

_BORE_COLUMNS = ("site", "x", "y", "layer")
"""PEST's bore coordinates file, which has no header and counts layers from 1."""


def read_sites(
    table: Table, sites: Sequence[str | None], *, of_series: bool
) -> ObservationTable | None:
    """Return the location and layer of each of `sites`, if the table lists wells by name.

    Unless they are `of_series`, a table with a row for each and other names is no such list.
    """
    if (roles := _roles(table, of_series)) is None:
        return None
    columns = Columns(table, roles.columns, ())
    columns.keep(range(len(columns.lines) - columns.footnotes))
    names = columns.texts("site")
    matches = _matches(names, sites)
    may_be_in_order = len(names) == len(sites) and not of_series
    if may_be_in_order and not any(matches):
        return None
    if (locations := columns.locations()) is None:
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
    return ObservationTable(locations=locations[chosen], layers=layers and taken(layers, chosen))


def _roles(table: Table, of_series: bool) -> Roles | None:
    first, textual = table.layout.first_column, table.layout.textual
    if table.header is None:
        # Three columns of numbers may as well be x, y and z.
        is_named = first in textual and of_series and table.width - first in (3, 4)
        columns = dict(zip(_BORE_COLUMNS, range(first, table.width), strict=False))
        return Roles(columns, set(columns)) if is_named else None
    try:
        roles = find_roles(table, {})
    except FormatError:
        return None
    if (naming := roles.naming_column(table)) is None:
        return None
    roles.columns["site"] = naming
    return roles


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

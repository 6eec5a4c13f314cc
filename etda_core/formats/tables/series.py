"""Time series: a logger's table with a column for each well, and a table of the wells' places."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationOptions, ObservationTable, Reading
from etda_core.formats.faults import distinct, fault, quoted
from etda_core.formats.gaps import coded_gaps, taken, without_rows
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.roles import Roles, find_roles, without_unit
from etda_core.formats.tables.table import Table
from etda_core.formats.text.numerals import is_number


def is_wide(table: Table, roles: Roles) -> bool:
    """Whether the table has a column of moments, and none that a row for each value would need."""
    only_moments = bool(roles.columns) and set(roles.columns) <= {"date", "time"}
    return only_moments and not roles.obstacles and bool(_well_columns(table, roles))


def _well_columns(table: Table, roles: Roles) -> list[int]:
    return [
        column
        for column, header in enumerate(table.header or ())
        if header not in ("", "Unnamed: 0") and column not in roles.columns.values()
    ]


def read_wide(table: Table, roles: Roles, options: ObservationOptions) -> ObservationTable:
    """Return the cells in the order of the file: row by row."""
    candidates = {str(column): column for column in _well_columns(table, roles)}
    table.limits.check(
        "observations", table.row_count * len(candidates), table.source.name, "observations"
    )
    columns = Columns(table, roles.columns | candidates, ())
    # A column of remarks is no well, but an empty one keeps its place among the predictions.
    wells = [w for w in candidates if w not in columns or any(map(_has_value, columns.cells(w)))]
    count = len(columns.lines)
    while count and not any(_has_value(columns.cells(well)[count - 1]) for well in wells):
        if _has_value(columns.first_cells[count - 1][:1]):
            break
        count -= 1
    footnotes = [f"line {line}: no value" for line in columns.lines[count:]]
    columns.keep(range(count))
    measured = [columns.measurements(well) for well in wells]
    if all(np.isnan(one.values).all() for one in measured):
        remedy = "Give a column of numbers for each well, or a column headed value."
        raise fault(table.source, None, "has times, but no values", remedy)
    dates, times = columns.dates(options.day_first), columns.times()
    untimed = np.isnan(times) if times is not None else [not day for day in dates or [None] * count]
    has_value = np.any([~np.isnan(one.values) for one in measured], axis=0)
    moment = next(iter(roles.columns))
    columns.refuse(moment, has_value & untimed, "is no date or time", "Give one for each row.")

    for well in wells:
        columns.note(well, "value")
    rows = np.repeat(np.arange(count), len(wells)).tolist()
    sites = tuple(without_unit(columns.header(well)) or columns.header(well) for well in wells)
    relations = tuple(one.relations[row] for row in range(count) for one in measured)
    values = np.column_stack([one.values for one in measured]).ravel()
    observations = ObservationTable(
        values=values,
        sites=sites * count,
        dates=dates and taken(dates, rows),
        times=None if times is None else times[rows],
        relations=relations if set(relations) != {"="} else None,
        lines=taken(columns.lines, rows),
        reading=Reading(*columns.usage(), skipped=tuple(footnotes)),
    )
    gaps = {
        row * len(wells) + position: why
        for position, one in enumerate(measured)
        for row, why in one.gaps.items()
    }
    gaps |= coded_gaps(values, options.no_data, observations.sites)
    return without_rows(named_by_site_and_moment(observations), gaps, len(values))


def _has_value(cell: str) -> bool:
    return is_number(cell.strip().lstrip("<>=≤≥"))


def named_by_site_and_moment(table: ObservationTable) -> ObservationTable:
    """Name each observation as w1@2020-01-31, and make the well its key."""
    sites = table.sites or ()
    times = [] if table.times is None else [f"{time:.12g}" for time in table.times]
    moments: Sequence[str | None] = table.dates or times or [None] * len(sites)
    names = distinct([f"{site}@{at}" for site, at in zip(sites, moments, strict=True)])
    if obstacle := table.reading.obstacles.get("dates"):
        raise obstacle
    reading = replace(table.reading, optional=frozenset())
    return replace(table, names=names, keys=table.sites, reading=reading)


def read_places(table: Table, sites: Sequence[str | None]) -> ObservationTable | None:
    """Return the location and layer of each of `sites`, if the table lists wells by name."""
    try:
        roles = find_roles(table, {})
    except FormatError:
        return None
    naming = next((role for role in ("site", "name", "key") if role in roles.columns), None)
    if naming is None and table.layout.first_column in table.layout.textual:
        naming, roles.columns["site"] = "site", table.layout.first_column
    if naming is None:
        return None
    columns = Columns(table, roles.columns, ())
    columns.keep(range(len(columns.lines) - columns.footnotes))
    names = columns.texts(naming)
    wanted = {site.casefold() for site in sites if site}
    if wanted.isdisjoint(map(str.casefold, names)) and len(names) == len(sites):
        return None
    if (locations := columns.locations()) is None:
        obstacle = roles.obstacles.get("locations")
        if obstacle is None and len(names) == len(sites):
            return None
        raise obstacle or fault(table.source, None, "has no x and y", "Head the columns so.")
    rows: dict[str, int] = {}
    for row, name in enumerate(map(str.casefold, names)):
        first = rows.setdefault(name, row)
        if name in wanted and not np.array_equal(locations[first], locations[row], equal_nan=True):
            if [site and site.casefold() for site in sites] == [n.casefold() for n in names]:
                return None
            cause = f"{quoted(names[row])} has a second place"
            raise fault(table.source, columns.lines[row], cause, "List each well once.")
    if absent := [site or "" for site in sites if (site or "").casefold() not in rows]:
        cause = f"has no place for {quoted(absent[0])} ({len(set(absent))} wells have none)"
        raise fault(table.source, None, cause, "Add a row for each well, under the same name.")
    chosen = [rows[(site or "").casefold()] for site in sites]
    has_layers = "layer" in columns and roles.columns["layer"] not in table.layout.textual
    layers = taken(columns.indices("layer"), chosen) if has_layers else None
    return ObservationTable(locations=locations[chosen], layers=layers)

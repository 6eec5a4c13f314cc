"""Time series with a value in each cell: a column for each well, or a column for each date."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationOptions, ObservationTable, Reading
from etda_core.formats.faults import distinct, fault, quoted
from etda_core.formats.gaps import coded_gaps, is_usual_code, taken, without_rows
from etda_core.formats.tables import headers
from etda_core.formats.tables.columns import Columns, Measurements
from etda_core.formats.tables.observations.coordinates import read_locations
from etda_core.formats.tables.observations.lengths import Conversion, Origins
from etda_core.formats.tables.observations.mixtures import doubt_groups, refuse_several_quantities
from etda_core.formats.tables.observations.moments import read_dates, read_times
from etda_core.formats.tables.observations.roles import Roles
from etda_core.formats.tables.table import SAMPLE_COLUMNS, Table
from etda_core.formats.text.dates import DATE_START, iso_dates
from etda_core.formats.text.numerals import is_number
from etda_core.spec.remedies import (
    VALUE_COLUMN,
    Remedy,
)
from etda_core.support.arrays import Vector


def read_wide(
    table: Table, roles: Roles, options: ObservationOptions, places: Table | None
) -> ObservationTable | None:
    """Return the cells row by row, or None if the table has a row for each observation."""
    found, taken_columns = set(roles.columns), set(roles.held.values())
    header = table.header or ()
    others = {c: name for c, name in enumerate(header) if c not in taken_columns}
    if roles.is_wide and not roles.obstacles:
        # Without depths, a column such as MP or Surface is one more well.
        if not (
            options.ground or any(table.measure(c).is_depth for c in list(others)[:SAMPLE_COLUMNS])
        ):
            others = dict(sorted((others | {c: header[c] for c in roles.grounds}).items()))
        wells = [c for c, name in others.items() if c in roles.wells or not _is_no_well(name)]
        return _by_well(_Cells(table, roles, wells, options, places)) if wells else None
    dated = [column for column, name in others.items() if DATE_START.match(name)]
    naming = roles.naming_column(table)
    if not dated or naming is None or found & {"value", "date", "time"}:
        return None
    roles.columns["site"] = naming
    return _by_date(_Cells(table, roles, dated, options, places))


def guess_at(header: str) -> str:
    doubt = (
        f"{quoted(header)} is taken as the values only because no other column could be: it may "
        "hold depths, or something else."
    )
    return Remedy(doubt, " If it is right, name it with ", VALUE_COLUMN, ".")


def _is_no_well(header: str) -> bool:
    return headers.means(headers.NO_WELLS, headers.quantity(header))


class _Cells:
    """The columns that hold readings, each under its number as a role."""

    def __init__(
        self,
        table: Table,
        roles: Roles,
        candidates: Sequence[int],
        options: ObservationOptions,
        places: Table | None,
    ) -> None:
        count = 0 if options.where else table.row_count * len(candidates)
        table.limits.check("observations", count, table.source.name, "observations")
        self.roles, self.options = roles, options
        numbered = {str(column): column for column in candidates}
        self.columns = columns = Columns(table, roles.held | numbered, (), options.where)
        self._conversion = Conversion(columns, roles, options, places)
        # A column of remarks holds none, but an empty one keeps its index among the predictions.
        self.series = [
            one
            for one in numbered
            if one not in columns or any(map(_has_value, columns.cells(one)))
        ]
        self._errors = self._error_columns()
        self.series = [one for one in self.series if one not in self._errors.values()]
        rows = len(columns.lines)
        while rows and self._is_footnote(rows - 1):
            rows -= 1
        self._footnotes = tuple(f"line {line}: no value" for line in columns.lines[rows:])
        columns.keep(range(rows))
        self._measured = [columns.measurements(one) for one in self.series]
        if all(np.isnan(one.values).all() for one in self._measured):
            remedy = "Give a column of numbers for each well, or a column headed value."
            raise fault(table.source, None, "has times, but no values", remedy)
        self.has_value = np.any([~np.isnan(one.values) for one in self._measured], axis=0)

    def observations(
        self, by_row: Mapping[str, Any], by_column: Mapping[str, Any]
    ) -> ObservationTable:
        """Take fields that have an entry for each row, or for each column of readings."""
        columns, measured, width = self.columns, self._measured, len(self.series)
        count = len(columns.lines)
        rows = np.repeat(np.arange(count), width).tolist()
        fields = {name: taken(one, rows) for name, one in by_row.items() if one is not None}
        fields |= {name: one * count for name, one in by_column.items()}
        values = np.column_stack([one.values for one in measured]).ravel()
        relations = tuple(one.relations[row] for row in range(count) for one in measured)
        gaps = {
            row * width + position: why
            for position, one in enumerate(measured)
            for row, why in one.gaps.items()
        }
        gaps |= coded_gaps(values, self.options.no_data, fields["sites"])
        std = np.column_stack(list(map(self._std, self.series, measured))).ravel()
        for one in self.series:
            columns.note(one, "value")
        observations = ObservationTable(
            **fields,
            values=values,
            std=None if np.isnan(std).all() else std,
            relations=relations if set(relations) != {"="} else None,
            lines=taken(columns.lines, rows),
            reading=Reading(obstacles=self.roles.obstacles, skipped=self._footnotes),
        )
        observations = named_by_site_and_moment(observations)
        values[list(gaps)] = np.nan
        errors = {
            one: role for one in self.series if (role := self._errors.get(one, "std")) in columns
        }
        refuse_several_quantities(columns, self.roles, observations, rows, self.options)
        try:
            observations = self._conversion.apply(
                observations, Origins(rows, self.series * count, errors)
            )
        except FormatError as error:
            self.roles.obstacles["values"] = error
            observations = replace(observations, values=None)
        gaps |= self._conversion.gaps
        observations = without_rows(observations, gaps, len(values))
        rows = [row for at, row in enumerate(rows) if at not in gaps]
        doubt_groups(columns, observations, rows, self.options)
        return replace(observations, reading=columns.reading(observations.reading))

    def _error_columns(self) -> dict[str, str]:
        """Pair a well's column with one such as w1_std."""
        named = {headers.quantity(self.columns.header(one)): one for one in self.series}
        owners = {one: headers.well_with_error(self.columns.header(one)) for one in self.series}
        return {named[well]: one for one, well in owners.items() if well and well in named}

    def _std(self, series: str, measured: Measurements) -> Vector:
        columns, role = self.columns, self._errors.get(series, "std")
        if role not in columns:
            return np.full(len(columns.lines), np.nan)
        std = columns.numbers(role)
        faulty = ~(std > 0) & ~np.isnan(measured.values) & ~is_usual_code(measured.values)
        columns.refuse(role, faulty, "is not a positive error", "Give a number above zero.")
        columns.note(role, "std")
        return np.where(std > 0, std, np.nan)

    def _is_footnote(self, row: int) -> bool:
        cells = [self.columns.cells(role)[row] for role in self.columns.positions]
        return not any(map(_has_value, [*cells, self.columns.first_cells[row][:1]]))


def _by_well(cells: _Cells) -> ObservationTable:
    columns = cells.columns
    dates, times = read_dates(columns, cells.options.day_first), read_times(columns)
    days = dates or [None] * len(columns.lines)
    untimed = np.isnan(times) if times is not None else [not day for day in days]
    moment = "date" if "date" in columns.positions else "time"
    columns.refuse(
        moment, cells.has_value & untimed, "is no date or time", "Give one for each row."
    )
    written = map(columns.header, cells.series)
    sites = tuple(headers.without_unit(header) or header for header in written)
    first, options = columns.header(cells.series[0]), cells.options
    is_known = headers.is_well_name(first) or cells.roles.wells or options.purpose == "simulator"
    if len(sites) == 1 and not is_known and options.needs_values:
        columns.doubts.append(guess_at(first))
    return cells.observations({"dates": dates, "times": times}, {"sites": sites})


def _by_date(cells: _Cells) -> ObservationTable:
    columns = cells.columns
    sites = columns.texts("site")
    columns.refuse("site", [not site for site in sites], "is not a name", "Name every row.")
    columns.note("site")
    layers = None
    if "layer" in columns:
        layers = columns.indices("layer")
        columns.note("layer")
    written = [columns.header(one) for one in cells.series]
    lines = [columns.table.layout.header_line or 1] * len(written)
    dates = iso_dates(columns.source, written, lines, cells.options.day_first)
    by_row = {"sites": sites, "locations": read_locations(columns, cells.options), "layers": layers}
    return cells.observations(by_row, {"dates": dates})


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
    reading = replace(table.reading, optional=frozenset({"layers"} if table.layers else ()))
    return replace(table, names=names, keys=table.sites, reading=reading)

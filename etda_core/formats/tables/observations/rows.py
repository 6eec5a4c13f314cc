"""Observations from a table with a row for each, PEST's included."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import KeptRows, ObservationOptions, ObservationTable, Reading
from etda_core.formats.faults import fault, first_repeat, quoted, refuse_repeats
from etda_core.formats.gaps import coded_gaps, positions_in_responses, taken, without_rows
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.headers import LIKELY, NAMING_SITES, kind_of, means, quantity
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.observations.bounds import read_bounds
from etda_core.formats.tables.observations.coordinates import IN_DEGREES, read_locations
from etda_core.formats.tables.observations.lengths import Conversion, Origins
from etda_core.formats.tables.observations.mixtures import doubt_groups, refuse_several_quantities
from etda_core.formats.tables.observations.moments import read_dates, read_times
from etda_core.formats.tables.observations.roles import Roles, find_roles
from etda_core.formats.tables.observations.series import (
    guess_at,
    named_by_site_and_moment,
    read_wide,
)
from etda_core.formats.tables.observations.sites import names_in
from etda_core.formats.tables.table import Table
from etda_core.spec.observations import Kind
from etda_core.support.arrays import BoolArray, Vector

_KINDS = {simplified(kind): kind for kind in get_args(Kind)} | {"": "head"}
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0"), False)
_WELL_VECTOR = "W[A-Z]{2,7}"


def read_observation_table(
    table: Table, given: Mapping[str, str], options: ObservationOptions, places: Table | None
) -> ObservationTable:
    count = table.row_count
    table.limits.check(
        "observations", 0 if options.where else count, table.source.name, "observations"
    )
    roles = find_roles(table, given, options, names_in(places) if places else ())
    if (observations := read_wide(table, roles, options, places)) is None:
        if table.is_smp:
            roles.columns["flag"] = table.column("flag")
        observations = _Rows(table, roles, given, options).read(places)
        observations = named_by_site_and_moment(observations) if table.is_smp else observations
    reading = observations.reading
    doubts = [
        f"The table on line {table.layout.header_line} is read, and not the one on line {line}."
        for line in table.rivals[:1]
    ]
    notes = [
        note for note in table.facts["notes"] if table.facts.get("sheet") and not table.source.sheet
    ]
    reading = replace(reading, doubts=(*reading.doubts, *doubts), notes=(*notes, *reading.notes))
    return replace(observations, reading=reading)


class _Rows:
    def __init__(
        self, table: Table, roles: Roles, given: Mapping[str, str], options: ObservationOptions
    ) -> None:
        self._columns = Columns(
            table, roles.held, [*given, *["value"] * roles.stated], options.where
        )
        self._roles, self._given, self._options = roles, given, options
        self._fields: dict[str, Any] = {}
        self._reading = Reading()

    def read(self, places: Table | None) -> ObservationTable:
        columns, fields, options = self._columns, self._fields, self._options
        if "value" in columns:
            self._offer("values", "value", self._values_without_gaps)
        self._offer("std", "std weight assimilate", self._read_errors)
        self._offer("locations", "x y", lambda: read_locations(columns, options, self._given))
        if "date" not in self._roles.guessed or self._has_repeated_wells():
            self._offer("dates", "date", lambda: read_dates(columns, options.day_first))
        self._offer("times", "time", lambda: read_times(columns))
        for name, role in (("indices", "index"), ("layers", "layer")):
            if role in columns:
                self._offer(name, role, partial(self._indices, role))
        self._read_labels()
        self._read_relations()
        reading = replace(self._reading, optional=self._optional(), obstacles=self._roles.obstacles)
        if fields.get("keys") is None and "keys" in reading.optional:
            fields["keys"] = fields["sites"]
        observations = ObservationTable(**fields, lines=tuple(columns.lines), reading=reading)
        if observations.values is not None:
            observations = self._converted(observations, places)
        return replace(observations, reading=columns.reading(observations.reading))

    def _has_repeated_wells(self) -> bool:
        """Otherwise a column of dates may say when each was drilled."""
        columns = self._columns
        role = next(filter(columns.__contains__, ("site", "name", "x")), None)
        return role is None or len(set(columns.cells(role))) < len(columns.lines)

    def _converted(self, observations: ObservationTable, places: Table | None) -> ObservationTable:
        columns, roles, options = self._columns, self._roles, self._options
        rows = range(len(columns.lines))
        if "value" in roles.guessed:
            columns.doubts.append(guess_at(columns.header("value")))
        conversion = Conversion(columns, roles, options, places)
        errors = {"value": "std"} if "std" in columns else {}
        try:
            refuse_several_quantities(columns, roles, observations, rows, options)
            observations = conversion.apply(
                observations, Origins(rows, ["value"] * len(rows), errors)
            )
            observations = without_rows(observations, conversion.gaps, len(rows))
            doubt_groups(
                columns, observations, [row for row in rows if row not in conversion.gaps], options
            )
        except FormatError as error:
            roles.obstacles["values"] = error
            return replace(observations, values=None)
        return observations

    def _offer(self, name: str, roles: str, read: Callable[[], Any]) -> None:
        """A column that only seemed to have the role is at fault only once it is needed."""
        try:
            self._fields[name] = read()
        except FormatError as error:
            is_in_degrees = IN_DEGREES in error.cause
            if not (self._roles.certain.isdisjoint(roles.split()) or is_in_degrees):
                raise
            self._roles.obstacles[name] = error

    def _read_errors(self) -> Vector | None:
        std, self._fields["assimilate"] = _errors(self._columns)
        return std

    def _indices(self, role: str) -> tuple[int | None, ...]:
        indices = self._columns.indices(role)
        self._columns.note(role)
        return indices

    def _optional(self) -> frozenset[str]:
        fields = self._fields
        offered = {"times": "time", "layers": "layer", "dates": "date"}
        optional = {name for name, role in offered.items() if role not in self._given}
        optional = {name for name in optional if fields.get(name) is not None}
        if fields.get("keys"):
            optional.discard("dates")
        elif fields.get("sites"):
            is_series = fields.get("dates") or fields.get("times") is not None
            optional |= {"keys"} if is_series or "flow" in fields.get("kinds", ()) else set()
        return frozenset(optional)

    def _values_without_gaps(self) -> Vector | None:
        columns, options = self._columns, self._options
        values, relations, gaps = columns.measurements("value")
        if not options.needs_values and gaps:
            return None
        keys, kinds = (columns.cells(role) if role in columns else None for role in ("key", "kind"))
        if options.needs_values:
            gaps |= coded_gaps(values, options.no_data, keys, kinds)
            gaps |= _closing_mean(columns, values, gaps)
            if "flag" in columns.positions:
                columns.note("flag")
                flags = enumerate(map(str.strip, columns.cells("flag")))
                gaps |= {row: f"it is flagged {quoted(flag)}" for row, flag in flags if flag}
        if len(gaps) == len(values):
            cause = f"has no value{columns.table.in_column(columns.positions['value'])}"
            raise fault(columns.source, None, f"{cause}, only gaps", "Give the observed values.")
        rows = [row for row in range(len(values)) if row not in gaps]
        if gaps:
            self._leave_out(gaps, rows)
        columns.note("value")
        self._fields["relations"] = taken(relations, rows)
        return values[rows]

    def _leave_out(self, gaps: Mapping[int, str], rows: list[int]) -> None:
        columns = self._columns
        count = len(columns.lines)
        if "std" in columns:
            units = [row in gaps and "%" in cell for row, cell in enumerate(columns.cells("std"))]
            remedy = 'Give errors in the values\' unit, or "relative_std".'
            columns.refuse("std", units, "gives the errors in per cent", remedy)
        naming = next(filter(columns.__contains__, ("name", "site", "key")), None)
        labels = columns.cells(naming) if naming else [""] * count
        skipped = []
        for row, why in sorted(gaps.items()):
            is_footnote = row >= count - columns.footnotes
            name = labels[row].strip() or (columns.first_cells[row].strip() if is_footnote else "")
            where = f"line {columns.lines[row]}"
            skipped.append(f"{quoted(name)} ({where}): {why}" if name else f"{where}: {why}")
        keys = [key.strip() for key in columns.cells("key")] if "key" in columns else None
        self._fields["indices"] = taken(positions_in_responses(keys, count), rows)
        footnotes = min(columns.footnotes, count - 1 - rows[-1])
        self._reading = Reading(kept=KeptRows(tuple(rows), count, footnotes), skipped=(*skipped,))
        columns.keep(rows)

    def _read_labels(self) -> None:
        columns, fields = self._columns, self._fields
        for name, role in (("keys", "key"), ("sites", "site")):
            if role in columns:
                fields[name] = tuple(text or None for text in columns.texts(role))
        if "kind" in columns:
            texts = columns.texts("kind")
            fields["kinds"] = tuple(_KINDS.get(simplified(kind), kind) for kind in texts)
        elif self._header_tells_kind and (kind := kind_of(columns.header("value"))):
            fields["kinds"] = (kind,) * len(columns.lines)
        if "key" in columns and "site" in columns and "key" not in self._roles.certain:
            fields["keys"] = tuple(
                f"{key}:{site}" if site and means(_WELL_VECTOR, key or "") else key
                for key, site in zip(fields["keys"], fields["sites"], strict=True)
            )
        fields["names"] = self._names()
        for role in filter(columns.__contains__, ("key", "kind", "name", "site")):
            columns.note(role)

    @property
    def _has_likely_values(self) -> bool:
        return "value" in self._columns and "value" not in self._roles.certain

    @property
    def _header_tells_kind(self) -> bool:
        """A column that the user names may stand for heads, unless it was chosen among several."""
        quantities = map(quantity, self._columns.table.header or ())
        is_chosen = (
            "value" in self._given and sum(means(LIKELY["value"], q) for q in quantities) > 1
        )
        return self._has_likely_values or is_chosen

    def _names(self) -> tuple[str, ...] | None:
        columns, fields = self._columns, self._fields
        if "name" in columns:
            names = columns.texts("name")
            columns.refuse("name", [not name for name in names], "is not a name", "Name every row.")
            is_series = fields.get("dates") or fields.get("times") is not None
            if is_series and "site" not in columns and first_repeat(names) is not None:
                columns.note("name", "site")
                fields["sites"] = tuple(names)
                return None
            refuse_repeats(columns.source, names, columns.lines, "observation")
            return tuple(names)
        # Names decide how predictions are matched, so a table with plain headers gets no new ones.
        candidates = [f"{header} column" for header in NAMING_SITES]
        candidates += ["site"] if self._has_likely_values else []
        for role in filter(columns.__contains__, candidates):
            names = columns.texts(role)
            if all(names) and first_repeat(names) is None:
                columns.note(role, "name")
                return tuple(names)
        return None

    def _read_relations(self) -> None:
        fields = self._fields
        written, assimilate = fields.pop("relations", None), fields.get("assimilate")
        required = "relation" in self._given
        relations, limits = read_bounds(self._columns, written, assimilate, required=required)
        if fields.get("values") is not None:
            fields["values"] = np.where(np.isnan(limits), fields["values"], limits)
        if set(relations) != {"="}:
            fields["relations"] = relations


def _closing_mean(columns: Columns, values: Vector, gaps: Mapping[int, str]) -> dict[int, str]:
    """Find a last row that a spreadsheet has worked out from the others."""
    rows = [row for row in range(len(values)) if row not in gaps]
    if len(rows) < 3 or not means("mean|average|avg", simplified(columns.first_cells[rows[-1]])):
        return {}
    others = values[rows[:-1]]
    is_mean = abs(values[rows[-1]] - others.mean()) <= np.ptp(others) / 20
    return {rows[-1]: "it is the mean of the others"} if is_mean else {}


def _errors(columns: Columns) -> tuple[Vector | None, BoolArray | None]:
    """Return the standard deviations and which rows are assimilated."""
    std = assimilate = None
    if "assimilate" in columns:
        flags = [_TRUTH.get(text.lower()) for text in columns.texts("assimilate")]
        unclear = [flag is None for flag in flags]
        columns.refuse("assimilate", unclear, "is not true or false", "Write true or false.")
        assimilate = np.array(flags, dtype=bool)
    if "weight" in columns:
        weights = columns.numbers("weight")
        remedy = "Give 1/std, or 0 for an observation that is not assimilated."
        columns.refuse("weight", ~(weights >= 0), "is not a weight", remedy)
        columns.refuse("weight", (weights > 0) & (weights < 1e-300), "is too small", remedy)
        assimilate = weights > 0 if assimilate is None else assimilate & (weights > 0)
        std = 1 / np.where(weights > 0, weights, np.nan)
    if "std" in columns:
        stated = columns.numbers("std")
        if std is not None and "obsval" in map(str.lower, columns.table.header or ()):
            # In PEST's own table it is only the noise, and a lower weight counts.
            stated = np.where(stated > 0, np.fmax(stated, std), stated)
        std = stated if std is None else np.where(np.isnan(stated), std, stated)
        faulty = ~(std > 0) if assimilate is None else (~(std > 0) & assimilate) | (std < 0)
        columns.refuse("std", faulty, "is not a positive error", "Give a number above zero.")
        std = np.where(std > 0, std, np.nan)
    for role in filter(columns.__contains__, ("assimilate", "weight", "std")):
        columns.note(role)
    return std, assimilate

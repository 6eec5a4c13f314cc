"""Values as the model has them: lengths in one unit, and heads in place of depths."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from etda_core.errors import FormatError, required
from etda_core.formats.contents import ObservationOptions, ObservationTable
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.gaps import coded_gaps, taken
from etda_core.formats.tables import headers
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.observations.mixtures import is_labelled
from etda_core.formats.tables.observations.roles import Roles
from etda_core.formats.tables.observations.sites import read_grounds
from etda_core.formats.tables.observations.values import ground_column, no_length, why_no_head
from etda_core.formats.tables.table import Table
from etda_core.formats.tables.units import METRES, Measure, of_description, of_unit
from etda_core.formats.text.numerals import is_missing
from etda_core.spec.remedies import (
    GROUND,
    LOCATIONS,
    VALUE_COLUMN,
    WHERE,
    Remedy,
    option,
)
from etda_core.support.arrays import BoolArray, Vector

_OPPOSITE = {"<": ">", ">": "<", "=": "="}
_LENGTHS = ("head", "drawdown")
_DEEPEST = 700
"""In metres or feet. Few wells reach water further down."""
_DIGITS = 9
"""Enough for any measurement, and few enough to drop what a subtraction leaves in the last bits."""


class Origins(NamedTuple):
    """Where in the table each observation stands."""

    rows: Sequence[int]
    values: Sequence[str]
    """The role of the column that has its value."""
    errors: Mapping[str, str]
    """For such a role, that of the column with its error."""


class _Ground(NamedTuple):
    header: str
    levels: Vector
    unit: str | None


class Conversion:
    def __init__(
        self, columns: Columns, roles: Roles, options: ObservationOptions, places: Table | None
    ) -> None:
        self._columns, self._roles, self._options, self._places = columns, roles, options, places
        self.gaps: dict[int, str] = {}
        """The observations that have no head after all, with the reason."""

    @np.errstate(over="ignore")  # A value that is too large is refused later, with the others.
    def apply(self, observations: ObservationTable, origins: Origins) -> ObservationTable:
        if observations.values is None:
            return observations
        self._observations, self._origins = observations, origins
        values, kinds = observations.values, observations.kinds or ("head",) * len(origins.rows)
        measures = self._measures()
        is_head = np.array([kind == "head" for kind in kinds]) & ~np.isnan(values)
        self._check_units(measures, is_head)
        is_depth = is_head & self._depths(measures)
        ground = self._ground(measures, is_depth) if is_depth.any() else None
        if ground is None:
            self._doubt_levels(measures[0], np.where(is_head, values, np.nan))
        lacking = ground.unit if ground else None
        own = [
            one.length or lacking if kind in _LENGTHS and not one.other else None
            for one, kind in zip(measures, kinds, strict=True)
        ]
        targets = self._targets(own)
        factors = _factors(own, targets)
        values = np.where(factors == 1, values, np.round(factors * values, _DIGITS))
        std = observations.std
        if std is not None:
            stated = {role: self._stated(error).length for role, error in origins.errors.items()}
            units = [stated.get(role) or own[at] for at, role in enumerate(origins.values)]
            std = std * _factors(units, targets)
        observations = replace(observations, values=values, std=std)
        if ground is None:
            return observations
        self._doubt_depths(ground, measures[int(is_depth.argmax())], values[is_depth])
        factors = _factors([ground.unit or unit for unit in own], targets)
        return self._as_heads(
            observations, ground._replace(levels=factors * ground.levels), is_depth
        )

    def _as_heads(
        self, observations: ObservationTable, ground: _Ground, is_depth: BoolArray
    ) -> ObservationTable:
        values, level = required(observations.values), quoted(ground.header)
        heads = np.where(is_depth, np.round(ground.levels - values, _DIGITS), values)
        if np.isnan(heads).all():
            raise self._fault(f"{level} has no level for any depth", "Fill it in.")
        unknown = np.flatnonzero(is_depth & np.isnan(heads)).tolist()
        self.gaps = dict.fromkeys(unknown, f"no level in {level}")
        signs = enumerate(observations.relations or ())
        relations = tuple(_OPPOSITE[sign] if is_depth[at] else sign for at, sign in signs)
        return replace(observations, values=heads, relations=relations or None)

    def _fault(self, cause: str, remedy: str, at: int | None = None) -> FormatError:
        columns, header_line = self._columns, self._columns.table.layout.header_line
        line = header_line if at is None else columns.lines[self._origins.rows[at]]
        return fault(columns.source, line, cause, remedy)

    def _header(self, at: int = 0) -> str:
        return quoted(self._columns.header(self._origins.values[at]))

    def _stated(self, role: str) -> Measure:
        return self._columns.table.measure(self._columns.positions[role])

    def _measures(self) -> list[Measure]:
        """A row's own unit and description come before the header's."""
        columns, origins = self._columns, self._origins
        units = columns.texts("unit") if "unit" in columns else [""] * len(columns.lines)
        describing = dict.fromkeys(
            [*self._roles.quantities, *self._roles.datums, *columns.chosen_by]
        )
        labels = list(zip(units, *map(columns.labels, describing), strict=True))
        stated = list(zip(origins.values, taken(labels, origins.rows), strict=True))
        measures = {}
        for role, (unit, *descriptions) in set(stated):
            measure = (Measure() if is_missing(unit) else of_unit(unit)) | self._stated(role)
            if "value" in self._roles.guessed and "depth" in headers.bare(columns.header(role)):
                measure |= Measure(zero="above")
            for column, description in zip(describing, descriptions, strict=True):
                measure |= of_description(description)
                if column in self._roles.datums and not (zero := of_unit(description)).unknown:
                    measure |= Measure(zero=zero.zero)
            measures[role, (unit, *descriptions)] = measure
        if "unit" in columns:
            columns.note("unit")
        return [measures[one] for one in stated]

    def _check_units(self, measures: Sequence[Measure], is_head: BoolArray) -> None:
        columns, options = self._columns, self._options
        # The first observation with each unit.
        firsts = {measures[at]: at for at in np.flatnonzero(is_head).tolist()[::-1]}
        lengths = sorted({one.length for one in firsts if one.length})
        is_chosen = columns.chosen_by.keys() & {
            columns.positions.get("unit"),
            *self._roles.quantities,
        }
        by_row = "unit" in columns and not (is_labelled(columns, options) or is_chosen)
        is_mixed = by_row and len({(one.length, one.other) for one in firsts}) > 1
        must_be_heads = options.of_heads and "value" not in self._roles.given
        for measure, at in sorted(firsts.items(), key=lambda pair: pair[1]):
            if measure.other and (is_mixed or must_be_heads):
                cause = no_length(columns.header(self._origins.values[at]), measure.other)
                remedy = Remedy(
                    "Give heads. To match it as it is, name it with ", VALUE_COLUMN, "."
                )
                if is_mixed:
                    by_unit = option("where", columns.header("unit"))
                    remedy = Remedy("Choose the rows with ", by_unit, ".")
                raise self._fault(cause, remedy, at if "unit" in columns else None)
            is_open = not (measure.length or measure.other) and not is_labelled(columns, options)
            if "unit" in columns and is_open and len(lengths) + bool(measure.unknown) > 1:
                cause = f"the value has no known unit, and others are in {listed(lengths)}"
                raise self._fault(cause, f"Give its unit in {quoted(columns.header('unit'))}.", at)
        if must_be_heads and firsts and "value" in columns:
            taken_as = f"{self._header()} is taken as heads, but"
            confirm = (" If it is right, name it with ", VALUE_COLUMN, ".")
            if unknown := next((one.unknown for one in firsts if one.unknown), None):
                finding = f"{quoted(unknown)} is not known as a length above a datum"
                columns.doubts.append(Remedy(f"{taken_as} {finding}.", *confirm))
            elif headers.is_no_level(columns.header("value")):
                columns.doubts.append(Remedy(f"{taken_as} does not sound like a level.", *confirm))

    def _depths(self, measures: Sequence[Measure]) -> BoolArray:
        options, is_certain = self._options, "value" in self._roles.certain
        if options.ground is None:
            # A model of the user's own may predict the very depths that its plain header announces.
            is_meant = is_certain and not options.of_heads
            return np.array([one.is_depth and not is_meant for one in measures])
        is_open = [one.zero != "datum" and not one.other for one in measures]
        is_plain_head = (
            "value" in self._columns
            and "value" not in self._roles.given
            and headers.is_elevation(self._columns.header("value"))
        )
        depths = np.array(
            [
                one.is_depth or (free and not is_plain_head)
                for one, free in zip(measures, is_open, strict=True)
            ]
        )
        if not depths.any():
            remedy = Remedy("Leave out ", GROUND, ", or name the depths with ", VALUE_COLUMN, ".")
            raise self._fault(f"{self._header()} holds no depths", remedy)
        return depths

    def _ground(self, measures: Sequence[Measure], is_depth: BoolArray) -> _Ground | None:
        columns, options, table = self._columns, self._options, self._columns.table
        first, observations = int(is_depth.argmax()), self._observations
        zero = measures[first].zero
        if {measures[at].zero for at in np.flatnonzero(is_depth)} >= {"ground", "casing"}:
            cause = "some depths count from the ground, and others from the casing's top"
            remedy = Remedy("Give them one zero, or choose the rows with ", WHERE, ".")
            raise self._fault(cause, remedy)
        column = ground_column(table, self._roles.grounds, zero, options.ground)
        if column is not None:
            role = f"ground {column}"
            levels = columns.measurements(role).values[list(self._origins.rows)]
            found = (columns.header(role), levels, table.measure(column).length)
            columns.note(role, "ground")
        elif (
            self._places
            and (sites := observations.sites or observations.names)
            and (among := read_grounds(self._places, sites, zero, options.ground))
        ):
            found = among
        else:
            self._refuse_depths(first, zero)
            return None
        ground = _Ground(*found)
        ground.levels[list(coded_gaps(ground.levels, options.no_data))] = np.nan
        subject = self._header() if "value" in columns else "each well's column"
        columns.notes.append(f"Heads are {quoted(ground.header)} less the depths in {subject}.")
        return ground

    def _refuse_depths(self, at: int, zero: str | None) -> None:
        """Refuse depths that have nothing to count down from, unless the user insists on them."""
        columns, named, table = self._columns, self._options.ground, self._columns.table
        names = table.header or ()
        if named is not None:
            nor = ", nor have the places" if self._places else ""
            cause = f"has no column {quoted(named)} of ground levels{nor}"
            raise self._fault(cause, f"Its columns are {listed(filter(None, names))}.")
        top = "the casing's top" if zero == "casing" else "ground"
        cause = f"{self._header(at)} is a depth below {top}, which falls where the head rises"
        if "value" in self._roles.given and self._stated("value").is_depth:
            doubt = Remedy(f"{cause}, but it is matched as a head: give its ", GROUND, ".")
            columns.doubts.append(doubt)
            return
        causes = [why for c in self._roles.passed_over if (why := why_no_head(table, c))]
        remedy = Remedy(
            *(f"Give the level of {top} in a column, here or in a table of ", LOCATIONS),
            *(", and name it as ", GROUND, ". If the model predicts depths, name them with "),
            *(VALUE_COLUMN, "."),
        )
        raise self._fault("; and ".join([*causes, cause]), remedy)

    def _doubt_depths(self, ground: _Ground, measure: Measure, depths: Vector) -> None:
        level, doubts = quoted(ground.header), self._columns.doubts
        if self._options.ground is None and headers.ground_kind(ground.header) == "level":
            doubt = f"{level} is taken as the level that depths count from: name it as "
            doubts.append(Remedy(doubt, GROUND, "."))
        if ground.unit is None and measure.length not in (None, "m", "ft"):
            doubts.append(
                f"{level} states no unit, and is taken to be in {measure.length}, as the depths "
                "are: add one to its header."
            )
        if np.median(depths) < 0 and "value" not in self._roles.given:
            doubts.append(
                f"Most depths are negative, and are taken as water that stands above {level}."
            )

    def _doubt_levels(self, measure: Measure, values: Vector) -> None:
        """A "water level" may be a depth, which only the columns beside it can show."""
        columns = self._columns
        if "value" not in columns or "value" in self._roles.given or not self._options.of_heads:
            return
        header = columns.header("value")
        if measure.zero or headers.is_elevation(header) or np.isnan(values).all():
            return
        for column in (*self._roles.grounds, *self._roles.of_wells):
            neighbour = columns.header(role := f"ground {column}")
            sizes = _numbers(columns, role) * _factors(
                [self._stated(role).length], [measure.length]
            )
            known = ~np.isnan(sizes + values)
            own, sizes = values[known], sizes[known]
            if "stick" in neighbour.lower() or not known.any():
                is_like = "stick" in neighbour.lower()
            elif column in self._roles.grounds:
                # Water mostly lies far nearer to the ground than to sea level.
                is_like = (
                    own.min() > -np.median(sizes) / 10 and np.median(own) < np.median(sizes) / 3
                )
            else:
                is_like = bool(((own >= 0) & (own <= sizes)).all())
            if is_like and np.nanmedian(values) < _DEEPEST:
                doubt = (
                    f"{quoted(header)} is taken as heads, but beside {quoted(neighbour)} it looks "
                    "like a depth. If so, give its "
                )
                columns.doubts.append(
                    Remedy(doubt, GROUND, "; if not, name it with ", VALUE_COLUMN, ".")
                )
                return

    def _targets(self, units: Sequence[str | None]) -> list[str | None]:
        """Return the unit that each value gets: the user's, or the commonest for its quantity."""
        columns, options, origins = self._columns, self._options, self._origins
        groups: Sequence[Hashable] = [None] * len(units)
        if options.purpose == "simulator":
            groups = self._observations.keys or self._observations.names or groups
        elif not options.of_heads:
            labels = [taken(columns.labels(c), origins.rows) for c in self._roles.quantities]
            groups = list(
                zip(
                    groups,
                    *labels,
                    *[self._observations.keys or groups] * ("key" in columns),
                    strict=True,
                )
            )
        counts: dict[Hashable, dict[str, int]] = {group: {} for group in groups}
        for (group, unit), count in Counter(zip(groups, units, strict=True)).items():
            counts[group] |= {unit: count} if unit else {}
        chosen = {
            group: options.unit or max(found, key=found.__getitem__, default=None)
            for group, found in counts.items()
        }
        if len(set(chosen.values())) == 1:
            columns.unit = target = next(iter(chosen.values()))
            if converted := sorted({unit for unit in units if unit and unit != target}):
                columns.notes.append(
                    f"Values in {' and '.join(converted)} are converted to {target}."
                )
        return [chosen[group] for group in groups]


def _numbers(columns: Columns, role: str) -> Vector:
    """A column that is not used is never at fault."""
    try:
        return columns.measurements(role).values
    except FormatError:
        return np.full(len(columns.lines), np.nan)


def _factors(units: Sequence[str | None], targets: Sequence[str | None]) -> Vector:
    pairs = zip(units, targets, strict=True)
    return np.array([METRES[unit] / METRES[to] if unit and to else 1.0 for unit, to in pairs])

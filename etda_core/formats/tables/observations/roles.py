"""Which column of a table of observations holds what, told from the headers."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import get_args

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationOptions
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.tables import headers
from etda_core.formats.tables.headers import LIKELY, NAMING_SITES, PLAIN, SITES, TERSE, means
from etda_core.formats.tables.layout import simplified
from etda_core.formats.tables.observations import values
from etda_core.formats.tables.observations.coordinates import IN_DEGREES, TO_PROJECT
from etda_core.formats.tables.observations.moments import is_clock
from etda_core.formats.tables.table import SAMPLE_COLUMNS, Table
from etda_core.formats.tables.units import of_description, of_unit
from etda_core.formats.text.dates import DATE_START
from etda_core.formats.text.numerals import is_missing
from etda_core.formats.text.zones import is_zone
from etda_core.spec.observations import Role
from etda_core.spec.remedies import (
    GROUND,
    VALUE_COLUMN,
    Remedy,
    option,
)

GROUPS = ("obgnme", "obsgrp", "obsgroup")
LIMITS = {"lessthan": "<", "greaterthan": ">"}
_NUMERIC_ROLES = ("value", "std", "x", "y")
_BESIDE_SERIES = {"date", "time", "std", "milliseconds", "time_zone", "unit"}
_OFFSET = re.compile(r"[-+]?[01]?[0-9]([.,](0+|50?|[27]5)|00|30|45)?|[^0-9]+")
_NORTHWARD = re.compile("lat|north|^y", re.I)


@dataclass
class Roles:
    columns: dict[str, int]
    """By role. PEST's go by their simplified headers, and NAMING_SITES as "well column"."""
    certain: set[str]
    """The roles that the user gave, or whose header leaves no doubt."""
    obstacles: dict[str, FormatError] = field(default_factory=dict)
    """By field of the request."""
    given: Collection[str] = ()
    wells: Collection[int] = ()
    """The columns that are headed by a well among the places."""
    quantities: Collection[int] = ()
    """The columns that say what each row is."""
    datums: Collection[int] = ()
    """The columns that say what each value counts from."""
    grounds: Collection[int] = ()
    """The columns that depths may count from."""
    of_wells: Collection[int] = ()
    """The columns of the wells' own sizes."""
    passed_over: Collection[int] = ()
    """The columns that have a value's header, but are not taken."""
    stated: bool = False
    """Whether the column of values was told by its unit or its caption."""
    guessed: set[str] = field(default_factory=set)

    @property
    def is_wide(self) -> bool:
        """Whether it has times, and the other columns can only be wells."""
        found = self.columns.keys()
        return not found.isdisjoint({"date", "time"}) and found <= _BESIDE_SERIES

    @property
    def held(self) -> dict[str, int]:
        """Every column that is needed, under a role."""
        describing = {f"label {column}": column for column in (*self.quantities, *self.datums)}
        sizes = {f"ground {column}": column for column in (*self.grounds, *self.of_wells)}
        return self.columns | describing | sizes

    def naming_column(self, table: Table) -> int | None:
        """Return the column of the wells' names: by its header, or else a first one of text."""
        first = table.layout.first_column
        headed = (self.columns[role] for role in ("site", "name", "key") if role in self.columns)
        return next(headed, first if first in table.layout.textual else None)


def has_usual_header(table: Table) -> bool:
    return any(map(headers.is_usual, table.header or ()))


def find_roles(
    table: Table, given: Mapping[str, str], options: ObservationOptions, wells: Collection[str] = ()
) -> Roles:
    """`wells` are the simplified names in a table of places."""
    if table.header is None:
        remedy = "Add a first row such as name,value,std."
        raise fault(table.source, None, "has no header row to say what its columns are", remedy)
    if unknown := [role for role in given if role not in get_args(Role)]:
        cause = f"{quoted(unknown[0])} is not a role for a column"
        raise fault(table.source, None, cause, f"The roles are {', '.join(get_args(Role))}.")
    return _Search(table, table.header, given, options).run(wells)


class _Search:
    """Gives out the roles, from the surest headers to the least sure."""

    def __init__(
        self,
        table: Table,
        header: tuple[str, ...],
        given: Mapping[str, str],
        options: ObservationOptions,
    ) -> None:
        self._table, self._header, self._given, self._options = table, header, given, options
        self._found = {role: table.column(name) for role, name in given.items()}
        self._roles = Roles(self._found, set(), given=set(given))
        self._obstacles = self._roles.obstacles
        taken = set(self._found.values())
        if options.ground and (ground := table.find_column(options.ground)) is not None:
            self._roles.grounds, taken = [ground], taken | {ground}
        self._free = {c: headers.bare(name) for c, name in enumerate(header) if c not in taken}
        self._degrees = [c for c in self._free if headers.is_in_degrees(header[c])]
        for column in self._degrees:
            del self._free[column]

    def run(self, wells: Collection[str]) -> Roles:
        found, roles = self._found, self._roles
        for role in filter(self._is_open, PLAIN):
            self._choose(role, self._headed(PLAIN[role]))
        if "key" in found and self._is_open("date"):
            self._choose("date", self._headed("dates?|datetime"))
        roles.certain |= set(found)
        self._find_likely()
        # An index only means something for a simulator's response, which needs its date too.
        if "key" in found:
            self._choose("index", self._headed("index|indices") if self._is_open("index") else [])
        self._find_moments()
        roles.certain |= {"index", "date"} & set(found) if "key" in found else set()
        if self._is_open("site") and (sites := self._sites()):
            found["site"] = sites[0]
        if wells and found.keys().isdisjoint({"site", "name", "key"}):
            self._find_site_among(wells)
        self._free_wells(wells)
        self._settle_coordinates()
        self._find_descriptions()
        is_known = bool(found)
        others = {name: column for column, name in self._free.items() if column not in roles.wells}
        found |= {name: others[name] for name in (*GROUPS, *LIMITS, "group") if name in others}
        found |= {f"{name} column": others[name] for name in NAMING_SITES if name in others}
        self._find_other_values()
        if not (is_known or roles.stated or self._obstacles or self._degrees):
            cause = f"none of the columns {listed(self._header)} is known as part of an observation"
            raise self._fault(cause, Remedy("Name them, starting with ", VALUE_COLUMN, "."))
        if self._is_open("unit"):
            self._take("unit", values.unit_column(self._table, self._free, found.get("value")))
        return roles

    def _is_open(self, role: str) -> bool:
        return role not in self._found and not (role == "std" and "weight" in self._given)

    def _headed(self, pattern: str) -> list[int]:
        return [column for column, name in self._free.items() if means(pattern, name)]

    def _sites(self) -> list[int]:
        return next(filter(None, map(self._headed, SITES)), [])

    def _fault(self, cause: str, remedy: str) -> FormatError:
        return fault(self._table.source, self._table.layout.header_line, cause, remedy)

    def _choose(self, role: str, matches: list[int]) -> None:
        if len(matches) > 1:
            cause = f"each of {listed(self._header[c] for c in matches)} could be the {role}"
            raise self._fault(cause, Remedy("Choose with ", option("columns", role), "."))
        if matches:
            self._found[role] = matches[0]
            del self._free[matches[0]]

    def _find_likely(self) -> None:
        quantities = {column: headers.quantity(self._header[column]) for column in self._free}
        has_wells = "name" in self._found or "x" in self._found or bool(self._sites())
        for role in filter(self._is_open, LIKELY):
            if role == "std" and "weight" in self._found:
                continue
            patterns = (
                [LIKELY[role], TERSE[role]] if has_wells and role in TERSE else [LIKELY[role]]
            )
            for pattern in patterns:
                alike = [column for column in self._free if means(pattern, quantities[column])]
                if matches := [column for column in alike if self._may_hold(column, role)]:
                    try:
                        self._choose(role, matches)
                    except FormatError as error:
                        names = {"x": "locations", "y": "locations", "std": "std"}
                        self._obstacles[names.get(role, f"{role}s")] = error
                    break

    def _take(self, role: str, column: int | None) -> None:
        self._choose(role, [] if column is None else [column])

    def _may_hold(self, column: int, role: str) -> bool:
        table, options = self._table, self._options
        if role in _NUMERIC_ROLES and column in table.layout.textual:
            return False
        if role == "date" and self._free[column] == "datum":  # a date in German, or a level's zero
            return not any(of_unit(cells[column]).zero for cells in table.sample)
        if role != "value":
            return True
        if values.why_no_head(table, column) and values.wants_heads(table, self._free, options):
            self._roles.passed_over = [*self._roles.passed_over, column]
            return False
        has_depths = options.ground is not None and values.water_depths(table, self._free)
        return not (table.measure(column).is_depth or has_depths)

    def _holding(self, is_one: Callable[[str], object]) -> list[int]:
        """Return the free columns in which every cell of the sample is one, or is empty."""
        return [
            column
            for column in list(self._free)[:SAMPLE_COLUMNS]
            if (
                cells := {row[column] for row in self._table.sample if len(set(row)) > 2 or row[-1]}
            )
            and (filled := [cell for cell in cells if not is_missing(cell)])
            and all(map(is_one, filled))
        ]

    def _find_moments(self) -> None:
        """Headers in any language are told by their cells."""
        found, first = self._found, self._table.layout.first_column
        if found.keys().isdisjoint({"date", "time"}) and first in self._free:
            # As pandas writes a series, or under a heading in another language.
            if DATE_START.match(self._table.sample[0][first]) and (
                self._header[first] == "" or not found
            ):
                self._choose("date", [first])
            elif self._headed("day|years?|month") == [first] and self._free[first] != "month":
                self._choose("time", [first])
        has_clock = "time" in found and is_clock(self._table.sample[0][found["time"]])
        is_open = "date" not in found and (has_clock or "time" not in found)
        if is_open and "key" not in found and "dates" not in self._obstacles:
            dates = self._holding(DATE_START.match)
            self._take("date", dates[0] if len(dates) == 1 else None)
            self._roles.guessed |= {"date"} & set(found)
        if found.keys().isdisjoint({"date", "time"}):
            return
        offsets = set(self._holding(_OFFSET.fullmatch))
        zones = [c for c in self._holding(is_zone) if c not in self._table.layout.numeric]
        zones = zones or [c for c in self._headed(headers.UTC_OFFSET) if c in offsets]
        # Elsewhere than beside the date, 00:30 may be how long a pump ran.
        clocks = [
            c
            for c in self._holding(is_clock)
            if c - 1 == found.get("date") or "time" in self._free[c]
        ]
        counts = set(self._holding(re.compile(r"[0-9]{1,3}([.,]0+)?").fullmatch))
        for role, matches in {
            "time": [] if "key" in found else clocks,
            "time_zone": zones,
            "milliseconds": [c for c in self._headed(headers.MILLISECONDS) if c in counts],
        }.items():
            # Of a start's and an end's, the one beside the date is meant.
            beside = [c for c in matches if c - 1 in (found.get("date"), found.get("time"))]
            if self._is_open(role) and len(beside or matches) == 1:
                self._choose(role, beside or matches)

    def _find_site_among(self, wells: Collection[str]) -> None:
        """Under any header, the wells' column is the one with most names that the places have."""
        sample, has_values = self._table.sample, "value" in self._found
        named = self._holding(lambda cell: simplified(cell) in wells)
        named = [column for column in named if has_values or column in self._table.layout.textual]
        self._take("site", max(named, key=lambda c: len({row[c] for row in sample}), default=None))

    def _free_wells(self, wells: Collection[str]) -> None:
        """In a logger's table, a well may be called North, or anything else that a place is."""
        found, roles = self._found, self._roles
        if found.keys().isdisjoint({"date", "time"}) or found.keys() & {"site", "name", "key"}:
            return
        moments = {found.get(role) for role in ("date", "time", *self._given)}
        roles.wells = {
            column
            for column, header in enumerate(self._header)
            if column not in moments
            and column not in self._table.layout.textual
            and simplified(headers.without_unit(header)) in wells
        }
        named = {role: found[role] for role in "xy" if role in found and role not in self._given}
        named = {
            role: c
            for role, c in named.items()
            if headers.bare(self._header[c]) in ("east", "north")
        }
        others = self._table.layout.numeric.intersection(self._free)
        is_pair = len(named) == 2 and not self._headed("south|west")
        are_axes = is_pair and (len(others) == 1 or not self._options.needs_values)
        compass = set() if "value" in found or are_axes else set(named.values())
        for role, column in list(found.items()):
            if column in roles.wells or column in compass:
                self._free[found.pop(role)] = headers.bare(self._header[column])
                roles.certain.discard(role)

    def _settle_coordinates(self) -> None:
        axes = {"x", "y"} & set(self._found)
        if len(axes) == 1 and axes.isdisjoint(self._roles.certain):
            del self._found[axes.pop()]
        if self._degrees and not axes:
            pair = {"y" if _NORTHWARD.search(self._header[c]) else "x": c for c in self._degrees}
            if self._options.purpose == "draft" and len(pair) == 2:
                self._found |= pair
            else:
                degrees = listed(self._header[column] for column in self._degrees)
                self._obstacles["locations"] = self._fault(f"{degrees} {IN_DEGREES}", TO_PROJECT)

    def _find_descriptions(self) -> None:
        layout, roles = self._table.layout, self._roles
        roles.quantities = [c for c in self._headed(headers.QUANTITY) if c not in layout.fractional]
        of_depths = self._holding(lambda cell: of_description(cell).is_depth)
        roles.datums = sorted(
            layout.textual.intersection([*self._headed(headers.DATUM), *of_depths])
        )
        roles.of_wells = [c for c in self._free if headers.goes_with_depths(self._header[c])]
        if self._options.ground is None:
            numeric = [c for c in self._free if c not in layout.textual and c not in roles.wells]
            roles.grounds = [c for c in numeric if headers.ground_kind(self._header[c])]

    def _find_other_values(self) -> None:
        table, found, roles, options = self._table, self._found, self._roles, self._options
        if "value" in found or "values" in self._obstacles:
            return
        free = [
            c for c in self._free if c not in {*found.values(), *roles.wells, *roles.passed_over}
        ]
        matches = (
            [] if roles.wells else values.stated_value(table, free, options, is_wide=roles.is_wide)
        )
        roles.stated = bool(matches)
        if len(matches) > 1:
            # Depths from the ground and from the casing: take one whose level is in the table.
            tops = {headers.ground_kind(self._header[column]) for column in roles.grounds}
            matches = [c for c in matches if table.measure(c).zero in tops][:1] or matches
        is_series = "site" in found and not found.keys().isdisjoint({"date", "time"})
        may_guess = options.needs_values and (
            is_series or options.purpose == "draft" or options.ground
        )
        if not matches and may_guess and not (roles.is_wide or roles.passed_over):
            if options.purpose == "draft" and "z" in found and "z" not in self._given:
                self._free[found["z"]] = "z"
                free.append(found.pop("z"))
            guess = values.guessed_value(table, free)
            matches = [] if guess is None else [guess]
            roles.guessed.add("value")
        try:
            self._choose("value", matches)
        except FormatError as error:
            self._obstacles["values"] = error
        roles.grounds = [column for column in roles.grounds if column != found.get("value")]
        if "value" not in found and not roles.wells:
            self._explain_no_value(free)

    def _explain_no_value(self, free: Collection[int]) -> None:
        table, roles = self._table, self._roles
        causes = [why for c in roles.passed_over if (why := values.why_no_head(table, c))]
        depths = [
            self._header[c] for c in free if c in table.layout.numeric and table.measure(c).is_depth
        ]
        if depths and not roles.is_wide:
            causes.append(
                f"{listed(depths)} is a depth below ground, which falls where the head rises"
            )
        if causes:
            remedy = Remedy(
                "Give heads, or depths and a ", GROUND, ". Name them with ", VALUE_COLUMN, "."
            )
            self._obstacles.setdefault("values", self._fault("; and ".join(causes), remedy))

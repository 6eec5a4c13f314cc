"""Which column of a table of observations holds what, told from the headers."""

import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import get_args

from etda_core.errors import FormatError
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.tables import headers
from etda_core.formats.tables.headers import LIKELY, NAMING_SITES, PLAIN, SITES, TERSE, means
from etda_core.formats.tables.table import Table
from etda_core.spec.observations import Role

GROUPS = ("obgnme", "obsgrp", "obsgroup")
LIMITS = {"lessthan": "<", "greaterthan": ">"}
DATE_START = re.compile(
    r"\s*(\d{4}([-/.]\d\d?){2}(?!\d)|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ](\d\d){1,2}\b)"
)
_NUMERIC_ROLES = ("value", "std", "x", "y")


@dataclass
class Roles:
    columns: dict[str, int]
    """By role. PEST's go by their simplified headers, and NAMING_SITES as "well column"."""
    certain: set[str]
    """The roles that the user gave, or whose header leaves no doubt."""
    obstacles: dict[str, FormatError] = field(default_factory=dict)
    """By field of the request."""

    def naming_column(self, table: Table) -> int | None:
        """Return the column of the wells' names: by its header, or else a first one of text."""
        first = table.layout.first_column
        headed = (self.columns[role] for role in ("site", "name", "key") if role in self.columns)
        return next(headed, first if first in table.layout.textual else None)


def has_usual_header(table: Table) -> bool:
    return any(map(headers.is_usual, table.header or ()))


def find_roles(table: Table, given: Mapping[str, str]) -> Roles:
    if table.header is None:
        remedy = "Add a first row such as name,value,std."
        raise fault(table.source, None, "has no header row to say what its columns are", remedy)
    if unknown := [role for role in given if role not in get_args(Role)]:
        cause = f"{quoted(unknown[0])} is not a role for a column"
        raise fault(table.source, None, cause, f"The roles are {', '.join(get_args(Role))}.")
    return _Search(table, table.header, given).run()


class _Search:
    """Gives out the roles, from the surest headers to the least sure."""

    def __init__(self, table: Table, header: tuple[str, ...], given: Mapping[str, str]) -> None:
        self._table, self._header, self._given = table, header, given
        self._found = {role: table.column(name) for role, name in given.items()}
        self._obstacles: dict[str, FormatError] = {}
        taken = set(self._found.values())
        self._free = {c: headers.bare(name) for c, name in enumerate(header) if c not in taken}
        self._degrees = [c for c in self._free if headers.is_in_degrees(header[c])]
        for column in self._degrees:
            del self._free[column]

    def run(self) -> Roles:
        found = self._found
        for role in filter(self._is_open, PLAIN):
            self._choose(role, self._headed(PLAIN[role]))
        if "key" in found and self._is_open("date"):
            self._choose("date", self._headed("dates?|datetime"))
        roles = Roles(found, set(found), self._obstacles)
        self._find_likely()
        self._find_moments()
        # An index only means something for a simulator's response, which needs its date too.
        if "key" in found:
            self._choose("index", self._headed("index|indices") if self._is_open("index") else [])
            roles.certain |= {"index", "date"} & set(found)
        if self._is_open("site") and (sites := self._sites()):
            found["site"] = sites[0]
        self._explain_depths()
        if not (found or self._obstacles or self._degrees):
            cause = f"none of the columns {listed(self._header)} is known as part of an observation"
            raise self._fault(cause, 'Name them, as in "columns": {"value": "reading"}.')
        others = {name: column for column, name in self._free.items()}
        found |= {name: others[name] for name in (*GROUPS, *LIMITS, "group") if name in others}
        found |= {f"{name} column": others[name] for name in NAMING_SITES if name in others}
        self._settle_coordinates(roles)
        self._set_aside_mixed_units()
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
            raise self._fault(cause, f'Choose with "columns": {{"{role}": ...}}.')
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

    def _may_hold(self, column: int, role: str) -> bool:
        if role == "value" and headers.is_depth(self._header[column]):
            return False
        return role not in _NUMERIC_ROLES or column not in self._table.layout.textual

    def _find_moments(self) -> None:
        first = self._table.layout.first_column
        if first not in self._free or not self._found.keys().isdisjoint({"date", "time"}):
            return
        with closing(self._table.records()) as records:
            is_date = DATE_START.match("".join(next(records).cells[first:][:1]))
        # As pandas writes a series, or under a heading in another language.
        if is_date and (self._header[first] == "" or not self._found):
            self._choose("date", [first])
        elif self._headed("day|years?|month") == [first] and self._free[first] != "month":
            self._choose("time", [first])

    def _explain_depths(self) -> None:
        numeric = sorted(self._table.layout.numeric.intersection(self._free))
        depths = list(filter(headers.is_depth, (self._header[column] for column in numeric)))
        if depths and "value" not in self._found:
            cause = f"{listed(depths)} is a depth below ground, which falls where the head rises"
            remedy = (
                "Subtract it from the ground's level. If depths are matched, rename the column."
            )
            self._obstacles.setdefault("values", self._fault(cause, remedy))

    def _settle_coordinates(self, roles: Roles) -> None:
        axes = {"x", "y"} & set(self._found)
        if len(axes) == 1 and axes.isdisjoint(roles.certain):
            del self._found[axes.pop()]
        if self._degrees and not axes:
            degrees = listed(self._header[column] for column in self._degrees)
            cause = f"{degrees} are longitude and latitude, and distances need a projection"
            remedy = "Give projected coordinates, such as UTM, as x and y in the grid's unit."
            self._obstacles["locations"] = self._fault(cause, remedy)

    def _set_aside_mixed_units(self) -> None:
        for name, pair in (("std", ("value", "std")), ("locations", ("x", "y"))):
            both = [self._header[self._found[role]] for role in pair if role in self._found]
            if len(set(filter(None, map(headers.length_unit, both)))) > 1:
                cause = f"{listed(both)} are in different units"
                self._obstacles[name] = self._fault(cause, "Convert one of them.")
                for role in {"std", "x", "y"}.intersection(pair):
                    del self._found[role]

"""Which column of a table of observations holds what, told from the headers."""

import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import get_args

from etda_core.errors import FormatError
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.tables.layout import DATE_HEADERS, TIME_HEADERS, simplified
from etda_core.formats.tables.table import Table
from etda_core.spec.observations import Role

# A column with one of these headers has the role, and must fit it.
_PLAIN = {
    "value": "value values obsval observed observedvalue measured",
    "std": "std stdev stddev standarddeviation sd sigma error uncertainty",
    "weight": "weight weights",
    "name": "name names obsnme obsname observationname",
    "x": "x east easting",
    "y": "y north northing",
    "z": "z",
    "kind": "kind kinds",
    "assimilate": "assimilate",
    "key": "key keys responsekey",
}
# These are tried for a role that is still open, also with a unit after them, as in head_m.
_LIKELY = {
    "value": _PLAIN["value"] + " head heads hydraulichead piezometrichead observedhead measuredhead"
    " waterlevel groundwaterlevel level waterelevation waterlevelelevation groundwaterelevation"
    " watertable wl gwl stage drawdown pressure bhp rate flow flowrate discharge concentration"
    " obs observation obsvalue measurement measuredvalue",
    "std": _PLAIN["std"] + " err errors stderr standarderror obserror measurementerror headerror"
    " headstd",
    "x": _PLAIN["x"] + " xcoord xcoordinate coordx xutm utmx utme utmeast utmeasting xpos xloc",
    "y": _PLAIN["y"] + " ycoord ycoordinate coordy yutm utmy utmn utmnorth utmnorthing ypos yloc",
    "key": "vector summaryvector summarykey response",
    "date": " ".join(DATE_HEADERS),
    "time": " ".join(TIME_HEADERS),
    "layer": "layer modellayer",
    "relation": "relation relations qualifier",
}
_NUMERIC_ROLES = ("value", "std", "x", "y")
NAMING_SITES = ("id", "well", "wellname", "wellid", "station", "site")
"""These name the observations if nothing else does and they never repeat."""
_SITES: tuple[str, ...] = (
    *NAMING_SITES[1:],
    "wellno",
    "wellnumber",
    "siteid",
    "siteno",
    "sitename",
    "stationid",
)
_SITES += ("stationname", "borehole", "boreholeid", "bore", "boreid", "piezometer", "id")
GROUPS = ("obgnme", "obsgrp", "obsgroup")
LIMITS = {"lessthan": "<", "greaterthan": ">"}
_DATE = re.compile(r"\s*(\d{4}([-/.]\d\d?){2}|(\d\d?[-/.]){2}\d{4})\b")
_DEGREES = re.compile(r"(dec)?(lon|long|lng|longitude|lat|latitude)(dd|deg|va|wgs84)?")

# Not a percentage, which would change what the column means.
_UNIT_IN_BRACKETS = re.compile(r"[(\[（]([^%]*)[)\]）]$")
_UNIT_SUFFIX = re.compile(
    r"[ _/-]+((?:[kcm]?m|ft|feet)(?:[ _]?(?:asl|amsl|msl|aod|ahd|nap))?|bar[ag]?|psi[ag]?|[kmh]?pa"
    r"|s?m3[_/]?(?:[sdh]|day)|l[_/]?s|mg[_/]?l|gpm|cfs|[sdh]|sec|seconds|min|minutes|hours|days?"
    r"|years?)$",
    re.I,
)
_LENGTH = re.compile(r"([kcm]?m|ft)(asl|amsl|msl|aod|ahd|nap)?")
# A level below the ground or the casing falls where the head rises.
_DEPTH = re.compile(r"bgl|bgs|btoc|bmp|below|depth", re.I)


@dataclass
class Roles:
    columns: dict[str, int]
    """By role. PEST's go by their simplified headers, and NAMING_SITES as "well column"."""
    certain: set[str]
    """The roles that the user gave, or whose header leaves no doubt."""
    obstacles: dict[str, FormatError] = field(default_factory=dict)
    """By field of the request."""


def without_unit(header: str) -> str:
    return _UNIT_IN_BRACKETS.sub("", header).strip()


def quantity(header: str) -> str:
    """Return a header simplified, and without its unit."""
    return _bare(_UNIT_SUFFIX.sub("", without_unit(header)))


def has_usual_header(table: Table) -> bool:
    usual = " ".join([*_PLAIN.values(), _LIKELY["value"], "date dates datetime index"]).split()
    return not set(usual).isdisjoint(map(_bare, table.header or ()))


def find_roles(table: Table, given: Mapping[str, str]) -> Roles:
    source, header = table.source, table.header
    if header is None:
        remedy = "Add a first row such as name,value,std."
        raise fault(source, None, "has no header row to say what its columns are", remedy)
    if unknown := [role for role in given if role not in get_args(Role)]:
        cause = f"{quoted(unknown[0])} is not a role for a column"
        raise fault(source, None, cause, f"The roles are {', '.join(get_args(Role))}.")
    found = {role: table.column(name) for role, name in given.items()}
    free = {c: _bare(name) for c, name in enumerate(header) if c not in found.values()}

    def choose(role: str, matches: list[int]) -> None:
        if len(matches) > 1:
            cause = f"each of {listed(header[c] for c in matches)} could be the {role}"
            remedy = f'Choose with "columns": {{"{role}": ...}}.'
            raise fault(source, table.layout.header_line, cause, remedy)
        if matches:
            found[role] = matches[0]
            del free[matches[0]]

    def is_open(role: str) -> bool:
        return role not in found and not (role == "std" and "weight" in given)

    for role in filter(is_open, _PLAIN):
        choose(role, [c for c, name in free.items() if name in _PLAIN[role].split()])
    if "key" in found and is_open("date"):
        choose("date", [c for c, name in free.items() if name in ("date", "dates", "datetime")])
    roles = Roles(found, set(found))

    quantities = {column: quantity(header[column]) for column in free}
    for role in filter(is_open, _LIKELY):
        likely = _LIKELY[role].split()
        matches = [c for c in free if quantities[c] in likely and _may_hold(table, c, role)]
        try:
            choose(role, [] if role == "std" and "weight" in found else matches)
        except FormatError as error:
            name = {"x": "locations", "y": "locations", "std": "std"}.get(role, f"{role}s")
            roles.obstacles[name] = error
    # As pandas writes a series, or under a heading in another language.
    first = table.layout.first_column
    if first in free and found.keys().isdisjoint({"date", "time"}) and _starts_with_date(table):
        choose("date", [first] if header[first] == "" or not found else [])
    # An index only means something for a simulator's response.
    if "key" in found and is_open("index"):
        choose("index", [c for c, name in free.items() if name in ("index", "indices")])
        roles.certain |= {"index"} & set(found)
    others = {name: column for column, name in free.items()}
    if is_open("site") and (site := next(filter(others.__contains__, _SITES), None)):
        found["site"] = others[site]
    if not found and not roles.obstacles and not any(map(_DEGREES.fullmatch, others)):
        cause = f"none of the columns {listed(header)} is known as part of an observation"
        remedy = 'Name them, as in "columns": {"value": "reading"}.'
        raise fault(source, table.layout.header_line, cause, remedy)
    found |= {name: others[name] for name in (*GROUPS, *LIMITS, "group") if name in others}
    found |= {f"{name} column": others[name] for name in NAMING_SITES if name in others}
    _settle_coordinates(
        table, roles, [header[c] for n, c in others.items() if _DEGREES.fullmatch(n)]
    )
    _set_aside_mixed_units(table, roles)
    return roles


def _bare(header: str) -> str:
    return simplified(without_unit(header).replace("%", "percent"))


def _starts_with_date(table: Table) -> bool:
    with closing(table.records()) as records:
        cell = "".join(next(records).cells[table.layout.first_column :][:1])
    return _DATE.match(cell) is not None


def _may_hold(table: Table, column: int, role: str) -> bool:
    if role == "value" and _DEPTH.search((table.header or ())[column]):
        return False
    return role not in _NUMERIC_ROLES or column not in table.layout.textual


def _settle_coordinates(table: Table, roles: Roles, degrees: list[str]) -> None:
    axes = {"x", "y"} & set(roles.columns)
    if len(axes) == 1 and axes.isdisjoint(roles.certain):
        del roles.columns[axes.pop()]
    if degrees and not axes:
        cause = f"{listed(degrees)} are longitude and latitude, and distances need a projection"
        remedy = "Give projected coordinates, such as UTM, as x and y in the grid's unit."
        roles.obstacles["locations"] = fault(table.source, table.layout.header_line, cause, remedy)


def _set_aside_mixed_units(table: Table, roles: Roles) -> None:
    for name, pair in (("std", ("value", "std")), ("locations", ("x", "y"))):
        headers = [(table.header or ())[roles.columns[r]] for r in pair if r in roles.columns]
        if len(set(filter(None, map(_length_unit, headers)))) > 1:
            cause = f"{listed(headers)} are in different units"
            line = table.layout.header_line
            roles.obstacles[name] = fault(table.source, line, cause, "Convert one of them.")
            for role in {"std", "x", "y"}.intersection(pair):
                del roles.columns[role]


def _length_unit(header: str) -> str | None:
    unit = _UNIT_IN_BRACKETS.search(header) or _UNIT_SUFFIX.search(header)
    length = unit and _LENGTH.fullmatch(simplified(unit[1]).replace("feet", "ft"))
    return length[1] if length else None

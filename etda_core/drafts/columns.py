"""Reading locations and heads from a table, with guesses that a request's reader does not make."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationTable, SourceFile
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.reading import describe, read_observations
from etda_core.formats.tables.headers import bare, is_depth, is_in_degrees, kind_of
from etda_core.support.arrays import Matrix
from etda_core.support.limits import Limits

_EARTH_RADIUS = 6_371_000.0
_NORTHWARD = re.compile("lat|north|^y", re.I)
_MEANINGS = {"x": "x", "y": "y", "value": "head"}


def read_heads(
    source: SourceFile, given: Mapping[str, str], limits: Limits
) -> tuple[ObservationTable, dict[str, str], list[str]]:
    """Return a table with values and plane locations, the header of each role, and notes."""
    summary = describe(source, limits)
    if summary.format not in ("csv", "xlsx"):
        remedy = "Give a CSV file or a workbook with columns for x, y and the head."
        raise fault(source, None, "is not a table of wells", remedy)
    if not summary.keys:
        raise fault(source, None, "has no header row", "Add a first row such as x,y,head.")

    def read(columns: Mapping[str, str]) -> tuple[ObservationTable, dict[str, str]]:
        # As a site, a well's name may be absent or come again.
        roles = {"site" if role == "name" else role: header for role, header in columns.items()}
        table = read_observations(source, columns=roles, side_files={}, limits=limits)
        used = table.reading.used.items()
        return table, {"name" if role == "site" else role: header for header, role in used}

    columns = dict(given)
    free = [header for header in summary.keys if header not in given.values()]
    if "site" not in given and (names := [one for one in free if bare(one) in ("name", "names")]):
        columns.setdefault("name", names[0])
    table, found = read(columns)
    guesses: dict[str, str] = {}
    if table.locations is None:
        guesses = {
            "y" if _NORTHWARD.search(one) else "x": one for one in free if is_in_degrees(one)
        }
        guesses = guesses if len(guesses) == 2 else {}
    if table.values is None and "values" not in table.reading.obstacles:
        taken = {*guesses.values(), *(header for role, header in found.items() if role != "z")}
        left = [header for header in summary.shapes if header not in taken]
        if len(left) == 1 and _may_be_heads(left[0]):
            guesses["value"] = left[0]
    if guesses:
        table, found = read(guesses | columns)
    if table.locations is None or table.values is None:
        raise _lacking(source, table, summary.keys)

    x, y, value = (quoted(found[role]) for role in _MEANINGS)
    notes = [f"Places are read from {x} and {y}, and heads from {value}."]
    if not _may_be_heads(found["value"]):
        notes.append(
            f"{value} does not sound like a head. A head is a level above one datum for all wells: "
            "with depths in its place, the flow runs the wrong way."
        )
    locations = table.locations[:, :2]
    if any(is_in_degrees(found[axis]) for axis in "xy"):
        locations, note = _projected(source, locations)
        notes.append(note)
    return replace(table, locations=locations), found, notes


def _may_be_heads(header: str) -> bool:
    return not (is_depth(header) or "depth" in bare(header) or kind_of(header))


def _lacking(source: SourceFile, table: ObservationTable, headers: list[str]) -> FormatError:
    field, roles = ("locations", ["x", "y"]) if table.locations is None else ("values", ["value"])
    wanted = " and ".join(_MEANINGS[role] for role in roles)
    cause = f"none of the columns {listed(headers)} is known as the {wanted}"
    choice = ", ".join(f'"{role}": ...' for role in roles)
    remedy = f'Choose with "columns": {{{choice}}}.'
    return table.reading.obstacles.get(field) or fault(source, None, cause, remedy)


def _projected(source: SourceFile, degrees: Matrix) -> tuple[Matrix, str]:
    """Return metres east and north of the middle well, which is near enough for one aquifer."""
    known = degrees[~np.isnan(degrees[:, 0])]
    if not len(known) or (np.abs(known) > [360, 90]).any():
        remedy = "Give longitude as x and latitude as y, in decimal degrees."
        raise fault(source, None, "has a longitude beyond 360° or a latitude beyond 90°", remedy)
    middle = np.round(np.quantile(known, 0.5, axis=0, method="nearest"), 3)
    radians = np.radians((degrees - middle + 180) % 360 - 180)
    metres = _EARTH_RADIUS * radians * [np.cos(np.radians(middle[1])), 1]
    note = (
        f"Degrees became metres east and north of longitude {middle[0]:g}, latitude "
        f"{middle[1]:g}, on a flat map. Give any further place in those metres."
    )
    return np.round(metres, 2), note

"""Reading heads and plane locations from a table of wells."""

from dataclasses import replace

import numpy as np

from etda_core.errors import FormatError
from etda_core.formats.contents import ObservationOptions, ObservationTable, SourceFile
from etda_core.formats.faults import fault, listed, quoted
from etda_core.formats.inputs import Inputs, blamed_on
from etda_core.formats.reading import describe, read_observations, read_site_locations
from etda_core.formats.tables.headers import bare
from etda_core.spec.draft import DraftRequest
from etda_core.spec.remedies import (
    LOCATIONS,
    Part,
    Remedy,
    option,
)
from etda_core.support.arrays import Matrix

_EARTH_RADIUS = 6_371_000.0


def read_heads(
    source: SourceFile, asked: DraftRequest, inputs: Inputs
) -> tuple[ObservationTable, dict[str, str], list[str]]:
    """Return a table with values and plane locations, the header of each role, and notes."""
    places = asked.locations and inputs.source(
        asked.locations.file, "locations.file", asked.locations.sheet
    )
    options = ObservationOptions.asked_by(asked, places=places, purpose="draft")
    with blamed_on("file"):
        table = _read(source, asked, inputs, options)
    used = table.reading.used.items()
    found = {"name" if role == "site" else role: header for header, role in used if role != "where"}
    if places:
        with blamed_on("locations"):
            table = _placed(table, places, inputs, options)
    with blamed_on("file"):
        if table.locations is None:
            raise _lacking(source, table, "locations", ["x", "y"])
        axes = quoted(places.name) if places else " and ".join(quoted(found[axis]) for axis in "xy")
        value = (
            quoted(found["value"])
            if [role for _, role in used].count("value") == 1
            else "several columns"
        )
        unit = f", in {table.reading.unit}" if table.reading.unit else ""
        notes = [
            f"Places are read from {axes}, and heads from {value}{unit}.",
            *table.reading.notes,
        ]
        locations = table.locations[:, :2]
        if table.reading.in_degrees:
            locations, note = _projected(source, locations)
            notes.append(note)
    return replace(table, locations=locations), found, notes


def _read(
    source: SourceFile, asked: DraftRequest, inputs: Inputs, options: ObservationOptions
) -> ObservationTable:
    summary = describe(source, inputs.limits)
    if summary.format not in ("csv", "xlsx", "smp"):
        remedy = "Give a CSV file or a workbook with columns for x, y and the head."
        raise fault(source, None, "is not a table of wells", remedy)
    if not summary.keys:
        raise fault(source, None, "has no header row", "Add a first row such as x,y,head.")
    # As a site, a well's name may be absent or come again.
    given = {"site" if role == "name" else role: one for role, one in (asked.columns or {}).items()}
    names = [
        one for one in summary.keys if bare(one) in ("name", "names") and one not in given.values()
    ]
    columns = ({"site": names[0]} if names else {}) | given
    table = read_observations(
        source, columns=columns, side_files={}, limits=inputs.limits, options=options
    )
    if table.values is None:
        raise _lacking(source, table, "values", ["value"])
    return table


def _placed(
    table: ObservationTable, places: SourceFile, inputs: Inputs, options: ObservationOptions
) -> ObservationTable:
    sites = table.sites or table.names or ()
    located = read_site_locations(places, sites, inputs.limits, options, of_series=True)
    if not sites or located is None:
        remedy = "Give both tables a column of the wells' names, and this one x and y."
        raise fault(places, None, "lists none of the wells with a place", remedy)
    return table.placed_by(located)


def _lacking(
    source: SourceFile, table: ObservationTable, field: str, roles: list[str]
) -> FormatError:
    reading = table.reading
    wanted = "head" if field == "values" else "x and y"
    cause = (
        f"none of the columns {listed([*reading.used, *reading.unused])} is known as the {wanted}"
    )
    parts: list[Part] = ["Choose with ", option("columns", *roles)]
    if field == "locations":
        parts += [", or give a table of the wells as ", LOCATIONS]
    remedy = Remedy(*parts, " ".join([".", *reading.notes]))
    return reading.obstacles.get(field) or fault(source, None, cause, remedy)


def _projected(source: SourceFile, degrees: Matrix) -> tuple[Matrix, str]:
    """Return metres east and north of the middle well, which is near enough for one aquifer."""
    known = degrees[~np.isnan(degrees[:, 0])]
    if len(known) and np.abs(known[:, 0]).max() <= 90 < np.abs(known[:, 1]).min():
        degrees, known = degrees[:, ::-1], known[:, ::-1]  # X is the latitude, as surveyors have it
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

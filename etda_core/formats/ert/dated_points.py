"""ERT's observations on a date: summary vectors, breakthroughs and RFT points."""

import math

import numpy as np

from etda_core.formats.ert.observation_syntax import Declaration
from etda_core.formats.ert.points import (
    BREAKTHROUGH_PREFIX,
    MOMENTS,
    NOWHERE,
    RFT_PREFIX,
    Context,
    Entry,
    Point,
    moment_key,
    moment_of,
    stated_date,
    stated_error,
)
from etda_core.formats.ert.side_tables import (
    filled_dates,
    filled_numbers,
    filled_texts,
    side_columns,
)
from etda_core.formats.faults import fault, quoted

_DEFAULT_ERROR_MIN = 0.1
_COORDINATE_KEYS = (("LOCALIZATION.EAST", "LOCALIZATION.NORTH"), ("LOCATION_X", "LOCATION_Y"))
RADII = ("LOCALIZATION.RADIUS", "LOCATION_RANGE")
_LOCATION_KEYS = {*RADII, *(key for pair in _COORDINATE_KEYS for key in pair)}
_RFT_KEYS = {"WELL", "PROPERTY", "VALUE", "ERROR", "DATE", "NORTH", "EAST", "TVD", "MD", "ZONE"}
_KEY_NUMBERS = ("number", "nx", "ny", "li", "lj", "lk")


def _location(declared: Declaration) -> tuple[float, float]:
    for east, north in reversed(_COORDINATE_KEYS):
        if declared.has(east) or declared.has(north):
            return declared.number(east), declared.number(north)
    return NOWHERE


def summary(declared: Declaration) -> Entry:
    declared.allow_only(
        {"VALUE", "ERROR", "ERROR_MODE", "ERROR_MIN", "KEY", *MOMENTS, *_LOCATION_KEYS}
    )
    value, error = declared.number("VALUE"), declared.number("ERROR")
    mode = declared.text("ERROR_MODE").upper() if declared.has("ERROR_MODE") else "ABS"
    floor = declared.number("ERROR_MIN") if declared.has("ERROR_MIN") else _DEFAULT_ERROR_MIN
    errors = {"ABS": error, "REL": error * abs(value), "RELMIN": max(error * abs(value), floor)}
    if mode not in errors:
        cause = f"ERROR_MODE {quoted(mode)} is not supported"
        raise declared.fault("ERROR_MODE", cause, "Give ABS, REL or RELMIN.")
    if min(error, floor) < 0 or not 0 < errors[mode] < math.inf:
        remedy = "Give a positive ERROR; for a VALUE of 0, use RELMIN with ERROR_MIN."
        raise declared.fault("ERROR", "the error is not a positive number", remedy)
    key, location, when = declared.text("KEY"), _location(declared), moment_key(declared) or "DATE"
    known = stated_date(declared) if when == "DATE" else None

    def points(context: Context) -> list[Point]:
        date = known or moment_of(declared, when, context.options)
        return [Point(declared.name or f"{key}:{date}", key, value, errors[mode], date, location)]

    needed = "report_dates" if when == "RESTART" else "start_date"
    notes = [] if known else [f'A summary at {when} needs the observations\' "{needed}".']
    name = declared.name or f"{key}:{known or declared.text(when)}"
    return Entry(name, declared.line, points, notes=notes)


def breakthrough(declared: Declaration, well: Declaration | None = None) -> Entry:
    """The value is the days by which the threshold is passed after DATE, so 0 is observed."""
    declared.allow_only({"KEY", "DATE", "ERROR", "THRESHOLD", *_LOCATION_KEYS})
    vector = declared.text("KEY")
    if well is not None and not vector.endswith(f":{well.name}"):
        vector += f":{well.name}"
    key = f"{BREAKTHROUGH_PREFIX}{vector}:{declared.number('THRESHOLD')}"
    location = _location(declared if well is None or declared.has(_COORDINATE_KEYS[0][0]) else well)
    point = Point(
        declared.name or key, key, 0.0, stated_error(declared), stated_date(declared), location
    )
    return Entry(point.name, declared.line, lambda _: [point])


def bulk_summary(declared: Declaration) -> Entry:
    declared.allow_only({"VALUES"})
    file = declared.text("VALUES")
    for well in declared.blocks:
        well.allow_only(_LOCATION_KEYS)
    locations = {well.name: _location(well) for well in declared.blocks}
    arrivals = [breakthrough(block, well) for well in declared.blocks for block in well.blocks]

    def points(context: Context) -> list[Point]:
        from resfo_utilities import (  # type: ignore[import-untyped]
            InvalidSummaryKeyError,
            make_summary_key,
        )

        required = ("keyword", "value", "error", "date")
        optional = ("well", "name", "lgr_name", *_KEY_NUMBERS)
        columns = side_columns(context.files[file], context.limits, required, optional)
        parts: dict[str, tuple[int | str | None, ...]] = {}
        for header in filter(columns.__contains__, optional):
            texts = tuple(text or None for text in columns.texts(header))
            argument = "name" if header == "well" else header
            parts[argument] = columns.indices(header) if header in _KEY_NUMBERS else texts
        values, errors = filled_numbers(columns, "value"), filled_numbers(columns, "error")
        faulty = [error <= 0 for error in errors]
        columns.refuse("error", faulty, "is not a positive error", "Give a number above zero.")
        day_first = context.options.day_first is not False
        dates = filled_dates(columns, "date", day_first)
        found = [point for arrival in arrivals for point in arrival.points(context)]
        for row, keyword in enumerate(filled_texts(columns, "keyword")):
            arguments = {argument: column[row] for argument, column in parts.items()}
            try:
                key = make_summary_key(keyword.upper(), **arguments)
            except (InvalidSummaryKeyError, ArithmeticError):
                cause = f"the row does not say which {quoted(keyword)} it is"
                remedy = "Give its well, or its number (with nx and ny for a cell)."
                raise fault(columns.source, columns.lines[row], cause, remedy) from None
            location = locations.get(str(arguments.get("name")), NOWHERE)
            name = f"{key}:{dates[row]}"
            found.append(Point(name, key, values[row], errors[row], dates[row], location))
        return found

    return Entry(file, declared.line, points, count=None, files=[file])


def rft(declared: Declaration) -> Entry:
    declared.allow_only({*_RFT_KEYS, "CSV", "LOCALIZATION.RADIUS"})
    notes = ["An RFT point is placed by EAST, NORTH and TVD. Only a ZONEMAP checks its ZONE."]
    if not declared.has("CSV"):
        well, quantity, date = (
            declared.text("WELL"),
            declared.text("PROPERTY"),
            stated_date(declared),
        )
        east, north, depth = map(declared.number, ("EAST", "NORTH", "TVD"))
        zone = [declared.text("ZONE")] if declared.has("ZONE") else []
        name = declared.name or ":".join(
            map(str, (well, date, quantity, east, north, depth, *zone))
        )
        key, value = f"{RFT_PREFIX}{quantity}:{well}", declared.number("VALUE")
        point = Point(name, key, value, stated_error(declared), date, (east, north), depth)
        point = point._replace(zone=zone[0]) if zone else point
        return Entry(name, declared.line, lambda _: [point], notes=notes)
    file = declared.text("CSV")
    quantity = declared.text("PROPERTY") if declared.has("PROPERTY") else "PRESSURE"
    name = declared.name or quantity

    def points(context: Context) -> list[Point]:
        numeric = (quantity, "ERROR", "EAST", "NORTH", "TVD")
        required = ("WELL_NAME", "DATE", *numeric)
        columns = side_columns(context.files[file], context.limits, required, ("ZONE",))
        values = columns.measurements(quantity)
        columns.refuse(
            quantity, [sign != "=" for sign in values.relations], "is a bound", "Give a value."
        )
        errors = columns.numbers("ERROR")
        # So the FMU tools mark a point without a measurement.
        observed = np.where((values.values == -1) & (errors == 0), np.nan, values.values)
        faulty = ~np.isnan(observed) & ~(errors > 0)
        columns.refuse("ERROR", faulty, "is not a positive error", "Give a number above zero.")
        east, north, depths = (filled_numbers(columns, header) for header in numeric[2:])
        dates = filled_dates(columns, "DATE", context.options.day_first)
        keys = [f"{RFT_PREFIX}{quantity}:{well}" for well in filled_texts(columns, "WELL_NAME")]
        locations = zip(east, north, strict=True)
        rows = zip(keys, observed.tolist(), errors.tolist(), dates, locations, depths, strict=True)
        zones = columns.texts("ZONE") if "ZONE" in columns else [""] * len(keys)
        return [
            Point(f"{name}[{row}]", *parts)._replace(zone=zones[row] or None)
            for row, parts in enumerate(rows)
        ]

    return Entry(name, declared.line, points, count=None, files=[file], notes=notes)

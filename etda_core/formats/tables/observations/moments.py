"""When each row was observed: its date, time of day, milliseconds and time zone as one moment."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from etda_core.formats.gaps import taken
from etda_core.formats.tables.columns import Columns
from etda_core.formats.tables.layout import simplified
from etda_core.formats.text.dates import iso_dates, iso_text
from etda_core.formats.text.numerals import is_missing, is_number
from etda_core.formats.text.zones import in_one_zone, split_zone
from etda_core.support.arrays import Vector

_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?", re.I)
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00)?$")
_HOURS = re.compile(r"([-+]?)(\d\d?)(?:[.,](\d+))?")


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(split_zone(cell)[0]) is not None


def read_times(columns: Columns) -> Vector | None:
    if not _has_numeric_time(columns):
        return None
    times = columns.numbers("time")
    columns.note("time")
    return times


def read_dates(columns: Columns, day_first: bool | None) -> tuple[str | None, ...] | None:
    role = "date" if "date" in columns else "time"
    if role not in columns or (role == "time" and _has_numeric_time(columns)):
        return None
    stamps = ["" if is_missing(cell) else cell for cell in columns.texts(role)]
    clocks = columns.texts("time") if role == "date" and "time" in columns else []
    if has_clocks := any(map(is_clock, clocks)):
        pairs = zip(stamps, clocks, strict=True)
        stamps = [day and f"{_MIDNIGHT.sub('', day)} {at}".strip() for day, at in pairs]
    # A simulator's report dates would have to match to the second, and it has no zone.
    split = [(stamp, "") for stamp in stamps] if "key" in columns else list(map(split_zone, stamps))
    dates = list(iso_dates(columns.source, [at for at, _ in split], columns.lines, day_first))
    timed = [row for row, stamp in enumerate(stamps) if ":" in stamp]
    zones = _zones(columns, [zone for _, zone in split], timed)
    if timed and (any(zones) or "milliseconds" in columns):
        moments = [datetime.fromisoformat(date) for date in taken(dates, timed)]
        if "milliseconds" in columns:
            steps = zip(moments, taken(_milliseconds(columns), timed), strict=True)
            moments = [moment + timedelta(milliseconds=step) for moment, step in steps]
        if any(zones):
            sites = columns.cells("site") if "site" in columns else [""] * len(stamps)
            lines, sites = taken(columns.lines, timed), taken(sites, timed)
            moments, columns.time_zone = in_one_zone(columns.source, moments, zones, lines, sites)
        for row, moment in zip(timed, moments, strict=True):
            dates[row] = iso_text(moment)
    for used in (role, "time") if has_clocks else (role,):
        columns.note(used, "date")
    return tuple(dates)


def _has_numeric_time(columns: Columns) -> bool:
    return "time" in columns and any(map(is_number, columns.cells("time")))


def _zones(columns: Columns, stamped: Sequence[str], timed: Sequence[int]) -> Sequence[str]:
    """Return the zone of each row that has a time of day."""
    if "time_zone" in columns and timed:
        stated = [_as_offset(cell) for cell in columns.texts("time_zone")]
        only = set(filter(None, stated))
        default = only.pop() if len(only) == 1 else ""
        stamped = [own or zone or default for own, zone in zip(stamped, stated, strict=True)]
        columns.note("time_zone")
    return tuple(taken(stamped, timed))


def _as_offset(cell: str) -> str:
    """Return "-05:30" for a number of hours, -5.5."""
    if not (hours := _HOURS.fullmatch(cell)):
        return "" if is_missing(cell) else cell
    return f"{hours[1] or '+'}{hours[2]}:{min(59, round(60 * float(f'0.{hours[3] or 0}'))):02}"


def _milliseconds(columns: Columns) -> list[float]:
    # Early Solinst loggers count in tenths of a second, under "100 ms".
    step = 100 if simplified(columns.header("milliseconds")) == "100ms" else 1
    counts = step * np.nan_to_num(columns.numbers("milliseconds"))
    faulty = (counts < 0) | (counts >= 1000)
    columns.refuse("milliseconds", faulty, "is no part of a second", "Give 0 to 999.")
    columns.note("milliseconds")
    return list(counts.tolist())

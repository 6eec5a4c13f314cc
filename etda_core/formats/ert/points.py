"""What a declaration in an ERT observation file observes, and when."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from typing import NamedTuple

from etda_core.formats.contents import ObservationOptions, SourceFile
from etda_core.formats.ert.observation_syntax import Declaration
from etda_core.formats.text.dates import iso_date
from etda_core.support.limits import Limits

RFT_PREFIX = "RFT:"
"""Of a key such as RFT:PRESSURE:P1."""
BREAKTHROUGH_PREFIX = "BREAKTHROUGH:"
"""Of a key such as BREAKTHROUGH:WWCT:P1:0.2, which ends in the threshold."""

NOWHERE = (math.nan, math.nan)
MOMENTS = ("DATE", "RESTART", "DAYS", "HOURS")


class Point(NamedTuple):
    name: str
    key: str
    value: float
    """NaN where the file marks it as missing."""
    std: float
    date: str | None = None
    location: tuple[float, float] = NOWHERE
    depth: float = math.nan
    position: int | None = None
    """The index in a general observation's response."""
    step: int | str | None = None
    """A general observation's RESTART, or the moment that stands for it."""
    zone: str | None = None


class Context(NamedTuple):
    files: Mapping[str, SourceFile]
    options: ObservationOptions
    limits: Limits


@dataclass
class Entry:
    """A declaration, checked as far as it can be without its side files."""

    name: str
    line: int
    points: Callable[[Context], list[Point]]
    count: int | None = 1
    """None where a side file decides it."""
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    difference: str | None = None
    """How ERT reads it otherwise."""
    radii: list[float] = field(default_factory=list)


def stated_error(declared: Declaration) -> float:
    if (error := declared.number("ERROR")) <= 0:
        raise declared.fault("ERROR", "the error is not positive", "Give a number above zero.")
    return error


def stated_date(declared: Declaration) -> str:
    text = declared.text("DATE")
    return iso_date(declared.source, declared.line_of("DATE"), text, day_first=True)


def moment_key(declared: Declaration) -> str | None:
    keys = list(filter(declared.has, MOMENTS))
    if len(keys) > 1:
        raise declared.fault(keys[1], f"{keys[0]} and {keys[1]} are both given", "Keep one.")
    return keys[0] if keys else None


def stated_restart(declared: Declaration) -> int:
    if (step := declared.number("RESTART")) < 0 or step % 1:
        raise declared.fault("RESTART", "RESTART is not a report step", "Count from 0.")
    return int(step)


def moment_of(declared: Declaration, key: str, options: ObservationOptions) -> str:
    """Return the date that DATE, RESTART, DAYS or HOURS stands for."""
    if key == "DATE":
        return stated_date(declared)
    dates = options.report_dates or ()
    if key == "RESTART":
        if (step := stated_restart(declared)) >= len(dates):
            cause = f"RESTART {step} is a date only through a reference case (REFCASE or TIME_MAP)"
            remedy = 'Give its dates, from step 0, as the observations\' "report_dates".'
            raise declared.fault(key, cause, remedy)
        return dates[step]
    if (start := options.start_date or next(iter(dates), None)) is None:
        remedy = 'Give the START of the deck or the REFCASE as the observations\' "start_date".'
        raise declared.fault(key, f"{key} is a date only with the start date", remedy)
    try:
        moment = datetime.fromisoformat(start) + timedelta(**{key.lower(): declared.number(key)})
    except OverflowError:
        raise declared.fault(key, f"{key} is beyond the calendar", "Correct it.") from None
    return moment.date().isoformat() if moment.time() == time() else moment.isoformat()

"""Eclipse summary vectors, by name and date."""

import difflib
import fnmatch
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from resfo_utilities import (  # type: ignore[import-untyped]
    InvalidSummaryKeyError,
    SummaryReader,
    make_summary_key,
)

from etda_core.formats.ert.points import BREAKTHROUGH_PREFIX
from etda_core.models.simulators.base import MOST_KEPT, OFF_STEP, MemberFailedError
from etda_core.models.simulators.well_tests import breakthrough_delay, source_vector
from etda_core.support.arrays import Vector

_SECONDS = {"DAYS": 86400.0, "HOURS": 3600.0}
# After the letter for a well, group, field and so on: a flow, or a ratio of flows such as WCT.
_RATE = re.compile(
    r"L?[WGFCRSBA]([OGWLVCNSTE][PIF]R|[OGWLV]FLO|WCT|GOR|OGR|WGR|GLR|GLIR|GSR|GCR|QR|[OGW][VM][PI]R)"
)
_TOTAL = re.compile(r"L?[WGFCRSBA]([OGWLVCNSTE][PIF]T|GLIT|GST|GCT|QT|[OGW][VM][PI]T)")


def read_summary(
    case: Path, name: str, keys: Sequence[str], dates: Sequence[str], *, interpolate: bool = False
) -> Vector:
    """Return the value of each key at its date. `name` is the case's, for messages."""
    start, seconds, vectors = _report_steps(case, name, map(source_vector, keys))
    times = {date: (datetime.fromisoformat(date) - start).total_seconds() for date in set(dates)}
    rows = {date: _report_step(seconds, time) for date, time in times.items()}
    values = np.empty(len(keys))
    for position, (key, date) in enumerate(zip(keys, dates, strict=True)):
        if key.startswith(BREAKTHROUGH_PREFIX):
            vector = vectors[source_vector(key)]
            values[position] = breakthrough_delay(key, seconds, vector, times[date])
        elif (row := rows[date]) is not None:
            values[position] = vectors[key][row]
        elif (
            interpolate and (value := _between(key, seconds, vectors[key], times[date])) is not None
        ):
            values[position] = value
        else:
            raise _no_step(seconds, start, date, times[date])
    return values


def whole_vectors(case: Path, name: str, patterns: Sequence[str]) -> dict[str, float]:
    """Return the vectors that match, at every report step, under names such as FOPT@2021-03-31."""
    start, seconds, vectors = _report_steps(case, name, [], patterns)
    dates = [_date(start, time) for time in seconds]
    keys = [key for key in vectors if key != "TIME"][: math.ceil(MOST_KEPT / len(dates))]
    pairs = ((key, zip(dates, vectors[key].tolist(), strict=True)) for key in keys)
    return {f"{key}@{date}": value for key, values in pairs for date, value in values}


def report_dates(case: Path, name: str) -> list[str]:
    """Return the start, and the end of each report step."""
    start, seconds, _ = _report_steps(case, name, [])
    return [_date(start, time) for time in (0.0, *seconds[seconds > 0])]


def _date(start: datetime, seconds: float) -> str:
    return (start + timedelta(seconds=round(seconds))).isoformat().removesuffix("T00:00:00")


def _report_steps(
    case: Path, name: str, keys: Iterable[str], patterns: Sequence[str] = ()
) -> tuple[datetime, Vector, dict[str, Vector]]:
    """Return the start, the seconds from it to each report step, and the vectors there."""
    try:
        # The reader takes what follows the last dot for an extension, and accepts any.
        reader = SummaryReader(case_path=f"{case}.DATA")
        columns = _columns(reader)
        wanted = {key: _column(columns, key) for key in dict.fromkeys(["TIME", *keys])}
        for pattern in patterns:
            wanted |= {key: columns[key] for key in fnmatch.filter(columns, pattern)}
        kept = list(wanted.values())
        table = np.array([step[kept] for step in reader.values(report_step_only=True)])
        start, unit = reader.start_date, reader.summary_keywords[wanted["TIME"]].unit
    except FileNotFoundError:
        raise MemberFailedError(f"the simulator wrote no summary files for {name}") from None
    except (OSError, ValueError, IndexError):
        raise MemberFailedError(f"the summary files of {name} are damaged or cut short") from None
    if not len(table):
        raise MemberFailedError(f"the summary of {name} has no report step")
    if unit not in _SECONDS:
        raise MemberFailedError(f"the summary's TIME is in {unit!r}, not DAYS or HOURS")
    table = table.astype(np.float64)
    seconds = table[:, 0] * _SECONDS[unit]
    if not (np.abs(seconds) < (datetime.max - start).total_seconds()).all():
        raise MemberFailedError(f"the summary of {name} has a TIME that is no date")
    return start, seconds, dict(zip(wanted, table.T, strict=True))


def _columns(reader: SummaryReader) -> dict[str, int]:
    nx, ny, _ = reader.dimensions or (None, None, None)
    columns: dict[str, int] = {}
    for column, word in enumerate(reader.summary_keywords):
        # Eclipse fills unused columns with wells that have no name.
        with suppress(InvalidSummaryKeyError):
            local = (word.lgr_name, word.li, word.lj, word.lk)
            key = make_summary_key(word.summary_variable, word.number, word.name, nx, ny, *local)
            columns.setdefault(key, column)
    return columns


def _column(columns: dict[str, int], key: str) -> int:
    if key in columns:
        return columns[key]
    alike = [column for other, column in columns.items() if other.upper() == key.upper()]
    if len(alike) == 1:
        return alike[0]
    near = difflib.get_close_matches(key.upper(), columns, n=3)
    hint = f"; the nearest are {', '.join(near)}" if near else ""
    raise MemberFailedError(f"the summary has no vector {key!r}{hint}")


def _report_step(seconds: Vector, time: float) -> int | None:
    row = int(np.argmin(np.abs(seconds - time)))
    # TIME has single precision: after 30 years it is only right to about a minute.
    return row if abs(seconds[row] - time) <= max(1.0, abs(time) * 2.0**-23) else None


def _between(key: str, seconds: Vector, values: Vector, time: float) -> float | None:
    """A reported rate holds over the step that it ends. Totals start from 0. The rest is linear."""
    if not 0 <= time <= seconds[-1]:
        return None
    if _RATE.match(key.upper()):
        return float(values[np.searchsorted(seconds, time)])
    if _TOTAL.match(key.upper()) and seconds[0] > 0:
        seconds, values = np.append(0.0, seconds), np.append(0.0, values)
    return float(np.interp(time, seconds, values)) if time >= seconds[0] else None


def _no_step(seconds: Vector, start: datetime, date: str, time: float) -> MemberFailedError:
    nearest = sorted(np.argsort(np.abs(seconds - time), kind="stable")[:2])
    known = " and ".join(_date(start, seconds[row]) for row in nearest)
    return MemberFailedError(f"{OFF_STEP} {date}; the nearest: {known}")

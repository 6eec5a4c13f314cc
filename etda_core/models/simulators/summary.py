"""Eclipse summary vectors, by name and date."""

import difflib
import fnmatch
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import chain
from pathlib import Path

import numpy as np
import resfo
from resfo_utilities import (  # type: ignore[import-untyped]
    InvalidSummaryKeyError,
    SummaryReader,
    make_summary_key,
)

from etda_core.formats.ert.points import BREAKTHROUGH_PREFIX
from etda_core.models.simulators.base import MOST_KEPT, OFF_STEP, MemberFailedError
from etda_core.models.simulators.well_tests import breakthrough_delay, source_vector
from etda_core.support.arrays import Matrix, Vector

_MOST_RESTARTS = 20
_SECONDS = {"DAYS": 86400.0, "HOURS": 3600.0}
# After the letter for a well, group, field and so on: a flow, or a ratio of flows such as WCT.
_RATE = re.compile(
    r"L?[WGFCRSBA]([OGWLVCNSTE][PIF]R|[OGWLV]FLO|WCT|GOR|OGR|WGR|GLR|GLIR|GSR|GCR|QR|[OGW][VM][PI]R)"
)
_TOTAL = re.compile(r"L?[WGFCRSBA]([OGWLVCNSTE][PIF]T|GLIT|GST|GCT|QT|[OGW][VM][PI]T)")


@dataclass(frozen=True)
class _Steps:
    start: datetime
    seconds: Vector
    vectors: dict[str, Vector]
    """NaN where the run that this one was restarted from lacks one."""
    is_whole: bool
    """False after a restart from a run whose summary is absent."""


def read_summary(
    case: Path, name: str, keys: Sequence[str], dates: Sequence[str], *, interpolate: bool = False
) -> Vector:
    """Return the value of each key at its date. `name` is the case's, for messages."""
    wanted = list(map(source_vector, keys))
    steps = _steps(case, name, wanted)
    finer = cache(lambda: _steps(case, name, wanted, finer=True))
    times = {
        date: (datetime.fromisoformat(date) - steps.start).total_seconds() for date in set(dates)
    }
    rows = {date: _report_step(steps.seconds, time) for date, time in times.items()}
    values = np.empty(len(keys))
    for position, (key, date) in enumerate(zip(keys, dates, strict=True)):
        vector, time = steps.vectors[wanted[position]], times[date]
        if key.startswith(BREAKTHROUGH_PREFIX):
            if not steps.is_whole or np.isnan(vector).any():
                raise _no_history(name, repr(key))
            values[position] = breakthrough_delay(key, steps.seconds, vector, time)
        elif (row := rows[date]) is not None:
            values[position] = vector[row]
        elif interpolate and (value := _between(key, finer(), time)) is not None:
            values[position] = value
        elif time < steps.seconds[0] and not steps.is_whole:
            raise _no_history(name, date)
        else:
            raise _no_step(steps.seconds, steps.start, date, time)
    return values


def whole_vectors(case: Path, name: str, patterns: Sequence[str]) -> dict[str, float]:
    """Return the vectors that match, at every report step, under names such as FOPT@2021-03-31."""
    steps = _steps(case, name, [], patterns)
    dates = [_date(steps.start, time) for time in steps.seconds]
    keys = [key for key in steps.vectors if key != "TIME"][: math.ceil(MOST_KEPT / len(dates))]
    return {
        f"{key}@{date}": value
        for key in keys
        for date, value in zip(dates, steps.vectors[key].tolist(), strict=True)
        if not math.isnan(value)
    }


def vectors_at(
    case: Path, name: str, patterns: Sequence[str], dates: Sequence[datetime]
) -> dict[str, tuple[Vector, str]]:
    """Return the vectors that match and their units, with NaN where a date is no report step."""
    steps = _steps(case, name, [], patterns)
    found = (_report_step(steps.seconds, (one - steps.start).total_seconds()) for one in dates)
    rows = [-1 if row is None else row for row in found]
    reader = SummaryReader(case_path=f"{case}.DATA")
    units = {key: reader.summary_keywords[own[0]].unit for key, own in _columns(reader).items()}
    return {
        key: (np.append(values, np.nan)[rows], (units[key] or "").strip())
        for key, values in steps.vectors.items()
        if key != "TIME"
    }


def report_dates(case: Path, name: str) -> list[str]:
    """Return the start, and the end of each report step."""
    if not (steps := _steps(case, name, [])).is_whole:
        raise _no_history(name, "the report steps")
    return [_date(steps.start, time) for time in (0.0, *steps.seconds[steps.seconds > 0])]


def _date(start: datetime, seconds: float) -> str:
    return (start + timedelta(seconds=round(seconds))).isoformat().removesuffix("T00:00:00")


def _steps(
    case: Path,
    name: str,
    keys: Sequence[str],
    patterns: Sequence[str] = (),
    *,
    finer: bool = False,
    restarts: int = 0,
) -> _Steps:
    """Return the report steps, or the simulator's `finer` ones, from before a restart too.

    Each of the `keys` must be there. Of the `patterns`, what is ambiguous is left out.
    """
    try:
        # The reader takes what follows the last dot for an extension, and accepts any.
        reader = SummaryReader(case_path=f"{case}.DATA")
        columns = _columns(reader)
        wanted = {key: _column(columns, key) for key in dict.fromkeys(["TIME", *keys])}
        for pattern in patterns:
            names = [pattern] if pattern in columns else fnmatch.filter(columns, pattern)
            wanted |= {key: columns[key] for key in names}
        kept = list(chain.from_iterable(wanted.values()))
        table = np.array([step[kept] for step in reader.values(report_step_only=not finer)])
        start, unit = reader.start_date, reader.summary_keywords[kept[0]].unit
        base, restart_step = reader.restart, _restart_step(reader)
    except FileNotFoundError:
        raise MemberFailedError(f"the simulator wrote no summary files for {name}") from None
    except (OSError, ValueError, IndexError):
        raise MemberFailedError(f"the summary files of {name} are damaged or cut short") from None
    if not len(table):
        raise MemberFailedError(f"the summary of {name} has no report step")
    if unit not in _SECONDS:
        raise MemberFailedError(f"the summary's TIME is in {unit!r}, not DAYS or HOURS")
    vectors = dict(_unambiguous(wanted, table.astype(np.float64), keys))
    seconds = vectors["TIME"] * _SECONDS[unit]
    if not (np.abs(seconds) < (datetime.max - start).total_seconds()).all():
        raise MemberFailedError(f"the summary of {name} has a TIME that is no date")
    own = _Steps(start, seconds, vectors, is_whole=not base)
    if base and restarts < _MOST_RESTARTS:
        earlier = partial(_steps, Path(base), name, [], restarts=restarts + 1)
        with suppress(MemberFailedError):
            history = earlier(list(vectors), finer=finer)
            reports = earlier([]) if finer else history
            return _joined(history, reports, restart_step, own)
    return own


def _restart_step(reader: SummaryReader) -> int:
    """Return the report step that the run was restarted from, or 0 if it does not say."""
    for entry in resfo.lazy_read(reader.smspec_filename) if reader.restart else ():
        if entry.read_keyword() == "DIMENS  ":
            return max(0, int(np.asarray(entry.read_array())[5:6].sum()))
    return 0


def _joined(history: _Steps, reports: _Steps, restart_step: int, own: _Steps) -> _Steps:
    """The earlier run may have gone on beyond the restart, or may not have reached it."""
    shift = (history.start - own.start).total_seconds()
    ends = reports.seconds[(reports.seconds > 0) & (reports.seconds + shift < own.seconds[0])]
    if not len(ends) or (reports.is_whole and (reports.seconds > 0).sum() < restart_step):
        return own
    before = history.seconds <= ends[: (reports.is_whole and restart_step) or None][-1]
    gap = np.full(len(before), np.nan)
    vectors = {
        key: np.append(history.vectors.get(key, gap)[before], values)
        for key, values in own.vectors.items()
    }
    seconds = np.append(history.seconds[before] + shift, own.seconds)
    return _Steps(own.start, seconds, vectors, history.is_whole)


def _columns(reader: SummaryReader) -> dict[str, list[int]]:
    nx, ny, _ = reader.dimensions or (None, None, None)
    columns: dict[str, list[int]] = {}
    for column, word in enumerate(reader.summary_keywords):
        # Eclipse fills unused columns with wells that have no name.
        with suppress(InvalidSummaryKeyError):
            local = (word.lgr_name, word.li, word.lj, word.lk)
            key = make_summary_key(word.summary_variable, word.number, word.name, nx, ny, *local)
            columns.setdefault(key, []).append(column)
    return columns


def _column(columns: dict[str, list[int]], key: str) -> list[int]:
    if key in columns:
        return columns[key]
    alike = [column for other, column in columns.items() if other.upper() == key.upper()]
    if len(alike) == 1:
        return alike[0]
    near = difflib.get_close_matches(key.upper(), columns, n=3)
    hint = f"; the nearest are {', '.join(near)}" if near else ""
    raise MemberFailedError(f"the summary has no vector {key!r}{hint}")


def _unambiguous(
    wanted: dict[str, list[int]], table: Matrix, needed: Sequence[str]
) -> Iterator[tuple[str, Vector]]:
    """A deck may ask for a vector twice, which does no harm."""
    edges = np.cumsum([len(columns) for columns in wanted.values()])[:-1]
    for key, alike in zip(wanted, np.split(table.T, edges), strict=True):
        if key == "TIME" or all(np.array_equal(alike[0], one, equal_nan=True) for one in alike[1:]):
            yield key, alike[0]
        elif key in needed:
            raise MemberFailedError(
                f"the summary's key {key!r} is ambiguous: {len(alike)} vectors have it, since "
                "names are cut to 8 characters. Rename the wells or groups"
            )


def _no_history(name: str, what: str) -> MemberFailedError:
    return MemberFailedError(
        f"{name} is a restart, and no summary of the run before it is there to give {what}"
    )


def _report_step(seconds: Vector, time: float) -> int | None:
    row = int(np.argmin(np.abs(seconds - time)))
    # TIME has single precision: after 30 years it is only right to about a minute.
    return row if abs(seconds[row] - time) <= max(1.0, abs(time) * 2.0**-23) else None


def _between(key: str, steps: _Steps, time: float) -> float | None:
    """A reported rate holds over the step that it ends. Totals start from 0. The rest is linear."""
    seconds, values = steps.seconds, steps.vectors[key]
    if (row := _report_step(seconds, time)) is not None:
        return float(values[row])
    if not (0 if steps.is_whole else seconds[0]) <= time <= seconds[-1]:
        return None
    if _RATE.match(key.upper()):
        return float(values[np.searchsorted(seconds, time)])
    if _TOTAL.match(key.upper()) and steps.is_whole and seconds[0] > 0:
        seconds, values = np.append(0.0, seconds), np.append(0.0, values)
    return float(np.interp(time, seconds, values)) if time >= seconds[0] else None


def _no_step(seconds: Vector, start: datetime, date: str, time: float) -> MemberFailedError:
    nearest = sorted(np.argsort(np.abs(seconds - time), kind="stable")[:2])
    known = " and ".join(_date(start, seconds[row]) for row in nearest)
    return MemberFailedError(f"{OFF_STEP} {date}; the nearest: {known}")

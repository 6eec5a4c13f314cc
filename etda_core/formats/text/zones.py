"""Time zones as people write them: an offset, an abbreviation such as CDT, or Europe/Oslo."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Sequence
from datetime import MAXYEAR, MINYEAR, UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, quoted

_OFFSET = r"(?:UTC|GMT)? ?(?P<sign>[-+−])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?"
_NAME = r"Z|UTC|(?![AP]M)[A-Z]{1,4}[TZ]|MSK|[A-Z]+/[A-Z_/-]+"
ZONE = re.compile(f"{_OFFSET}|{_NAME}", re.I)
_STAMP = re.compile(rf"(.*?\d:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[AP]M)?) ?({ZONE.pattern})", re.I)
_REMEDY = "Write the zone as an offset, such as -05:00, or by a name such as America/Chicago."


def split_zone(stamp: str) -> tuple[str, str]:
    """Return the date and time, and the zone that follows them, if any."""
    match = _STAMP.fullmatch(stamp)
    return (match[1], match[2]) if match else (stamp, "")


def is_zone(text: str) -> bool:
    match = ZONE.fullmatch(text)
    if match is None or match["sign"]:
        return match is not None
    return text.upper() == "Z" or text.upper() in _abbreviations() or text.lower() in _regions()


def in_one_zone(
    source: SourceFile,
    moments: Sequence[datetime],
    zones: Sequence[str],
    lines: Sequence[int],
    series: Sequence[Hashable],
) -> tuple[list[datetime], str | None]:
    """Return the times on the clock of the first of them, and that clock's offset if it is known.

    Where a region's clocks go back, the order of a series tells the two passes of the hour apart.
    """
    written = {zone.upper(): line for zone, line in reversed(list(zip(zones, lines, strict=True)))}
    clocks = {zone: _clock(zone, written.keys()) for zone in written}
    for zone, clock in clocks.items():
        if clock is None and len(clocks) == 1:
            return list(moments), zone
        if clock is None:
            why = "stands for several offsets" if zone in _abbreviations() else "is not known"
            cause = (
                f"the time zone {quoted(zone)} {why}"
                if zone
                else "the time has no zone, but others have"
            )
            raise fault(source, written[zone], cause, _REMEDY)
    for moment, line in zip(moments, lines, strict=True):
        if moment.year in (MINYEAR, MAXYEAR):  # as databases write for a date that is not known
            raise fault(source, line, f"{moment.date()} is no real date", "Leave the row out.")
    folds = _second_passes(moments, series)
    aware = [
        moment.replace(tzinfo=clocks[zone.upper()], fold=fold)
        for moment, zone, fold in zip(moments, zones, folds, strict=True)
    ]
    offsets = [moment.utcoffset() or timedelta() for moment in aware]
    shifted = [one + (offsets[0] - offset) for one, offset in zip(moments, offsets, strict=True)]
    return shifted, str(timezone(offsets[0]))


def clock_named(name: str) -> tzinfo | None:
    """Undo the name that `in_one_zone` returns."""
    return _clock(name, ()) if name.startswith("UTC") else None


def _clock(zone: str, others: Collection[str]) -> tzinfo | None:
    if zone in ("Z", "UTC"):
        return UTC
    if offset := re.fullmatch(_OFFSET, zone):
        size = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return timezone(size if offset["sign"] == "+" else -size)
    if "/" in zone:
        return ZoneInfo(_regions()[zone.lower()]) if zone.lower() in _regions() else None
    # CST is six hours behind beside CDT. Alone it may be China's as well.
    users = _abbreviations().get(zone, {})
    partners = {region for one in others if one != zone for region in _abbreviations().get(one, {})}
    offsets = Counter(users[region] for region in users.keys() & partners)
    if offsets:
        return timezone(offsets.most_common(1)[0][0])
    return timezone(max(users.values())) if len(set(users.values())) == 1 else None


def _second_passes(moments: Sequence[datetime], series: Sequence[Hashable]) -> list[int]:
    rows = defaultdict(list)
    for row, one in enumerate(series):
        rows[one].append(row)
    folds = [0] * len(moments)
    for own in rows.values():
        first, *later = own if moments[own[0]] <= moments[own[-1]] else own[::-1]
        latest, until = moments[first], datetime.min
        for row in later:
            if moments[row] <= latest:
                until = moments[row] + timedelta(hours=1)
            folds[row], latest = int(moments[row] < until), max(latest, moments[row])
    return folds


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() if "/" in name}


@cache
def _abbreviations() -> dict[str, dict[str, timedelta]]:
    """Return each one's offset in every region that uses it, in summer or in winter."""
    found: dict[str, dict[str, timedelta]] = defaultdict(dict)
    for region in _regions().values():
        for month in (1, 7):
            moment = datetime(2020, month, 15, tzinfo=ZoneInfo(region))
            found[str(moment.tzname()).upper()][region] = moment.utcoffset() or timedelta()
    return dict(found)

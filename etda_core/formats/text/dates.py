"""Dates as people write them, turned into ISO 8601."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, quoted

DATE_START = re.compile(
    r"\s*(\d{4}([-/.]\d\d?){2}(?!\d)|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ](\d\d){1,2}\b)"
)
_TIME = (
    r"(?:[ Tt]+(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<microsecond>\d+))?)?(?P<half> ?[APap][Mm])?)?"
)
_FORMS = [
    re.compile(form + _TIME, re.A)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        r"(?P<day>\d\d?)[-. ]*'?(?P<month>[A-Za-z]{3,9})'?[-., ]*(?P<year>\d{4})",
        r"(?P<day>\d\d?)[-/ ](?P<month>[A-Za-z]{3})[-/ ](?P<year>\d\d)",
        r"(?P<month>[A-Za-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_EITHER_ORDER = re.compile(
    r"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.](?P<year>\d{4}|\d\d)" + _TIME, re.A
)
_FIRST_SHORT_YEAR = 1969
"""As POSIX has it."""
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTHS = {name: str(number) for number, name in enumerate(_MONTH_NAMES.split(), 1)} | {"jly": "7"}
_REMEDY = "Write it as 2021-03-31, or 2021-03-31T12:00."


def iso_dates(
    source: SourceFile, cells: Sequence[str], lines: Sequence[int], day_first: bool | None = None
) -> tuple[str | None, ...]:
    """Convert a column, in which a date such as 31/01/2024 settles the order for the others."""
    matches = [match for cell in cells if (match := _EITHER_ORDER.fullmatch(cell))]
    # 13/01/20 settles nothing, for it may start with the year.
    orders = {True for m in matches if int(m["day"]) > 12 and len(m["year"]) == 4}
    orders |= {False for m in matches if int(m["month"]) > 12 and int(m["day"]) <= 12}
    if day_first is None and len(orders) == 1:
        day_first = orders.pop()
    return tuple(
        iso_date(source, line, cell, day_first=day_first) if cell else None
        for cell, line in zip(cells, lines, strict=True)
    )


def iso_date(source: SourceFile, line: int, text: str, *, day_first: bool | None) -> str:
    """Return the date, with its time unless that is midnight."""
    moment = None
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
    match = next(filter(None, (form.fullmatch(text) for form in (*_FORMS, _EITHER_ORDER))), None)
    if moment is None and match:
        parts = match.groupdict("0")
        if match.re is _EITHER_ORDER and not day_first:
            is_either = int(parts["day"]) != int(parts["month"]) or len(parts["year"]) == 2
            if day_first is None and is_either:
                cause = f"the date {quoted(text)} is ambiguous: the day or the month may be first"
                remedy = 'Write it as 2021-03-31, or give the observations "day_first".'
                raise fault(source, line, cause, remedy)
            parts["day"], parts["month"] = parts["month"], parts["day"]
        if len(parts["year"]) == 2:
            parts["year"] = str(_FIRST_SHORT_YEAR + (int(parts["year"]) - _FIRST_SHORT_YEAR) % 100)
        if (half := parts.pop("half").strip().lower()) != "0":
            parts["hour"] = str(int(parts["hour"]) % 12 + 12 * (half == "pm"))
        parts["microsecond"] = parts["microsecond"].ljust(6, "0")[:6]
        parts["month"] = _MONTHS.get(parts["month"][:3].lower(), parts["month"])
        with suppress(ValueError):
            moment = datetime(**{name: int(part) for name, part in parts.items()}, tzinfo=None)
    if moment is None:
        raise fault(source, line, f"{quoted(text)} is not a date", _REMEDY)
    if moment.tzinfo is not None:
        cause = f"{quoted(text)} has a time zone, which a simulator's dates do not"
        raise fault(source, line, cause, "Give the simulator's own time, without an offset.")
    return iso_text(moment)


def iso_text(moment: datetime) -> str:
    return moment.date().isoformat() if moment.time() == time() else moment.isoformat()

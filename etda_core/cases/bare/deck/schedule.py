"""A deck's report steps, and what its wells do in each."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from datetime import datetime, timedelta

from etda_core.cases.bare.deck.wells import PRODUCED, Well, Wells
from etda_core.models.simulators.programs.deck.keywords import Keyword, Keywords, Record

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SPELLINGS = {"JLY": "JUL", "MAI": "MAY", "OKT": "OCT", "DES": "DEC"}
_DEFAULT_START = datetime(1983, 1, 1)
_AT_THE_TOP = ("", "RUNSPEC")
_ACTIONS = ("ACTION", "ACTIONG", "ACTIONR", "ACTIONS", "ACTIONW", "ACTIONX", "DELAYACT")


@dataclass(frozen=True)
class Step:
    end: datetime
    flowing: dict[str, Well]


class Schedule:
    def __init__(self, keywords: Keywords) -> None:
        chosen = keywords.named("METRIC", "FIELD", "LAB", "PVT-M", within=_AT_THE_TOP)
        self.units = chosen[-1].name if chosen else "METRIC"
        self.time_unit = timedelta(hours=1 if self.units == "LAB" else 24)
        self.phases = [one for one in PRODUCED if keywords.named(one, within=_AT_THE_TOP)]
        starts = keywords.named("START", within=_AT_THE_TOP)
        self.start = _date(starts[-1].records[0]) if starts else _DEFAULT_START
        self.steps: list[Step] = []
        self.actions = keywords.named(*_ACTIONS, within=["SCHEDULE"])
        wells, now, in_action = Wells(), self.start, False
        for keyword in keywords.all:
            in_action = keyword.name != "ENDACTIO" and (in_action or keyword in self.actions)
            if keyword.section != "SCHEDULE" or in_action:
                continue
            wells.apply(keyword)
            for end in self._ends(keyword, now):
                wells.end_step()
                flowing = {name: copy(well) for name, well in wells.by_name.items() if well.flows}
                self.steps.append(Step(_to_a_second(now := end), flowing))
        self.wells = wells.by_name
        if not self.steps:
            raise keywords.section("SCHEDULE").at.fault("has no report step", "Add DATES or TSTEP.")

    def _ends(self, keyword: Keyword, now: datetime) -> Iterator[datetime]:
        for record in keyword.records if keyword.name in ("DATES", "TSTEP") else ():
            for item in range(len(record.items) if keyword.name == "TSTEP" else 1):
                try:
                    is_date = keyword.name == "DATES"
                    end = _date(record) if is_date else now + self._length(record, item + 1)
                except OverflowError:
                    raise record.at.fault(
                        "TSTEP goes beyond the year 9999", "Shorten it."
                    ) from None
                if end < now:
                    cause = f"{keyword.name} goes back from {as_text(now)} to {as_text(end)}"
                    raise record.at.fault(cause, "Put the dates in order, after START.")
                if end > now:
                    yield (now := end)

    def _length(self, record: Record, item: int) -> timedelta:
        return self.time_unit * (record.number(item) or 0)


def as_text(moment: datetime) -> str:
    return _to_a_second(moment).isoformat().removesuffix("T00:00:00")


def _to_a_second(moment: datetime) -> datetime:
    return (moment + timedelta(seconds=0.5)).replace(microsecond=0)


def _date(record: Record) -> datetime:
    try:
        month = _MONTHS.index(_SPELLINGS.get(record.word(2), record.word(2))) + 1
        parts = map(float, (record.text(4) or "0").split(":"))
        seconds = sum(part * length for part, length in zip(parts, (3600, 60, 1), strict=False))
        return datetime(int(record.text(3)), month, int(record.text(1))) + timedelta(0, seconds)
    except (ValueError, OverflowError):
        cause = f"{' '.join(record.items)[:60]!r} is not a date"
        raise record.at.fault(cause, "Write it as in 1 JAN 2020 /.") from None

"""The user's table, checked against the deck's wells, cells and report steps."""

import difflib
import math
import re
from dataclasses import replace
from datetime import datetime

from etda_core.cases.bare.deck.history import NAME_LENGTH
from etda_core.cases.bare.deck.schedule import Schedule, as_text
from etda_core.cases.bare.readings import read_table
from etda_core.cases.bare.settings import Settings
from etda_core.cases.base import Case, Choices
from etda_core.errors import InvalidInputError, required
from etda_core.formats.case_files import Place
from etda_core.formats.contents import ObservationTable, SourceFile
from etda_core.formats.faults import listed, quoted
from etda_core.models.simulators.programs.deck.member import VECTOR

_MOST_FAULTS = 10


def read_vectors(
    case: Case, settings: Settings, choices: Choices, schedule: Schedule
) -> ObservationTable:
    """Return it with the deck's own spelling of each key and date."""
    table = read_table(case, settings, choices, "simulator")
    path = case.path.parent / required(choices.observations)
    source, count = SourceFile(path, path.name), len(required(table.values))
    if table.keys is None or (table.dates is None and table.times is None):
        role = "key" if table.keys is None else "date"
        if obstacle := table.reading.obstacles.get(f"{role}s"):
            raise obstacle
        remedy = (
            "Give each row a key such as WOPR:P1, a date and a value. Name a column as in "
            f"--set columns.{role}=HEADER."
        )
        raise Place(source).fault(f"has no column that is known as the {role}s", remedy)
    if table.dates is None:
        unit = "hours" if schedule.units == "LAB" else "days"
        case.notes.append(f"The table's times are taken as {unit} from {as_text(schedule.start)}.")
    keys, dates, faults = [], [], dict[str, InvalidInputError]()
    ends, shape = {as_text(step.end) for step in schedule.steps}, required(case.outline).shape
    for row in range(count):
        at = Place(source, table.lines[row] if table.lines else None)
        try:
            keys.append(_key(at, _written(table, row), schedule, shape))
            dates.append(date := as_text(moment := _moment(at, table, row, schedule)))
            if date not in ends and not choices.interpolate:
                near = sorted(schedule.steps, key=lambda step: abs(step.end - moment))[0].end
                cause = f"the deck has no report step at {date}; the nearest is {as_text(near)}"
                raise at.fault(cause, "Add --interpolate to read a date between two.")
        except InvalidInputError as error:
            faults.setdefault(error.cause, error)
    for fault in list(faults.values())[:_MOST_FAULTS]:
        with case.gathering():
            raise fault
    return replace(table, keys=tuple(keys), dates=tuple(dates))


def _written(table: ObservationTable, row: int) -> str:
    key, site = required(table.keys)[row] or "", table.sites[row] if table.sites else None
    is_apart = site and key != site and ":" not in key and key.upper().startswith(("W", "G"))
    return f"{key}:{site}" if is_apart else key


def _key(at: Place, written: str, schedule: Schedule, shape: tuple[int, ...]) -> str:
    vector, *parts = (part.strip() for part in written.split(":"))
    vector = vector.upper()
    if vector.startswith(("B", "C")) and parts:
        parts[-1] = parts[-1].replace(" ", "")
    if not re.fullmatch(VECTOR, ":".join([vector, *parts])) or not (parts or vector[0] == "F"):
        remedy = "Write it as in WOPR:P1, FOPR, GOPR:G1, RPR:2, BPR:3,4,1 or COPR:P1:3,4,1."
        raise at.fault(f"{quoted(written)} is not a summary vector's key", remedy)
    if vector[0] in "WC":
        parts[0] = _well(at, parts[0], schedule)[:NAME_LENGTH]
    if vector[0] in "BC":
        cell = zip(map(int, parts[-1].split(",")), shape[::-1], strict=True)
        if not all(1 <= index <= length for index, length in cell):
            cause = f"{quoted(written)} is outside the grid of {' × '.join(map(str, shape[::-1]))}"
            raise at.fault(cause, "Count I, J and K from 1.")
    return ":".join([vector, *parts])


def _well(at: Place, name: str, schedule: Schedule) -> str:
    spellings = {own: (own.upper(), own[:NAME_LENGTH].upper()) for own in schedule.wells}
    alike = (own for own, both in spellings.items() if name.upper() in both)
    if found := name if name in schedule.wells else next(alike, None):
        return found
    near = difflib.get_close_matches(name.upper(), schedule.wells) or list(schedule.wells)
    raise at.fault(f"the deck has no well {quoted(name)}", f"It has {listed(near) or 'none'}.")


def _moment(at: Place, table: ObservationTable, row: int, schedule: Schedule) -> datetime:
    start, end = schedule.start, schedule.steps[-1].end
    if table.dates and (written := table.dates[row]):
        if (moment := datetime.fromisoformat(written)).tzinfo:
            raise at.fault("a date has a time zone, and a deck's have none", "Leave it out.")
        if start < moment <= end:
            return moment
    elif table.times is not None and not math.isnan(time := float(table.times[row])):
        if 0 < time <= (end - start) / schedule.time_unit + 1e-6:
            return start + schedule.time_unit * time
        written = f"the time {time:g}"
    else:
        raise at.fault("the row has no date", "Give one.")
    cause = f"{written} is not within the deck's schedule, after {as_text(start)} to {as_text(end)}"
    raise at.fault(cause, "Leave the row out, or lengthen the schedule.")

"""What was measured at the wells, from the deck's history or from a summary file."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from etda_core.cases.bare.deck.schedule import Schedule, as_text
from etda_core.cases.bare.deck.wells import INJECTED, PRODUCED, Well
from etda_core.cases.base import Case
from etda_core.errors import InvalidInputError
from etda_core.models.simulators.base import MemberFailedError

NAME_LENGTH = 8
"""Of a well in the summary files."""
SUMMARY_ENDINGS = (".smspec", ".unsmry", ".fsmspec", ".funsmry")
_UNITS = {
    "METRIC": ("BAR", "SM3"),
    "FIELD": ("PSI", "STB", "MSCF"),
    "LAB": ("ATM", "SCC"),
    "PVT-M": ("ATM", "SM3"),
}


class Measured(NamedTuple):
    key: str
    date: str
    value: float


def well_vectors(schedule: Schedule) -> list[str]:
    return [*(one[phase] for one in (PRODUCED, INJECTED) for phase in schedule.phases), "WBHP"]


def from_deck(case: Case, schedule: Schedule) -> list[Measured]:
    """A value holds until the next one, and is set against the end of each report step."""
    found, repeated, controls = [], 0, Counter[str]()
    vectors = {*well_vectors(schedule), "WTHP"}
    for number, step in enumerate(schedule.steps):
        for name, well in step.flowing.items():
            controls[well.control] += well.history is not None
            for vector, value in (well.history or {}).items():
                if vector in vectors and vector != well.controlled:
                    found.append(Measured(_key(vector, name), as_text(step.end), value))
                    repeated += well.given_in < number
    if found:
        case.notes.append(
            f"WCONHIST and WCONINJH give {_described(found)}. Left out are defaulted items, wells "
            "that are shut or told a rate of 0, and what controls each well"
            + "; under LRAT that is the oil rate" * bool(controls["LRAT"])
            + "; under RESV every surface rate is kept" * bool(controls["RESV"])
            + "."
        )
    if repeated:
        case.notes.append(
            f"{repeated:,} of them carry on from an earlier report step, as in the simulator, and "
            "count as measured again."
        )
    if found and schedule.actions:
        action = schedule.actions[0]
        case.notes.append(f"{action.name} ({action.at}) is taken not to change the history.")
    return found


def from_summary(case: Case, schedule: Schedule, path: Path) -> list[Measured]:
    """Take its history, such as WOPRH; or if it has none, its own rates and pressures."""
    from etda_core.models.simulators.summary import vectors_at

    patterns = [f"{vector}{mark}:*" for vector in well_vectors(schedule) for mark in ("", "H")]
    try:
        ends = [step.end for step in schedule.steps]
        read = vectors_at(path.with_suffix(""), path.name, patterns, ends)
    except MemberFailedError as error:
        remedy = "Give the SMSPEC file, with its UNSMRY file beside it."
        cause = str(error).replace("the simulator wrote", "there are")
        raise InvalidInputError("--observations", cause, remedy) from None
    case.sources += [one for one in path.parent.iterdir() if _is_part(one, path)]
    for key, (_, unit) in read.items():
        if unit and not unit.upper().startswith(_UNITS[schedule.units]):
            cause = f"has {key} in {unit}, but the deck's units are {schedule.units}"
            raise InvalidInputError(path.name, cause, "Export it in those.")
    has_history = any(key[4] == "H" and (own > 0).any() for key, (own, _) in read.items())
    values = {
        key[:4] + key[4 + has_history :]: own
        for key, (own, _) in read.items()
        if (key[4] == "H") == has_history
    }
    found = []
    for number, step in enumerate(schedule.steps):
        for name, well in step.flowing.items():
            keys = {vector: _key(vector, name) for vector in (*well.rates, "WBHP")}
            own = {vector: values[key][number] for vector, key in keys.items() if key in values}
            end = as_text(step.end)
            found += [Measured(keys[one], end, float(own[one])) for one in _telling(well, own)]
    if not found:
        cause = "has no rate or pressure of the deck's open wells at any of its report steps"
        raise InvalidInputError(path.name, cause, "Check the wells' names and the dates.")
    which = "history vectors" if has_history else "wells' vectors"
    case.notes.append(
        f"The {which} of {path.name} give {_described(found)}. Left out are other dates than the "
        "deck's report steps, shut wells, and what controls each well."
    )
    return found


def _telling(well: Well, values: dict[str, float]) -> list[str]:
    """A summary has 0 for a pressure that is not known, and for all rates of a shut well."""
    rates = [values[one] for one in well.rates if one in values]
    if rates and not np.any(np.greater(rates, 0)):
        return []
    known = (one for one, value in values.items() if value > 0 or (value == 0 and one != "WBHP"))
    return [one for one in known if one != well.controlled]


def _is_part(path: Path, summary: Path) -> bool:
    return path.stem == summary.stem and path.suffix.lower() in SUMMARY_ENDINGS


def _key(vector: str, well: str) -> str:
    return f"{vector}:{well[:NAME_LENGTH]}"


def _described(found: list[Measured]) -> str:
    vectors, wells = (dict.fromkeys(one.key.split(":")[at] for one in found) for at in (0, 1))
    return (
        f"{len(found):,} observations of {', '.join(vectors)} at {len(wells):,} "
        f"well{'s' * (len(wells) > 1)}, from {found[0].date} to {found[-1].date}"
    )

"""The errors that are assumed where none are given, in the deck's units."""

import re
from collections.abc import Sequence

import numpy as np

from etda_core.cases.bare.deck.schedule import Schedule
from etda_core.support.arrays import Vector

_LEAST_PRESSURE = {"METRIC": 2.0, "FIELD": 30.0, "LAB": 2.0, "PVT-M": 2.0}
_PRESSURE = re.compile(r"W(BHP|THP|BP[459]?)|[FRBCG]PR[PH]?|B[OWG]PR")
_FRACTION = re.compile(r".WCT|B([OWG]SAT|S(OIL|WAT|GAS))")
_RATE = re.compile(r"W([OWLG])([PI])R")
_LEAST_SHARE = 0.02
"""Of a usual value. It is the error of a rate of 0, as before water breaks through."""
UNITS = {
    "METRIC": "sm³/day and bar",
    "FIELD": "stb/day, Mscf/day and psi",
    "LAB": "scc/hour and atm",
    "PVT-M": "sm³/day and atm",
}


def default_errors(
    schedule: Schedule, vectors: Sequence[str], values: Vector
) -> dict[str, tuple[float, float]]:
    """Return each vector's relative and least error."""
    found, vector_of = {}, np.array(vectors)
    for vector in dict.fromkeys(vectors):
        if _PRESSURE.fullmatch(vector):
            found[vector] = 0.01, _LEAST_PRESSURE[schedule.units]
        elif _FRACTION.fullmatch(vector):
            found[vector] = 0.0, 0.03
        else:
            usual = _usual_rate(schedule, vector, vector_of, values)
            usual = usual or np.abs(values[vector_of == vector]).max()
            found[vector] = 0.1, float(f"{_LEAST_SHARE * usual:.2g}") or 1.0
    return found


def _usual_rate(schedule: Schedule, vector: str, vector_of: Vector, values: Vector) -> float:
    """Return the median rate of liquid, or of gas, in the deck's history or else in the data."""
    if not (rate := _RATE.fullmatch(vector)):
        return 0.0
    alike = [f"W{phase}{rate[2]}R" for phase in ("G" if rate[1] == "G" else "OW")]
    histories = (well.history or {} for step in schedule.steps for well in step.flowing.values())
    totals = np.array([sum(history.get(one, 0.0) for one in alike) for history in histories])
    if not totals.any():
        totals = values[np.isin(vector_of, alike)]
    return float(np.median(totals[totals > 0])) if (totals > 0).any() else 0.0

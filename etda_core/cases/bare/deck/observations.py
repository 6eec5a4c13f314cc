"""The history and the user's data as one table, with errors and positions."""

from collections import Counter
from dataclasses import replace

import numpy as np

from etda_core.cases.bare.deck.errors import UNITS, default_errors
from etda_core.cases.bare.deck.history import (
    NAME_LENGTH,
    SUMMARY_ENDINGS,
    Measured,
    from_deck,
    from_summary,
)
from etda_core.cases.bare.deck.schedule import Schedule
from etda_core.cases.bare.deck.table import read_vectors
from etda_core.cases.bare.readings import errors_of
from etda_core.cases.bare.settings import Settings
from etda_core.cases.base import Case, Choices
from etda_core.errors import required
from etda_core.formats.case_files import Place
from etda_core.formats.contents import ObservationTable
from etda_core.formats.faults import listed
from etda_core.priors.mesh import centres
from etda_core.support.arrays import FloatArray, Vector


def gather_observations(
    case: Case, deck: Place, settings: Settings, choices: Choices, schedule: Schedule
) -> ObservationTable:
    history = from_deck(case, schedule) if settings.history else []
    given = _as_table([])
    if choices.observations:
        path = (case.path.parent / choices.observations).resolve()
        if path.suffix.lower() in SUMMARY_ENDINGS:
            given = _as_table(from_summary(case, schedule, path))
        else:
            given = read_vectors(case, settings, choices, schedule)
    elif not history:
        cause = "has no history in WCONHIST or WCONINJH, beyond what controls its open wells"
        remedy = "Give a table or a summary file with --observations."
        raise deck.fault(cause if settings.history else "its history is turned off", remedy)
    if case.has_faults:
        return given
    points = set(zip(required(given.keys), required(given.dates), strict=True))
    kept = [one for one in history if (one.key, one.date) not in points]
    if replaced := len(history) - len(kept):
        case.notes.append(f"--observations takes the place of {replaced:,} of the deck's values.")
    table = _joined(given, kept)
    _require_distinct_wells(deck, table, schedule)
    return replace(table, std=_errors(case, settings, schedule, table))


def placed(table: ObservationTable, schedule: Schedule, mesh: FloatArray) -> ObservationTable:
    """A well is at the middle of its connections, or else at its head. The field is nowhere."""
    wells = {name[:NAME_LENGTH]: well for name, well in schedule.wells.items()}

    def place_of(key: str) -> Vector:
        vector, *parts = key.split(":")
        cells: list[tuple[int, ...]] = []
        if vector[0] in "BC":
            cells = [tuple(map(int, parts[-1].split(",")))]
        elif vector[0] == "W":
            cells = list(wells[parts[0]].connections) or [(*wells[parts[0]].head, 1)]
        indices = np.array(cells, dtype=int).reshape(-1, 3)[:, ::-1] - 1
        indices = indices[((indices >= 0) & (indices < mesh.shape[:3])).all(axis=1)]
        return centres(mesh[*indices.T]).mean(axis=0) if len(indices) else np.full(2, np.nan)

    places = {key: place_of(str(key)) for key in set(required(table.keys))}
    return replace(table, locations=np.array([places[key] for key in required(table.keys)]))


def _as_table(found: list[Measured]) -> ObservationTable:
    keys, dates = tuple(one.key for one in found), tuple(one.date for one in found)
    return ObservationTable(np.array([one.value for one in found]), keys=keys, dates=dates)


def _joined(given: ObservationTable, history: list[Measured]) -> ObservationTable:
    """Of the user's columns, keep those that mean something for a deck."""
    own, count = _as_table(history), len(history)
    names = tuple(f"{one.key}@{one.date}" for one in history)
    std = np.full(len(required(given.values)), np.nan) if given.std is None else given.std
    used = None if given.assimilate is None else np.r_[np.ones(count, bool), given.assimilate]
    return ObservationTable(
        values=np.r_[required(own.values), required(given.values)],
        std=np.r_[np.full(count, np.nan), std],
        keys=(*required(own.keys), *required(given.keys)),
        dates=(*required(own.dates), *required(given.dates)),
        names=given.names and names + given.names,
        relations=given.relations and ("=",) * count + given.relations,
        assimilate=used,
        reading=given.reading,
    )


def _errors(case: Case, settings: Settings, schedule: Schedule, table: ObservationTable) -> Vector:
    std = required(table.std).copy()
    case.notes.append(f"The deck's units are {schedule.units}: {UNITS[schedule.units]}.")
    vector_of = np.array([str(key).partition(":")[0] for key in required(table.keys)])
    std[list(map(settings.sets_error_of, vector_of))] = np.nan
    if len(rows := np.flatnonzero(np.isnan(std))):
        vectors = vector_of[rows].tolist()
        defaults = default_errors(schedule, vectors, values := required(table.values)[rows])
        std[rows] = errors_of(case, settings, vectors, values, defaults)
    return std


def _require_distinct_wells(deck: Place, table: ObservationTable, schedule: Schedule) -> None:
    counts = Counter(name[:NAME_LENGTH] for name in schedule.wells)
    keys = (str(key).split(":") for key in required(table.keys))
    shared = {parts[1] for parts in keys if parts[0][0] in "WC" and counts[parts[1]] > 1}
    if alike := [name for name in schedule.wells if name[:NAME_LENGTH] in shared]:
        cause = f"the wells {listed(alike)} cannot be told apart in the summary files"
        raise deck.fault(cause, f"Make their first {NAME_LENGTH} characters differ.")

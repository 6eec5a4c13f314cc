"""A bare model's observations: the user's table, their errors, and the table that the request
names.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etda_core.cases.bare.settings import ByQuantity, Settings
from etda_core.cases.base import Case, Choices
from etda_core.errors import InvalidInputError, required
from etda_core.formats.contents import ObservationTable, Purpose
from etda_core.formats.faults import distinct, listed
from etda_core.formats.inputs import Inputs, local_files
from etda_core.formats.tables.ensemble_csv import text_cell
from etda_core.problem.files import with_side_files
from etda_core.problem.observation_sources import gather
from etda_core.problem.series import days_or_times, labels_of
from etda_core.spec.observations import ObservationsSpec, TableOptions
from etda_core.spec.parsing import parse
from etda_core.support.arrays import BoolArray, Vector
from etda_core.support.limits import Limits

TABLE = "observations.csv"
_HELD_OUT = 5
"""One part in so many."""
_OF_THE_TABLE = {*TableOptions.model_fields, "columns", "no_data", "day_first"}
_COLUMNS = {
    **{role: f"{role}s" for role in ("name", "site", "key", "kind", "layer", "date", "time")},
    "value": "values",
    "std": "std",
    "relation": "relations",
    "assimilate": "assimilate",
}


def read_table(
    case: Case, settings: Settings, choices: Choices, purpose: Purpose, **defaults: Any
) -> ObservationTable:
    """Read --observations as a request's file is read. `defaults` are further fields of that."""
    folder, name = case.path.parent, required(choices.observations)
    given = defaults | settings.model_dump(include=_OF_THE_TABLE, exclude_none=True)
    given |= {"locations": {"file": settings.locations}} if settings.locations else {}
    inputs = Inputs(
        local_files(folder, choices.encoding, choices.decimal), Limits.from_environment()
    )
    request = with_side_files({"observations": given | {"file": name}}, inputs)
    table = gather(
        parse(ObservationsSpec, request["observations"]), inputs, twin=False, purpose=purpose
    )[0]
    case.sources += [(folder / one).resolve() for one in (name, settings.locations) if one]
    if table.values is None:
        remedy = "Name it, as in --set columns.value=HEADER."
        raise InvalidInputError("--observations", "no column is known as the values", remedy)
    reading = table.reading
    case.notes += [*reading.notes, *reading.differences]
    if reading.unused:
        case.notes.append(f"The table's columns {listed(reading.unused)} are not used.")
    if skipped := reading.skipped:
        more = f"; and {len(skipped) - 5:,} more" * (len(skipped) > 5)
        case.notes.append(f"Left out as gaps: {'; '.join(skipped[:5])}{more}.")
    return table


def errors_of(
    case: Case,
    settings: Settings,
    quantities: Sequence[str],
    values: Vector,
    defaults: dict[str, tuple[float, float]],
) -> Vector:
    """Return max(relative × |value|, least). `defaults` has those two for each quantity."""
    errors, quantity_of = np.empty(len(values)), np.array(quantities)
    for key in ("relative_error", "error"):
        given, known = getattr(settings, key), set(map(str.lower, defaults))
        if isinstance(given, dict) and (
            unknown := [one for one in given if one.lower() not in known]
        ):
            cause = f"no observation without an error of its own is a {listed(unknown)}"
            raise InvalidInputError(f"the setting {key}", cause, f"There are {listed(defaults)}.")
    stated = []
    for quantity, (relative, least) in defaults.items():
        relative = _for(quantity, settings.relative_error) or relative
        least, rows = _for(quantity, settings.error) or least, quantity_of == quantity
        errors[rows] = np.maximum(relative * np.abs(values[rows]), least)
        stated.append(f"{quantity} {f'{100 * relative:g}%, at least ' * bool(relative)}{least:g}")
    case.notes.append(
        f"The errors are taken to be: {'; '.join(stated)}. Change them as in --set "
        f"error.{quantities[0]}=0.1 or --set relative_error.{quantities[0]}=0.05."
    )
    return errors


def _for(quantity: str, given: ByQuantity | None) -> float | None:
    if isinstance(given, dict):
        return next((one for key, one in given.items() if key.lower() == quantity.lower()), None)
    return given


def add_observations(case: Case, table: ObservationTable) -> None:
    """Put a table that has values and errors into the request, with the last fifth held out."""
    is_said = "assimilate" in table.reading.used.values() or (
        table.assimilate is not None and not table.assimilate.all()
    )
    if is_said:
        case.notes.append("The table says which observations are held out.")
    else:
        table = replace(table, assimilate=~_held_out(case, table))
    case.texts[TABLE], columns = as_csv(replace(table, names=table.names or _names(table)))
    case.request["observations"] = {"file": TABLE, "columns": columns, "no_data": []}
    case.request["observations"]["doubts"] = list(table.reading.doubts) or None


def _names(table: ObservationTable) -> tuple[str, ...] | None:
    """Return names such as W1@2021-03-31, if every observation has a key or a site."""
    unset = [None] * len(required(table.values))
    wells = [
        key or site for key, site in zip(table.keys or unset, table.sites or unset, strict=True)
    ]
    times = unset if table.times is None else [f"{time:.12g}" for time in table.times]
    pairs = zip(wells, table.dates or times, strict=True)
    return distinct(["@".join(filter(None, pair)) for pair in pairs]) if all(wells) else None


def _held_out(case: Case, table: ObservationTable) -> BoolArray:
    count = len(required(table.values))
    times, remedy = days_or_times(table, count), "A column assimilate would say otherwise."
    if len(np.unique(times[~np.isnan(times)])) > 1:
        first, last = np.nanmin(times), np.nanmax(times)
        held: BoolArray = times > last - (last - first) / _HELD_OUT
        which = "The last fifth of the record"
    else:
        labels = labels_of(table, count)
        numbers = {label: at for at, label in enumerate(dict.fromkeys(labels))}
        places = [numbers[label] for label in labels] if len(numbers) > 1 else range(count)
        held = np.array(places) % _HELD_OUT == _HELD_OUT - 1
        which = "The record has only one time, so every fifth well"
    if held.any():
        case.notes.append(
            f"{which} is held out, to test the match: {held.sum():,} of {count:,} observations. "
            f"{remedy}"
        )
    return held


def as_csv(table: ObservationTable) -> tuple[bytes, dict[str, str]]:
    """Return the table as a file, and the request's `columns` for it."""
    columns = {role: getattr(table, field) for role, field in _COLUMNS.items()}
    if table.locations is not None:
        columns |= {"x": table.locations[:, 0], "y": table.locations[:, 1]}
    if set(table.relations or "=") == {"="}:
        del columns["relation"]
    cells = {role: list(map(_cell, one)) for role, one in columns.items() if one is not None}
    cells = {role: column for role, column in cells.items() if any(column)}
    lines = map(",".join, [cells, *zip(*cells.values(), strict=True)])
    # The byte order mark outranks the --encoding of the user's own table.
    text = "".join(f"{line}\n" for line in lines).encode("utf-8-sig")
    return text, {role: role for role in cells}


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return "=" if value == "=" else text_cell(value)

"""One head for each location, and which of them are held out."""

from dataclasses import dataclass

import numpy as np

from etda_core.errors import required
from etda_core.formats.contents import ObservationTable, SourceFile
from etda_core.formats.faults import distinct, fault
from etda_core.support.arrays import BoolArray, FloatArray, IntArray, Matrix, Vector

FEWEST_WELLS = 3
_HELD_OUT_ONE_IN = 5
_MOST_LISTED = 8
_LONGEST_NAME = 240
# In widths of the range that holds the middle four fifths. So far out lie slips of the pen.
_STRAY_HEAD = 4
_STRAY_LOCATION = 20


@dataclass(frozen=True)
class Wells:
    names: list[str]
    locations: Matrix
    heads: Vector
    errors: Vector
    """As the table states them; 0 where it does not."""
    assimilate: BoolArray


def gather_wells(source: SourceFile, table: ObservationTable) -> tuple[Wells, list[str]]:
    """Return the wells in the table's order, and notes on what became of its rows."""
    rows, notes = _usable_rows(table)
    locations, values = required(table.locations)[rows], required(table.values)[rows]
    _, first, well_of = np.unique(locations, axis=0, return_index=True, return_inverse=True)
    if len(first) < FEWEST_WELLS:
        cause = f"has heads at {len(first)} place{'s' * (len(first) != 1)}"
        raise fault(source, None, cause, " ".join([f"Give at least {FEWEST_WELLS}.", *notes]))
    well_of, first = np.argsort(np.argsort(first))[well_of.ravel()], np.sort(first)

    def means(column: FloatArray | BoolArray) -> Vector:
        return np.bincount(well_of, column) / np.bincount(well_of)

    heads = values[first] + means(values - values[first][well_of])
    if repeats := len(rows) - len(first):
        scatter = np.sqrt(np.sum((values - heads[well_of]) ** 2) / repeats)
        notes.append(
            f"Readings at one place are averaged: {len(rows):,} became {len(first):,}. They "
            f"scatter by {scatter:.3g} about their averages, which a steady model cannot follow."
        )
    if len(set(table.dates or ())) > 1 or (table.times is not None and np.ptp(table.times) != 0):
        notes.append("Dates and times are passed over: all heads are taken as of one steady state.")
    if len(set(table.layers or ())) > 1:
        notes.append("Layers are passed over. If they are separate aquifers, draft each alone.")

    if table.assimilate is None:
        assimilate = _all_but_a_fifth(locations[first])
    else:
        assimilate = means(table.assimilate[rows]) > 0
    notes.append(_holding_out(assimilate, is_given=table.assimilate is not None))
    if assimilate.sum() < FEWEST_WELLS:
        cause = f"leaves {assimilate.sum()} of its wells to be matched"
        raise fault(source, None, cause, f"Mark at least {FEWEST_WELLS} to assimilate.")
    if np.ptp(heads[assimilate]) <= 1e-12 * np.abs(heads).max():
        remedy = "Check the column of heads: level water says nothing about an aquifer."
        raise fault(source, None, "has the same head in the wells to be matched", remedy)
    errors = np.zeros(len(values)) if table.std is None else np.nan_to_num(table.std[rows])
    names = distinct([_name(table, row) for row in rows[first]])
    return Wells(list(names), locations[first], heads, means(errors), assimilate), notes


def _name(table: ObservationTable, row: int) -> str:
    name = next((column[row] for column in (table.sites, table.names) if column), None)
    return (name or f"line {required(table.lines)[row]}")[:_LONGEST_NAME]


def _usable_rows(table: ObservationTable) -> tuple[IntArray, list[str]]:
    locations, values = required(table.locations), required(table.values)
    rows, notes = np.arange(len(values)), []
    if skipped := table.reading.skipped:
        notes.append(f"Left out as gaps: {_some(list(skipped))}.")

    def leave_out(unfit: BoolArray, why: str) -> IntArray:
        if unfit.any():
            names = [
                (_name(table, row), f"line {required(table.lines)[row]}") for row in rows[unfit]
            ]
            shown = [name if name == line else f"{name} ({line})" for name, line in names]
            notes.append(f"Left out {why}: {_some(shown)}.")
        return rows[~unfit]

    rows = leave_out(np.isnan(locations[:, 0]), "for lack of a place")
    if table.kinds:
        rows = leave_out(np.array(table.kinds)[rows] != "head", "as no heads")
    if table.relations:
        rows = leave_out(np.array(table.relations)[rows] != "=", "as bounds, not measurements")
    rows = leave_out(
        _strays(locations[rows], _STRAY_LOCATION), "as too far from the others for one grid"
    )
    why = "as likely slips, their heads being far from all others"
    return leave_out(_strays(values[rows, None], _STRAY_HEAD), why), notes


def _strays(points: Matrix, widths: float) -> BoolArray:
    # Distinct points, so that one logger's many readings do not make strays of the other wells.
    if len(different := np.unique(points, axis=0)) < 8:
        return np.zeros(len(points), dtype=bool)
    low = np.quantile(different, 0.1, axis=0, method="higher")
    high = np.quantile(different, 0.9, axis=0, method="lower")
    reach = widths * np.max(high - low)
    return np.asarray(((points < low - reach) | (points > high + reach)).any(axis=1))


def _all_but_a_fifth(locations: Matrix) -> BoolArray:
    """Hold out every fifth along the longer axis, which spreads them and spares the two ends."""
    order = np.argsort(locations[:, np.ptp(locations, axis=0).argmax()], kind="stable")
    assimilate = np.ones(len(locations), dtype=bool)
    if len(locations) >= _HELD_OUT_ONE_IN:
        assimilate[order[2:-1:_HELD_OUT_ONE_IN]] = False
    return assimilate


def _holding_out(assimilate: BoolArray, *, is_given: bool) -> str:
    count, held = len(assimilate), int((~assimilate).sum())
    if not held:
        why = (
            "The table holds no well out" if is_given else "There are too few wells to hold one out"
        )
        return f"{why}, so nothing tests the result."
    which = "as the table says" if is_given else "spread over the area"
    return (
        f"{held:,} of the {count:,} wells {'is' if held == 1 else 'are'} held out, {which}, to "
        "test the result. Their heads shape neither it nor the prior."
    )


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return "; ".join(items[:_MOST_LISTED]) + f"; and {more:,} more" * (more > 0)

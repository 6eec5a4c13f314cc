"""Missing values: the codes that stand for them, and leaving their rows out."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etda_core.formats.contents import KeptRows, ObservationTable
from etda_core.support.arrays import BoolArray, FloatArray, Vector

_NINES = [
    float("9" * digits + fraction)
    for digits in range(2, 9)
    for fraction in ("", ".9", ".99", ".999", ".25")
]
_USUAL_CODES = [-code for code in (*_NINES, 777, 7777, 888, 8888, 32767, 32768, 2**31, 1e10, 1e20)]
_USUAL_CODES += [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 1e20]
# MODFLOW's 1e30 and 3e30, NetCDF's 9.97e36, Surfer's 1.7e38, and the largest single.
_HUGE_CODES = (0.99e30, 3.5e38)


def equals_code(values: FloatArray, codes: Sequence[float]) -> BoolArray:
    """Compare in single precision too, through which many files have passed."""
    with np.errstate(over="ignore"):
        singles = np.asarray(codes, dtype=np.float32)
    found = np.isin(values, np.r_[codes, singles[np.isfinite(singles)]])
    # Programs print the largest single with any number of digits.
    for code in (code for code in codes if _HUGE_CODES[0] < abs(code) < _HUGE_CODES[1]):
        found |= np.abs(values / code - 1) < 1e-5
    return found


def is_usual_code(values: FloatArray) -> BoolArray:
    size = np.abs(values)
    return equals_code(values, _USUAL_CODES) | ((size > _HUGE_CODES[0]) & (size < _HUGE_CODES[1]))


def far_codes(values: Vector) -> BoolArray:
    """Mark the usual codes that cannot be values like the others."""
    coded = is_usual_code(values)
    others = values[~coded & ~np.isnan(values)]
    if not coded.any() or not others.size:
        return np.zeros_like(coded)
    low, high = others.min(), others.max()
    gap = np.maximum(low - values, values - high)
    far = (gap > high - low) & (gap > np.abs(values) / 2)
    return np.asarray(coded & (far | ((values < 0) & (low >= 0))))


def coded_gaps(
    values: Vector, no_data: Sequence[float] | None, *groupings: Sequence[Hashable] | None
) -> dict[int, str]:
    """Return why each row with a code is a gap. Rows alike in every grouping hold one quantity."""
    coded = equals_code(values, no_data or [])
    if no_data is None or len(no_data):
        plain = np.where(coded, np.nan, values)
        if (usual := is_usual_code(plain)).any():
            far = far_codes(plain)
            groups = defaultdict(list)
            for row, group in enumerate(zip(*filter(None, groupings), strict=True)):
                groups[group].append(row)
            for rows in groups.values():
                if (~usual[rows] & ~np.isnan(plain[rows])).any():
                    far[rows] = far_codes(plain[rows])
            coded |= far
    return {row: f"{values[row]:.9g} is a no-data code" for row in np.flatnonzero(coded).tolist()}


def taken(column: Any, rows: Sequence[int]) -> Any:
    if isinstance(column, np.ndarray):
        return column[list(rows)] if column.ndim else column
    return tuple(column[row] for row in rows)


def positions_in_responses(keys: Sequence[str | None] | None, count: int) -> tuple[int, ...]:
    """Number the rows of each key, as a simulator's list of numbers does, gaps included."""
    seen: Counter[str] = Counter()
    positions = []
    for key in keys or [None] * count:
        positions.append(seen[group := (key or "").casefold()])
        seen[group] += 1
    return tuple(positions)


def without_rows(table: ObservationTable, gaps: Mapping[int, str], count: int) -> ObservationTable:
    """Return the table of `count` rows less those in `gaps`, which says why they go."""
    if not gaps:
        return table
    rows = [row for row in range(count) if row not in gaps]
    before = table.reading.kept or KeptRows(tuple(range(count)), count)
    reading = replace(
        table.reading,
        kept=replace(before, positions=taken(before.positions, rows)),
        skipped=(
            *table.reading.skipped,
            *(f"{table.cite(row)}: {why}" for row, why in sorted(gaps.items())),
        ),
    )
    columns = {"indices": positions_in_responses(table.as_stated().keys, count)} | table.columns
    return ObservationTable(
        **{name: taken(column, rows) for name, column in columns.items()}, reading=reading
    )

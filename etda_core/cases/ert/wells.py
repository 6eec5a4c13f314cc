"""Where summary vectors are measured, from the wells in the case's decks."""

import re
from collections.abc import Iterable

import numpy as np

from etda_core.formats.contents import ObservationTable
from etda_core.formats.ert.points import BREAKTHROUGH_PREFIX
from etda_core.formats.grids.geometry import GridGeometry
from etda_core.formats.grids.wells import well_columns
from etda_core.support.arrays import Matrix


def observation_locations(
    table: ObservationTable, grid: GridGeometry, decks: Iterable[bytes]
) -> Matrix | None:
    """Add to the table's own locations; None if there is nothing to add."""
    wells = well_columns(decks)
    known = (
        np.full((len(table.keys or ()), 2), np.nan) if table.locations is None else table.locations
    )
    locations = known.copy()
    for row in np.flatnonzero(np.isnan(known[:, 0])).tolist():
        key = str((table.keys or ())[row]).removeprefix(BREAKTHROUGH_PREFIX)
        name = "".join(key.split(":")[1:2])
        if not (table.dates and table.dates[row]):
            continue
        if cell := re.fullmatch(r"[BC].*:(\d{1,9}),(\d{1,9}),\d+", key):
            columns = {(int(cell[1]), int(cell[2]))}
        else:
            columns = wells.get(name, set()) if key.startswith(("W", "C")) else set()
        if columns and all(0 < i <= grid.shape[2] and 0 < j <= grid.shape[1] for i, j in columns):
            locations[row] = np.mean([grid.middles[j - 1, i - 1] for i, j in sorted(columns)], 0)
    return None if np.array_equal(locations, known, equal_nan=True) else locations

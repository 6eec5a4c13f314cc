"""Rows of a table that give one point different values at one instant."""

from collections import defaultdict

import numpy as np

from etda_core.errors import required
from etda_core.formats.contents import ObservationTable
from etda_core.formats.faults import listed
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code

_MOST_SHOWN = 5


def simultaneous_readings(table: ObservationTable) -> list[Notice]:
    """A repeated hour in autumn, or a time of day that was not read, puts them there."""
    if not (table.dates or table.times is not None) or (table.names and not table.sites):
        return []
    wells, instants = table.wells_and_instants()
    others = filter(None, (table.kinds, table.series, table.relations))
    at_once = defaultdict(list)
    for row, point in enumerate(zip(instants, wells, *others, strict=True)):
        if point[0]:
            at_once[point].append(row)
    values, lines = required(table.values), required(table.lines)
    groups = [rows for rows in at_once.values() if len(rows) > 1 and np.ptp(values[rows]) > 0]
    if not groups:
        return []
    shown = []
    for first, second, *more in groups[:_MOST_SHOWN]:
        when = (table.dates and table.dates[first]) or f"time {required(table.times)[first]:g}"
        rest = f" and {len(more):,} more" * bool(more)
        shown.append(
            f"lines {lines[first]}{',' if more else ' and'} {lines[second]}{rest} at {when}"
        )
    shown += [f"and {len(groups) - _MOST_SHOWN:,} more instants"] * (len(groups) > _MOST_SHOWN)
    finding = f"Different readings of one point fall at one instant: {'; '.join(shown)}."
    if unused := table.reading.unused:
        finding += f" The columns not used are {listed(unused)}."
    return [Code.simultaneous_readings.notice(finding)]

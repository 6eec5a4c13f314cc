"""The periods that a forecast adds to the matched model's, and the points that lie in them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from etda_core.formats.contents import ObservationTable
from etda_core.formats.gaps import taken
from etda_core.models.base import ModelContext
from etda_core.models.darcy.timeline import Timeline
from etda_core.problem.observations import ObservationSet
from etda_core.problem.series import labels_of
from etda_core.spec.darcy import Darcy
from etda_core.spec.darcy.periods import date_at
from etda_core.spec.results.naming import name_stem
from etda_core.spec.results.reports import Notice
from etda_core.spec.results.warnings import Code
from etda_core.support.limits import Limits


class AddedPeriods:
    """Those that end after the matched model does, or that follow its last."""

    def __init__(self, matched: Darcy, forecast: Darcy, limits: Limits) -> None:
        self._limits, self._start_date = limits, forecast.start_date
        self._timeline, before = Timeline(forecast, limits), Timeline(matched, limits)
        ends, self._start = self._timeline.ends, before.ends[-1]
        follows = (ends == self._start) & (np.arange(len(ends)) >= len(before.ends))
        self._is_added = (ends > self._start) | follows

    def carry_on(self, points: ObservationSet) -> ObservationSet:
        """Return the points, and after them one for each series at each added period's end."""
        ends = np.unique(self._timeline.ends[self._timeline.ends > self._start]).tolist()
        table, count = points.table, len(points)
        if not ends:
            return points
        if not self._start:  # the match was steady, so its points had no time
            dates = (self._start_date,) * count if self._start_date else None
            table = replace(table, times=np.zeros(count), dates=dates)
        series = _series(table, count)
        total = count + len(series) * len(ends)
        self._limits.check("observations", total, "model.periods", "points to predict")
        rows = [*range(count), *(one[-1] for one in series for _ in ends)]
        columns: dict[str, Any] = {name: taken(one, rows) for name, one in table.columns.items()}
        times = ends * len(series)
        added = [date_at(self._start_date, end) if table.dates else None for end in ends]
        if table.dates:
            columns["dates"] = (*table.dates, *added * len(series))
        if table.times is not None or not all(added):
            own = np.full(count, np.nan) if table.times is None else table.times
            columns["times"] = np.r_[own, times]
        if table.names:
            whens = [date or f"{end:.15g}" for date, end in zip(added, ends, strict=True)]
            further = [f"{stem}@{when}" for stem in _stems(table.names, series) for when in whens]
        else:
            first = table.reading.kept.total if table.reading.kept else count
            further = [f"obs_{first + index}" for index in range(len(times))]
        columns["names"] = (*points.names, *further)
        table = replace(table, **columns)
        unmeasured = np.ones(total), np.full(total, np.nan), None, np.zeros(total, dtype=bool)
        return ObservationSet(points.spec, table, *unmeasured, points.notices, has_values=False)

    def notices(self, context: ModelContext) -> Iterator[Notice]:
        timeline, is_missed = self._timeline, self._is_added.copy()
        periods = np.searchsorted(timeline.firsts, timeline.moments(context).steps, "right") - 1
        is_ahead = timeline.observed_times(context) > self._start
        is_missed[periods[is_ahead | (timeline.ends[periods] == self._start)]] = False
        if missed := np.flatnonzero(is_missed).tolist():
            which = f"period {missed[0]}"
            if len(missed) > 1:
                which = f"{len(missed):,} periods, from {which} to period {missed[-1]}"
            yield Code.periods_not_predicted.notice(
                f"No point shows what happens in the added time of {which}."
            )


def _series(table: ObservationTable, count: int) -> list[list[int]]:
    """Return the rows of each quantity that changes with time, at each place."""
    found: dict[Any, list[int]] = {}
    for row, (label, kind) in enumerate(labels_of(table, count)):
        place = None if table.locations is None else table.locations[row].tobytes()
        key, layer = (column and column[row] for column in (table.keys, table.layers))
        if kind != "log_permeability":
            found.setdefault((label, kind, place, key, layer), []).append(row)
    return list(found.values())


def _stems(names: Sequence[str], series: list[list[int]]) -> list[str]:
    """Return P1 for a series that ends with P1_3, if that tells all series apart."""
    whole = [names[rows[-1]] for rows in series]
    stems = [name_stem(name) or name for name in whole]
    return stems if len(set(stems)) == len(stems) else whole

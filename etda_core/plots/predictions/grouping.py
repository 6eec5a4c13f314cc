"""Which observations belong in one panel. This does not load matplotlib."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from etda_core.problem.series import rows_by_quantity
from etda_core.spec.results.document import ObservationReport, Summary
from etda_core.spec.results.naming import name_stem
from etda_core.support.arrays import IntArray, Vector

_NO_ROWS = np.zeros(0, dtype=np.int64)


class Timeline(NamedTuple):
    """Rows of a report in the order of time. Dates count in days from 1970, as matplotlib's do."""

    rows: IntArray
    times: Vector


class Series(NamedTuple):
    predicted: Timeline
    observed: Timeline
    """The same, or for a forecast the matched job's observations there."""
    has_dates: bool


def quantities(report: ObservationReport) -> dict[str, IntArray]:
    """Split by what is observed, since the units differ. Lone values stay together."""
    groups = rows_by_quantity(report)
    lone = [label for label, rows in groups.items() if len(rows) == 1 and not report.kinds]
    rest = sorted(row for label in {"", *lone} for row in groups.pop(label, ()))
    if rest:
        groups["Other observations" if groups else "All observations"] = rest
    return {label: np.array(rows) for label, rows in groups.items()}


def series(summary: Summary) -> dict[str, Series]:
    """Return each well or key that has more than one time, by a label of its own."""
    report = summary.observations
    if not (report.dates or report.times):
        return {}
    has_dates = any(report.dates or ())
    own = _timelines(report, has_dates)
    history = _timelines(summary.forecast.observed, has_dates) if summary.forecast else own
    data = summary.forecast.observed if summary.forecast else report
    has_value = np.array(data.has_value or [bool(data.values)] * len(data.names))
    history = {
        identity: Timeline(rows[has_value[rows]], times[has_value[rows]])
        for identity, (rows, times) in history.items()
    }
    found: dict[str, Series] = {}
    varied = [len(set(_column(report, name))) > 1 for name in ("layers", "kinds")]
    for identity, line in own.items():
        observed = history.get(identity, Timeline(_NO_ROWS, np.zeros(0)))
        if np.ptp(np.r_[line.times, observed.times]) > 0:
            label = _label(report, line.rows, *varied)
            unique = label if label not in found else f"{label} ({len(found) + 1})"
            found[unique] = Series(line, observed, has_dates)
    return found


def located_rows(report: ObservationReport) -> IntArray:
    """A flow belongs to a whole river or side, whatever location it was given."""
    pairs = zip(_column(report, "locations"), _column(report, "kinds"), strict=True)
    return np.flatnonzero(
        np.array(report.has_value or True)
        & [location is not None and kind != "flow" for location, kind in pairs]
    )


def has_several_locations(report: ObservationReport) -> bool:
    return len({tuple(report.at("locations", row)[:2]) for row in located_rows(report)}) > 1


def _label(report: ObservationReport, rows: IntArray, with_layer: bool, with_kind: bool) -> str:
    layer, kind = (report.at(name, rows[0]) for name in ("layers", "kinds"))
    label = report.place(rows.tolist()) + (f", {kind}" if with_kind else "")
    return label + (f", layer {layer}" if with_layer and layer is not None else "")


def _column(report: ObservationReport, name: str) -> Sequence[Any]:
    return getattr(report, name) or [None] * len(report.names)


def _timelines(report: ObservationReport, has_dates: bool) -> dict[Hashable, Timeline]:
    times = axis_days(_column(report, "dates")) if has_dates else _times(report)
    keys, sites, locations, layers, kinds = (
        _column(report, name) for name in ("keys", "sites", "locations", "layers", "kinds")
    )
    timed = np.flatnonzero(np.isfinite(times))
    is_one = len(np.unique(times[timed])) == len(timed)
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for row in timed[np.argsort(times[timed], kind="stable")].tolist():
        key, location = keys[row], locations[row]
        key_suffices = key and (":" in key or kinds[row] == "flow")
        where = None if key_suffices else tuple(location) if location else sites[row]
        if not (key or where or is_one):
            where = name_stem(report.names[row])
        groups[key, where, layers[row] or 0, kinds[row] or "head"].append(row)
    return {identity: Timeline(np.array(rows), times[rows]) for identity, rows in groups.items()}


def _times(report: ObservationReport) -> Vector:
    return np.array(_column(report, "times"), dtype=float).clip(-1e150, 1e150)


def axis_days(dates: Sequence[str | None]) -> Vector:
    days: dict[str | None, float] = {}
    for text in filter(None, set(dates)):
        moment = datetime.fromisoformat(text)
        # A date axis needs room for its margins between the years 1 and 9999.
        if 1000 <= moment.year <= 9000:
            days[text] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86400
    return np.array([days.get(text, np.nan) for text in dates])

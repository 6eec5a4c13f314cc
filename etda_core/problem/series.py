"""Telling which observations make up a series, and of what kind it is."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Protocol

import numpy as np

from etda_core.analysis.model_error.series import Series
from etda_core.support.arrays import Vector

UNNAMED = "observations"


class Described(Protocol):
    """A table of observations, or a result's report of them."""

    def __getattribute__(self, name: str) -> Any: ...


def _column(points: Described, name: str, count: int) -> Sequence[Any]:
    column = getattr(points, name, None)
    return [None] * count if column is None else column


def labels_of(points: Described, count: int) -> list[tuple[str, str]]:
    """Return each point's series and kind.

    The series is the one that it is given, or else its key, its site or its location. A well's
    layers and kinds are series of their own. The kind of a key such as WOPR:P1 is WOPR.
    """
    names = ("series", "keys", "sites", "locations", "layers", "kinds")
    found = []
    for given, key, site, location, layer, kind in zip(
        *(_column(points, name, count) for name in names), strict=True
    ):
        kind = kind or (key.partition(":")[0] if key and ":" in key else "")
        kind = "" if kind == "head" else kind  # the default
        label = given or key or site or _at(location) or kind or UNNAMED
        if not given and not label.startswith(kind):
            label += f", {kind}"
        found.append((label + (f", layer {layer}" if layer and not given else ""), kind))
    return found


def rows_by_quantity(points: Described) -> dict[str, list[int]]:
    """Split by what is observed, such as drawdown or WOPR; under "" where that is not known."""
    groups, count = defaultdict(list), len(points.names)
    columns = (_column(points, name, count) for name in ("kinds", "keys", "locations"))
    for row, (kind, key, location) in enumerate(zip(*columns, strict=True)):
        # A key with a location but no colon is the name of a well.
        named = key and (":" in key or not location) and key.partition(":")[0]
        groups[(kind or "").replace("_", " ") or named or ""].append(row)
    return dict(groups)


def _at(location: Sequence[float] | None) -> str | None:
    if location is None or np.isnan(location[0]):
        return None
    return f"({', '.join(f'{one:.8g}' for one in location)})"


def days_or_times(points: Described, count: int) -> Vector:
    """Return dates as days since 1970, or else the times; NaN for a point with neither."""
    if not any(dates := _column(points, "dates", count)):
        return np.array(_column(points, "times", count), dtype=float).clip(-1e100, 1e100)
    moments = {text: datetime.fromisoformat(text) for text in set(dates) if text}
    epoch = datetime(1970, 1, 1, tzinfo=UTC)
    days = {
        text: (one.replace(tzinfo=one.tzinfo or UTC) - epoch).total_seconds() / 86400
        for text, one in moments.items()
    }
    return np.array([days.get(text, np.nan) for text in dates])


def series_of(labels: Sequence[tuple[str, str]], times: Vector, *, are_given: bool) -> Series:
    """Points with no time that are alone in their series form one for their kind."""
    counts = Counter(labels)
    labels = [
        (kind or UNNAMED, kind)
        if counts[label, kind] == 1 and np.isnan(time) and not are_given
        else (label, kind)
        for (label, kind), time in zip(labels, times.tolist(), strict=True)
    ]
    kinds = dict(reversed(labels))
    numbers = {label: at for at, label in enumerate(dict.fromkeys(label for label, _ in labels))}
    index = np.array([numbers[label] for label, _ in labels])
    is_untimed = np.bincount(index, np.isnan(times)) > 0
    return Series(
        list(numbers),
        [kinds[label] for label in numbers],
        index,
        np.where(is_untimed[index], np.nan, times),
    )

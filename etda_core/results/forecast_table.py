"""A forecast as a table, with a row for each point."""

from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

from numpy.typing import NDArray

from etda_core.analysis.statistics import PROBABILITIES
from etda_core.formats.tables.ensemble_csv import text_cell
from etda_core.results.unobserved import unobserved_points
from etda_core.spec.results.document import FORECAST_SIDES, Summary


def forecast_columns(
    summary: Summary, arrays: Mapping[str, NDArray[Any]]
) -> dict[str, Sequence[str | float | None]]:
    points = summary.observations
    columns: dict[str, Any] = {"name": points.names}
    for role in ("site", "key", "kind", "date", "time", "layer"):
        if any(one is not None for one in getattr(points, f"{role}s") or ()):
            columns[role] = getattr(points, f"{role}s")
    locations = points.locations or []
    for axis, role in enumerate("xyz"[: max(map(len, filter(None, locations)), default=0)]):
        columns[role] = [location[axis] if location else None for location in locations]
    for side in FORECAST_SIDES:
        path, prefix = f"summary.predictions.{side}", "" if side == "posterior" else f"{side}_"
        if f"{path}.mean" in arrays:
            found = [arrays[f"{path}.mean"], arrays[f"{path}.std"], *arrays[f"{path}.quantiles"]]
            for statistic, values in zip(("mean", "std", *PROBABILITIES), found, strict=True):
                columns[prefix + statistic] = values.tolist()
    if (nearest := arrays.get("summary.predictions.posterior.nearest")) is not None:
        columns |= _nearest_columns(nearest)
    if (measured := arrays.get("summary.predictions.measured.quantiles")) is not None:
        columns |= zip((f"measured_{one}" for one in PROBABILITIES), measured.tolist(), strict=True)
    return columns


def unobserved_columns(arrays: Mapping[str, NDArray[Any]]) -> dict[str, Sequence[Any]]:
    """Return a simulator's further outputs, with the columns of the points that they share."""
    if "unobserved.names" not in arrays:
        return {}
    points, path = unobserved_points(arrays), "summary.unobserved.posterior"
    found = [arrays[f"{path}.mean"], arrays[f"{path}.std"], *arrays[f"{path}.quantiles"]]
    columns: dict[str, Any] = {"name": points.names, "key": points.keys, "date": points.dates}
    columns |= zip(("mean", "std", *PROBABILITIES), (one.tolist() for one in found), strict=True)
    return columns | _nearest_columns(arrays[f"{path}.nearest"])


def _nearest_columns(nearest: NDArray[Any]) -> dict[str, list[str]]:
    pairs = zip(PROBABILITIES, nearest.tolist(), strict=True)
    return {f"{quantile}_member": list(map(str, ids)) for quantile, ids in pairs}


def write_forecast_csv(
    stream: BinaryIO, summary: Summary, arrays: Mapping[str, NDArray[Any]]
) -> None:
    columns = forecast_columns(summary, arrays)
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    if further := unobserved_columns(arrays):
        blank = [None] * len(further["name"])
        rows += zip(*(further.get(heading, blank) for heading in columns), strict=True)
    for row in rows:
        cells = ("" if one is None else text_cell(one) for one in row)
        stream.write(f"{','.join(cells)}\n".encode())

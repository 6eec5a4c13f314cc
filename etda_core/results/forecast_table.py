"""A forecast as a table, with a row for each point."""

from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

from numpy.typing import NDArray

from etda_core.analysis.statistics import PROBABILITIES
from etda_core.formats.tables.ensemble_csv import text_cell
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
    return columns


def write_forecast_csv(
    stream: BinaryIO, summary: Summary, arrays: Mapping[str, NDArray[Any]]
) -> None:
    columns = forecast_columns(summary, arrays)
    for row in (columns, *zip(*columns.values(), strict=True)):
        cells = ("" if one is None else text_cell(one) for one in row)
        stream.write(f"{','.join(cells)}\n".encode())

"""A simulator's outputs that were asked for and not observed, and the members behind a range."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from etda_core.analysis.statistics import Statistics, describe
from etda_core.errors import required
from etda_core.spec.results.document import ObservationReport, Summary
from etda_core.support.arrays import Matrix, Vector


def as_table(runs: Sequence[Mapping[str, float]]) -> tuple[NDArray[np.str_], Matrix]:
    """Return the outputs' names, and runs × names with NaN where a run gave none."""
    names = list(dict.fromkeys(name for run in runs for name in run))
    values = [[run.get(name, np.nan) for name in names] for run in runs]
    return np.array(names, dtype=str), np.array(values).reshape(len(runs), len(names))


def unobserved_arrays(
    runs: Sequence[Mapping[str, float]], members: NDArray[Any], weights: Vector | None
) -> dict[str, Any]:
    """Return a result's arrays for the outputs that every member gave."""
    names, values = as_table(runs)
    if not (whole := (np.abs(values) < 1e100).all(axis=0)).any():
        return {}
    found = describe(values[:, whole], weights)
    path = "summary.unobserved.posterior"
    return {
        "unobserved.names": names[whole],
        "unobserved.posterior": found.members,
        f"{path}.mean": found.mean,
        f"{path}.std": found.std,
        f"{path}.quantiles": found.quantiles,
        f"{path}.nearest": nearest_members(found, members),
    }


def unobserved_points(arrays: Mapping[str, NDArray[Any]]) -> ObservationReport:
    """Describe the outputs as points. A summary vector's name is its key, "@" and a date."""
    names = arrays["unobserved.names"].tolist()
    found = [re.fullmatch(r"(.+)@(\d{4}-\d\d-\d\d[T\d:]*)", name) for name in names]
    keys, dates = ([one and one[part] for one in found] for part in (1, 2))
    return ObservationReport(
        names=names, values=[], std=[], status=[], flags={}, keys=keys, dates=dates
    )


def as_points(
    summary: Summary, arrays: Mapping[str, NDArray[Any]]
) -> tuple[Summary, dict[str, Any]]:
    """Return a result whose predictions are these outputs, for the pictures of predictions."""
    points = unobserved_points({"unobserved.names": np.array([]), **arrays})
    own = {key: one for key, one in arrays.items() if key.startswith("summary.unobserved.")}
    renamed = {key.replace("unobserved", "predictions", 1): one for key, one in own.items()}
    return summary.model_copy(update={"observations": points}), renamed


def last_of_each(points: ObservationReport) -> list[int]:
    """Return the row of each vector's last date, and those of all other outputs."""
    keys = zip(required(points.keys), points.names, strict=True)
    return list({key or name: row for row, (key, name) in enumerate(keys)}.values())


def nearest_members(found: Statistics, members: NDArray[Any]) -> NDArray[Any]:
    """Return 3 × values: the id of the member nearest to each P10, P50 and P90."""
    values = required(found.members)
    rows = [np.abs(values - one).argmin(axis=0) for one in required(found.quantiles)]
    return np.asarray(members[np.array(rows)])

"""What follows a bare model's match: a member saved as a model, and a changed copy as forecast."""

import shutil
import tempfile
from itertools import compress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from etda_core.cases.bare.readings import TABLE, as_csv
from etda_core.cases.base import Case
from etda_core.errors import InvalidInputError, required
from etda_core.formats.contents import ObservationTable
from etda_core.formats.gaps import taken
from etda_core.models.simulators.programs.base import WholeModel
from etda_core.models.simulators.registry import Simulator
from etda_core.problem.series import days_or_times
from etda_core.results.result import Result

_WHAT_AND_WHERE = ("sites", "keys", "kinds", "layers", "locations")
_ROUNDING = 1e-9
_OF_THE_MATCH = ("multipliers", "faults", "vectors")


def save_model(result: Result, simulator: Simulator | None, member: str | None, path: Path) -> None:
    """Write a member, or else the posterior's mean logarithms, into a folder of its own."""
    inputs = simulator.inputs if simulator else ()
    if (model := next((one for one in inputs if isinstance(one, WholeModel)), None)) is None:
        cause = "only the match of a bare model can be saved as a model"
        raise InvalidInputError("--output", cause, "Ask for .npz or .csv.")
    if path.suffix.lower() != Path(model.path).suffix.lower():
        cause = "is another program's kind of file"
        raise InvalidInputError("--output", cause, f"Name it as in best/{model.path}.")
    if path.parent.exists() and any(path.parent.iterdir()):
        cause = f"the folder {path.parent.resolve()} is not empty, and a model has many files"
        raise InvalidInputError("--output", cause, f"Name a new one, as in best/{path.name}.")
    names, ids = list(result.summary.shapes), list(map(str, result.arrays["members"].tolist()))
    if member is None:
        values = {
            name: result.arrays[f"summary.parameters.{name}.posterior.mean"] for name in names
        }
    elif member in ids:
        values = {name: result.arrays[f"posterior.{name}"][ids.index(member)] for name in names}
    else:
        cause = f"{member!r} is not among the posterior's members"
        raise InvalidInputError("--member", cause, f"Name one such as {ids[0]}.")
    # The folder is whole or absent.
    with tempfile.TemporaryDirectory(prefix="etda-model-") as work:
        model.write_model(Path(work, path.name), model.factors(values), for_run=False)
        path.parent.mkdir(parents=True, exist_ok=True)
        for written in Path(work).iterdir():
            shutil.move(written, path.parent)


def as_matched(case: Case, matched: dict[str, Any]) -> None:
    """Give a model that was read without its observations what the match's simulator was told."""
    for given, old in zip(case.simulator["inputs"], matched["inputs"], strict=True):
        given |= {key: old[key] for key in _OF_THE_MATCH if key in old}


def forecast_points(model: Case, matched: Result, work: Path) -> dict[str, Any] | None:
    """Return the match's points, and each of its series at each of the model's later ends.

    Their table goes to `work`. If the model ends with the data, return None.
    """
    outline, report = required(model.outline), matched.summary.observations
    for mesh in matched.summary.geometry.meshes.values():
        if (shape := matched.arrays[mesh.key].shape[:-2]) != outline.shape:
            cause = f"has the cells {list(outline.shape)}, but the matched model has {list(shape)}"
            raise InvalidInputError(model.path.name, cause, "Keep the grid as it was.")
    count, has_dates = len(report.names), any(report.dates or ())
    field, ends = ("dates", outline.dates) if has_dates else ("times", outline.times)
    # A steady model's data have no time. They belong to the first period of its copy.
    own = getattr(report, field) or ends[:1] * count
    moments = days_or_times(SimpleNamespace(**{field: [*own, *ends]}), count + len(ends))
    last = np.nanmax(moments[:count]) if ends else np.inf
    if not (added := list(compress(ends, moments[count:] > last + _ROUNDING * abs(last)))):
        return None
    series = {str([report.at(one, row) for one in _WHAT_AND_WHERE]): row for row in range(count)}
    rows = [*range(count), *(row for row in series.values() for _ in added)]
    columns: dict[str, Any] = {
        name: taken(column, rows) for name in _WHAT_AND_WHERE if (column := getattr(report, name))
    }
    if report.locations:
        columns["locations"] = np.array([(one or [np.nan] * 2)[:2] for one in columns["locations"]])
    columns[field] = [*own, *added * len(series)]
    text, roles = as_csv(ObservationTable(**columns))
    (work / TABLE).write_bytes(text)
    return {"file": str(work.resolve() / TABLE), "columns": roles}

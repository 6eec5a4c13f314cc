"""What follows a bare model's match: a member saved as a model, and a changed copy as forecast."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from etda_core.cases.bare.readings import TABLE, as_csv
from etda_core.cases.base import Case
from etda_core.errors import InvalidInputError, required
from etda_core.formats.contents import ObservationTable
from etda_core.formats.gaps import taken
from etda_core.models.simulators.programs.base import WholeModel, parameter_of
from etda_core.models.simulators.registry import Simulator
from etda_core.problem.series import days_or_times
from etda_core.results.result import Result
from etda_core.spec.results.document import Summary

_WHAT_AND_WHERE = ("sites", "keys", "kinds", "layers", "locations")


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


def fit_to_match(copy: Case, original: Case, matched: Summary, work: Path) -> dict[str, Any] | None:
    """Give a changed copy the match's multipliers, and return the points to predict.

    Those are the match's own, and each of its series at each end that the copy adds. Their table
    goes to `work`. If the copy adds none, return None.
    """
    new, old = required(copy.outline), required(original.outline)
    if new.shape != old.shape:
        cause = f"has the cells {list(new.shape)}, but the matched model has {list(old.shape)}"
        raise InvalidInputError(copy.path.name, cause, "Keep the grid as it was.")
    for given in copy.simulator["inputs"]:
        names = original.simulator["inputs"][0]["multipliers"]
        given["multipliers"] = [name for name in names if parameter_of(name) in matched.shapes]
    if not (added := [end for end in new.ends if _moment(end) > _moment(old.ends[-1])]):
        return None
    report, count = matched.observations, len(matched.observations.names)
    series = {str([report.at(one, row) for one in _WHAT_AND_WHERE]): row for row in range(count)}
    rows = [*range(count), *(row for row in series.values() for _ in added)]
    columns: dict[str, Any] = {
        name: taken(column, rows) for name in _WHAT_AND_WHERE if (column := getattr(report, name))
    }
    if report.locations:
        columns["locations"] = np.array([(one or [np.nan] * 2)[:2] for one in columns["locations"]])
    # The ends have dates or times or both, and the match's points have those that they have.
    for name, part in (("times", 0), ("dates", 1)):
        if (own := getattr(report, name)) and added[0][part] is not None:
            columns[name] = [*own, *[end[part] for end in added] * len(series)]
    text, roles = as_csv(ObservationTable(**columns))
    (work / TABLE).write_bytes(text)
    return {"file": str(work.resolve() / TABLE), "columns": roles}


def _moment(end: tuple[float | None, str | None]) -> float:
    time, date = end
    return float(days_or_times(ObservationTable(dates=(date,)), 1)[0] if time is None else time)

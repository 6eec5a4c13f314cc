"""A run's members as a table, under the case's own names."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from etda_core.cases.base import Case
from etda_core.formats.tables.ensemble_csv import write_ensemble_csv
from etda_core.models.simulators.model import SimulatorModel
from etda_core.priors.members import MemberId
from etda_core.runs.ensemble import EnsembleRun
from etda_core.support.arrays import BoolArray, Matrix


def write_table(path: Path, ids: Sequence[MemberId], names: Sequence[str], values: Matrix) -> None:
    with path.open("wb") as stream:
        write_ensemble_csv(stream, ids, {"": values}, {"": names})


def write_parameters(
    path: Path, case: Case, run: EnsembleRun, kept: BoolArray | None = None
) -> None:
    """Write the members on offer, with the fixed and tied parameters, before scale and offset."""
    model, values = cast(SimulatorModel, run.problem.model), run.values()
    numbers = list(map(model.number_at, run.positions().tolist()))
    rows = np.arange(run.offered) if kept is None else np.flatnonzero(kept)
    table = np.empty((len(rows), len(case.scalar_names)))
    for line, row in zip(table, rows, strict=True):
        member = {name: one[row, ...] for name, one in values.items()}
        own = model.runner.scalars.values(member, numbers[row])
        line[:] = [own[name] for name in case.scalar_names]
    columns = {"": table} | {
        name: show(values[entry][rows]) for name, (entry, show) in case.fields.items()
    }
    ids = run.member_ids()
    with path.open("wb") as stream:
        write_ensemble_csv(stream, [ids[row] for row in rows], columns, {"": case.scalar_names})

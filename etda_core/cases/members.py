"""A run's members as a table, under the case's own names."""

from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from etda_core.cases.base import BASE, Case
from etda_core.formats.tables.ensemble_csv import write_ensemble_csv
from etda_core.models.simulators.base import Values
from etda_core.models.simulators.model import SimulatorModel
from etda_core.priors.members import MemberId
from etda_core.problem import Problem
from etda_core.spec.priors import GaussianVector
from etda_core.support.arrays import IntArray, Matrix
from etda_core.support.files import whole_file


def member_names(problem: Problem, positions: IntArray) -> list[MemberId]:
    priors = problem.request.prior.values()
    bases = {one.base for one in priors if isinstance(one, GaussianVector)}
    model = cast(SimulatorModel, problem.model)
    name = model.number_at if model.simulator.numbers else problem.parameters.id_at
    return [BASE if position in bases else name(position) for position in positions.tolist()]


def write_table(path: Path, ids: Sequence[MemberId], names: Sequence[str], values: Matrix) -> None:
    with whole_file(path) as stream:
        write_ensemble_csv(stream, ids, {"": values}, {"": names})


def scalar_table(case: Case, problem: Problem, positions: IntArray, values: Values) -> Matrix:
    """Return some members' scalars, with the fixed and tied ones, before scale and offset."""
    model = cast(SimulatorModel, problem.model)
    table = np.empty((len(positions), len(case.scalar_names)))
    for row, position in enumerate(positions.tolist()):
        member = {name: one[row, ...] for name, one in values.items()}
        own = model.runner.scalars.values(member, model.number_at(position))
        table[row] = [own[name] for name in case.scalar_names]
    return table


def write_parameters(
    path: Path, case: Case, problem: Problem, positions: IntArray, values: Values
) -> None:
    columns = {"": scalar_table(case, problem, positions, values)} | {
        name: show(values[entry]) for name, (entry, show) in case.fields.items()
    }
    with whole_file(path) as stream:
        write_ensemble_csv(
            stream, member_names(problem, positions), columns, {"": case.scalar_names}
        )

"""What etda run saves and says when a case has ended."""

import shutil
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import cast

import numpy as np

from etda_core.cases.base import Case
from etda_core.cases.members import write_parameters
from etda_core.cases.pest.reports import Reports
from etda_core.cases.workspace import RESULT
from etda_core.errors import required
from etda_core.problem import Problem
from etda_core.results.result import Result
from etda_core.runs.base import Round, Run
from etda_core.runs.ensemble import EnsembleRun
from etda_service.cli.output import save_result
from etda_service.cli.terminal import (
    figures,
    print_comparison,
    print_note,
    print_outcome,
    print_unobserved,
    printable,
)

_TABLE = "posterior.csv"
_MOST_TABLE_VALUES = 10**7
"""A larger table, some 200 MB of text, is written only when it is asked for."""
_MOST_FORECASTS = 10


def witness_of(case: Case | None, reports: Reports | None) -> Callable[[Run, Round], None] | None:
    """Return what a case does when a round has run."""
    if case is None or (hooks := case.hooks) is None:
        return reports

    def after_round(run: Run, _: Round) -> None:
        is_last = (
            cast(EnsembleRun, run).phase == "posterior" or run.problem.request.method.only_weights
        )
        hooks.after_round(run.round, is_last, print_note)

    return after_round


def run_single(case: Case, problem: Problem, reports: Reports) -> None:
    predictions = reports.run_single(problem, name := required(case.single))
    print_comparison(problem.observations, predictions, has_values=True)
    where = f"in the run's folder: {reports.obstacle}" if reports.obstacle else "beside the case"
    print(f"NOPTMAX is -2, so only {name} was run. PESTPP-IES's files for it are {where}")


def finish_case(
    options: Namespace,
    case: Case,
    problem: Problem,
    result: Result,
    folder: Path,
    reports: Reports | None,
) -> None:
    output, summary = options.output, result.summary.model_dump()
    are_alike = np.ptp(result.arrays["weights"]) == 0
    wants_table = are_alike and output and output.suffix.lower() == ".csv"
    size = sum(np.size(values) for values in case.arrays.values()) if case.fields else 0
    if wants_table or (are_alike and size <= _MOST_TABLE_VALUES):
        positions = problem.parameters.positions_of(result.arrays["members"])
        values = {name: result.arrays[f"posterior.{name}"] for name in result.summary.shapes}
        write_parameters(folder / _TABLE, case, problem, positions, values)
    if wants_table:
        shutil.copyfile(folder / _TABLE, output)
    elif output:
        save_result(result, options)
    if reports:  # What stands beside a weight of 0 is seldom a measurement.
        summary["diagnostics"]["validation"] = None
    print_outcome(summary, output)
    print_unobserved(result.arrays)
    if reports and are_alike and "predictions.posterior" in result.arrays:
        _print_forecasts(required(case.objective).forecasts, problem, result)
    if saved := [name for name in (_TABLE, RESULT) if (folder / name).exists()]:
        print(f"{' and '.join(saved)} {'are' if saved[1:] else 'is'} in {folder}")
    if reports:
        reports.conclude(problem, result)
        stem = case.path.stem
        where = f"there too: {reports.obstacle}" if reports.obstacle else "beside the case"
        print(f"{stem}.N.par.csv, {stem}.N.obs.csv and PESTPP-IES's other files are {where}")


def _print_forecasts(named: list[str], problem: Problem, result: Result) -> None:
    """Print those that the case names, or else a few observations that have no weight."""
    rows = np.flatnonzero(~problem.observations.assimilate).tolist()
    rows = rows if len(rows) <= _MOST_FORECASTS else []
    for row in list(map(problem.observations.names.index, named)) or rows:
        before, after = (
            " to ".join(figures(np.quantile(result.arrays[key][:, row], [0.05, 0.95]), 4))
            for key in ("predictions.prior", "predictions.posterior")
        )
        prior = f" (prior: {before})" if problem.request.method.updates else ""
        print(f"Forecast {printable(problem.observations.table.label(row))}, 90%: {after}{prior}")

"""A control file as a request and a simulator."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from itertools import chain
from typing import BinaryIO

import numpy as np

from etda_core.cases.base import NO_TIME_LIMIT, Case, Choices, FirstPass
from etda_core.cases.pest.commands import add_commands
from etda_core.cases.pest.method import add_budget, add_method
from etda_core.cases.pest.model import add_model
from etda_core.cases.pest.observations import add_observations
from etda_core.cases.pest.options import Options
from etda_core.cases.pest.phi_factors import rebalancing
from etda_core.cases.pest.prior import add_prior
from etda_core.cases.pest.restart import Restart
from etda_core.errors import required
from etda_core.formats.contents import SourceFile
from etda_core.formats.pest.control import ControlFile
from etda_core.problem import Problem
from etda_core.results.result import Result
from etda_core.support.arrays import Matrix


def translate(source: SourceFile, choices: Choices) -> Case:
    case = Case(source.path, sources=[source.path])
    control = ControlFile(source, source.path.parent)
    sections = chain.from_iterable(control.sections.values())
    case.tables = [path for section in sections for path in section.tables(source.path.parent)]
    options, has_weights = Options(control, case), True
    with case.gathering():
        has_weights = any(one.weight for one in control.observations)
    add_method(case, options, choices, has_weights=has_weights)
    # Like PEST++, a case without a seed gives the same answer each time.
    case.request["seed"] = choices.seed_or(options.whole("random_seed", 0) or 0)
    minutes = options.positive("overdue_giveup_minutes")
    case.simulator["time_limit"] = min(60 * (minutes or np.inf), NO_TIME_LIMIT)
    case.simulator["overdue_factor"] = options.positive("overdue_giveup_fac")
    case.simulator["retries"] = max(0, (options.whole("max_run_fail", 0) or 1) - 1)
    restart = None
    with case.gathering():
        restart = add_prior(case, control.parameters, options, choices)
    if choices.method is None:
        add_budget(case, options, restart if choices.runs_here else None)
    with case.gathering():
        add_observations(case, control, options)
    with case.gathering():
        add_model(case, control, options)
    with case.gathering():
        add_commands(case, control, runs_here=choices.runs_here)
    rebalance = None
    with case.gathering():
        rebalance = rebalancing(case, options)
    if rebalance and case.request["method"].get("type") == "none":
        rebalance, case.unused = None, [*case.unused, "ies_phi_factor_file"]
    elif rebalance and not choices.runs_here:
        cause = "phi factors need runs before there is a request"
        case.refuse(options.at("ies_phi_factor_file"), cause, "Use etda run, or give weights.")
    if restart and not choices.runs_here:
        case.notes.append("A request cannot hold the restart's runs, so it starts from the prior.")
    case.finish(choices)
    _add_first_pass(case, restart, rebalance, has_own_budget=choices.method is None)
    return case


def _add_first_pass(
    case: Case,
    restart: Restart | None,
    rebalance: Callable[[Problem, Matrix], None] | None,
    *,
    has_own_budget: bool,
) -> None:
    def take_the_prior_off_the_budget(problem: Problem) -> None:
        """It counts only the runs that are not reused."""
        if has_own_budget and "max_model_runs" in (method := case.request["method"]):
            method["max_model_runs"] -= problem.size

    def write_runs(stream: BinaryIO, problem: Problem) -> None:
        required(restart).write(stream, problem)
        if required(restart).parameters is None:
            take_the_prior_off_the_budget(problem)
        if rebalance:
            rebalance(problem, required(restart).outputs.of(problem.observations.names))

    def conclude(problem: Problem, result: Result) -> None:
        required(rebalance)(problem, result.arrays["predictions.prior"])
        take_the_prior_off_the_budget(problem)

    if restart:
        case.write_runs = write_runs
    elif rebalance:
        first = replace(case, request=deepcopy(case.request), arrays=dict(case.arrays))
        first.request["method"], size = {"type": "none"}, case.request["ensemble_size"]
        for name, prior in first.request["prior"].items():
            if prior["type"] == "ensemble":
                first.arrays[name], prior["members"] = (
                    case.arrays[name][:size],
                    prior["members"][:size],
                )
        case.first_pass = FirstPass("to weigh the groups", first, conclude, is_reused=True)

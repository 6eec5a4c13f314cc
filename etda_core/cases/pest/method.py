"""What NOPTMAX asks for: a match within so many runs, or runs with no update."""

from typing import Any

from etda_core.cases.base import MEAN, Case, Choices
from etda_core.cases.pest.options import Options
from etda_core.cases.pest.restart import Restart
from etda_core.problem.parameters import DEFAULT_ENSEMBLE_SIZE
from etda_core.spec.methods.kalman import MAX_ROUNDS

# The defaults of PESTPP-IES.
USUAL_MEMBERS, _LAMBDAS, _SCALES, _SUBSET, _LEAST_SUBSET = 50, 3, 3, -10, 4
_RUNS_PER_MEMBER = 9
"""What `auto` spends when it has no budget."""


def add_method(case: Case, options: Options, choices: Choices, *, has_weights: bool) -> None:
    """The budget is left for `add_budget`, since it depends on the members."""
    iterations = options.whole("noptmax", -2) or 0
    method = choices.method_with(min(iterations, MAX_ROUNDS) if iterations > 0 else None)
    if iterations == -2 and choices.method is None and choices.runs_here:
        method, case.single = {"type": "none"}, options.text("ies_run_realname").lower() or MEAN
    elif not has_weights:
        method = {"type": "none"}
        case.notes.append("All weights are 0, so the members are run once and not updated.")
    elif iterations < 0 and choices.method is None:
        method = {"type": "none"}
        case.notes.append(f"NOPTMAX is {iterations}, so the members are run once and not updated.")
    elif options.text("noptmax") and iterations <= 0 and choices.method is not None:
        case.notes.append(f"NOPTMAX is {iterations}, and --method takes its place.")
    case.request["method"] = method


def add_budget(case: Case, options: Options, restart: Restart | None) -> None:
    method: dict[str, Any] = case.request["method"]
    size = case.request.get("ensemble_size")
    if method["type"] == "none":
        return
    if iterations := options.whole("noptmax", -2):
        size = size or USUAL_MEMBERS
        method["max_model_runs"] = most = size + iterations * _runs_of_an_iteration(options, size)
        beside = f", beside {size:,} of the prior" if restart and restart.parameters else ""
        case.notes.append(
            f"NOPTMAX is {iterations}, for which PESTPP-IES would have "
            f"{most - size * bool(restart):,} runs. etda has at most as many{beside}."
        )
    elif options.text("noptmax"):
        method["max_model_runs"] = most = _RUNS_PER_MEMBER * (size or DEFAULT_ENSEMBLE_SIZE)
        case.notes.append(
            f"NOPTMAX is 0, for which PESTPP-IES would make one run, as etda check does. "
            f"etda run matches the case, with up to {most:,} runs."
        )


def _runs_of_an_iteration(options: Options, members: int) -> int:
    """Each iteration tries every lambda and scale on a subset, and the best on the others."""
    tried = len(options.items("ies_lambda_mults")) or _LAMBDAS
    tried *= len(options.items("lambda_scale_fac")) or _SCALES
    if (subset := options.whole("ies_subset_size", -100) or _SUBSET) < 0:
        subset = max(members * -subset // 100, _LEAST_SUBSET)
    return members + min(subset, members) * (tried - 1)

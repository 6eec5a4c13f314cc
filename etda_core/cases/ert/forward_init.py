"""FORWARD_INIT: a first pass in which the model makes its own fields, which are then the prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from etda_core.cases.base import Case, FirstPass
from etda_core.cases.ert.fields import InitialFiles
from etda_core.models.simulators.model import SimulatorModel
from etda_core.problem import Problem
from etda_core.results.result import Result


def numbers_as_prior(numbers: Sequence[int]) -> dict[str, Any]:
    """A request needs a prior, though all that differs between its members may be their number."""
    return {"IENS": {"type": "ensemble", "values": list(numbers)}}


def await_fields(case: Case, awaited: Sequence[InitialFiles]) -> None:
    """The first pass is the model's iteration 0, so that later it reads the fields it is given."""
    entries, request, simulator = {one.entry for one in awaited}, case.request, case.simulator
    prior = {name: one for name, one in request["prior"].items() if name not in entries}
    inputs = [one for one in simulator["inputs"] if one.get("parameter") not in entries]
    nothing = [{"type": "ert_parameters", "groups": {}, "path": "parameters.json"}]
    prior = prior or numbers_as_prior(range(request["ensemble_size"]))
    first = replace(
        case,
        request=request | {"method": {"type": "none"}, "prior": prior},
        simulator=simulator | {"inputs": inputs or nothing},
        arrays=dict(case.arrays),
    )
    simulator["first_iteration"] = 1

    def conclude(problem: Problem, result: Result) -> None:
        model = cast(SimulatorModel, problem.model)
        positions = problem.parameters.positions_of(result.arrays["members"]).tolist()
        numbers = list(map(model.number_at, positions))
        if len(numbers) < problem.size:
            _keep_only(case, result, positions)
            request["ensemble_size"], simulator["numbers"] = len(numbers), numbers
        for files in awaited:
            files.load(case, [(number, model.runner.folder_of(number, 0)) for number in numbers])

    purpose = "to have the model make its fields"
    case.first_pass = FirstPass(purpose, first, conclude, is_reused=False)


def _keep_only(case: Case, result: Result, positions: list[int]) -> None:
    """A field may depend on its member's scalars, so those that are left must stay together."""
    prior = case.request["prior"]
    for name in prior.keys() & result.summary.shapes.keys():
        if prior[name]["type"] == "ensemble":
            case.arrays[name] = case.arrays[name][positions]
        else:
            values = case.array(name, result.arrays[f"prior.{name}"])
            prior[name] = {"type": "ensemble", "values": values, "transform": "normal_score"}

"""Small simulators for tests, registered through a real TOML file."""

import json
from pathlib import Path

import numpy as np

from etda_core import assimilate
from etda_core.formats.inputs import Inputs
from etda_core.models.simulators.registry import load_simulators
from etda_core.models.simulators.running import run_member
from etda_core.problem import Problem
from etda_core.problem.observations import build_observations
from etda_core.spec.observations import ObservationsSpec
from etda_core.spec.parsing import parse
from etda_core.spec.request import JobRequest

EXAMPLES = Path(__file__).parents[4] / "examples"
JSON_INPUT = {"type": "json", "path": "in.json"}
NUMBERS = {"type": "numbers", "path": "out.txt"}
NAMED = {"type": "named", "path": "out.txt"}
SUMMARY = {"type": "summary", "path": "CASE"}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def register(folder, script="echo 1 > out.txt", **fields):
    table = {
        "command": ["sh", "-c", script],
        "retries": 0,
        "inputs": [JSON_INPUT],
        "outputs": [NUMBERS],
    }
    path = folder / "simulators.toml"
    path.write_text(f"[simulators]\ntoy = {toml(table | fields)}\n")
    return load_simulators(path)["toy"]


def observe(**fields):
    spec = parse(ObservationsSpec, {"std": 1.0} | fields)
    return build_observations(spec, Inputs(), twin=True)


def run(simulator, folder, values=None, **observations):
    values = {"a": np.float64(1.0)} if values is None else values
    return run_member(simulator, values, observe(**observations), folder / "scratch")


def problem(prior, **observations):
    request = {
        "model": {"type": "simulator", "name": "toy"},
        "prior": prior,
        "observations": {"std": 1.0} | observations,
        "twin": {},
        "method": {"type": "etkf"},
    }
    return Problem(parse(JobRequest, request), Inputs())


def example(name):
    """Return an example's simulator, request and checked problem."""
    request = json.loads((EXAMPLES / name / "request.json").read_text())
    simulator = load_simulators(EXAMPLES / name / "simulators.toml")[request["model"]["name"]]
    checked = Problem(parse(JobRequest, request), Inputs())
    simulator.check(checked)
    return simulator, request, checked


def history_match(simulator, request, observations, scratch):
    def model(values):
        members = (
            dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)
        )
        return [run_member(simulator, one, observations, scratch).predictions for one in members]

    return assimilate(request | {"model": {"type": "external"}}, model=model)

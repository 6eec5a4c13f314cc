"""Small simulators for tests, registered through a real TOML file."""

import json
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from etda_core.formats.inputs import Inputs
from etda_core.models.base import ModelContext
from etda_core.models.simulators.registry import load_simulators
from etda_core.models.simulators.running import MemberRunner
from etda_core.priors.factory import build_prior
from etda_core.problem.observations import build_observations
from etda_core.spec.observations import ObservationsSpec
from etda_core.spec.parsing import parse
from etda_core.spec.priors import PriorSpec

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
    table = {key: value for key, value in (table | fields).items() if value is not None}
    path.write_text(f"[simulators]\ntoy = {toml(table)}\n")
    return load_simulators(path)["toy"]


def observe(prior=None, **fields):
    spec = parse(ObservationsSpec, {"std": 1.0} | fields)
    observations = build_observations(spec, Inputs(), twin=True)
    priors = {
        name: build_prior(name, TypeAdapter(PriorSpec).validate_python(one), Inputs(), None)
        for name, one in (prior or {}).items()
    }
    return ModelContext(priors, observations.table, len(observations), Inputs())


def run(simulator, folder, values=None, **observations):
    values = {"a": np.float64(1.0)} if values is None else values
    return MemberRunner(simulator, observe(**observations), folder / "scratch").run(values)

import json
import shutil

import numpy as np
import pytest
from scipy.special import exp1

from etda_core import assimilate
from etda_core.models.simulators.registry import load_simulators
from tests.core.models.simulators.kit import EXAMPLES, run

needs_flow = pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
PRODUCERS = ("P1", "P2", "P3", "P4")


def example(name):
    """Return an example's simulator, its request, and the fields that match predictions."""
    request = json.loads((EXAMPLES / name / "request.json").read_text())
    simulator = load_simulators(EXAMPLES / name / "simulators.toml")[request["model"]["name"]]
    given = request["observations"]
    return simulator, request, {k: given[k] for k in ("names", "keys", "dates") if k in given}


def test_the_script_example_computes_the_theis_solution(tmp_path):
    simulator, _, observed = example("script")
    values = {"transmissivity": np.float64(300), "storativity": np.float64(4e-4)}
    days = np.array([2, 10, 60, 240, 1440]) / 1440
    expected = 800 / (4 * np.pi * 300) * exp1(30**2 * 4e-4 / (4 * 300 * days))
    member = run(simulator, tmp_path, values, **observed)
    np.testing.assert_allclose(member.predictions, expected, rtol=1e-10)


def test_the_script_example_finds_its_truth():
    result = assimilate(example("script")[1], simulators=EXAMPLES / "script/simulators.toml")
    assert result.arrays["posterior.transmissivity"].mean() == pytest.approx(450, rel=0.15)


@needs_flow
def test_flow_answers_the_five_spot_request(tmp_path):
    simulator, _, observed = example("fivespot")
    log_permx = np.random.default_rng(0).normal(4.6, 1, (15, 15))
    member = run(simulator, tmp_path, {"log_permx": log_permx}, **observed)
    assert member.cause is None
    # Nearly incompressible: on each date the producers take the 150 m³ a day that is injected.
    np.testing.assert_allclose(member.predictions.reshape(5, 9)[:, 1:].sum(axis=1), 150, rtol=0.02)


@needs_flow
def test_flow_sees_a_field_the_right_way_up(tmp_path):
    log_permx = np.full((15, 15), 4.0)
    log_permx[:7, 8:] = 6.0  # Low y and high x, where P2 is.
    keys = [f"WOPR:{well}" for well in PRODUCERS]
    simulator, values = example("fivespot")[0], {"log_permx": log_permx}
    rates = run(simulator, tmp_path, values, keys=keys, dates=["2020-03-31"] * 4).predictions
    assert PRODUCERS[rates.argmax()] == "P2"


@needs_flow
def test_a_deck_that_flow_refuses_fails_with_its_reason_in_the_log(tmp_path):
    simulator, _, observed = example("fivespot")
    member = run(simulator, tmp_path, {"log_permx": np.ones(3)}, **observed)
    assert member.cause.startswith("the simulator exited with code")
    assert b"PERMX" in member.log

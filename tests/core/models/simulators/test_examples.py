import shutil

import numpy as np
import pytest
from scipy.special import exp1

from etda_core.models.simulators.running import run_member
from tests.core.models.simulators.kit import example, history_match, run

needs_flow = pytest.mark.skipif(not shutil.which("flow"), reason="OPM Flow is not installed")
PRODUCERS = ("P1", "P2", "P3", "P4")


def test_the_script_example_computes_the_theis_solution(tmp_path):
    simulator, _, problem = example("script")
    values = {"transmissivity": np.float64(300), "storativity": np.float64(4e-4)}
    days = np.array([2, 10, 60, 240, 1440]) / 1440
    expected = 800 / (4 * np.pi * 300) * exp1(30**2 * 4e-4 / (4 * 300 * days))
    member = run_member(simulator, values, problem.observations, tmp_path)
    np.testing.assert_allclose(member.predictions, expected, rtol=1e-10)


def test_the_script_example_finds_its_truth(tmp_path):
    simulator, request, problem = example("script")
    result = history_match(simulator, request, problem.observations, tmp_path)
    assert result.arrays["posterior.transmissivity"].mean() == pytest.approx(450, rel=0.15)


@needs_flow
def test_flow_answers_the_five_spot_request(tmp_path):
    simulator, _, problem = example("fivespot")
    truth = {name: members[0] for name, members in problem.truth().items()}
    member = run_member(simulator, truth, problem.observations, tmp_path)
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
    simulator, _, problem = example("fivespot")
    member = run_member(simulator, {"log_permx": np.ones(3)}, problem.observations, tmp_path)
    assert member.cause.startswith("the simulator exited with code")
    assert b"PERMX" in member.log

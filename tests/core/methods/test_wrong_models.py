"""Whole jobs whose model is wrong: they stay steady, and learn what the model lacks."""

import numpy as np
import pytest

from benchmarks.suite import geologies, score
from etda_core import InvalidInputError, assimilate, forecast
from etda_core.plots.report import render_report
from etda_core.spec.results.document import ResultDocument
from tests.core.methods.known_posteriors import restored_at_every_step
from tests.sample_requests import codes, small

TIMES = np.arange(400.0)
NORMAL = {"type": "normal", "mean": 0, "std": 1}


def decay(values, times=TIMES):
    a, b, c = (values[name][:, None] for name in "abc")
    swing, rate = np.exp(np.minimum([b, c], 50))
    return a + swing * np.sin(times / 20) + np.exp(-rate * times / 100)


def request_with(errors, seed=0, **changes):
    truth = decay(
        {name: np.array([value]) for name, value in zip("abc", (0.5, 0.2, -0.5), strict=True)}
    )[0]
    values = truth + errors + np.random.default_rng(seed).normal(0, 0.02, 400)
    observations = {"values": values, "std": 0.02, "times": TIMES, "keys": ["well"] * 400}
    return {
        "model": {"type": "external"},
        "prior": dict.fromkeys("abc", NORMAL),
        "observations": observations
        | {"assimilate": (TIMES < 300).tolist()}
        | changes.pop("observations", {}),
        "method": {"type": "auto", "max_model_runs": 400},
        "seed": seed,
    } | changes


def wandering(seed):
    gaps = np.abs(np.subtract.outer(TIMES, TIMES))
    return np.linalg.cholesky(0.2**2 * np.exp(-gaps / 10)) @ np.random.default_rng(
        [1, seed]
    ).normal(size=400)


@pytest.mark.parametrize("size", [1, 30, 1e4])
@pytest.mark.parametrize("runs", [60, 400])
def test_with_the_stated_errors_alone_a_match_never_ends_worse_than_it_began(size, runs):
    method, stated = {"type": "auto", "max_model_runs": runs}, {"model_error": "none"}
    result = assimilate(
        request_with(size * wandering(0), method=method, observations=stated), model=decay
    )
    arrays = result.arrays
    prior, posterior = (
        np.median(
            np.sum((arrays[f"predictions.{side}"] - arrays["observations"])[:, :300] ** 2, axis=1)
        )
        for side in ("prior", "posterior")
    )
    assert posterior <= prior and result.summary.diagnostics.model_runs <= runs
    assert all(
        arrays[f"posterior.{one}"].std() <= 1.3 * arrays[f"prior.{one}"].std() for one in "abc"
    )
    members = {name: arrays[f"posterior.{name}"] for name in "abc"}
    np.testing.assert_allclose(arrays["predictions.posterior"], decay(members))
    assert result.summary.verdict.level == "poor" and result.summary.diagnostics.model_error is None


def test_a_last_step_that_breaks_the_fit_is_undone():
    calls = []

    def breaks_at_the_end(values):
        calls.append(values)
        return decay(values) + (len(calls) == 5)

    request = request_with(0, method={"type": "ipls", "rounds": 4}, ensemble_size=20)
    arrays = assimilate(request, model=breaks_at_the_end).arrays
    members = {name: arrays[f"posterior.{name}"] for name in "abc"}
    np.testing.assert_allclose(arrays["predictions.posterior"], decay(members))
    assert not np.isin(members["a"], calls[-1]["a"]).any()


def test_members_with_a_geology_of_their_own_get_the_exact_spread():
    cases = [geologies.one(seed) for seed in range(1, 6)]
    spreads = [
        score(one, assimilate(one.request, model=one.model))["exact_spread"] for one in cases
    ]
    np.testing.assert_allclose(spreads, 1, atol=0.25)


def test_three_rounds_are_enough_to_see_a_geology_of_their_own():
    method = {"method": {"type": "ipls", "rounds": 3}, "ensemble_size": 25}
    for one in map(geologies.several, range(1, 6)):
        found = score(one, assimilate(one.request | method, model=one.model))
        assert found["exact_spread"] == pytest.approx(1, abs=0.25)


def test_auto_stops_when_nothing_is_gained_and_named_rounds_are_run():
    request = request_with(0, method={"type": "auto"}, prior={"a": NORMAL}, ensemble_size=20)

    def runs(**changes):
        truth = {"b": np.array([0.2]), "c": np.array([-0.5])}
        return assimilate(
            request | changes, model=lambda one: decay(one | truth)
        ).summary.diagnostics.model_runs

    assert runs() <= 80 and runs(method={"type": "ipls", "rounds": 9}) == 200


@pytest.mark.parametrize(
    "method", [{"type": "auto", "max_model_runs": 400}, {"type": "esmda", "steps": 8}]
)
def test_learnt_errors_cover_the_truth_and_the_held_out_data(method):
    learn, inside, scores = {"model_error": "learn"} if method["type"] == "esmda" else {}, [], []
    for seed in range(6):
        request = request_with(wandering(seed), seed, method=method, observations=learn)
        result = assimilate(request, model=decay)
        found, level = result.summary.diagnostics, result.arrays["posterior.a"]
        assert 0.13 < found.model_error["well"].size < 0.4 and "model_error" in codes(
            result.summary
        )
        assert "times as large as stated" in result.summary.verdict.text
        inside.append(found.validation.coverage_90.posterior)
        scores.append((level.mean() - 0.5) / level.std())
    assert 0.8 < np.mean(inside) < 0.99 and np.abs(scores).max() < 3


def test_a_right_model_gives_what_the_stated_errors_do():
    stated = assimilate(request_with(0, observations={"model_error": "none"}), model=decay)
    result = assimilate(request_with(0), model=decay)
    assert np.array_equal(result.arrays["posterior.a"], stated.arrays["posterior.a"])
    noise = result.arrays["predictions.measured"] - result.arrays["predictions.posterior"]
    assert noise.std() == pytest.approx(0.02, rel=0.03) and codes(result.summary) == []


def test_a_lifted_logger_is_named_and_drags_nothing():
    result = assimilate(request_with(-4.0 * np.isin(TIMES, range(100, 106))), model=decay)
    assert result.summary.diagnostics.wild_readings == [f"obs_{row}" for row in range(100, 106)]
    (wild,) = (one.message for one in result.summary.warnings if one.code == "wild_readings")
    assert "obs_" not in wild and f"at time {TIMES[100]:g}'" in wild
    assert result.arrays["posterior.a"].mean() == pytest.approx(0.5, abs=0.02)
    assert result.summary.verdict.level == "caution"


def test_a_model_that_explains_nothing_is_called_so_first():
    request = request_with(wandering(0))
    result = assimilate(request, model=lambda values: values["a"][:, None] + np.cos(TIMES / 3))
    assert result.summary.verdict.text.startswith("The model does no better than the data's mean.")
    assert result.summary.verdict.level == "poor"


def test_a_forecast_of_a_reading_starts_from_the_last_residuals(tmp_path):
    errors = wandering(0) + 0.6 * np.exp(-np.abs(TIMES - 299) / 10)
    result = assimilate(request_with(errors), model=decay)
    times = np.array([299.5, 2000])
    points = {"observations": {"times": times.tolist(), "keys": ["well"] * 2}}
    ahead = forecast(result, points, model=lambda values: decay(values, times))
    soon, later = ahead.arrays["predictions.measured"].T
    assert soon.mean() == pytest.approx(result.arrays["observations"][299], abs=0.1)
    assert later.std() > 2 * soon.std()
    assert "an instrument would read" in ahead.summary.verdict.text
    ResultDocument.model_validate(result.to_dict())
    assert all("<img" in render_report(one.summary, one.arrays) for one in (result, ahead))
    again = restored_at_every_step(request_with(errors), tmp_path, decay)
    assert np.array_equal(
        again.arrays["predictions.measured"], result.arrays["predictions.measured"]
    )


def test_without_times_each_group_gets_a_size():
    errors = np.random.default_rng(1).normal(size=400) * np.tile([0.0, 0.5], 200)
    groups = {"times": None, "series": ["good", "bad"] * 200}
    found = assimilate(
        request_with(errors, observations=groups), model=decay
    ).summary.diagnostics.model_error
    assert found["bad"].size == pytest.approx(0.5, rel=0.2) and found["good"].size < 0.03
    assert found["bad"].correlation_time is None


@pytest.mark.parametrize(("name", "method"), [("layered", "tempered_etpf"), ("field", "hmc")])
def test_auto_learns_first_and_then_samples(name, method, tmp_path):
    request = small(name, method={"type": "auto"}, ensemble_size=100, seed=1)
    matched = assimilate(request | {"method": {"type": "etkf"}})
    values = np.tile(matched.arrays["observations"], 5) + np.random.default_rng(0).normal(0, 1, 80)
    locations = 5 * request["observations"]["locations"]
    request |= {
        "twin": None,
        "observations": {"values": values, "std": 0.02, "locations": locations},
    }
    request["observations"]["series"] = ["heads"] * 80

    result = assimilate(request)
    assert result.summary.method == method
    assert result.summary.diagnostics.model_error["heads"].size == pytest.approx(1, rel=0.3)
    assert "misfit_too_high" not in codes(result.summary)


def test_a_method_of_one_step_refuses_to_learn():
    with pytest.raises(InvalidInputError, match="etpf takes a single step"):
        assimilate(
            request_with(0, method={"type": "etpf"}, observations={"model_error": "learn"}),
            model=decay,
        )


def test_a_posterior_that_ran_away_is_called_so_first_and_agrees_with_nothing():
    calls = []

    def runs_away(values):
        calls.append(None)
        return decay(values) + (len(calls) > 1) * np.linspace(-50, 50, len(values["a"]))[:, None]

    verdict = assimilate(request_with(0, method={"type": "etkf"}), model=runs_away).summary.verdict
    assert verdict.text.startswith("The posterior fits the data worse than the prior did.")
    assert "too wide for the held-out data" in verdict.text


def test_a_point_with_no_value_is_neither_scored_nor_drawn():
    std = np.where(TIMES < 350, 0.02, 1e-30)
    request = request_with(1e6 * (TIMES >= 350), observations={"std": std})
    result = assimilate(request, model=decay)
    validation = result.summary.diagnostics.validation
    assert validation.count == 50 and validation.rmse.posterior < 0.03
    assert result.summary.observations.has_value == (TIMES < 350).tolist()
    assert "1,000,0" not in render_report(result.summary, result.arrays)

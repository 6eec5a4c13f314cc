import numpy as np
import pytest

from etda_core import assimilate
from tests.core.methods.known_posteriors import external
from tests.sample_requests import changed, codes, cubic, small


def linear(seed, *, noise=1.0, stated=1.0, parameters=4, count=40, members=200, method="etkf"):
    random = np.random.default_rng(seed)
    response = random.normal(size=(parameters, count))
    observed = random.normal(size=parameters) @ response + noise * random.normal(size=count)
    prior = {"type": "ensemble", "values": random.normal(size=(members, parameters))}
    request = {
        "model": {"type": "external"},
        "prior": {"x": prior},
        "observations": {"values": observed, "std": stated},
        "method": {"type": method},
    }
    return assimilate(request, model=lambda values: values["x"] @ response).summary


@pytest.mark.parametrize("seed", range(5))
def test_a_correct_posterior_gets_no_warning_on_its_misfit_or_spread(seed):
    assert codes(linear(seed)) == []


def test_errors_stated_too_small_or_too_large_are_told_apart():
    assert "misfit_too_high" in codes(linear(0, stated=0.3))
    assert "misfit_too_low" in codes(linear(0, stated=3.0))


def test_a_particle_filter_on_many_data_reports_both_collapses():
    found = codes(linear(0, parameters=40, members=50, method="etpf"))
    assert {"weight_collapse", "ensemble_collapse"} <= set(found)


def test_a_small_kalman_ensemble_on_many_data_reports_its_collapse():
    assert "ensemble_collapse" in codes(linear(0, parameters=200, count=400, members=20))


def test_etkf_on_the_cubic_says_what_to_try():
    (warning,) = assimilate(cubic(method={"type": "etkf"}, ensemble_size=2000)).summary.warnings
    assert warning.code == "misfit_too_high"
    assert "Leave the method out" in warning.message


def test_members_outside_their_declared_bounds_are_reported():
    prior = {"type": "uniform", "low": 2, "high": 6, "transform": "none"}
    request = changed(cubic(method={"type": "etkf"}), "prior.u", prior)
    assert "outside_bounds" in codes(assimilate(request).summary)
    kept = assimilate(changed(request, "prior.u.transform", "normal_score"))
    assert "outside_bounds" not in codes(kept.summary)


def test_held_out_observations_are_scored_and_do_not_move_the_posterior():
    observed = assimilate(small()).arrays["observations"]
    held = np.arange(16) % 4 == 0
    request = changed(small(twin=None), "observations.assimilate", (~held).tolist())
    result = assimilate(changed(request, "observations.values", observed))
    other = assimilate(changed(request, "observations.values", observed + 5 * held))
    np.testing.assert_array_equal(result.arrays["posterior.log_k"], other.arrays["posterior.log_k"])
    errors = (result.arrays["predictions.posterior"].mean(axis=0) - observed)[held]
    validation = result.summary.diagnostics.validation
    assert validation.count == 4
    assert validation.rmse.posterior == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert other.summary.diagnostics.validation.coverage_90.posterior == 0


@pytest.mark.parametrize("method", ["etkf", "esmda"])
def test_a_kalman_method_says_when_its_members_are_too_few_for_the_data(method):
    def found(count):
        return codes(linear(0, parameters=300, count=count, members=100, method=method))

    assert "sampling_error" in found(60)
    assert "sampling_error" not in found(10)


@pytest.mark.parametrize(
    "method", [{"type": "tempered_etpf", "moves": 1}, {"type": "mcmc", "steps": 30}]
)
def test_chains_that_hardly_moved_are_few_independent_draws(method):
    sharp = changed(small(method=method), "observations.std", 0.002)
    assert "sampling_error" in codes(assimilate(sharp).summary)
    assert "sampling_error" not in codes(assimilate(cubic(method={"type": method["type"]})).summary)


@pytest.mark.parametrize(("centre", "has_two"), [(0.3, True), (4, False)])
def test_a_mode_that_the_posterior_dropped_is_named(centre, has_two):
    prior = {"x": {"type": "normal", "mean": centre, "std": 1}}
    observations = {"values": [max(centre**2, 2)], "std": 0.1}
    result = external(lambda values: values["x"][:, None] ** 2, prior, observations)
    assert codes(result.summary) == ["several_modes"] * has_two
    assert all("x = -1." in warning.message for warning in result.summary.warnings)


@pytest.mark.parametrize("response", [np.positive, np.exp, lambda x: np.maximum(x - 1, 0)])
def test_data_drawn_from_the_prior_are_within_reach_and_a_wrong_unit_is_not(response):
    def flags(seed, error):
        drawn = response(np.random.default_rng(seed).normal(size=(101, 300)))
        drawn[0, 7] += error
        request = {
            "model": {"type": "precomputed", "predictions": drawn[1:]},
            "prior": {"x": {"type": "ensemble", "values": np.arange(100.0)}},
            "observations": {"values": drawn[0], "std": 0.01},
            "method": {"type": "etkf"},
        }
        return assimilate(request).summary.observations.flags

    assert sum(bool(flags(seed, 0)) for seed in range(20)) <= 1
    assert list(flags(0, 3000).values()) == ["outlier"]


DATES = [f"2021-03-{day:02}T00:00:00" for day in range(1, 31)]
KEYED = {"keys": ["WOPR:PROD1"] * 30, "dates": DATES}


@pytest.mark.parametrize(
    ("described", "label"),
    [
        (KEYED, "WOPR:PROD1 on 2021-03-08"),
        (KEYED | {"names": [f"n{row}" for row in range(30)]}, "WOPR:PROD1 on 2021-03-08"),
        ({"keys": ["rate"] * 30, "times": list(range(30))}, "rate at time 7"),
        ({"keys": ["rate"] * 30}, "rate (obs_7)"),
        ({"names": [f"n{row}" for row in range(30)], "dates": DATES}, "n7"),
        ({"locations": [[row, 2.5] for row in range(30)]}, "(7, 2.5)"),
        ({}, "obs_7"),
    ],
)
def test_a_warning_names_an_observation_by_its_well_and_date(described, label):
    def model(values):
        predictions = np.repeat(values["x"][:, None], 30, axis=1)
        predictions[0, 7] = np.nan
        return predictions

    request = {
        "model": {"type": "external"},
        "prior": {"x": {"type": "normal", "mean": 0, "std": 1}},
        "observations": {"values": 500.0 * (np.arange(30) == 7), "std": 0.1, **described},
        "method": {"type": "etkf"},
    }
    said = {one.code: one.message for one in assimilate(request, model=model).summary.warnings}
    assert f"predictions: {label}. " in said["observations_out_of_reach"]
    assert f"its prediction of {label} is NaN" in said["members_failed"]

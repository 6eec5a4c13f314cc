"""What the driver and the user may rely on, whichever method runs."""

import json

import numpy as np
import pytest

from etda_core.analysis.observations import Observations
from etda_core.methods.esmda import MOST_ADAPTIVE_STEPS
from etda_core.spec.methods.particles import MOST_STAGES
from etda_core.support.parallel import use_cores
from tests.core.methods.problems import (
    EVERY_METHOD,
    Linear,
    advance,
    parse,
    run,
    standard_normal,
    start,
)

every_method = pytest.mark.parametrize("options", EVERY_METHOD.values(), ids=EVERY_METHOD)
PROBLEM = Linear.random(8, 6, std=0.5, correlation=0.4)
PRIOR = standard_normal(40, 8)
TEMPERED = {"type": "tempered_etpf"}


def curved(ensemble):
    return PROBLEM(ensemble + 0.1 * ensemble**2)


def through_storage(snapshot):
    stored = {}
    for name, value in snapshot.items():
        if isinstance(value, np.ndarray):
            stored[name] = value.copy()
            stored[name].flags.writeable = False
        else:
            stored[name] = json.loads(json.dumps(value, allow_nan=False))
    return stored


def codes(method):
    return [warning.code for warning in method.warnings]


@every_method
def test_restoring_at_every_step_changes_no_bit(options):
    undisturbed = run(options, curved, PROBLEM.observations, PRIOR)

    method = start(options, PROBLEM.observations, PRIOR)
    while not method.done:
        advance(method, curved)
        saved = through_storage(method.snapshot())
        method = start(options, PROBLEM.observations, PRIOR)
        method.restore(saved)

    np.testing.assert_equal(method.snapshot(), undisturbed.snapshot())


@every_method
@pytest.mark.parametrize("size", [8, 60])
def test_units_and_order_of_observations_do_not_matter(options, size):
    problem, prior = Linear.random(size, 6, std=0.7, correlation=0.4), standard_normal(40, size)
    order, units = [3, 0, 5, 1, 4, 2], 10.0 ** np.array([-9, 0, 3, 7, -2, 1])
    converted = Observations(
        (problem.observations.values[order] + 20) * units,
        covariance=problem.errors[np.ix_(order, order)] * np.outer(units, units),
        locations=problem.observations.locations,
    )

    plain = run(options, problem, problem.observations, prior)
    other = run(options, lambda u: (problem(u)[:, order] + 20) * units, converted, prior)

    np.testing.assert_allclose(other.ensemble, plain.ensemble, atol=1e-6)
    np.testing.assert_allclose(
        np.average(other.ensemble, axis=0, weights=other.weights),
        np.average(plain.ensemble, axis=0, weights=plain.weights),
        atol=1e-6,
    )


@every_method
def test_progress_and_temperature_rise_to_one(options):
    method = start(options, PROBLEM.observations, PRIOR)
    fractions = [method.fraction]
    while not method.done:
        advance(method, curved)
        fractions.append(method.fraction)

    temperatures = [stage.temperature for stage in method.stages]
    assert (fractions[0], fractions[-1], temperatures[-1]) == (0, 1, 1)
    assert fractions == sorted(fractions)
    assert temperatures == sorted(temperatures)
    assert all(stage.misfit >= 0 for stage in method.stages)


@every_method
@pytest.mark.parametrize("wild", [1e30, -1e300])
def test_a_wild_response_gives_a_finite_result(options, wild):
    def model(ensemble):
        predictions = curved(ensemble)
        predictions[7, 2] = wild
        return predictions

    method = run(options, model, PROBLEM.observations, PRIOR)

    assert np.abs(method.ensemble).max() < 10
    through_storage(method.snapshot())


@every_method
def test_two_members_and_one_observation_are_enough(options):
    problem = Linear.random(3, 1, std=0.5)

    method = run(options, problem, problem.observations, standard_normal(2, 3))

    assert np.isfinite(method.ensemble).all()


@every_method
def test_a_member_that_fails_is_dropped_and_a_proposal_that_fails_is_not(options):
    method, dropped = start(options, PROBLEM.observations, PRIOR), 0

    def first_row_fails(ensemble):
        return np.vstack([np.full(6, np.nan), curved(ensemble[1:])])

    while not method.done:
        dropped += method.offer == "members"
        advance(method, first_row_fails)

    assert method.ensemble.shape == (40 - dropped, 8)
    assert np.isfinite(method.ensemble).all()


def test_chains_never_enter_where_the_model_fails():
    def model(ensemble):
        return np.where(ensemble < 0, np.nan, 0.0)

    prior = standard_normal(2000, 1)
    method = run({"type": "mcmc", "steps": 60}, model, Observations(0, std=1), prior)

    assert method.ensemble.min() > 0
    assert method.ensemble.mean() == pytest.approx(np.sqrt(2 / np.pi), abs=0.07)


@pytest.mark.parametrize(
    "options",
    [
        {"type": "etpf", "second_order": True},
        {"type": "etpf", "second_order": True, "transport": "sinkhorn"},
        {**TEMPERED, "moves": 0},
        {**TEMPERED, "moves": 0, "kalman_share": 0.7},
    ],
)
def test_declared_bounds_are_kept(options):
    prior = np.random.default_rng(1).uniform(size=(60, 20))
    problem = (options, lambda u: u[:, :2], Observations([1.1, -0.1], std=0.3), prior)

    free = run(*problem).ensemble
    bounded = run(*problem, limits=(np.zeros(20), np.ones(20))).ensemble

    assert np.abs(free - 0.5).max() > 0.5 >= np.abs(bounded - 0.5).max()


@pytest.mark.parametrize(
    "name",
    [n for n, one in EVERY_METHOD.items() if parse(one).space not in {"standard", "scores"}],
)
@pytest.mark.parametrize("size", [8, 60])
def test_a_constant_parameter_keeps_its_bits(name, size):
    prior = standard_normal(40, size).copy()
    prior[:, 3] = 0.1

    method = run(EVERY_METHOD[name], lambda u: curved(u[:, :8]), PROBLEM.observations, prior)

    assert (method.ensemble[:, 3] == 0.1).all()


@pytest.mark.parametrize("name", ["tempered-hybrid", "esmda-correlation", "etpf-sinkhorn"])
def test_the_number_of_cores_changes_no_bit(name):
    problem, prior = Linear.random(5000, 300, std=8), standard_normal(30, 5000)
    results = []
    for cores in (1, 2):
        with use_cores(cores):
            results.append(run(EVERY_METHOD[name], problem, problem.observations, prior).ensemble)

    np.testing.assert_array_equal(*results)


def test_importance_sampling_only_weights():
    method = run({"type": "importance_sampling"}, curved, PROBLEM.observations, PRIOR)

    assert method.ensemble is PRIOR
    assert method.effective_sample_size == pytest.approx(1 / np.sum(method.weights**2))


def test_stages_keep_the_effective_sample_size_asked_for():
    method = run({**TEMPERED, "ess_fraction": 0.8}, curved, PROBLEM.observations, PRIOR)

    sizes = [stage.effective_sample_size for stage in method.stages]
    assert sizes[:-1] == pytest.approx([32] * (len(sizes) - 1))
    assert method.effective_sample_size == pytest.approx(32)
    assert all(0 < stage.acceptance < 1 for stage in method.stages)


def test_without_moves_each_stage_weighs_fresh_predictions():
    offers = []

    def model(ensemble):
        offers.append(ensemble)
        return curved(ensemble)

    method = run({**TEMPERED, "moves": 0}, model, PROBLEM.observations, PRIOR)

    assert len(offers) == len(method.stages) > 1
    assert not np.allclose(offers[0], offers[1])


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({**TEMPERED, "moves": 1, "ess_fraction": 0.9999}, MOST_STAGES),
        ({"type": "esmda", "steps": "adaptive"}, MOST_ADAPTIVE_STEPS),
    ],
)
def test_stages_are_bounded_and_a_cut_is_reported(options, most):
    noise = np.random.default_rng(1)
    observations = Observations(np.zeros(6), std=1e-6)

    method = run(options, lambda u: noise.standard_normal((40, 6)), observations, PRIOR)

    assert len(method.stages) == most
    assert codes(method).count("stages_cut_short") == 1


def test_moves_that_hardly_mix_are_reported():
    problem = Linear.random(80, 30, std=0.1)

    method = run({**TEMPERED, "moves": 2}, problem, problem.observations, standard_normal(40, 80))

    assert "poor_mixing" in codes(method)


def test_mcmc_tunes_its_step_only_in_the_burn_in():
    options = {"type": "mcmc", "steps": 100, "burn_in": 50}

    sizes = [stage.step_size for stage in run(options, curved, PROBLEM.observations, PRIOR).stages]

    assert len(set(sizes[:9])) > 1
    assert len(set(sizes[9:])) == 1


def test_mcmc_too_short_to_judge_says_so():
    method = run({"type": "mcmc", "steps": 3}, curved, PROBLEM.observations, PRIOR)

    assert codes(method) == ["not_converged"]
    assert "r_hat" not in method.measures

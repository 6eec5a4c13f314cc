"""Methods against posteriors known in closed form, by quadrature or by symmetry."""

import numpy as np
import pytest

from etda_core.analysis.observations import Observations
from tests.core.methods.problems import EVERY_METHOD, Linear, moments, run, standard_normal


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_every_method_reaches_the_linear_gaussian_posterior(name):
    errors = 0.8**2 * np.array([[1, 0.3], [0.3, 1]])
    observations = Observations([0.9, -0.4], covariance=errors, locations=np.zeros((2, 2)))
    problem = Linear(np.array([[1.5, 0.5], [-0.5, 1.0]]), observations)
    mean, covariance = problem.posterior()
    members = 500

    method = run(EVERY_METHOD[name], problem, observations, standard_normal(members, 2))

    # Three and a half standard errors, from the members that the weights leave effective.
    share = 0.3 if name in {"importance_sampling", "letpf"} or name.startswith("etpf") else 1
    tolerance = 3.5 / np.sqrt(share * members)
    found_mean, found_covariance = moments(method)
    std = np.sqrt(np.diag(covariance))
    assert np.abs((found_mean - mean) / std).max() < tolerance
    assert np.abs((found_covariance - covariance) / np.outer(std, std)).max() < tolerance * 2**0.5


@pytest.mark.parametrize("steps", [1, 5, [9.333, 7, 4, 2], "adaptive"])
def test_esmda_on_a_linear_model_is_the_kalman_update_of_the_sample(steps):
    problem, prior = Linear.random(6, 4, std=0.1, correlation=0.5), standard_normal(30, 6)
    covariance, slope = np.cov(prior.T), problem.slope
    gain = covariance @ slope.T @ np.linalg.inv(slope @ covariance @ slope.T + problem.errors)
    mean = prior.mean(axis=0) + gain @ (problem.observations.values - problem(prior).mean(axis=0))

    method = run({"type": "esmda", "steps": steps}, problem, problem.observations, prior)

    np.testing.assert_allclose(moments(method)[0], mean, atol=1e-9)
    np.testing.assert_allclose(
        moments(method)[1], covariance - gain @ slope @ covariance, atol=1e-9
    )


def test_esmda_that_matches_the_prior_has_no_sampling_error_on_a_linear_model():
    problem, prior = Linear.random(6, 4, std=0.1, correlation=0.5), standard_normal(12, 6)

    method = run({"type": "esmda", "match_prior": True}, problem, problem.observations, prior)

    for found, exact in zip(moments(method), problem.posterior(), strict=True):
        np.testing.assert_allclose(found, exact, atol=1e-9)


def test_too_few_survivors_to_match_the_prior_give_plain_steps_and_a_warning():
    problem, prior = Linear.random(6, 4, std=0.1), standard_normal(7, 6)

    method = run({"type": "esmda", "match_prior": True}, problem, problem.observations, prior)

    plain = run({"type": "esmda"}, problem, problem.observations, prior)
    np.testing.assert_array_equal(method.ensemble, plain.ensemble)
    assert [warning.code for warning in method.warnings] == ["prior_not_matched", "sampling_error"]


def test_tempering_keeps_the_spread_with_more_parameters_than_members():
    problem = Linear.random(300, 4, std=0.1)
    mean, covariance = problem.posterior()

    method = run(
        {"type": "tempered_etpf"}, problem, problem.observations, standard_normal(200, 300)
    )

    std = np.sqrt(np.diag(covariance))
    assert np.mean(method.ensemble.std(axis=0) / std) == pytest.approx(1, abs=0.03)
    assert np.sqrt(np.mean(((method.ensemble.mean(axis=0) - mean) / std) ** 2)) < 2 / np.sqrt(200)
    observed_std = np.sqrt(np.diag(problem.slope @ covariance @ problem.slope.T))
    np.testing.assert_allclose(problem(method.ensemble).std(axis=0), observed_std, rtol=0.2)
    assert not method.warnings


def cubic(standard):
    u = 4 + standard
    return 7 / 12 * u**3 - 7 / 2 * u**2 + 8 * u


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("observed", [48, 150])
def test_tempering_matches_quadrature_on_the_cubic(observed, seed):
    points = np.linspace(-8, 8, 16001)
    density = np.exp(-0.5 * points**2 - 0.5 * ((cubic(points) - observed) / 4) ** 2)
    mean = np.average(points, weights=density)
    std = np.sqrt(np.average((points - mean) ** 2, weights=density))

    prior = standard_normal(1000, 1, seed)
    method = run({"type": "tempered_etpf"}, cubic, Observations(observed, std=4), prior, seed=seed)

    assert method.ensemble.mean() == pytest.approx(mean, abs=0.02)
    assert method.ensemble.std() == pytest.approx(std, rel=0.15)
    assert not method.warnings


def mirrored(ensemble):
    return np.column_stack([ensemble[:, 0] ** 2, ensemble[:, 0] * ensemble[:, 1]])


MIRRORED = Observations([1.5, 0.5], std=0.05)


def test_tempering_fills_both_modes_and_not_the_gap():
    method = run({"type": "tempered_etpf"}, mirrored, MIRRORED, standard_normal(500, 3))

    assert 0.35 < np.mean(method.ensemble[:, 0] > 0) < 0.65
    assert np.abs(method.ensemble[:, 0]).min() > 1


def test_mcmc_warns_when_chains_sit_in_separate_modes():
    sharp = MIRRORED.inflated(1e-4)

    method = run({"type": "mcmc", "steps": 300}, mirrored, sharp, standard_normal(50, 3))

    assert method.measures["r_hat"] > 2
    assert [warning.code for warning in method.warnings] == ["sampling_error", "not_converged"]


def test_mcmc_converges_on_sharp_data_in_many_dimensions():
    problem = Linear.random(60, 5, std=0.01)
    mean, covariance = problem.posterior()

    method = run(
        {"type": "mcmc", "steps": 600}, problem, problem.observations, standard_normal(200, 60)
    )

    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (method.ensemble - mean).T)
    assert np.mean(whitened**2) == pytest.approx(1, abs=3.5 * np.sqrt(2 / whitened.size))
    assert method.measures["r_hat"] < 1.1
    assert not method.warnings

"""Chains on a field that is too large for a basis, whose cells they move."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from etda_core import assimilate
from etda_core.analysis.sampling import pcn
from etda_core.analysis.sampling.mixture import Mixture
from etda_core.analysis.sampling.scores import CorrelatedScores
from tests.core.priors.building import field_spec, prior, textbook_covariance

SPECS = {
    "rough": field_spec(9, 8, range=[0.8, 0.4], angle=30),
    "smooth": field_spec(9, 8, covariance="gaussian", range=0.7),
    "uneven": field_spec(9, 8, grid={"dx": [2, 1, 1] * 3, "dy": [1, 2] * 4}, range=7),
}


@pytest.fixture(autouse=True)
def large(treat_as_large):
    treat_as_large()


def correlation_of(spec):
    return textbook_covariance(spec, *[prior(spec).locations()] * 2)


@pytest.mark.parametrize("name", SPECS)
def test_moves_leave_the_prior_invariant_whatever_the_axes(name):
    field, stream = prior(SPECS[name]), np.random.default_rng(1)
    scores = CorrelatedScores([(slice(72), field.embedding_in("scores"))])
    axes, duals = scores.principal(stream.standard_normal((72, 2)), 0)
    mixture = Mixture(np.ones(1), np.array([[1, -0.5]]), np.array([np.diag([0.6, 2])]))
    reference = pcn.Reference(axes, mixture, scores, duals)
    start = states = field.draw("scores", 1, np.arange(1500))

    for move in range(4):
        proposals = reference.propose(states, 0.7, seed=1, move=move)
        log_ratio = reference.log_prior_ratio(proposals) - reference.log_prior_ratio(states)
        states = np.where(np.log(stream.random((1500, 1))) < log_ratio[:, None], proposals, states)

    assert np.mean(states != start) > 0.5
    assert_allclose(duals.T @ axes, np.eye(2), atol=1e-10)
    points = states @ duals
    assert_allclose(points.T @ points / 1500, np.eye(2), atol=4 * np.sqrt(2 / 1500))
    drawn = np.cov(field.draw("scores", 2, np.arange(1500)).T)
    assert_allclose(np.cov(states.T), drawn, atol=5 * np.sqrt(4 / 1500))


@pytest.mark.parametrize("method", [{"type": "mcmc", "steps": 80}, {"type": "tempered_etpf"}])
def test_the_posterior_of_a_linear_model_is_the_exact_one(method):
    spec, cells, members = SPECS["rough"], [3, 30, 50, 70], 300
    covariance = np.pad(4 * correlation_of(spec), (0, 1))
    covariance[-1, -1] = 1
    seen = np.eye(73)[cells] + np.eye(73)[-1]
    values, mean = np.array([6.0, 0.0, 3.0, 2.0]), np.r_[np.full(72, 2.0), 0]
    gain = covariance @ seen.T @ np.linalg.inv(seen @ covariance @ seen.T + 0.1**2 * np.eye(4))
    exact_mean = mean + gain @ (values - seen @ mean)
    exact = covariance - gain @ seen @ covariance

    def joined(k, offset):
        return np.column_stack([k.reshape(len(k), -1), offset])

    request = {
        "model": {"type": "external"},
        "prior": {
            "k": spec | {"mean": 2, "std": 2},
            "offset": {"type": "normal", "mean": 0, "std": 1},
        },
        "observations": {"values": values.tolist(), "std": 0.1},
        "method": method,
        "ensemble_size": members,
        "seed": 1,
    }
    arrays = assimilate(request, model=lambda values: joined(**values) @ seen.T).arrays

    posterior = joined(arrays["posterior.k"], arrays["posterior.offset"])
    views = np.vstack([np.eye(73), seen])
    std = np.sqrt(np.diag(views @ exact @ views.T))
    errors = (posterior - exact_mean) @ views.T / std
    assert np.abs(errors.mean(axis=0)).max() < 4.5 / np.sqrt(members)
    assert_allclose(errors.std(axis=0), 1, atol=4.5 / np.sqrt(2 * members))

import numpy as np
import pytest

from etda_core.analysis.kalman.etkf import etkf
from etda_core.analysis.observations import Observations
from tests.core.analysis.paper_formulas import assert_close, covariance_of, kalman, make_case


@pytest.mark.parametrize("correlated", [False, True])
def test_etkf_is_the_kalman_update_on_a_linear_model(correlated):
    ensemble, _, observations = make_case(correlated=correlated).arguments
    model = np.random.default_rng(0).normal(size=(len(observations), ensemble.shape[1]))
    mean, prior = ensemble.mean(axis=0), np.cov(ensemble.T)
    gain = prior @ model.T @ np.linalg.inv(model @ prior @ model.T + covariance_of(observations))
    analysis = etkf(ensemble, ensemble @ model.T, observations)
    assert_close(analysis.mean(axis=0), mean + gain @ (observations.values - model @ mean))
    assert_close(np.cov(analysis.T), prior - gain @ model @ prior)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("sizes", [(30, 20, 7), (2, 3, 1), (10, 5, 40), (300, 2000, 16)])
def test_etkf_equals_its_textbook_form(sizes, correlated):
    ensemble, predictions, observations = make_case(*sizes, correlated=correlated).arguments
    precision = np.linalg.inv(covariance_of(observations))
    expected = kalman(ensemble, predictions, observations.values, precision)
    assert_close(etkf(ensemble, predictions, observations), expected)


def test_an_almost_exact_observation_leaves_the_others_their_say():
    ensemble = make_case(parameters=4).ensemble
    values, std = np.array([3.5, 2.5, 3.2]), np.array([1, 1e-20, 0.5])
    prior, mean = np.cov(ensemble.T), ensemble.mean(axis=0)
    gain = prior[:, :3] @ np.linalg.inv(prior[:3, :3] + np.diag(std**2))
    analysis = etkf(ensemble, ensemble[:, :3], Observations(values, std=std))
    assert_close(analysis.mean(axis=0), mean + gain @ (values - mean[:3]))
    assert_close(np.cov(analysis.T), prior - gain @ prior[:3])


def test_predictions_without_spread_change_nothing():
    ensemble, predictions, observations = make_case().arguments
    assert (etkf(ensemble, np.full_like(predictions, 0.1), observations) == ensemble).all()

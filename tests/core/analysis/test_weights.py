import numpy as np
import pytest
from scipy.stats import multivariate_normal

from etda_core.analysis.observations import Observations
from etda_core.analysis.weights import (
    effective_sample_size,
    importance_weights,
    log_likelihood,
    normalise,
)
from etda_core.errors import ComputationError
from tests.core.analysis.paper_formulas import assert_close, covariance_of, make_case


@pytest.mark.parametrize("correlated", [False, True])
def test_weights_follow_the_gaussian_density(correlated):
    _, predictions, observations = make_case(correlated=correlated).arguments
    density = multivariate_normal(observations.values, covariance_of(observations))
    expected = density.logpdf(predictions) - density.logpdf(observations.values)
    assert_close(log_likelihood(predictions, observations), expected)
    weights = importance_weights(predictions, observations)
    assert_close(weights, np.exp(expected) / np.exp(expected).sum(), 1e-13)


@pytest.mark.parametrize(("value", "std"), [(1e3, 1), (1e20, 1), (1e200, 1), (1e308, 1e-200)])
def test_a_far_observation_gives_all_weight_to_the_nearest_member(value, std):
    predictions, observations = np.array([[0.0], [2], [1]]), Observations([value], std=std)
    assert importance_weights(predictions, observations).tolist() == [0, 1, 0]
    assert np.isfinite(log_likelihood(predictions, observations)).all()


def test_misfits_too_large_for_a_float_keep_their_order():
    predictions = np.array([[3e200, 0], [1e200, 0], [2e200, 0]])
    observations = Observations([0, 0], covariance=[[1, 0.5], [0.5, 1]])
    assert np.argsort(log_likelihood(predictions, observations)).tolist() == [0, 2, 1]
    assert importance_weights(predictions, observations).tolist() == [0, 1, 0]


@pytest.mark.parametrize("wild", [1e30, -1e300])
def test_a_wild_member_leaves_the_other_weights_as_they_were(wild):
    _, predictions, observations = make_case(correlated=True).arguments
    expected = importance_weights(predictions[1:], observations)
    predictions[0] = wild
    assert_close(importance_weights(predictions, observations), [0, *expected], 1e-13)


def test_normalising_ignores_a_common_term_and_accepts_minus_infinity():
    assert_close(normalise(np.array([-1e4, -1e4 + np.log(3), -np.inf])), [0.25, 0.75, 0])


@pytest.mark.parametrize("log_weights", [[-np.inf, -np.inf], [0, np.nan]])
def test_log_weights_that_rank_nothing_are_an_error(log_weights):
    with pytest.raises(ComputationError, match="largest log weight"):
        normalise(np.array(log_weights))


def test_effective_sample_size_counts_equally_weighted_members():
    assert effective_sample_size(np.array([0.25, 0, 0.25, 0.25, 0.25])) == 4

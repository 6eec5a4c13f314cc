"""The O(m) likelihood against its dense covariance, and learning from known errors."""

import numpy as np
import pytest

from etda_core.analysis.model_error.learning import learn
from etda_core.analysis.model_error.likelihood import Likelihood, times_covariance
from etda_core.analysis.model_error.readings import model_errors
from etda_core.analysis.model_error.series import ModelError, Series
from etda_core.analysis.observations import Observations

ERROR = ModelError(
    *np.array([[0.1, 0.2, 0.7], [0.5, 1, 0], [3, 0.5, 1], [0.3, 0.2, 0], [400, 400, 1]])
)


def shuffled_series(count=45):
    stream = np.random.default_rng(0)
    index, times = stream.integers(0, 3, count), np.round(stream.uniform(0, 20, count))
    return Series("abc", ("", "", ""), index, np.where(index == 2, np.nan, times))


def dense(series, error):
    """Return K without its white part."""
    gaps = np.nan_to_num(np.abs(np.subtract.outer(series.times, series.times)))
    own = [part[series.index][:, None] for part in error]
    both = own[1] ** 2 * np.exp(-gaps / own[2]) + own[3] ** 2 * np.exp(-gaps / own[4])
    return both * np.equal.outer(series.index, series.index)


def test_whitening_at_uneven_and_repeated_times_is_that_of_the_dense_covariance():
    series, noise = shuffled_series(), np.linspace(0.01, 0.1, 45)
    covariance = dense(series, ERROR) + np.diag(noise + ERROR.white[series.index] ** 2)
    found, identity = (
        Likelihood(Observations(np.zeros(45), std=1), series, ERROR, noise),
        np.eye(45),
    )

    np.testing.assert_allclose(found.as_weights(found.whiten(covariance)), identity, atol=1e-10)
    np.testing.assert_allclose(found.colour(found.whiten(identity)), identity, atol=1e-10)
    np.testing.assert_allclose(times_covariance(identity, series, ERROR), dense(series, ERROR))
    assert found.log_variances.sum() == pytest.approx(np.linalg.slogdet(covariance)[1])
    assert found.inflated(4).misfit(noise) == pytest.approx(found.misfit(noise) / 4)


def test_the_errors_of_a_forecast_have_the_gaussian_conditional_mean_and_no_less_spread():
    series, seen = shuffled_series(), np.arange(45) < 30
    kernel, white = dense(series, ERROR), np.diag(ERROR.white[series.index] ** 2)
    residuals = np.random.default_rng(1).uniform(-1, 1, 30)
    gain = np.linalg.solve((kernel + white)[:30, :30] + 0.01 * np.eye(30), kernel[:30]).T
    std = np.sqrt(np.diag(kernel + white - gain @ kernel[:30]))

    rows, stream = np.tile(residuals, (20_000, 1)), np.random.default_rng(2)
    found = model_errors(rows, np.full(30, 0.1), seen, series, ERROR, stream)
    assert (np.abs(found.mean(axis=0) - gain @ residuals) < 0.04 * std).all()
    assert (found.std(axis=0) > 0.97 * std).all() and (found.std(axis=0) < 1.5 * std).all()


def ensemble_and_data(errors, stream):
    """Twenty members of a model with one parameter, about the truth."""
    shape = np.sin(np.arange(errors.size) / 7)
    predictions = np.outer(stream.normal(0, 0.01, 20), shape)
    return predictions, Observations(errors + stream.normal(0, 0.02, errors.size), std=0.02)


def test_each_series_gets_its_own_size_and_a_short_one_borrows():
    stream, counts = np.random.default_rng(0), [1500, 1500, 3]
    index = np.repeat(range(3), counts)
    series = Series("abc", ("",) * 3, index, np.concatenate([np.arange(float(n)) for n in counts]))
    truth = ModelError(*np.array([[0] * 3, [0.1, 0.4, 0], [10] * 3, [0] * 3, [1] * 3], dtype=float))
    errors = np.linalg.cholesky(dense(series, truth) + 1e-12 * np.eye(len(index))) @ stream.normal(
        size=len(index)
    )
    predictions, stated = ensemble_and_data(errors, stream)

    error = learn(stated, series, predictions, None, "if rejected").error
    np.testing.assert_allclose(error.short[:2], [0.1, 0.4], rtol=0.25)
    np.testing.assert_allclose(error.short_time[:2], 10, rtol=0.5)
    assert 0.05 < error.size[2] < 0.4


@pytest.mark.parametrize("wild", [[], [17], [40, 41, 42, 43, 44, 45, 46]])
def test_right_errors_are_not_rejected_and_wild_readings_are_found(wild):
    series = Series("a", ("",), np.zeros(300, dtype=int), np.arange(300.0))
    for seed in range(20):
        predictions, stated = ensemble_and_data(
            3.0 * np.isin(range(300), wild), np.random.default_rng(seed)
        )
        learnt = learn(stated, series, predictions, None, "if rejected")
        assert learnt.error is None and learnt.wild.tolist() == wild

"""The fast form of ipls against the plain one."""

import numpy as np
import pytest

from etda_core.analysis.linearisation import regression
from etda_core.analysis.linearisation.history import History
from etda_core.analysis.linearisation.judging import Persistence, got_worse, narrowed
from etda_core.analysis.linearisation.metric import Metric
from etda_core.analysis.linearisation.responses import Responses
from etda_core.analysis.linearisation.ridge import Ridge, WeightedKernel
from etda_core.analysis.linearisation.settings import SETTINGS, settings_changed
from etda_core.analysis.linearisation.smoother import Linearisation, Members
from etda_core.analysis.observations import Observations
from tests.core.analysis import ipls_formulas as plain

SIZE, MEMBERS = 14, 12
COVARIANCE = 0.8 ** np.abs(np.subtract.outer(range(SIZE), range(SIZE)))
UNCORRECTED = {
    "shrinkage_factor": 0.0,
    "volume_gain": 0.0,
    "relevance": False,
    "least_variation": 1e-9,
}


class Prior:
    mean, std, blocks, least_rows = np.zeros(SIZE), np.ones(SIZE), (slice(0, SIZE),), 1

    def times_covariance(self, rows, single=False):
        return rows @ COVARIANCE

    def deviations(self, count, *purpose):
        stream = np.random.default_rng(len(str(purpose)))
        return stream.multivariate_normal(self.mean, COVARIANCE, count)


@pytest.mark.parametrize("count", [5, 40], ids=["few observations", "more than runs"])
def test_a_draw_and_a_step_are_those_of_the_plain_formulas(count):
    stream, prior = np.random.default_rng(0), Prior()
    mixing, observed = stream.normal(size=(count, SIZE)) / 3, stream.normal(size=count)

    def residuals(u):
        return (np.sinh(u @ mixing.T) - observed) / 0.3

    fast = Linearisation(prior, Observations(observed, std=0.3), seed=1)
    metric, anchors = Metric(prior).images(np.eye(SIZE)), prior.deviations(MEMBERS, "anchors")
    with settings_changed(**UNCORRECTED):
        fast.add(anchors, 0.3 * residuals(anchors) + observed, least_rounds=1)
        fast.fit(curved=False)
        own = anchors, residuals(anchors)
        drawn, noise, multipliers = fast.draw(anchors, 0, damping=1, own=own, are_members=True)
        fast.add(drawn, 0.3 * residuals(drawn) + observed, least_rounds=2)
        fast.fit(curved=True)
        latest = np.arange(MEMBERS) % 2 == 0  # The others have to be looked for.
        members = Members(
            latest, drawn, residuals(drawn), anchors.copy(), noise.copy(), multipliers
        )
        stepped, _ = fast.step(
            members, np.ones(MEMBERS), is_first=True, from_anchor=True, is_noisy=False
        )

    first, second = np.arange(MEMBERS), MEMBERS + np.arange(MEMBERS)
    weights = plain.weights_of(residuals(anchors))
    plane = plain.best_regression(plain.Plane(metric), *own, weights, first)
    errors = plane.error_covariance(first)
    for u, e, found in zip(anchors, noise, drawn, strict=True):
        expected = plain.gauss_newton(u, residuals(u), u, e, plane.jacobian(u), COVARIANCE, errors)
        np.testing.assert_allclose(found, expected, atol=1e-7)

    runs, weights = np.vstack([anchors, drawn]), np.r_[weights, plain.weights_of(residuals(drawn))]
    shape = plain.Surface(
        metric, plain.squared_distances(anchors, anchors, metric).mean() / SETTINGS.bend
    )
    surface = plain.best_regression(shape, runs, residuals(runs), weights, second)
    errors = SETTINGS.error_share * surface.error_covariance(second)
    for run, u, anchor, e, found in zip(second, drawn, anchors, noise, stepped, strict=True):
        jacobian = surface.without(run).jacobian(u)
        expected = plain.gauss_newton(u, residuals(u), anchor, e, jacobian, COVARIANCE, errors)
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_step_is_undone_only_if_it_made_a_poor_fit_worse():
    old, new = np.array([1000.0, 1000, 10, 10]), np.array([2000.0, 900, 20, 500])
    assert got_worse(new, old, old, 10).tolist() == [True, False, False, True]


def test_only_a_parameter_that_is_wider_than_its_prior_is_narrowed():
    rows = np.random.default_rng(0).normal(size=(50, 2)) * [5, 0.5]
    before = rows.copy()
    narrowed(rows, np.ones(2))
    assert rows[:, 0].std() == pytest.approx(SETTINGS.widest)
    assert np.array_equal(rows[:, 1], before[:, 1])


@pytest.mark.parametrize(("own", "persists"), [(0.0, False), (1.0, True)])
def test_errors_persist_only_where_a_row_has_some_of_its_own(own, persists):
    stream, likeness, before = np.random.default_rng(0), Persistence(), None
    geology = own * stream.normal(size=(40, 3))
    for _ in range(3):
        errors = geology + stream.normal(size=(40, 3))
        likeness, before = likeness.after(before, errors, np.ones(40, dtype=bool))
    assert likeness.is_clear == persists


class Independent:
    def __init__(self, size):
        self.mean, self.std, self.blocks = np.zeros(size), np.ones(size), (slice(0, size),)
        self.least_rows = 1

    def times_covariance(self, rows):
        return rows

    def deviations(self, count, *purpose):
        return np.random.default_rng(0).normal(size=(count, len(self.std)))


def history_of(runs, residuals, weights, latest):
    history, metric = History(), Metric(Independent(runs.shape[1]))
    for some in (slice(-latest), slice(-latest, None)):
        history.add(metric, runs[some], residuals[some], weights[some], least_rounds=3)
    return history


def test_a_cholesky_factor_gives_the_plain_regression():
    stream = np.random.default_rng(0)
    runs, values, weights = (
        stream.normal(size=(20, 6)),
        stream.normal(size=(20, 3)),
        stream.random(20),
    )
    shape = plain.Surface(np.eye(6), 5.0)
    expected = plain.Regression(shape, runs, values, weights, 0.01)
    ridge = Ridge(WeightedKernel(shape.kernel(runs, runs), weights, 7), 0.01)
    np.testing.assert_allclose(ridge.coefficients(ridge.forward(values)), expected.b)
    np.testing.assert_allclose(ridge.errors(ridge.forward(values)), expected.errors(range(13, 20)))


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("bend", [1e-6, 0.1, 3])
def test_the_search_for_a_ridge_ends_where_trying_all_does(monkeypatch, curved, bend):
    stream = np.random.default_rng(0)
    runs = stream.normal(size=(320, 90))
    residuals = runs @ stream.normal(size=(90, 4)) + bend * runs[:, :4] ** 2
    history = history_of(runs, residuals, 0.1 + stream.random(320), 80)
    searched = regression.regress(history, residuals, curved=curved)
    monkeypatch.setattr(regression, "_FEW_RUNS", 1000)
    expected = regression.regress(history, residuals, curved=curved)
    assert searched.score == pytest.approx(expected.score, rel=0.002)
    searched, expected = searched.fit(), expected.fit()
    assert (searched.nearness is None) == (expected.nearness is None)
    np.testing.assert_allclose(
        runs.T @ searched.coefficients, runs.T @ expected.coefficients, rtol=0.02, atol=0.02
    )


@pytest.mark.parametrize("bounds", [0, 3, 30])
def test_responses_keep_all_that_the_runs_vary_in(bounds):
    stream = np.random.default_rng(0)
    residuals, sides = stream.normal(size=(8, 50)), stream.permutation(np.arange(50) < bounds) * 1.0
    responses, some = Responses(residuals, sides), np.array([40, 2, 17])
    reduced = responses.reduced(residuals)
    assert responses.is_bound.tolist() == [False] * 8 + [True] * min(bounds, 8)
    np.testing.assert_allclose(responses.whole(reduced), residuals)
    np.testing.assert_allclose(responses.whole(reduced, some), residuals[:, some])
    np.testing.assert_allclose(
        responses.reduced(residuals[:, some], some),
        responses.reduced(residuals * np.isin(range(50), some)),
    )

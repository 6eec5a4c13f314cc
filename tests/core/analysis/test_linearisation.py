"""The fast form of ipls against the plain one."""

import numpy as np
import pytest

from etda_core.analysis.linearisation.history import Metric
from etda_core.analysis.linearisation.judging import Persistence, got_worse, narrowed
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
    mean, std, blocks = np.zeros(SIZE), np.ones(SIZE), (slice(0, SIZE),)

    def times_covariance(self, rows):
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
    metric, anchors = Metric(prior)(np.eye(SIZE)), prior.deviations(MEMBERS, "anchors")
    with settings_changed(**UNCORRECTED):
        fast.add(anchors, 0.3 * residuals(anchors) + observed, least_rounds=1)
        fast.fit(curved=False)
        own = anchors, residuals(anchors)
        drawn, noise, multipliers = fast.draw(anchors, 0, damping=1, own=own, are_members=True)
        fast.add(drawn, 0.3 * residuals(drawn) + observed, least_rounds=2)
        fast.fit(curved=True)
        members = Members(drawn, residuals(drawn), anchors.copy(), noise.copy(), multipliers)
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

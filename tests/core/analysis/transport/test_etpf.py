import numpy as np
import pytest
from scipy.linalg import null_space, orthogonal_procrustes
from scipy.special import softmax
from scipy.stats import ortho_group

from etda_core.analysis.observations import Observations
from etda_core.analysis.transport.etpf import etpf
from etda_core.analysis.transport.second_order import _polar
from etda_core.analysis.transport.sinkhorn import REGULARIZATION, sinkhorn_plan
from etda_core.errors import InvalidInputError

either_transport = pytest.mark.parametrize("transport", ["exact", "sinkhorn"])


def problem(size, std=0.7, members=40):
    ensemble = np.random.default_rng(size).standard_normal((members, size))
    weights = softmax(-0.5 * ((ensemble[:, 0] - 0.5) / std) ** 2)
    return ensemble, ensemble[:, :1].copy(), Observations(0.5, std=std), weights


@either_transport
@pytest.mark.parametrize("std", [10, 0.7, 0.01, 1e-9])
@pytest.mark.parametrize("size", [1, 3, 1100])
def test_the_mean_is_the_weighted_mean_and_members_keep_the_range(transport, std, size):
    ensemble, *data, weights = problem(size, std)

    analysis = etpf(ensemble, *data, transport=transport)

    np.testing.assert_allclose(analysis.mean(axis=0), weights @ ensemble, atol=1e-9)
    assert (analysis >= ensemble.min(axis=0)).all()
    assert (analysis <= ensemble.max(axis=0)).all()


@either_transport
@pytest.mark.parametrize("std", [0.7, 0.01, 1e-9])
@pytest.mark.parametrize("size", [1, 3, 38, 39, 40, 1100])
def test_second_order_gives_the_weighted_covariance_in_any_units(transport, std, size):
    ensemble, *data, weights = problem(size, std)
    units = np.logspace(-13, 5, size)

    analysis = etpf(ensemble * units, *data, transport=transport, second_order=True) / units

    np.testing.assert_allclose(analysis.mean(axis=0), weights @ ensemble, atol=1e-9)
    weighted = np.cov(ensemble.T, aweights=weights, ddof=0)
    np.testing.assert_allclose(np.cov(analysis.T, ddof=0), weighted, atol=1e-9)


@pytest.mark.parametrize("size", [3, 100])
def test_second_order_is_the_nearest_such_ensemble(size):
    ensemble, *data, weights = problem(size)
    ensemble /= ensemble.std(axis=0)
    mean = weights @ ensemble
    plain = etpf(ensemble, *data) - mean
    root = np.sqrt(40 * weights)[:, None]
    weighted = null_space(root.T).T @ (root * (ensemble - mean))
    target = null_space(np.ones((1, 40))).T @ plain
    rotation, _ = orthogonal_procrustes(weighted.T, target.T)

    corrected = etpf(ensemble, *data, second_order=True) - mean

    least = np.linalg.norm(rotation.T @ weighted - target)
    assert np.linalg.norm(corrected - plain) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("decades", [1, 5.9, 9])
def test_the_rotation_is_orthogonal_however_weak_a_direction_is(decades):
    left, right = ortho_group.rvs(60, random_state=0)[:, :40], ortho_group.rvs(40, random_state=1)

    found = _polar(left * np.logspace(0, -decades, 40) @ right)

    np.testing.assert_allclose(found.T @ found, np.eye(40), atol=1e-13)
    np.testing.assert_allclose(found, left @ right, atol=1e-4)


@pytest.mark.parametrize("size", [3, 100])
def test_equal_weights_leave_the_members_in_place(size):
    ensemble, predictions, observations, _ = problem(size)

    analysis = etpf(ensemble, 0 * predictions, observations, second_order=True)

    np.testing.assert_allclose(analysis, ensemble, atol=1e-9)


def test_the_sinkhorn_plan_solves_the_entropic_problem():
    points, _, _, weights = problem(3)
    cost = np.square(points[:, None] - points).sum(axis=2)
    epsilon = REGULARIZATION * np.trace(np.cov(points.T, aweights=weights, ddof=0))
    textbook = np.exp(-cost / epsilon)
    for _ in range(10_000):
        textbook *= 40 * weights / textbook.sum(axis=0)
        textbook /= textbook.sum(axis=1, keepdims=True)

    plan = sinkhorn_plan(points, weights)

    np.testing.assert_allclose(plan, textbook, atol=5e-3)
    np.testing.assert_allclose(plan.sum(axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(plan.sum(axis=0), 40 * weights, atol=1e-12)


@either_transport
def test_identical_members_stay(transport):
    ensemble, *data, _ = problem(3)

    analysis = etpf(0 * ensemble + 0.3, *data, transport=transport, second_order=True)

    assert (analysis == 0.3).all()


def test_bad_arguments_are_named():
    ensemble, *data, _ = problem(3)
    with pytest.raises(InvalidInputError, match="transport: 'emd' is not known"):
        etpf(ensemble, *data, transport="emd")
    with pytest.raises(InvalidInputError, match="limits: are not a lowest and a highest"):
        etpf(ensemble, *data, second_order=True, limits=(np.ones(3), np.zeros(3)))
    ensemble[4, 2] = np.nan
    with pytest.raises(InvalidInputError, match=r"ensemble\[4, 2\]: is nan"):
        etpf(ensemble, *data)

import numpy as np
import ot
import pytest
from hypothesis import given
from hypothesis import strategies as st

from etda_core.analysis.transport import costs as transport_costs
from etda_core.analysis.transport import library as transport_library
from etda_core.analysis.transport import solver as transport_solver
from etda_core.analysis.transport.exact import apply_plan, exact_plan
from etda_core.errors import ComputationError, InvalidInputError
from etda_core.support.parallel import use_cores
from tests.core.analysis.paper_formulas import assert_close, dense_plan


def weighted_points(members, dimensions, sharpness=0.5):
    points = np.random.default_rng([members, dimensions]).normal(size=(members, dimensions))
    points[:, 0] = np.exp(points[:, 0])
    misfits = np.square(np.abs(points[:, :3]) - 1).sum(axis=1)
    weights = np.exp(sharpness * (misfits.min() - misfits))
    return points, weights / weights.sum()


def assert_optimal(points, weights):
    plan = exact_plan(points, weights)
    assert plan.nnz < 2 * len(points)
    assert plan.data.min() > 0
    assert_close(plan.sum(axis=1), 1, 1e-14)
    assert_close(plan.mean(axis=0), weights, 1e-14)
    costs = ot.dist(points)
    least = (dense_plan(points, weights) * costs).sum()
    assert (plan.toarray() * costs).sum() == pytest.approx(least, rel=1e-10, abs=1e-10)
    return plan


@pytest.mark.parametrize("sharpness", [0.01, 0.5, 50])
@pytest.mark.parametrize("sizes", [(2, 2), (7, 3), (100, 1), (600, 2), (400, 5), (300, 200)])
def test_the_plan_is_that_of_a_dense_solver(sizes, sharpness):
    points, weights = weighted_points(*sizes, sharpness)
    plan = assert_optimal(points, weights)
    assert_close(apply_plan(plan, points), dense_plan(points, weights) @ points)


@given(st.integers(3, 90), st.sampled_from([2, 3, 20]), st.integers(0, 1000))
def test_ties_duplicates_and_zero_weights_still_give_an_optimum(members, dimensions, seed):
    generator = np.random.default_rng(seed)
    points = generator.integers(0, 3, (members, dimensions)).astype(float)
    counts = generator.integers(0, 3, members)
    points[0], counts[1] = -1, 1
    assert_optimal(points, counts / counts.sum())


@pytest.mark.parametrize("limit", ["_MOST_STORED_COSTS", "_BLOCK_VALUES"])
def test_costs_too_large_to_hold_at_once_give_the_same_optimum(monkeypatch, limit):
    monkeypatch.setattr(transport_costs, limit, 1000)
    assert_optimal(*weighted_points(100, 35, 20))


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e7)])
def test_the_plan_ignores_the_unit_and_origin_of_the_points(scale, shift):
    points, weights = weighted_points(80, 4)
    moved = exact_plan(points * scale + shift, weights)
    assert_close(moved.toarray(), exact_plan(points, weights).toarray(), 1e-14)


def test_equal_weights_move_nothing():
    points, weights = weighted_points(49, 3, sharpness=0)
    assert (apply_plan(exact_plan(points, weights), points) == points).all()


def test_one_member_with_all_the_weight_replaces_the_others():
    points, _ = weighted_points(9, 3)
    assert (apply_plan(exact_plan(points, np.eye(9)[4]), points) == points[4]).all()


def test_the_analysis_has_the_weighted_mean_and_keeps_the_range_exactly():
    points, weights = weighted_points(500, 300)
    ensemble = np.clip(points, 0.1, 0.7)
    ensemble[:, 7] = 0.1
    analysis = apply_plan(exact_plan(points, weights), ensemble)
    assert_close(analysis.mean(axis=0), weights @ ensemble, 1e-13)
    assert (analysis >= ensemble.min(axis=0)).all()
    assert (analysis <= ensemble.max(axis=0)).all()


@pytest.mark.parametrize("dimensions", [4, 40])
def test_the_plan_is_the_same_on_any_number_of_cores(dimensions):
    points, weights = weighted_points(700, dimensions, 5)
    plans = []
    for cores in (1, 3):
        with use_cores(cores):
            plans.append(exact_plan(points, weights))
    assert (plans[0] != plans[1]).nnz == 0


def test_a_solver_that_stops_early_is_an_error(monkeypatch):
    monkeypatch.setattr(transport_solver, "_MOST_PIVOTS_PER_NODE", 0)
    monkeypatch.setattr(transport_library, "_MOST_ITERATIONS", 1)
    with pytest.raises(ComputationError, match="No optimal transport plan"):
        exact_plan(*weighted_points(50, 2))


@pytest.mark.parametrize("weights", [[1, 1], [0, 0, 0], [2, -1, 0], [1, np.nan, 1]])
def test_unusable_weights_are_refused(weights):
    with pytest.raises(InvalidInputError, match="weights: are not 3 finite"):
        exact_plan(np.eye(3), weights)


def test_a_point_with_nan_is_named():
    points, weights = weighted_points(5, 3)
    points[3, 1] = np.nan
    with pytest.raises(InvalidInputError, match=r"ensemble\[3, 1\]: is nan"):
        exact_plan(points, weights)


def test_pot_takes_over_when_the_sparse_solver_gives_up(monkeypatch):
    stream = np.random.default_rng(0)
    points, weights = stream.normal(size=(60, 20)), stream.random(60) * (np.arange(60) % 3 > 0)
    expected = exact_plan(points, weights).toarray()
    monkeypatch.setattr(transport_solver, "_MOST_PIVOTS_PER_NODE", 0)

    np.testing.assert_allclose(exact_plan(points, weights).toarray(), expected, atol=1e-12)

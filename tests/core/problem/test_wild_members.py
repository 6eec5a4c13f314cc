import numpy as np
import pytest

from etda_core import assimilate

X = np.random.default_rng(0).standard_normal(60)


def run(predictions, value=0.5, std=0.3):
    request = {
        "model": {"type": "precomputed", "predictions": predictions[:, None]},
        "prior": {"x": {"type": "ensemble", "values": X}},
        "observations": {"values": [value], "std": std, "names": ["h"]},
        "method": {"type": "etkf"},
    }
    result = assimilate(request)
    return result, {notice.code: notice.message for notice in result.summary.warnings}


def spoilt(values, rows, wild):
    values = values.copy()
    values[rows] = wild
    return values


@pytest.mark.parametrize(
    ("rows", "wild"),
    [
        ([7], -999),
        ([7], 1e6),
        ([7], -1e30),
        ([7], 500),
        ([3, 9], [1e6, -1e7]),
        (list(range(20)), -999.25),
        (list(range(20)), 1e6),
    ],
)
def test_broken_members_are_named_and_the_rest_give_the_kalman_posterior(rows, wild):
    result, warnings = run(spoilt(X, rows, wild))
    assert [failure.member for failure in result.summary.failed_members] == rows
    assert "its prediction of h is" in warnings["members_failed"]
    rest = np.delete(X, rows)
    gain = rest.var(ddof=1) / (rest.var(ddof=1) + 0.09)
    posterior = result.arrays["posterior.x"]
    assert posterior.mean() == pytest.approx(rest.mean() + gain * (0.5 - rest.mean()))
    assert posterior.var(ddof=1) == pytest.approx(gain * 0.09)


def test_a_dry_cell_is_found_among_heads_that_vary_widely():
    result, warnings = run(spoilt(1000 + 300 * X, 7, -999), 1100, 10)
    assert [failure.member for failure in result.summary.failed_members] == [7]
    assert "-999, a no-data code" in warnings["members_failed"]


@pytest.mark.parametrize("wild", [12, -60])
def test_a_member_that_may_be_honest_stays_with_a_warning(wild):
    result, warnings = run(spoilt(X, 7, wild))
    assert not result.summary.failed_members
    assert f"h (member 7 predicts {wild})" in warnings["extreme_predictions"]


def test_a_group_too_near_to_be_dropped_draws_the_warning():
    result, warnings = run(spoilt(X, range(12), 80))
    assert not result.summary.failed_members
    assert "member 4 predicts 80, and 7 more" in warnings["extreme_predictions"]


def test_a_broken_run_is_found_beside_a_water_cut_that_is_mostly_zero():
    result, _ = run(spoilt(np.maximum(X - 1, 0), 7, 1e6), 0.1, 0.05)
    assert [failure.member for failure in result.summary.failed_members] == [7]


def test_clean_predictions_draw_no_warning():
    assert run(X)[1] == {}


@pytest.mark.parametrize(
    "honest",
    [
        np.exp(4 * X),
        np.where(X.max() == X, 0.6, 0),
        np.maximum(X - 1.5, 0) * 1e5 + 1e-7 * X**2,
        spoilt(0.01 * X, 7, 20),
        np.minimum(9000 + 2000 * X, 9999),
    ],
    ids=[
        "lognormal",
        "one breakthrough",
        "rate and round-off",
        "a quiet rest",
        "a limit that is also a code",
    ],
)
def test_honest_tails_survive(honest):
    assert not run(honest, float(np.median(honest)), 0.1)[0].summary.failed_members


@pytest.mark.parametrize("method", [{"type": "etkf"}, {"type": "esmda", "steps": 4}])
def test_no_member_is_dropped_in_200_clean_twins_with_lognormal_responses(method):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        directions = rng.standard_normal((2, 6))
        directions *= rng.uniform(0.5, 3) / np.linalg.norm(directions, axis=0)
        request = {
            "model": {"type": "external"},
            "prior": {name: {"type": "normal", "mean": 0, "std": 1} for name in "ab"},
            "observations": {"names": list("uvwxyz"), "relative_std": 0.1},
            "method": method,
            "ensemble_size": int(rng.choice([20, 60, 200])),
            "twin": {"seed": seed},
            "seed": seed,
        }

        def model(values, directions=directions):
            return np.exp(np.column_stack([values["a"], values["b"]]) @ directions)

        assert not assimilate(request, model=model).summary.failed_members, seed


@pytest.mark.parametrize(
    ("dry", "assimilate_it"), [(spoilt(X, [1, 2], -1e30), False), (np.full(60, -999.0), True)]
)
def test_a_dry_cell_that_cannot_move_the_update_costs_no_member(dry, assimilate_it):
    request = {
        "model": {"type": "precomputed", "predictions": np.column_stack([X, dry])},
        "prior": {"x": {"type": "ensemble", "values": X}},
        "observations": {"values": [0.5, 0.5], "std": 0.3, "assimilate": [True, assimilate_it]},
        "method": {"type": "etkf"},
    }
    assert not assimilate(request).summary.failed_members

import numpy as np
import pytest
from scipy.special import exp1, ndtr

from etda_core import InvalidInputError, assimilate
from etda_core.analysis.linearisation.settings import settings_changed
from tests.core.methods.known_posteriors import (
    by_integration,
    error_and_spread,
    external,
    gaussian_posterior,
    measured_field,
    restored_at_every_step,
)
from tests.sample_requests import codes, small

NORMAL = {"x": {"type": "normal", "mean": 0, "std": 1}}


def linear(size, count, correlation=0.0):
    stream = np.random.default_rng(0)
    slope, mean = stream.normal(size=(count, size)), stream.normal(size=size)
    covariance = 0.7 ** np.abs(np.arange(size) - np.arange(size)[:, None])
    errors = correlation ** np.abs(np.arange(count) - np.arange(count)[:, None])
    observed = slope @ (mean + stream.normal(size=size)) + stream.normal(size=count)
    prior = {"x": {"type": "gaussian_vector", "mean": mean, "covariance": covariance}}
    observations = {"values": observed} | ({"covariance": errors} if correlation else {"std": 1})
    posterior = gaussian_posterior(mean, covariance, slope, observed, errors)
    return (lambda values: values["x"] @ slope.T), prior, observations, posterior


@pytest.mark.parametrize("rounds", [1, 2, 3, 5, 8])
def test_a_linear_model_of_few_parameters_gets_the_exact_moments(rounds):
    *case, (mean, covariance) = linear(4, 7, correlation=0.5)
    result = external(*case, method={"type": "ipls", "rounds": rounds}, ensemble_size=30)
    members = result.arrays["posterior.x"]
    np.testing.assert_allclose(members.mean(axis=0), mean, atol=1e-6)
    np.testing.assert_allclose(np.cov(members.T), covariance, atol=1e-6)
    assert result.summary.diagnostics.model_runs == 30 * (rounds + 1)


@pytest.mark.parametrize("count", [20, 600])
def test_more_parameters_than_members_are_learnt_over_the_rounds(count):
    *case, posterior = linear(100, count)
    error, spread = error_and_spread(
        external(*case, ensemble_size=40).arrays["posterior.x"], *posterior
    )
    assert error < 0.02
    assert spread == pytest.approx(1, abs=0.08)


def test_a_field_gets_its_closed_form():
    request, posterior = measured_field(method={"type": "ipls"}, ensemble_size=30)
    error, spread = error_and_spread(assimilate(request).arrays["posterior.x"], *posterior)
    assert error < 0.02
    assert spread == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("members", [12, 100, 400])
def test_the_cubic_agrees_with_its_integral(members):
    def cubic(x):
        return 7 / 12 * x**3 - 3.5 * x**2 + 8 * x

    prior = {"x": {"type": "normal", "mean": 4, "std": 1}}
    changes = {"ensemble_size": members, "method": {"type": "ipls", "rounds": 5}}
    result = external(
        lambda v: cubic(v["x"])[:, None], prior, {"values": [48], "std": 4}, **changes
    )
    posterior = by_integration(lambda x: np.exp(-((cubic(x) - 48) ** 2) / 32), 4)
    error, spread = error_and_spread(result.arrays["posterior.x"], *posterior)
    assert error < 0.1
    assert spread == pytest.approx(1, abs=0.06)


def test_the_mean_does_not_lean_to_where_the_model_is_steep():
    observations = {"values": [1.5], "std": 0.7}
    result = external(lambda v: np.exp(v["x"])[:, None], NORMAL, observations, ensemble_size=200)
    posterior = by_integration(lambda x: np.exp(-(((np.exp(x) - 1.5) / 0.7) ** 2) / 2))
    error, spread = error_and_spread(result.arrays["posterior.x"], *posterior)
    assert error < 0.1
    assert spread == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_steep_model_under_a_wide_prior_leaves_no_member_behind(seed):
    def theis(values):
        ratio = np.outer(values["s"] / values["t"], 250 / np.geomspace(1e-3, 1, 40))
        return 60 / values["t"][:, None] * exp1(ratio)

    truth = {"t": np.array([240.0]), "s": np.array([4e-4])}
    prior = {
        "t": {"type": "loguniform", "low": 10, "high": 3000},
        "s": {"type": "loguniform", "low": 1e-5, "high": 1e-2},
    }
    result = external(
        theis, prior, {"values": theis(truth)[0], "std": 0.02}, ensemble_size=30, seed=seed
    )
    np.testing.assert_allclose(result.arrays["posterior.t"], 240, rtol=0.05)


def drawdowns(values):
    """Theis's solution, in which only the first two of the values play a part."""
    transmissivity, storativity = np.exp(values["x"].T[:2, :, None] + [[[5]], [[-8]]])
    ratio = 225 * storativity / transmissivity / np.geomspace(0.01, 1, 20)
    return 100 / transmissivity * exp1(ratio)


def pumping_test(truth, std, size):
    """Return a prior, observations and the posterior, which such data leave nearly Gaussian."""
    points = truth + 1e-6 * np.vstack([np.zeros(2), np.eye(2)])
    observed, *near = drawdowns({"x": points})
    slope = (near - observed).T / 1e-6
    posterior = gaussian_posterior(
        np.zeros(2), np.eye(2), slope, slope @ truth, np.eye(20) * std**2
    )
    prior = {"x": {"type": "gaussian_vector", "mean": [0] * size, "std": 1}}
    return prior, {"values": observed, "std": std}, posterior


@pytest.mark.parametrize(
    ("truth", "std", "size"),
    [
        pytest.param([0.5, -1], 1e-4, 2, id="sharp data"),
        pytest.param([0.5, -1], 0.01, 8, id="some idle parameters"),
        pytest.param([-1, 0.5], 0.05, 300, id="hundreds of idle parameters"),
    ],
)
def test_a_pumping_test_gets_its_narrow_posterior(truth, std, size):
    *case, posterior = pumping_test(np.array(truth), std, size)
    members = external(drawdowns, *case, ensemble_size=50).arrays["posterior.x"]
    error, spread = error_and_spread(members[:, :2], *posterior)
    assert error < 0.3
    assert spread == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(members[:, 2:].std(axis=0), 1, atol=0.4)


def test_a_truth_far_out_in_the_prior_is_mostly_found_and_otherwise_flagged():
    *case, posterior = pumping_test(np.array([-3, 0.5]), 0.01, 2)
    results = [external(drawdowns, *case, ensemble_size=50, seed=seed) for seed in range(6)]
    missed = [r for r in results if error_and_spread(r.arrays["posterior.x"], *posterior)[0] > 0.3]
    assert len(missed) <= 2
    assert all("misfit_too_high" in codes(result.summary) for result in missed)


def test_a_checkpoint_keeps_which_parameters_matter(tmp_path):
    prior, observations, _ = pumping_test(np.array([-1, 0.5]), 0.05, 600)
    request = {"model": {"type": "external"}, "prior": prior, "observations": observations}
    request |= {"method": {"type": "ipls"}, "ensemble_size": 30, "seed": 1}
    np.testing.assert_array_equal(
        restored_at_every_step(request, tmp_path, drawdowns).arrays["posterior.x"],
        assimilate(request, model=drawdowns).arrays["posterior.x"],
    )


@pytest.mark.parametrize("rounds", [1, 8])
def test_bounds_agree_with_their_integral(rounds):
    observations = {
        "values": [-0.3, 0.9, 1, 50],
        "std": [0.05, 0.05, 2, 1],
        "relations": list("><=<"),
    }
    changes = {"method": {"type": "ipls", "rounds": rounds}, "ensemble_size": 300}
    result = external(lambda v: np.outer(v["x"], [1, 1, 2, 1]), NORMAL, observations, **changes)
    posterior = by_integration(
        lambda x: ndtr((x + 0.3) / 0.05) * ndtr((0.9 - x) / 0.05) * np.exp(-((2 * x - 1) ** 2) / 8)
    )
    error, spread = error_and_spread(result.arrays["posterior.x"], *posterior)
    assert error < 0.15
    assert spread == pytest.approx(1, abs=0.1)
    assert codes(result.summary) == []


def test_more_bounds_than_runs_agree_with_their_integral():
    slopes = np.linspace(-0.5, 1, 400)
    limits = 0.3 * slopes + 0.6 + 0.1 * np.random.default_rng(0).normal(size=400)
    observations = {
        "values": [0, *limits],
        "std": [2] + [0.1] * 400,
        "relations": ["=", *"<" * 400],
    }
    changes = {"method": {"type": "ipls", "rounds": 2}}
    result = external(lambda v: np.outer(v["x"], [1, *slopes]), NORMAL, observations, **changes)
    posterior = by_integration(
        lambda x: ndtr((limits - np.outer(x, slopes)) / 0.1).prod(axis=1) * np.exp(-(x**2) / 8)
    )
    error, spread = error_and_spread(result.arrays["posterior.x"], *posterior)
    assert error < 0.15
    assert spread == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["etkf", "esmda"])
def test_kalman_methods_refuse_a_bound_by_name(method):
    observations = {"names": ["dry"], "values": [1], "std": 1, "relations": ["<"]}
    with pytest.raises(InvalidInputError, match=f"{method} cannot hold a bound, such as 'dry'"):
        external(lambda v: v["x"][:, None], NORMAL, observations, method={"type": method})


def test_failed_and_wild_runs_in_every_round_leave_the_posterior_right():
    model, prior, observations, posterior = linear(3, 6)

    def flaky(values):
        predictions = model(values)
        predictions[0], predictions[5, 2] = np.nan, predictions[5, 2] + 150
        return predictions

    result = external(flaky, prior, observations)
    error, spread = error_and_spread(result.arrays["posterior.x"], *posterior)
    assert error < 0.15
    assert spread == pytest.approx(1, abs=0.2)
    assert {"members_failed", "trials_failed"} <= set(codes(result.summary))
    failed = [one.member for one in result.summary.failed_members]
    assert len(set(failed)) == len(failed) == 9
    assert len(result.arrays["posterior.x"]) == 95


def test_all_of_an_ensemble_shapes_the_covariance_when_few_members_run():
    model, prior, observations, _ = linear(30, 8)
    given = np.random.default_rng(1).multivariate_normal(
        prior["x"]["mean"], prior["x"]["covariance"], 2000
    )
    slope = model({"x": np.eye(30)}).T
    posterior = gaussian_posterior(
        given.mean(0), np.cov(given.T), slope, observations["values"], np.eye(8)
    )
    result = external(
        model, {"x": {"type": "ensemble", "values": given}}, observations, ensemble_size=20
    )
    assert error_and_spread(result.arrays["posterior.x"], *posterior)[0] < 0.01
    assert result.summary.diagnostics.model_runs == 180


def test_a_small_ensemble_of_fields_does_better_than_its_own_covariance():
    request, posterior = measured_field(method={"type": "etkf"}, ensemble_size=30)
    plain = assimilate(request).arrays
    prior = {"x": {"type": "ensemble", "values": plain["prior.x"] - plain["prior.x"].mean(0) + 0.5}}
    errors = [
        error_and_spread(assimilate(request | changes).arrays["posterior.x"], *posterior)[0]
        for changes in ({"prior": prior}, {"prior": prior, "method": {"type": "ipls"}})
    ]
    assert errors[1] < 0.6 * errors[0]


def test_exact_relations_among_an_ensembles_values_are_kept():
    free = np.random.default_rng(0).normal(size=(20, 5))
    given = np.column_stack([free, free.sum(axis=1), np.full(20, 3.0)])
    prior = {"x": {"type": "ensemble", "values": given}}
    result = external(lambda v: v["x"][:, :2], prior, {"values": [1, -1], "std": 0.1})
    members = result.arrays["posterior.x"]
    np.testing.assert_allclose(members[:, :5].sum(axis=1), members[:, 5], atol=1e-8)
    np.testing.assert_array_equal(members[:, 6], 3)
    np.testing.assert_allclose(members[:, :2].mean(axis=0), [1, -1], atol=0.05)


def test_two_members_are_enough_to_finish():
    result = external(lambda v: v["x"][:, None], NORMAL, {"values": [1], "std": 1}, ensemble_size=2)
    assert np.isfinite(result.arrays["posterior.x"]).all()


@pytest.mark.parametrize("changes", [{}, {"most_relevant": 10, "most_blocks": 20}])
def test_checkpoints_and_cores_change_no_bit(tmp_path, changes):
    request = small(method={"type": "ipls"}, ensemble_size=20)
    with settings_changed(**changes):
        np.testing.assert_array_equal(
            restored_at_every_step(request, tmp_path).arrays["posterior.log_k"],
            assimilate(request, cores=2).arrays["posterior.log_k"],
        )

import warnings

import numpy as np
import pytest
from scipy.stats import norm, truncnorm

from etda_core import InvalidInputError, assimilate
from etda_core.analysis.sampling import shear
from etda_core.analysis.sampling.diagnostics import effective_draws, rank_r_hat
from tests.core.methods.known_posteriors import (
    error_and_spread,
    measured_field,
    restored_at_every_step,
)
from tests.sample_requests import changed, codes, cubic, small


def hmc(**options):
    return {"type": "hmc", **options}


def test_a_gaussian_posterior_matches_its_closed_form():
    request, posterior = measured_field(method=hmc(), ensemble_size=1000)
    result = assimilate(request)
    error, spread = error_and_spread(result.arrays["posterior.x"], *posterior)
    assert error < 0.06
    assert spread == pytest.approx(1, abs=0.03)
    assert codes(result.summary) == []
    assert result.summary.diagnostics.method_measures["r_hat"] < 1.05


def test_a_nonlinear_posterior_matches_long_chains_without_gradients():
    request = changed(small(ensemble_size=1000), "model.grid", {"nx": 4, "ny": 4})
    request["model"] |= {"source": "recharge", "kernel_width": None}
    request["prior"]["recharge"] = {"type": "uniform", "low": 10, "high": 60}
    request["observations"]["std"] = 0.3
    chains = assimilate(request | {"method": {"type": "mcmc", "steps": 400}})
    assert "not_converged" not in codes(chains.summary)
    found = assimilate(request | {"method": hmc()}).arrays
    for name in ("posterior.log_k", "posterior.recharge"):
        reference = chains.arrays[name].reshape(1000, -1)
        moments = reference.mean(axis=0), np.atleast_2d(np.cov(reference.T))
        error, spread = error_and_spread(found[name], *moments)
        assert error < 0.14  # three standard errors of the difference
        assert spread == pytest.approx(1, abs=0.1)


def test_a_shear_straightens_a_parabola_and_has_the_gradient_of_its_potential():
    random = np.random.default_rng(0)
    root = np.eye(12) + 0.2 * random.normal(size=(12, 12))
    covariance, points = root @ root.T, random.normal(size=(64, 12))
    points[:, 0] = 0.2 * (points[:, 1] ** 2 - 1)
    jacobians = 100 * (np.eye(12)[0] - 0.4 * np.eye(12)[1] * points[:, 1:2])
    jacobians, points = (jacobians @ np.linalg.inv(root))[:, None], points @ root.T
    fitted, gain = shear.fit_shear(jacobians, lambda rows: rows @ covariance, points)
    assert gain > 5
    assert shear.fit_shear(jacobians, lambda rows: rows @ covariance, points[::-1])[0] is None

    def potential(rows):
        return 0.5 * np.vecdot(rows @ np.linalg.inv(covariance), rows)

    at, steps = shear.straightened(fitted, points), 1e-5 * np.eye(12)
    back, seen = shear.bent(fitted, at.position)
    assert back == pytest.approx(points)
    assert all(one == pytest.approx(other) for one, other in zip(seen, at, strict=True))
    assert at.potential == pytest.approx(potential(points) - potential(at.position))
    ahead, behind = (shear.bent(fitted, at.position[0] + step)[0] for step in (steps, -steps))
    assert np.linalg.det((ahead - behind) / 2e-5) == pytest.approx(1)
    change = potential(ahead) - potential(behind) + (ahead - behind) @ jacobians[0, 0]
    expected = change / 2e-5 - np.linalg.solve(covariance, at.position[0])
    assert shear.gradient_by_z(fitted, at, jacobians[:, 0])[0] == pytest.approx(expected, abs=1e-5)


def ridge(**changes):
    """One sharp head, which depends on a uniform permeability and a recharge by their ratio."""
    model = {"type": "darcy", "grid": {"nx": 3, "ny": 3}, "source": "recharge"}
    return {
        "model": model | {"permeability": {"type": "log", "values": "log_k"}},
        "prior": {
            "log_k": {"type": "normal", "mean": 0, "std": 0.3},
            "recharge": {"type": "normal", "mean": 10, "std": 3},
        },
        "observations": {
            "locations": [[0.5, 0.5]],
            "values": [0.8],
            "std": 0.02,
            "model_error": "none",
        },
        "seed": 1,
    } | changes


@pytest.fixture
def shears(monkeypatch):
    found, fit = [], shear.fit_shear
    monkeypatch.setattr("etda_core.methods.hmc.sampler._LEAPS_FOR_A_SHEAR", 2)
    monkeypatch.setattr(shear, "fit_shear", lambda *given: found.append(fit(*given)) or found[-1])
    return found


def test_a_bent_posterior_is_sampled_through_a_shear_as_quadrature_gives_it(shears):
    arrays = assimilate(ridge(method=hmc(), ensemble_size=1000)).arrays
    assert shears[0][0] is not None
    log_k, recharge = arrays["posterior.log_k"], arrays["posterior.recharge"]
    unit = arrays["predictions.posterior"][0, 0] * np.exp(log_k[0]) / recharge[0]
    grid = np.linspace(-2, 2, 2001)
    heads = unit * np.exp(-grid)
    density = norm.pdf(grid, 0, 0.3) * norm.pdf(0.8, 10 * heads, np.hypot(3 * heads, 0.02))
    mean = np.average(grid, weights=density)
    std = np.average((grid - mean) ** 2, weights=density) ** 0.5
    # Three standard errors of 500 independent draws.
    assert log_k.mean() == pytest.approx(mean, abs=0.14 * std)
    assert log_k.std() == pytest.approx(std, rel=0.1)
    assert np.std(unit * recharge * np.exp(-log_k)) == pytest.approx(0.02, rel=0.1)


def test_checkpoints_keep_the_shear(tmp_path, monkeypatch, shears):
    monkeypatch.setattr(shear, "POINTS", 16)
    request = ridge(method=hmc(steps=14, burn_in=12), ensemble_size=16)
    np.testing.assert_array_equal(
        restored_at_every_step(request, tmp_path).arrays["posterior.log_k"],
        assimilate(request).arrays["posterior.log_k"],
    )
    assert shears[0][0] is not None


def test_a_bound_cuts_the_prior():
    request, _ = measured_field(method=hmc(), ensemble_size=1000)
    observed = {"locations": [[1 / 16, 1 / 16]], "kinds": ["log_permeability"], "values": [0]}
    request["observations"] = observed | {"std": 0.05, "relations": ["<"]}
    corner, exact = (
        assimilate(request).arrays["posterior.x"][:, 0, 0],
        truncnorm(-np.inf, -0.5, 0.5),
    )
    assert corner.mean() == pytest.approx(exact.mean(), abs=0.08)
    assert corner.std() == pytest.approx(exact.std(), rel=0.15)


def test_checkpoints_and_cores_change_no_bit(tmp_path):
    request = small(method=hmc(steps=8, burn_in=4), ensemble_size=16)
    np.testing.assert_array_equal(
        restored_at_every_step(request, tmp_path).arrays["posterior.log_k"],
        assimilate(request, cores=2).arrays["posterior.log_k"],
    )


@pytest.mark.parametrize("options", [{"steps": 1}, {"steps": 3, "burn_in": 0}, {"steps": 6}])
def test_too_few_steps_give_every_member_and_a_warning(options):
    result = assimilate(small(method=hmc(**options), ensemble_size=20))
    assert len(result.arrays["posterior.log_k"]) == 20
    assert "not_converged" in codes(result.summary)


def test_the_most_runs_are_never_exceeded():
    request = changed(small(method=hmc(max_model_runs=1900)), "observations.std", 1e-4)
    summary = assimilate(request).summary
    assert summary.diagnostics.model_runs <= 1900
    assert "not_converged" in codes(summary)
    with pytest.raises(InvalidInputError, match="hmc needs at least"):
        assimilate(request | {"method": hmc(max_model_runs=300)})


@pytest.mark.parametrize(
    ("request_", "cause"), [(small("layered"), "layered permeability"), (cubic(), "only the darcy")]
)
def test_a_model_without_gradients_is_refused_by_name(request_, cause):
    with pytest.raises(InvalidInputError, match=cause):
        assimilate(request_ | {"method": hmc()})


def test_the_diagnostics_agree_with_arviz():
    draws = np.random.default_rng(0).standard_t(3, (2, 4, 300))
    for step in range(1, 300):
        draws[0, :, step] += 0.8 * draws[0, :, step - 1]
    draws[1, 0] *= 3
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        r_hat, effective = ([float(find(one)) for one in draws] for find in (arviz.rhat, arviz.ess))
    np.testing.assert_allclose(rank_r_hat(draws), r_hat, rtol=1e-3)
    np.testing.assert_allclose(effective_draws(draws), effective, rtol=0.05)

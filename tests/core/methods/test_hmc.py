import warnings

import numpy as np
import pytest
from scipy.stats import truncnorm

from etda_core import InvalidInputError, assimilate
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

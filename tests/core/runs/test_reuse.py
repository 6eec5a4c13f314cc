import gc

import numpy as np
import pytest

from etda_core import InvalidInputError, assimilate
from tests.core.methods.known_posteriors import error_and_spread, gaussian_posterior
from tests.sample_requests import cubic

MIXING = np.random.default_rng(0).normal(size=(12, 150)) / 5
NAMES = [f"y{row}" for row in range(12)]
OBSERVED = np.linspace(-2, 2, 12)


def job(rows=range(8), std=0.3, **changes):
    rows, seen = list(rows), []

    def model(values):
        seen.extend(map(bytes, values["x"]))
        return values["x"] @ MIXING[rows].T

    reuse = changes.pop("reuse", None)
    observations = {"names": [NAMES[row] for row in rows], "values": OBSERVED[rows], "std": std}
    request = {
        "model": {"type": "external"},
        "prior": {"x": {"type": "gaussian_vector", "mean": [0] * 150, "std": 1}},
        "observations": observations | changes.pop("observations", {}),
        "method": {"type": "auto", "max_model_runs": 120},
    }
    return assimilate(request | changes, model=model, reuse=reuse), seen


def error_of(result, rows, std):
    errors = std**2 * np.eye(len(rows))
    exact = gaussian_posterior(np.zeros(150), np.eye(150), MIXING[rows], OBSERVED[rows], errors)
    return error_and_spread(result.arrays["posterior.x"], *exact)[0]


def test_more_runs_repeat_none_and_come_closer_through_a_chain_of_jobs():
    first, seen = job(seed=1)
    second, more = job(reuse=first)
    before = error_of(first, range(8), 0.3)
    del first
    gc.collect()
    third, _ = job(reuse=second)

    assert not set(seen) & set(more)
    assert (second.summary.diagnostics.model_runs, second.summary.diagnostics.runs_reused) == (
        len(more),
        len(seen),
    )
    assert len(more) <= 120 and third.summary.diagnostics.runs_reused == len(seen) + len(more)
    assert error_of(third, range(8), 0.3) < error_of(second, range(8), 0.3) < before


def test_other_errors_and_data_that_were_held_out_give_their_own_posterior():
    method = {"type": "ipls", "rounds": 8}
    first, _ = job(
        range(12),
        observations={"assimilate": [True] * 4 + [False] * 8},
        method=method,
        ensemble_size=30,
    )
    second, _ = job([11, 2, 7], std=0.05, reuse=first, method={"type": "ipls", "rounds": 2})
    assert error_of(second, [11, 2, 7], 0.05) < 0.01
    assert second.summary.diagnostics.model_runs == 60


@pytest.mark.parametrize("method", ["esmda", "none", "etkf"])
def test_only_further_members_are_run_for_the_prior_and_the_result_is_a_fresh_jobs(method):
    first, seen = job(method={"type": "none"}, ensemble_size=20, seed=3)
    second, more = job(method={"type": method}, ensemble_size=30, reuse=first)
    fresh, everything = job(method={"type": method}, ensemble_size=30, seed=3)
    assert len(more) == len(everything) - 20 and not set(seen) & set(more)
    np.testing.assert_allclose(
        second.arrays["posterior.x"], fresh.arrays["posterior.x"], atol=1e-10
    )


def test_a_refusal_says_what_differs():
    first, _ = job()
    wider = {"x": {"type": "gaussian_vector", "mean": [0] * 150, "std": 2}}
    for changes, cause in (
        ({"prior": wider}, "differ in 'prior.x'"),
        ({"rows": [0, 9]}, "did not predict 'y9'"),
    ):
        with pytest.raises(InvalidInputError, match=cause):
            job(reuse=first, **changes)
    with pytest.raises(InvalidInputError, match="no runs to go on from"):
        assimilate(cubic(), reuse=assimilate(cubic(method={"type": "tempered_etpf"})))

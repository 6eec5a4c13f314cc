import numpy as np
import pytest
from scipy.integrate import quad

import etda_core
from etda_core import ComputationError, assimilate, example
from etda_core.formats.inputs import Inputs
from etda_core.problem import Problem
from etda_core.runs.local import start_run
from etda_core.runs.state import load_state, save_state
from etda_core.spec.request import JobRequest
from etda_core.spec.results.document import ResultDocument
from etda_core.support.parallel import use_cores
from tests.sample_requests import assert_same_arrays, codes, cubic, cubic_response, small

GLOBAL = [{"type": name} for name in ("importance_sampling", "etkf", "etpf")]
LOCAL = [{"type": name, "radius": 0.6} for name in ("letkf", "letpf")]
ITERATIVE = [
    {"type": "esmda", "steps": 3, "localization": {"type": "distance", "radius": 0.6}},
    {"type": "tempered_etpf", "moves": 2},
    {"type": "mcmc", "steps": 12},
]


def by_type(method):
    return method["type"]


def test_every_public_name_loads():
    assert all(getattr(etda_core, name) for name in etda_core.__all__)


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in ("cubic", "layered", "field") for method in GLOBAL]
    + [("field", method) for method in LOCAL],
    ids=lambda value: value if isinstance(value, str) else by_type(value),
)
def test_the_papers_methods_reduce_the_misfit_on_the_papers_problems(name, method):
    result = assimilate(example(name) | {"method": method, "ensemble_size": 150})
    document = ResultDocument.model_validate(result.to_dict(members=True))
    assert document.diagnostics.misfit.posterior < document.diagnostics.misfit.prior
    assert all(np.isfinite(array).all() for array in result.arrays.values())


def test_importance_sampling_finds_the_cubic_posterior_of_quadrature():
    def density(u, power=0):
        misfit = ((7 / 12 * u**3 - 3.5 * u**2 + 8 * u - 48) / 4) ** 2
        return u**power * np.exp(-0.5 * (misfit + (u - 4) ** 2))

    mass, first, second = (quad(density, 4, 8, args=(power,))[0] for power in range(3))
    mean, std = first / mass, np.sqrt(second / mass - (first / mass) ** 2)
    assert (mean, std) == pytest.approx((5.94693, 0.14267), abs=1e-5)

    result = assimilate(cubic(method={"type": "importance_sampling"}, ensemble_size=200_000))
    error = 4 * std / np.sqrt(result.summary.diagnostics.effective_sample_size)
    posterior = result.to_dict()["parameters"]["u"]["posterior"]
    assert (posterior["mean"], posterior["std"]) == pytest.approx((mean, std), abs=error)


def test_the_measures_are_the_papers_formulas():
    result = assimilate(small())
    arrays, diagnostics = result.arrays, result.summary.diagnostics
    members = arrays["posterior.log_k"].reshape(60, -1)
    error = members.mean(axis=0) - arrays["truth.log_k"].ravel()
    residual = (arrays["predictions.posterior"].mean(axis=0) - arrays["observations"]) / 0.03
    variance = members.var(axis=0, ddof=1).sum()
    assert diagnostics.misfit.posterior == pytest.approx(residual @ residual)
    assert diagnostics.error_norm.posterior == pytest.approx(np.sqrt(error @ error))
    assert diagnostics.rmse.posterior == pytest.approx(np.sqrt(np.mean(error**2)))
    assert diagnostics.variance.posterior == pytest.approx(variance)
    assert diagnostics.spread_error_ratio.posterior**2 == pytest.approx(variance / (error @ error))
    assert diagnostics.model_runs == 1 + 60 + 60


def test_the_relative_error_of_layers_takes_permeabilities_in_logs():
    result = assimilate(small("layered"))
    means = [result.arrays[f"posterior.{name}"].mean() for name in "abc"]
    means += [np.log(result.arrays[f"posterior.{name}"]).mean() for name in ("k1", "k2")]
    truth = np.array([0.6, 0.3, -0.15, np.log(12), np.log(5)])
    expected = np.mean(np.abs((means - truth) / truth))
    assert result.summary.diagnostics.relative_error.posterior == pytest.approx(expected)


@pytest.mark.parametrize("method", GLOBAL + LOCAL + ITERATIVE, ids=by_type)
def test_a_seed_gives_the_same_bits_on_any_number_of_threads(method):
    request = small(method=method, ensemble_size=150)
    assert_same_arrays(assimilate(request, cores=3).arrays, assimilate(request, cores=1).arrays)


@pytest.mark.parametrize("method", GLOBAL + ITERATIVE, ids=by_type)
def test_a_run_restored_at_every_step_ends_as_an_undisturbed_one(method, tmp_path):
    request = small(method=method)
    problem = Problem(JobRequest(**request), Inputs())
    run = start_run(problem)
    with use_cores(1):
        while not run.done:
            run.tell(map(run.evaluate, run.batches()))
            with (path := tmp_path / f"{run.round}.npz").open("wb") as stream:
                save_state(stream, run.snapshot())
            run = start_run(problem)
            run.restore(load_state(path))
        assert_same_arrays(run.result().arrays, assimilate(request).arrays)


def test_more_members_or_parameters_leave_the_earlier_draws_alone():
    first = assimilate(small()).arrays
    larger = small(ensemble_size=90)
    larger["prior"] |= {"extra": {"type": "normal", "mean": 0, "std": 1}}
    result = assimilate(larger)
    np.testing.assert_allclose(result.arrays["prior.log_k"][:60], first["prior.log_k"], atol=1e-12)
    np.testing.assert_array_equal(result.arrays["observations"], first["observations"])
    assert "unused_prior" in codes(result.summary)


def test_a_twin_with_the_jobs_seed_does_not_find_its_truth_among_the_members():
    arrays = assimilate(small(twin={"seed": 1}, seed=1)).arrays
    assert np.abs(arrays["prior.log_k"] - arrays["truth.log_k"]).max(axis=(1, 2)).min() > 0.5


def test_keep_modes_truncates_the_field_but_not_the_analysis():
    full, kept = assimilate(small()).arrays, assimilate(small(keep_modes=3)).arrays
    np.testing.assert_array_equal(kept["modes.posterior.log_k"], full["modes.posterior.log_k"])
    fields = kept["posterior.log_k"].reshape(60, -1) - np.log(5)
    assert np.linalg.matrix_rank(fields, tol=1e-9) == 3


def test_observations_far_from_every_member_give_finite_weights_and_warnings():
    request = cubic(observations={"values": [1e9], "std": 1e-3}, method=GLOBAL[0])
    result = assimilate(request)
    assert result.arrays["weights"].sum() == pytest.approx(1)
    expected = {"weight_collapse", "observations_out_of_reach", "misfit_too_high"}
    assert expected <= set(codes(result.summary))


def test_a_function_as_the_model_gives_the_built_in_models_result():
    request = cubic(method={"type": "esmda", "steps": 3})
    external = assimilate(request | {"model": {"type": "external"}}, model=cubic_response)
    assert_same_arrays(external.arrays, assimilate(request).arrays)


def test_members_that_fail_in_later_steps_keep_the_others_identities():
    step = iter(range(9))

    def model(values):
        rows = list(np.column_stack([values["u"], values["tag"]]))
        if (now := next(step)) in (1, 3):
            rows[2] = None if now == 1 else rows[2][:1]
        return rows

    tags = np.arange(10.0)
    request = {
        "model": {"type": "external"},
        "prior": {
            "u": {"type": "normal", "mean": 0, "std": 1},
            "tag": {"type": "ensemble", "values": tags, "members": list("abcdefghij")},
        },
        "observations": {"values": [0.3, 0], "std": 1e6, "assimilate": [True, False]},
        "method": {"type": "esmda", "steps": 3},
    }
    result = assimilate(request, model=model)
    assert result.arrays["members"].tolist() == list("abefghij")
    for key in ("prior.tag", "posterior.tag"):
        np.testing.assert_allclose(result.arrays[key], np.delete(tags, [2, 3]), atol=1e-6)
    failed = [(one.member, one.step) for one in result.summary.failed_members]
    assert failed == [("c", 1), ("d", 3)]


def test_a_truth_that_the_model_cannot_run_is_a_readable_failure():
    request = small(twin={"truth": {"log_k": 800}})
    with pytest.raises(ComputationError, match="failed on the twin's truth"):
        assimilate(request)

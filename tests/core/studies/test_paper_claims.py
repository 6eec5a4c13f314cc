"""The paper's firm claims, at a small size and for several seeds."""

import pytest

from etda_core import example
from tests.core.studies.running import coarse, row_of, run_study

SEEDS = range(3)
CUBIC_MEAN = 5.94693
"""Of the posterior, by quadrature."""


@pytest.mark.parametrize("seed", SEEDS)
def test_etpf_beats_etkf_on_the_cubic(seed):
    base = example("cubic") | {"seed": seed, "ensemble_size": 1000}
    reference = {"ensemble_size": 50_000}
    result = run_study(
        {"base": base, "methods": ["etpf", "etkf"], "repeats": 3, "reference": reference}
    )
    particle, kalman = (
        row_of(result, method=method, measure="kullback_leibler") for method in ("etpf", "etkf")
    )
    assert particle.max < kalman.min
    miss = {
        method: abs(row_of(result, method=method, measure="mean").mean - CUBIC_MEAN)
        for method in ("etpf", "etkf")
    }
    assert miss["etpf"] < miss["etkf"]


@pytest.mark.parametrize("seed", SEEDS)
def test_etpf_keeps_bounds_where_etkf_does_not(seed):
    base = coarse("layered-informative") | {"seed": seed, "ensemble_size": 200}
    base["twin"]["seed"] = seed
    result = run_study({"base": base, "methods": ["etpf", "etkf"], "repeats": 3})

    def strays(method):
        runs = [run for run in result.runs if run.method == method]
        shares = [one["outside_range"] for run in runs for one in run.by_parameter.values()]
        return max(shares) > 0, any("outside_bounds" in run.warnings for run in runs)

    assert strays("etpf") == (False, False)
    assert strays("etkf") == (True, True)


@pytest.mark.parametrize("seed", SEEDS)
def test_localisation_helps_small_ensembles(seed):
    base = coarse("field-informative", 20) | {"seed": seed, "twin": {"seed": seed}}
    base |= {"ensemble_size": 10, "evaluate_posterior": False}
    methods = ["etpf", "etkf", "letpf", "letkf"]
    # The paper's radius for ten members.
    result = run_study({"base": base, "methods": methods, "radii": [0.2], "repeats": 10})
    error = {method: row_of(result, method=method, measure="error_norm").mean for method in methods}
    assert error["letpf"] < error["etpf"]
    assert error["letkf"] < error["etkf"]

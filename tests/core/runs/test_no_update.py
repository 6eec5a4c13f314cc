import numpy as np
import pytest

from etda_core import InvalidInputError, assimilate, forecast
from etda_core.plots.report import render_report
from etda_core.spec.results.document import ResultDocument
from tests.sample_requests import cubic, cubic_response, small

NONE = {"type": "none"}


@pytest.mark.parametrize(
    "observations",
    [
        {"names": ["a", "b"], "times": [1, 2]},
        {"values": [48, 50]},
        {"values": [48, 50], "std": 4},
        {"values": [48, 50], "std": 4, "assimilate": [False, False]},
    ],
)
def test_the_priors_members_run_once_whatever_the_observations_lack(observations, tmp_path):
    result = assimilate(cubic(method=NONE, observations=observations, seed=1))

    arrays, summary = result.arrays, result.summary
    assert np.array_equal(arrays["posterior.u"], arrays["prior.u"])
    assert np.array_equal(arrays["prior.u"], assimilate(cubic(seed=1)).arrays["prior.u"])
    expected = cubic_response({"u": arrays["prior.u"]}).repeat(2, axis=1)
    np.testing.assert_allclose(arrays["predictions.prior"], expected)
    assert summary.diagnostics.model_runs == 200
    assert summary.observations.values == observations.get("values", [])
    assert "assimilated" not in summary.observations.status
    assert summary.verdict.text.startswith("Nothing was updated")
    ResultDocument.model_validate(result.to_dict())
    assert "<img" in render_report(summary, arrays)
    result.save(tmp_path / "result.nc")


def test_the_maps_are_not_weighted_by_the_data():
    request = small(method=NONE, seed=1)
    sharp = request | {"observations": request["observations"] | {"std": 1e-6}}
    assert np.array_equal(
        assimilate(request).arrays["pressure.mean"], assimilate(sharp).arrays["pressure.mean"]
    )


def test_a_given_ensemble_runs_in_a_changed_model_and_a_code_is_no_prediction():
    request = {
        "model": {"type": "external"},
        "prior": {"a": {"type": "ensemble", "values": [1.0, 2.0, 3.0, 4.0, 5.0]}},
        "observations": {"names": ["doubled"]},
        "method": NONE,
    }

    def model(values):
        return np.where(values["a"] == 4, -9999, 2 * values["a"]).reshape(-1, 1)

    result = assimilate(request, model=model)
    assert result.arrays["predictions.prior"].ravel().tolist() == [2, 4, 6, 10]
    tripled = forecast(result, model=lambda values: 3 * values["a"].reshape(-1, 1))
    assert tripled.arrays["predictions.posterior"].ravel().tolist() == [3, 6, 9, 15]
    nearest = tripled.to_dict()["predictions"]["posterior"]["nearest_members"]
    assert (nearest["p10"], nearest["p90"]) == ([0], [4])


def test_any_other_method_still_needs_errors():
    with pytest.raises(InvalidInputError, match=r"observations\.std: .* have no errors"):
        assimilate(cubic(observations={"values": [48]}))

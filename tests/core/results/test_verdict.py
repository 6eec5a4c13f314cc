import re

import numpy as np
import pytest

from etda_core import assimilate
from etda_core.results.verdict.wording import rounded
from etda_core.spec.results.warnings import Code
from tests.core.plots.cases import result
from tests.end_to_end.harness import ROOT
from tests.sample_requests import cubic


def summary_of(observations, method="importance_sampling", **changes):
    """Each observation is `seen` itself, a standard normal number; `unseen` is another."""
    normal = {"type": "normal", "mean": 0, "std": 1}
    request = {
        "model": {"type": "external"},
        "prior": {"unseen": normal, "seen": normal},
        "observations": {"std": 0.2} | observations,
        "method": {"type": method},
        "ensemble_size": 2000,
        "seed": 1,
    }
    count = len(observations["values"])
    model = lambda values: values["seen"][:, None].repeat(count, axis=1)  # noqa: E731
    return assimilate(request | changes, model=model).summary


def test_a_sound_match_says_that_it_fits_that_the_rest_agrees_and_what_was_learnt():
    observations = {"values": [0.8, 1.2, 1.1, 0.9], "assimilate": [True, True, False, False]}

    verdict = summary_of(observations, "etkf").verdict

    fit, held_out, learnt = re.split(r"(?<=\.) ", verdict.text)
    assert (verdict.level, verdict.advice) == ("good", [])
    assert fit.startswith("The data are fitted")
    assert "off by 1.0 times the error" in fit
    assert held_out.startswith("The held-out data agree: 2 of 2")
    # The exact posterior is 50/51 ± 1/√51.
    assert re.fullmatch(r"Most was learnt about seen, from .* to 0\.98 ± 0\.14\.", learnt)


def test_data_that_cannot_be_fitted_name_the_worst():
    verdict = summary_of({"values": [0, 0.1, 2], "names": ["a", "b", "odd"]}, "etkf").verdict
    assert verdict.level == "poor"
    assert re.match(r"The data are not fitted.*odd is furthest off", verdict.text)
    assert [one.code for one in verdict.advice] == ["misfit_too_high"]


@pytest.mark.parametrize(
    ("held", "level", "words"),
    [([3.0], "poor", "do not agree: 0 of 1"), ([1.5], "caution", "agree only in part")],
)
def test_held_out_data_that_miss_lower_the_verdict_by_how_far(held, level, words):
    observations = {"values": [0.8, 1.2, *held], "assimilate": [True, True, False]}
    verdict = summary_of(observations, "etkf").verdict
    assert (verdict.level, words in verdict.text) == (level, True)


def test_a_value_of_weight_zero_is_a_forecast_and_no_test(tmp_path):
    def verdict(rows):
        (tmp_path / "data.csv").write_text(f"value,weight,assimilate\n48,0.25,true\n{rows}")
        request = cubic(observations={"file": "data.csv"}, method={"type": "tempered_etpf"})
        return assimilate(request, folder=tmp_path).summary.verdict

    alone, beside_a_test = verdict("0,0,false\n"), verdict("0,0,false\n47,0.25,false\n")

    assert (alone.level, "count as forecasts" in alone.text) == ("good", True)
    assert "The held-out data agree: 1 of 1" in beside_a_test.text


def test_a_bound_that_holds_is_no_error_however_far_away():
    summary = summary_of(
        {
            "values": [0.8, 1.2, 9, -9, 50, -50],
            "relations": ["=", "=", "<", ">", "<", ">"],
            "assimilate": [True] * 4 + [False] * 2,
        }
    )

    scores = summary.diagnostics.validation
    assert (scores.rmse.posterior, scores.coverage_90.posterior) == (0, 1)
    assert summary.verdict.text.startswith("The data are fitted")
    assert "2 observations is typically off by 1.0 times" in summary.verdict.text
    assert "2 of 2 bounds hold" in summary.verdict.text


def test_a_bound_that_is_broken_counts_by_its_excess():
    held = summary_of({"values": [1, -2], "relations": ["=", "<"], "assimilate": [True, False]})
    used = summary_of({"values": [1, -1], "relations": ["=", "<"], "std": [0.05, 0.3]})

    assert held.diagnostics.validation.rmse.posterior == pytest.approx(2 + 25 / 26, abs=0.02)
    assert held.diagnostics.validation.coverage_90.posterior == 0
    assert re.match(r"The data are not fitted.*0 of 1 bound", used.verdict.text)


def test_bounds_that_hold_do_not_hide_measurements_that_do_not_fit():
    observations = {"values": [0, 1.5] + [9] * 50, "relations": ["="] * 2 + ["<"] * 50}
    assert summary_of(observations).verdict.text.startswith("The data are not fitted")


def test_a_collapse_is_not_taken_for_learning():
    verdict = result("collapsed").summary.verdict
    assert verdict.level == "poor"
    assert "learnt" not in verdict.text
    assert verdict.advice[0].code == "weight_collapse"


def test_a_posterior_that_was_not_run_is_not_called_fitted():
    verdict = summary_of({"values": [1]}, "etkf", evaluate_posterior=False).verdict
    assert (verdict.level, "unknown" in verdict.text) == ("caution", True)


@pytest.mark.parametrize(
    ("method", "applies"), [("etkf", False), ("esmda", False), ("etpf", True), ("mcmc", False)]
)
def test_an_effective_sample_size_applies_only_where_it_was_measured(method, applies):
    options = {"type": method} | ({"steps": 10} if method == "mcmc" else {})
    assert assimilate(cubic(method=options)).summary.effective_sample_size_applies == applies


def test_every_warning_is_in_the_manual():
    manual = (ROOT / "docs/results.md").read_text() + (ROOT / "docs/studies.md").read_text()
    assert [code.name for code in Code if f"`{code.name}`" not in manual] == []


@pytest.mark.parametrize(
    ("value", "scale", "text"),
    [
        (1234.567, None, "1,200"),
        (1234.567, 0.25, "1,234.57"),
        (0.004, 1.0, "0"),
        (2.345e-9, None, "2.3e-09"),
        (-0.0, 0.0, "0"),
        (np.inf, None, "inf"),
    ],
)
def test_numbers_have_the_digits_that_their_uncertainty_allows(value, scale, text):
    assert rounded(value, scale) == text

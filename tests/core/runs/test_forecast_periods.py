"""Forecasts of the built-in model over other periods than it was matched for."""

from functools import cache

import numpy as np
import pytest
from scipy.special import exp1

from etda_core import InvalidInputError
from etda_core.plots.catalogue import available_plots
from etda_core.plots.render import render_plot
from tests.core.runs.forecasting import forecast, match
from tests.sample_requests import codes

WIDTHS = [*np.geomspace(900, 12, 16), *[10.0] * 11, *np.geomspace(12, 900, 16)]
CENTRE = float(np.sum(WIDTHS) / 2)
PLACE = [CENTRE + 40, CENTRE]
STORAGE = 0.01
HISTORY = [{"steady": True}, {"end": 1, "steps": 30}]
LONGER = [*HISTORY, {"end": 2, "steps": 30}]


def pumping(*rates):
    return [{"name": "Pump", "location": [CENTRE, CENTRE], "rate": {"by_period": list(rates)}}]


def points(*times):
    return {"locations": [PLACE] * len(times), "times": list(times)}


@cache
def matched(transient):
    """A wide, even aquifer: a steady one at rest, or one that has been pumped for a day."""
    model = {
        "type": "darcy",
        "grid": {"nx": len(WIDTHS), "ny": len(WIDTHS), "dx": WIDTHS, "dy": WIDTHS},
        "permeability": {"type": "log", "values": "log_t"},
    }
    observations = {"locations": [PLACE], "kinds": ["log_permeability"], "values": [5.0]}
    if transient:
        model |= {"periods": HISTORY, "storage": STORAGE, "wells": pumping(0, -500)}
        observations = points(0.5, 1) | {"values": [-0.62, -0.8]}
    prior = {"log_t": {"type": "normal", "mean": 5, "std": 0.2}}
    request = {"model": model, "prior": prior, "observations": observations | {"std": 0.1}}
    return match(request | {"method": {"type": "etkf"}, "ensemble_size": 6, "seed": 1})


def theis(job, rate, time):
    transmissivity = np.exp(job.arrays["posterior.log_t"])
    return rate / (4 * np.pi * transmissivity) * exp1(40**2 * STORAGE / (4 * transmissivity * time))


def test_with_nothing_changed_a_transient_posterior_repeats_exactly():
    found = forecast(matched(True)).arrays
    for key in ("predictions.posterior", "heads.mean", "heads.std", "budget.mean", "budget.terms"):
        np.testing.assert_array_equal(found[key], matched(True).arrays[key], err_msg=key)


def test_a_steady_match_that_is_then_pumped_falls_as_theis_says():
    model = {"periods": HISTORY, "storage": STORAGE, "wells": pumping(0, -500)}

    found = forecast(matched(False), model=model, observations=points(1))

    expected = theis(matched(False), -500, 1)
    np.testing.assert_allclose(found.arrays["predictions.change"][:, 0], expected, rtol=0.03)
    assert found.summary.forecast.changed == ["wells"]


def test_the_baseline_goes_on_pumping_as_it_last_did():
    model = {"periods": LONGER, "wells": pumping(0, -500, -800)}

    found = forecast(matched(True), model=model, observations=points(1, 2))

    change, baseline = (found.arrays[f"predictions.{side}"] for side in ("change", "baseline"))
    np.testing.assert_allclose(change[:, 0], 0, atol=1e-12)
    np.testing.assert_allclose(change[:, 1], theis(matched(True), -300, 1), rtol=0.03)
    np.testing.assert_allclose(baseline[:, 1], theis(matched(True), -500, 2), rtol=0.03)
    plots = {one.name: one for one in available_plots(found.summary, found.arrays)}
    assert (plots["change"].periods, len(plots["series"].parameters)) == (3, 1)
    assert render_plot("change", found.summary, found.arrays, format="png", period=1)


def test_a_baseline_that_cannot_follow_other_periods_is_left_out_with_a_warning():
    model = {"periods": [{"steady": True}, {"end": 3, "steps": 3}], "wells": pumping(0, -100)}
    found = forecast(matched(True), model=model, observations=points(3))
    assert (found.summary.forecast.compared, codes(found.summary)[-1]) == (False, "not_compared")


def test_further_periods_need_their_own_stresses():
    with pytest.raises(InvalidInputError, match=r"model\.wells\[0\]\.rate"):
        forecast(matched(True), model={"periods": LONGER})

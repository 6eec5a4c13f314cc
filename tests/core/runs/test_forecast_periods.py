"""Forecasts of the built-in model over other periods than it was matched for."""

from functools import cache

import numpy as np
import pytest
from scipy.special import exp1

from etda_core import InvalidInputError
from etda_core.plots.catalogue import available_plots
from etda_core.plots.render import render_plot
from etda_core.plots.report import render_report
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


def test_each_series_is_carried_on_into_added_periods():
    model = {"periods": [*LONGER, {"end": 3, "steps": 30}], "wells": pumping(0, -500, -800, -800)}

    found = forecast(matched(True), model=model)

    report, change = found.summary.observations, found.arrays["predictions.change"]
    assert (report.times, report.names[2:]) == ([0.5, 1, 2, 3], ["obs_2", "obs_3"])
    np.testing.assert_allclose(change[:, 3], theis(matched(True), -300, 2), rtol=0.03)
    assert "periods_not_predicted" not in codes(found.summary)


@pytest.mark.parametrize(
    ("periods", "times", "missed"),
    [
        (LONGER, [1], "period 2"),
        (LONGER, [1.01], None),
        ([*LONGER, {"end": 3}, {"end": 4}], [3], "2 periods, from period 2 to period 4"),
        ([HISTORY[0], {"end": 2}], [1], "period 1"),
        ([*HISTORY, {"steady": True}], [1], "period 2"),
    ],
)
def test_an_added_period_without_a_point_is_warned_of(periods, times, missed):
    model = {"periods": periods, "wells": pumping(0, *[-500] * (len(periods) - 1))}
    found = forecast(matched(True), model=model, observations=points(*times), compare=False)
    said = [one.message for one in found.summary.warnings if one.code == "periods_not_predicted"]
    assert [f"of {missed}." in message for message in said] == [True] * bool(missed)


@cache
def thin_aquifer(rate=-100, method="etkf"):
    model = {
        "type": "darcy",
        "grid": {"nx": 5, "ny": 5, "dx": 100, "dy": 100},
        "top": 20,
        "bottom": 0,
        "water_table": True,
        "permeability": {"type": "log", "values": "log_k"},
        "boundary": {side: {"type": "head", "value": 10} for side in ("west", "east")}
        | {side: {"type": "flux", "value": 0} for side in ("south", "north")},
        "wells": [{"name": "Farm", "location": [250, 250], "rate": "rate"}],
    }
    prior = {
        "log_k": {"type": "normal", "mean": 2, "std": 0.2},
        "rate": {"type": "normal", "mean": rate, "std": 20},
    }
    observations = {"names": ["P1"], "locations": [[150, 250]], "values": [9.6], "std": 0.2}
    request = {"model": model, "prior": prior, "observations": observations}
    return match(request | {"method": {"type": method}, "ensemble_size": 6, "seed": 1})


def test_a_steady_match_is_carried_on_from_its_start_date():
    periods = [{"steady": True}, {"end": "2024-03-01"}]
    model = {"periods": periods, "start_date": "2024-01-01", "specific_yield": 0.1}
    model["wells"] = [{"name": "Farm", "location": [250, 250], "rate": {"by_period": ["rate", 0]}}]

    found = forecast(thin_aquifer(), model=model)

    report = found.summary.observations
    assert (report.names, report.dates) == (["P1", "P1@2024-03-01"], ["2024-01-01", "2024-03-01"])
    assert not {"rate_not_sustained", "periods_not_predicted"} & set(codes(found.summary))


def test_a_drawdown_is_called_one_and_the_report_keeps_its_digits(monkeypatch):
    model = {"periods": HISTORY, "storage": STORAGE, "wells": pumping(0, -500), "initial_head": 0}
    asked = points(1) | {"kinds": ["drawdown"], "names": ["P1"]}
    found = forecast(matched(False), model=model, observations=asked)
    assert "The change in drawdown from the baseline, for P1, is 0." in found.summary.verdict.text

    monkeypatch.setattr("etda_core.plots.report.available_plots", lambda *_: [])
    narrow = {"summary.predictions.posterior.quantiles": np.array([[109.22], [109.35], [109.48]])}
    assert ">109.35<" in render_report(found.summary, {**found.arrays, **narrow})


def test_a_report_that_cuts_its_points_keeps_the_latest(monkeypatch):
    times = np.linspace(0.01, 2, 200).round(2).tolist()
    model = {"periods": LONGER, "wells": pumping(0, -500, 0)}
    found = forecast(matched(True), model=model, observations=points(*times))

    monkeypatch.setattr("etda_core.plots.report.available_plots", lambda *_: [])
    report = render_report(found.summary, found.arrays)
    assert "at time 2<" in report and "at time 0.5<" not in report


def test_a_well_that_dries_its_cell_is_warned_of_with_the_rate_that_it_gave():
    wells = [{"name": "Farm", "location": [250, 250], "rate": -15_000}]
    flow = {"locations": [[0, 0]], "kinds": ["flow"], "keys": ["Farm"]}

    found = forecast(thin_aquifer(), model={"wells": wells}, observations=flow)

    gave = -found.arrays["predictions.posterior"].mean()
    (message,) = (one.message for one in found.summary.warnings if one.code == "rate_not_sustained")
    assert message.startswith(f"Farm is asked for 15,000 and gives {gave:,.0f} on average")
    assert found.summary.verdict.text.startswith("A well cannot give the rate")


@pytest.mark.parametrize("method", ["none", "importance_sampling", "ipls"])
def test_a_match_warns_of_its_own_well_only_if_that_dries(method):
    assert "rate_not_sustained" not in codes(thin_aquifer(method=method).summary)

    job = thin_aquifer(-15_000, method)

    arrays = job.arrays
    gave = -arrays["budget.mean"][0, list(arrays["budget.terms"]).index("Farm")]
    (message,) = (one.message for one in job.summary.warnings if one.code == "rate_not_sustained")
    assert message.startswith("Farm is asked for 1") and f"and gives {gave:,.0f} on" in message


def test_further_periods_need_their_own_stresses():
    with pytest.raises(InvalidInputError, match=r"model\.wells\[0\]\.rate"):
        forecast(matched(True), model={"periods": LONGER})

from functools import cache

import numpy as np
import pytest
from defusedxml import ElementTree

import etda_core
from etda_core import assimilate
from etda_core.plots.catalogue import available_plots
from etda_core.plots.convergence import draw_convergence
from etda_core.plots.predictions.errors import draw_errors
from etda_core.plots.predictions.fit import draw_fit
from etda_core.plots.predictions.grouping import series
from etda_core.plots.predictions.residuals import draw_residuals
from etda_core.plots.predictions.series import draw_series
from etda_core.plots.render import render_plot
from etda_core.plots.report import render_report
from tests.core.plots.cases import AWKWARD_LABELS, HOSTILE, declining_rates, precomputed, result
from tests.core.plots.cases import series as series_request
from tests.core.plots.test_pictures import Page
from tests.core.runs.forecasting import forecast, match


def weighed(observations, offsets=0.0):
    """Every observation is predicted as one parameter, plus its offset."""
    count = len(observations["values"])
    members = np.linspace(-1, 1, 40)[:, None]
    predictions = members + np.zeros(count) + offsets
    observations = {"std": 1} | observations
    return assimilate(precomputed(members, predictions, observations, method="importance_sampling"))


def lines(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_a_series_shows_the_medians_and_parts_the_data_by_their_use():
    found = result("series")

    first, second = draw_series(found.summary, found.arrays, None).axes

    assert (first.get_title(), second.get_title()) == ("WOPR:P1", "WOPR:P2")
    drawn, values = lines(second), found.summary.observations.values
    for side in ("prior", "posterior"):
        median = np.median(found.arrays[f"predictions.{side}"][:, 12:], axis=0)
        np.testing.assert_allclose(drawn[side.capitalize()][:, 1], median)
    assert drawn["Observed"][:, 1].tolist() == values[12:20]
    assert drawn["Held out"][:, 1].tolist() == values[20:]
    assert drawn["Observed"][0, 0] == np.datetime64("2021-01-01").astype(float)


@pytest.mark.parametrize(
    ("described", "expected"),
    [
        ({"keys": ["a", "b", "a", "b"]}, {"a": [2, 0], "b": [3, 1]}),
        ({"names": ["P1_1", "P2_1", "P1_2", "P2_2"]}, {"P1": [2, 0], "P2": [3, 1]}),
        ({"locations": [[0, 0], [1, 5], [0, 0], [9, 9]]}, {"(0, 0)": [2, 0]}),
        (
            {"locations": [[0, 0]] * 4, "layers": [0, 1, 0, 1]},
            {"(0, 0), layer 0": [2, 0], "(0, 0), layer 1": [3, 1]},
        ),
        ({"times": [4, 3, 2, 1]}, {"Observations": [3, 2, 1, 0]}),
        ({"times": [1, 1, 1, 1]}, {}),
    ],
)
def test_observations_form_a_series_by_key_place_or_name_in_the_order_of_time(described, expected):
    summary = weighed({"values": [0] * 4, "times": [7, 7, 3, 3]} | described).summary
    found = {label: one.predicted.rows.tolist() for label, one in series(summary).items()}
    assert found == expected


def test_of_many_series_the_worst_fitted_are_shown_and_any_can_be_asked_for():
    keys = [f"W{well}" for well in range(20) for _ in range(2)]
    offsets = np.repeat(np.arange(20.0), 2)
    found = weighed({"values": [0] * 40, "keys": keys, "times": [1, 2] * 20, "std": 50}, offsets)

    overview, single = (draw_series(found.summary, found.arrays, one) for one in (None, "W0"))

    assert [axes.get_title() for axes in overview.axes] == keys[4::2]
    assert [axes.get_title() for axes in single.axes] == ["W0"]


def test_a_bound_that_holds_has_no_residual_and_a_place_has_the_mean_of_its_own():
    observations = {
        "values": [0, 0, 90, -90],
        "relations": ["=", "=", "<", "<"],
        "locations": [[0, 0], [0, 0], [1, 0], [2, 1]],
        "std": 1e4,
    }
    found = weighed(observations, np.array([1.0, 3, 0, 0]))

    (marks,) = draw_residuals(found.summary, found.arrays).axes[0].collections
    fit = lines(draw_fit(found.summary, found.arrays).axes[0])

    by_x = marks.get_array()[np.argsort(marks.get_offsets()[:, 0])]
    np.testing.assert_allclose(by_x, [2, 0, 90], atol=1e-3)
    np.testing.assert_allclose(fit["Posterior, upper bound"][:, 1], [0, 0.009], atol=1e-6)


def level(values):
    return values["level"][:, None] + np.zeros(60)


@cache
def lifted_logger():
    """A level of 374.82 m, with errors that grow along the record and one reading 6 m off."""
    std = np.linspace(0.02, 0.04, 60)
    values = np.random.default_rng(0).normal(374.82, std) - 6 * (np.arange(60) == 30)
    request = {
        "model": {"type": "external"},
        "prior": {"level": {"type": "normal", "mean": 375, "std": 0.5}},
        "observations": {"values": values, "std": std, "times": list(range(60))},
        "method": {"type": "ipls", "rounds": 3},
        "ensemble_size": 30,
        "seed": 1,
    }
    return assimilate(request, model=level)


@pytest.mark.parametrize("draw", [draw_series, draw_errors])
def test_a_wild_reading_is_marked_on_the_edge_and_does_not_stretch_the_axis(draw):
    (axes,) = draw(lifted_logger().summary, lifted_logger().arrays, None).axes
    low, high = axes.get_ylim()
    assert high - low < 1 and lines(axes)["Wild reading"].tolist() == [[30, low]]


def test_a_forecast_marks_the_wild_readings_of_its_match():
    ahead = etda_core.forecast(lifted_logger(), {}, model=level)
    (axes,) = draw_series(ahead.summary, ahead.arrays, None).axes
    assert lines(axes)["Wild reading"][:, 0].tolist() == [30]


def test_the_residuals_band_follows_each_readings_own_error():
    (axes,) = draw_errors(lifted_logger().summary, lifted_logger().arrays, None).axes
    corners = axes.collections[-1].get_paths()[0].vertices
    tops = [corners[corners[:, 0] == time, 1].max() for time in (0, 59)]
    assert tops == pytest.approx([0.04, 0.08])


def test_the_report_names_a_wild_reading_and_gives_heads_the_digits_of_their_errors():
    summary = lifted_logger().summary
    text = Page(render_report(summary, lifted_logger().arrays)).text
    assert "assimilated, wild" in text and f"{summary.observations.values[0]:.3f}" in text


def test_convergence_shows_the_misfit_of_each_round_of_ipls_once():
    found = lifted_logger().summary.diagnostics
    drawn = draw_convergence(lifted_logger().summary).axes[0].lines[0].get_ydata()
    assert drawn == pytest.approx([*(one.misfit for one in found.stages), found.misfit.posterior])


@cache
def awkward_forecast():
    request = series_request() | {"method": {"type": "etkf"}}
    request["observations"]["keys"] = [HOSTILE] * 12 + ["=1+1"] * 12
    points = {"keys": [HOSTILE, *AWKWARD_LABELS[:2], "=1+1"], "dates": ["2022-06-01"] * 4}

    def answer(values):
        return declining_rates(values)[:, :4]

    return forecast(
        match(request, declining_rates), answer, answer, observations=points, baseline={}
    )


def test_a_forecast_of_one_date_joins_the_history_and_its_names_stay_text():
    summary, arrays = awkward_forecast().summary, awkward_forecast().arrays

    plots = {one.name: one.parameters for one in available_plots(summary, arrays)}
    picture = render_plot("series", summary, arrays, format="svg", parameter=HOSTILE)
    page = Page(render_report(summary, arrays))

    assert plots == {"series": [HOSTILE, "=1+1"], "forecast": []}
    assert HOSTILE in [element.text for element in ElementTree.fromstring(picture).iter()]
    assert ("script" in page.tags, HOSTILE in page.text) == (False, True)
    assert len(lines(draw_series(summary, arrays, "=1+1").axes[0])["Observed"]) == 8

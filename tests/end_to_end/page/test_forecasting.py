"""Forecasts of a dated valley, whose table has heads at two wells and a river's flow."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.end_to_end.page.kit import (
    PHONE,
    downloaded,
    drop,
    expect_accessible,
    expect_status,
    field,
    press,
    shown_request,
    skip_pictures,
)

SCROLLS_SIDEWAYS = "box => box.scrollWidth > box.clientWidth"
READINGS = """well,x,y,date,kind,key,std,value
W1,150,250,2024-01-15,head,,0.1,109.3
W1,150,250,2024-02-15,head,,0.1,109.3
W2,350,350,2024-02-15,head,,0.1,109.4
Gauge,,,2024-02-15,flow,River,20,-150
"""
VALLEY = {
    "type": "darcy",
    "grid": {"nx": 5, "ny": 5, "dx": 100, "dy": 100},
    "top": 120,
    "bottom": 100,
    "water_table": True,
    "permeability": {"type": "log", "values": "log_k"},
    "specific_yield": 0.1,
    "start_date": "2024-01-01",
    "periods": [{"steady": True}, {"end": "2024-02-01"}, {"end": "2024-03-01"}],
    "source": 1e-3,
    "boundary": {side: {"type": "flux", "value": 0} for side in ("west", "east", "south", "north")},
    "exchanges": [
        {
            "name": "River",
            "type": "river",
            "line": [[0, 50], [500, 50]],
            "bottom": 107,
            "conductance": 5,
            "head": {"by_period": [109, 109.1, [108.8, 108.9]]},
        }
    ],
    "wells": [{"name": "Farm", "location": [250, 450], "rate": {"by_period": [0, -50, -100]}}],
}


@pytest.fixture(scope="module")
def matched(service, tmp_path_factory):
    folder = tmp_path_factory.mktemp("valley")
    (folder / "readings.csv").write_text(READINGS)
    request = {
        "name": "Valley",
        "model": VALLEY,
        "prior": {"log_k": {"type": "normal", "mean": 2.5, "std": 0.3}},
        "observations": {"file": "readings.csv"},
        "method": {"type": "etkf"},
        "ensemble_size": 8,
        "seed": 1,
    }
    return service.run(service.client.upload_files(request, folder))


@pytest.fixture
def form(page, service, matched):
    """The forecast's form at a phone's width."""
    skip_pictures(page)
    page.set_viewport_size(PHONE)
    page.goto(f"{service.url}/#/jobs/{matched}/forecast")
    return page


def add_a_dry_period(page):
    press(page, "Add a period")
    page.keyboard.type("2024-09-01")
    field(page, "Farm rate of period 3").fill("-15000")


def test_an_added_period_is_predicted_and_a_dry_well_is_named(form, service, matched):
    add_a_dry_period(form)
    press(form, "Run forecast")

    warnings = form.get_by_role("region", name="Warnings")
    expect(warnings).to_contain_text("Farm is asked for 15,000 and gives")
    expect(warnings).to_contain_text("in period 3, to 2024-09-01")
    expect(warnings).not_to_contain_text("periods_not_predicted")
    expect(form.get_by_role("row", name="2024-09-01")).to_have_count(3)
    result = service.client.result(form.url.rpartition("/")[2])
    assert result["observations"]["sites"][4:] == ["W1", "W2", "Gauge"]
    assert result["predictions"]["change"]["mean"][5] < -1

    field(form, "Compare with").select_option(matched)
    press(form, "Compare")
    expect(form.get_by_role("row", name="model.wells[0].rate.by_period[3] -15000")).to_be_visible()
    expect(form.get_by_role("row", name="model.grid")).to_have_count(0)
    assert not form.locator(".pair .table").last.evaluate(SCROLLS_SIDEWAYS)


def test_a_forecast_names_its_wells_quantities_and_dates(form, service):
    add_a_dry_period(form)
    press(form, "Run forecast")

    verdict = form.get_by_role("region", name="Verdict")
    expect(verdict).to_contain_text(
        "largest change in head from the baseline, for W2 on 2024-09-01"
    )
    expect(verdict).to_contain_text("largest change in flow from the baseline, for Gauge River on")
    expect(form.get_by_role("row", name="W1, head 2024-01-15")).to_be_visible()
    expect(form.get_by_role("main")).not_to_contain_text("obs_")
    assert not form.locator(".long .table").evaluate(SCROLLS_SIDEWAYS)
    path = f"/v1/jobs/{form.url.rpartition('/')[2]}"
    plots = {one["name"]: one for one in service.http.get(f"{path}/plots").json()["items"]}
    assert plots["change"]["period_labels"][3] == "period 3 (2024-09-01)"
    assert plots["pressure"]["title"] == "Posterior head"


def test_points_are_chosen_as_wells_and_dates(form, service):
    add_a_dry_period(form)
    press(form, "Add these points")
    expect(form.get_by_text("Give the dates to predict")).to_be_visible()
    field(form, "Dates").fill("2024-02-20")
    press(form, "Add these points")
    field(form, "Well").select_option(label="W2")
    field(form, "Dates").fill("2024-02-20; 2024-02-25")
    press(form, "Add these points")
    expect_accessible(form)
    press(form, "Run forecast")

    expect(form.get_by_role("region", name="Warnings")).to_contain_text("periods_not_predicted")
    points = shown_request(form, service)["observations"]
    assert points["dates"] == ["2024-02-20"] * 3 + ["2024-02-25"]
    assert points["kinds"] == ["head", "head", "flow", "head"]
    assert points["locations"][3] == [350, 350]


def test_a_period_comes_back_with_its_values_and_edits_outlast_a_reload(form):
    stage = field(form, "River stage of period 2")
    expect(form.get_by_role("row").last).to_contain_text("2024-02-01")
    press(form, "Remove period 2")
    expect(field(form, "Rate of well 1")).to_have_value("0; -50")
    press(form, "Add a period")
    expect(stage).to_have_value("[108.8,108.9]")
    expect(field(form, "End of period 2")).to_have_value("2024-03-01")

    field(form, "Recharge, per area").fill("0.001; 0.002; 0")
    form.keyboard.press("Enter")
    field(form, "Recharge of period 2").fill("0.003")
    form.keyboard.press("Enter")
    expect(field(form, "Recharge, per area")).to_have_value("0.001; 0.002; 0.003")
    form.reload()
    expect(field(form, "Recharge of period 2")).to_have_value("0.003")


def test_a_forecasts_edits_outlast_the_tab_and_are_undone(form, service):
    add_a_dry_period(form)
    press(form, "Remove well 1")
    tab = form.context.new_page()
    tab.goto(form.url)
    form.close()
    rate = field(tab, "Farm rate of period 3")
    for button, is_there in (
        ("Undo", True),
        ("Redo", False),
        ("Undo", True),
        ("Start afresh", False),
        ("Undo", True),
    ):
        press(tab, button)
        expect(rate).to_have_count(int(is_there))
    skip_pictures(tab)
    press(tab, "Run forecast")
    expect_status(tab, "succeeded")
    assert shown_request(tab, service)["model"]["wells"][0]["rate"]["by_period"][3] == -15000


def test_a_copy_runs_the_corrected_table_of_the_same_name(form, service, matched):
    form.goto(f"{service.url}/#/jobs/{matched}")
    press(form, "Edit a copy")
    expect(field(form, "Table")).to_have_value("readings.csv")
    drop(form, READINGS.replace("109.4", "109.6"), "readings.csv")
    press(form, "Run job")

    expect_status(form, "succeeded")
    result = service.client.result(form.url.rpartition("/")[2], arrays=False)
    assert result["observations"]["values"][2] == 109.6


def test_a_map_of_heads_is_saved_as_a_raster(page, service, matched):
    page.route("**/plots/*", lambda route: route.fulfill(body=""))
    page.goto(f"{service.url}/#/jobs/{matched}")
    field(page, "Raster of").select_option(label="Head")
    field(page, "Raster's statistic").select_option("std")

    grid = np.loadtxt(downloaded(page, "ASCII grid").path(), skiprows=6)
    spread = service.client.result(matched)["pressure"]["std"]
    np.testing.assert_allclose(grid[::-1], spread, rtol=1e-4)
    assert downloaded(page, "GeoTIFF").suggested_filename == "Valley-pressure-std.tif"

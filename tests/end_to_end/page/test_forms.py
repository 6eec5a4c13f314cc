"""The ways in that need no JSON: a table of wells, a registered simulator, and a forecast."""

import json

import pytest
from playwright.sync_api import expect

from tests.core.drafts.kit import as_csv, sloping_wells
from tests.core.models.simulators.kit import EXAMPLES
from tests.end_to_end.page.kit import (
    HOSTILE,
    PHONE,
    downloaded,
    drop,
    editor,
    expect_accessible,
    expect_fault,
    expect_picture,
    expect_status,
    field,
    press,
    shown_request,
    written,
)

WELLS = sloping_wells(20, noise=2)


def the_map(page):
    return page.get_by_role("img", name="Map of the grid")


def tab_to(page, control):
    expect(control).to_be_attached()
    for _ in range(150):
        page.keyboard.press("Tab")
        if control.evaluate("control => control === document.activeElement"):
            return
    raise AssertionError(f"The Tab key never reaches {control}")


def test_wolfcamp_goes_from_a_drop_to_a_posterior_map_in_one_click(page, service, sample_data):
    page.goto(service.url)
    drop(page, (sample_data / "wolfcamp/wolfcamp.csv").read_text())
    expect(field(page, "Head")).to_have_value("head_m")
    expect(the_map(page).locator(".mark")).to_have_count(85)
    expect(field(page, "Method")).to_have_value("auto")
    press(page, "Run job")

    expect_picture(page, "Mean and spread")
    summary = service.client.result(page.url.rpartition("/")[2], arrays=False)
    expect(page.get_by_role("region", name="Verdict")).to_contain_text(summary["verdict"]["text"])
    expect(page.get_by_role("main")).to_contain_text(summary["method_reason"])
    errors = summary["diagnostics"]["validation"]["rmse"]
    assert errors["posterior"] < errors["prior"]


def test_a_keyboard_on_a_phone_goes_from_a_table_to_a_forecast(page, service, tmp_path):
    names = [HOSTILE, "=1+1", *(f"W{number}" for number in range(18))]
    rows = [[name, *row] for name, row in zip(names, WELLS, strict=True)]
    (tmp_path / "wells.csv").write_text(as_csv(rows, "well,x,y,<img src=x>"))
    page.on("filechooser", lambda chooser: chooser.set_files(tmp_path / "wells.csv"))
    page.set_viewport_size(PHONE)
    page.goto(service.url)
    expect(page.get_by_role("button", name="cubic")).to_be_visible()
    expect_accessible(page)
    tab_to(page, page.get_by_label("Choose files"))
    page.keyboard.press("Space")
    expect(the_map(page).locator("title").first).to_contain_text(HOSTILE)
    expect_accessible(page)
    tab_to(page, field(page, "Method"))
    page.keyboard.type("ES")
    tab_to(page, page.get_by_role("button", name="Run job"))
    page.keyboard.press("Enter")

    tab_to(page, page.get_by_role("button", name="Forecast"))
    expect(page.get_by_text("Effective members")).to_have_count(0)
    expect_accessible(page)
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_role("button", name="Add a well"))
    page.keyboard.press("Enter")
    page.keyboard.type("much")
    page.keyboard.press("Control+Enter")
    expect_fault(page, "Rate of well 1", "much")
    expect_accessible(page)
    page.keyboard.press("Control+A")
    page.keyboard.type("-3\n")
    tab_to(page, page.get_by_role("button", name="Run forecast"))
    page.keyboard.press("Enter")

    expect(page.get_by_role("rowheader", name="=1+1")).to_be_visible()
    change = page.get_by_role("row", name=HOSTILE).get_by_role("cell").nth(2)
    assert float(change.inner_text()) < 0
    assert list(shown_request(page, service)["model"]) == ["wells"]
    assert "\n=1+1" not in downloaded(page, "CSV").path().read_text()
    assert page.locator("body script, img[src=x]").count() == 0
    expect_accessible(page)

    press(page, "Edit a copy")
    expect(field(page, "Rate of well 1")).to_have_value("-3")
    press(page, "Add a point")
    press(page, "Run forecast")
    expect(page.get_by_role("rowheader")).to_have_text(["Point 1"])


def test_the_form_and_the_json_stay_in_step(page, service):
    page.emulate_media(color_scheme="dark")
    page.goto(service.url)
    drop(page, as_csv(WELLS, "a,b,c"))
    expect(page.locator("#columns")).to_contain_text("Name them, starting with Head.")
    for label, header in (("x, east", "a"), ("y, north", "b"), ("Head", "c")):
        with page.expect_response("**/drafts"):
            field(page, label).select_option(header)
    expect(the_map(page)).to_be_visible()
    drafted = written(page)

    for side in ("North", "West"):
        field(page, f"{side} side").select_option("closed")
    assert written(page)["model"]["boundary"]["north"] == {"type": "flux", "value": 0}
    assert set(drafted["prior"]) - set(written(page)["prior"]) == {"head_northwest"}
    for side in ("North", "West"):
        field(page, f"{side} side").select_option("line")
    assert written(page) == drafted

    press(page, "Add a well")
    page.keyboard.type("pumping\n")
    the_map(page).locator(".mark").first.click(force=True)
    assert written(page)["model"]["wells"][0]["location"] == pytest.approx(WELLS[0, :2], abs=15)
    field(page, "Mean of pumping").fill("-500")
    field(page, "Std of pumping").fill("-1")
    field(page, "Typical transmissivity").fill("100")
    press(page, "Run job")
    expect_fault(page, "Std of pumping", "greater than 0")
    expect(field(page, "Std of pumping")).to_be_focused()
    expect(field(page, "Mean of log_t")).to_have_value("4.605")
    expect_accessible(page)

    request = written(page)
    request["prior"]["pumping"]["std"] = 50
    request["model"]["wells"][0]["location"] = [-9000, 0]
    editor(page).fill(json.dumps(request))
    expect(field(page, "Std of pumping")).to_have_value("50")
    press(page, "Run job")
    expect_fault(page, "x of well 1", "outside")


def test_a_table_does_not_replace_a_request_that_is_there(page, service):
    page.goto(service.url)
    page.get_by_role("button", name="cubic").click()
    drop(page, as_csv(WELLS))
    expect(page.get_by_role("button", name="Draft from wells.csv")).to_be_visible()
    assert written(page)["name"] == "cubic"

    press(page, "Draft from wells.csv")
    expect(the_map(page)).to_be_visible()


def test_a_simulators_parameters_are_listed_and_filled_in(start_service, page):
    service = start_service(ETDA_SIMULATORS=EXAMPLES / "script/simulators.toml")
    page.goto(service.url)
    page.get_by_role("button", name="theis").click()
    parameters = page.get_by_role("list", name="Parameters").get_by_role("listitem")
    expect(parameters).to_have_text(["transmissivity", "storativity"])
    drop(page, "name,value,std\nafter_60_min,0.8,0.1\n", "test.csv")
    expect(field(page, "Table")).to_have_value("test.csv")
    press(page, "Run job")
    expect_fault(page, "Mean of transmissivity", "required")
    expect_accessible(page)

    for name, bounds in (("transmissivity", ("100", "900")), ("storativity", ("1e-4", "1e-3"))):
        field(page, f"Distribution of {name}").select_option("loguniform")
        for label, bound in zip(("Low", "High"), bounds, strict=True):
            field(page, f"{label} of {name}").fill(bound)
    field(page, "Method").select_option("etkf")
    field(page, "Members").fill("4")
    press(page, "Run job")
    expect_status(page, "succeeded")
    assert shown_request(page, service)["prior"]["storativity"]["high"] == 1e-3
    log = service.http.get(f"/v1/{field(page, 'Log of').input_value()}")
    assert log.is_success
    expect(page.locator(".log")).to_have_text(log.text or "It printed nothing.")

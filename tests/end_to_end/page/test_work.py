"""The page keeps what was done on it, and runs only what it shows."""

import json

import pytest
from playwright.sync_api import expect

from tests.core.drafts.kit import as_csv, sloping_wells
from tests.end_to_end.page.kit import (
    drop,
    editor,
    expect_fault,
    expect_status,
    field,
    press,
    shown_request,
    skip_pictures,
    written,
)

WELLS = sloping_wells(8, noise=2)
HEADS = WELLS[:, 2]


def table(rise=0, autumn=-20):
    return as_csv([[x, y, head + rise, head + autumn] for x, y, head in WELLS], "x,y,head,autumn")


@pytest.fixture
def edited(page, service):
    """A draft with a well and a recharge of the user's own."""
    skip_pictures(page)
    page.goto(service.url)
    drop(page, table())
    press(page, "Add a well")
    page.keyboard.type("-3")
    field(page, "Std of recharge").fill("0.0007")
    return page


def expect_edits(page, heads):
    first = page.get_by_role("img", name="Map of the grid").locator("title").first
    expect(first).to_contain_text(f": {int(heads[0])}")
    expect(field(page, "Rate of well 1")).to_have_value("-3")
    expect(field(page, "Std of recharge")).to_have_value("0.0007")
    assert written(page)["observations"]["values"] == pytest.approx(heads, abs=0.01)


def test_edits_outlast_a_reload_another_column_and_the_table_dropped_again(edited, service):
    edited.reload()
    expect_edits(edited, HEADS)
    drop(edited, table(rise=5))
    expect_edits(edited, HEADS + 5)
    field(edited, "Head").select_option("autumn")
    expect_edits(edited, HEADS - 20)

    edited.goto(f"{service.url}/static/icon.svg")
    edited.go_back()
    expect(field(edited, "Head")).to_have_value("autumn")
    edited.get_by_role("button", name="cubic").click()
    expect(edited.locator("#said")).to_contain_text("Undo brings back")
    press(edited, "Undo")
    expect_edits(edited, HEADS - 20)
    press(edited, "Undo")
    expect_edits(edited, HEADS + 5)
    expect(field(edited, "Head")).to_have_value("head")
    press(edited, "Redo")
    expect_edits(edited, HEADS - 20)


def test_work_and_its_steps_outlast_the_tab(edited, service):
    with edited.expect_event("close"):  # The call itself does not wait for it.
        edited.close(run_before_unload=True)
    tab = edited.context.new_page()
    tab.goto(service.url)
    expect_edits(tab, HEADS)
    press(tab, "Undo")
    expect(field(tab, "Std of recharge")).not_to_have_value("0.0007")
    expect(field(tab, "Rate of well 1")).to_have_value("-3")


def test_a_fault_in_any_field_stops_the_job_and_enter_starts_none(edited):
    posted = []
    edited.on("response", lambda one: one.url.endswith("/jobs") and posted.append(one.status))
    for label in ("Name", "Members"):
        field(edited, label).press("Enter")
    for typed, words in (("150 m2/d", "number"), ("-150", "greater than")):
        field(edited, "Typical transmissivity").fill(typed)
        press(edited, "Run job")
        expect_fault(edited, "Typical transmissivity", words)
        expect(field(edited, "Typical transmissivity")).to_be_focused()
        expect(field(edited, "Head")).to_have_value("head")
    field(edited, "Typical transmissivity").fill("150")
    field(edited, "Members").fill("5e")
    press(edited, "Run job")
    expect_fault(edited, "Members", "integer|whole")
    assert posted == [422]


def test_the_transmissivity_leaves_the_users_recharge_and_the_cursor_alone(edited):
    field(edited, "Typical transmissivity").fill("100")
    rate = field(edited, "Rate of well 1").element_handle()
    rate.click()
    expect(field(edited, "Mean of log_t")).to_have_value("4.605")
    assert rate.evaluate("input => input === document.activeElement")
    expect_edits(edited, HEADS)
    expect(edited.locator("#said")).to_contain_text("prior.recharge")


def test_a_copy_takes_a_corrected_table_and_a_new_job_starts_empty(edited, service):
    field(edited, "Method").select_option("none")
    field(edited, "Members").fill("4")
    field(edited, "Head").select_option("autumn")
    press(edited, "Run job")
    press(edited, "Edit a copy")
    expect(edited.locator("#said")).to_contain_text("Undo brings back")
    drop(edited, table(autumn=5), "corrected.csv")
    expect_edits(edited, HEADS + 5)
    press(edited, "Run job")
    expect_status(edited, "succeeded")
    ran = shown_request(edited, service)
    assert ran["observations"]["values"] == pytest.approx(HEADS + 5, abs=0.01)
    assert ran["ensemble_size"] == 4

    edited.evaluate("localStorage.clear(), sessionStorage.clear()")  # as in another browser
    press(edited, "Edit a copy")
    expect(edited.locator("#columns")).to_be_hidden()
    expect(edited.locator("#said")).to_contain_text("Undo brings back")
    drop(edited, table())
    expect_edits(edited, HEADS)
    expect(edited.locator("#said")).to_contain_text("Check its columns")

    edited.get_by_role("link", name="New job").click()
    expect(edited.locator("#request")).to_have_value("")
    drop(edited, table())
    expect(field(edited, "Std of recharge")).to_be_visible()
    assert not written(edited)["model"].get("wells")


def test_faults_are_worded_for_the_page_and_go_once_they_are_mended(edited):
    priors = set(written(edited)["prior"])
    field(edited, "Columns").fill("many")
    field(edited, "x of well 1").fill("east")
    field(edited, "Rate of well 1").fill("-2,5")
    press(edited, "Run job")
    expect_fault(edited, "Columns", "integer|whole")
    assert set(written(edited)["prior"]) == priors
    assert written(edited)["model"]["wells"][0]["rate"] == -2.5
    field(edited, "Columns").fill("20")
    expect(field(edited, "Columns")).not_to_have_attribute("aria-invalid", "true")
    expect_fault(edited, "x of well 1", "number")

    press(edited, "Remove well 1")
    field(edited, "Width").fill("1")
    press(edited, "Run job")
    first = written(edited)["observations"]["names"][0]
    expect(edited.locator(".fault")).to_contain_text(f"{first}: the point")

    request = written(edited) | {"observations": {"file": "absent.csv"}}
    editor(edited).fill(json.dumps(request))
    press(edited, "Run job")
    expect_fault(edited, "Table", "Upload it with Choose files")
    text = "скважина,x,y,head\nДон,1,2,3\n".encode("cp1251")
    edited.locator("#files").set_input_files({"name": "a.csv", "mimeType": "", "buffer": text})
    press(edited, "Encoding")
    edited.keyboard.type("cp1251")
    press(edited, "Try again")
    expect(edited.locator("#uploads")).to_contain_text("скважина")


def test_a_well_outside_the_grid_is_moved_or_left_out(edited):
    request = written(edited)
    names, places = (request["observations"][one] for one in ("names", "locations"))
    was, places[2][0], places[5][0] = places[2][0], 1e7, 1e7
    editor(edited).fill(json.dumps(request))
    edited.locator("#json summary").click()
    press(edited, "Run job")
    expect(edited.locator(".fault")).to_contain_text("outside the domain")
    expect(field(edited, f"x of {names[2]}")).to_be_focused()
    field(edited, f"x of {names[2]}").fill(str(was))
    press(edited, "Run job")
    press(edited, f"Leave out {names[5]}")

    found = written(edited)["observations"]
    assert (found["names"], found["locations"][2][0]) == (names[:5] + names[6:], was)
    assert found["values"] == pytest.approx([*HEADS[:5], *HEADS[6:]], abs=0.01)

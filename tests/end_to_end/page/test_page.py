"""The page at /, in a real Chromium against a real service."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from etda_core import example
from tests.end_to_end.page.kit import (
    HOSTILE,
    PHONE,
    downloaded,
    editor,
    expect_accessible,
    expect_fault,
    expect_picture,
    expect_status,
    field,
    press,
    shown_request,
    skip_pictures,
)


def cubic(**changes):
    return example("cubic") | {"ensemble_size": 200, "method": {"type": "etkf"}} | changes


def test_the_empty_page_leads_to_plots_and_a_download(page, service):
    page.goto(service.url)
    page.get_by_role("button", name="cubic").click()
    page.get_by_label("Method").select_option("importance_sampling")
    page.get_by_label("Members").fill("300")
    press(page, "Run job")

    expect_status(page, "succeeded")
    expect(page.get_by_role("region", name="Warnings")).to_contain_text("weight_collapse")
    expect(page.get_by_role("region", name="Verdict")).to_contain_text("Do not rely on this")
    expect(page.get_by_text("Effective members")).to_be_visible()
    expect(page.get_by_role("row", name="Misfit")).to_be_visible()
    expect_picture(page, "Marginal distributions")
    expect_picture(page, "Importance weights")
    download = downloaded(page, "npz")
    assert download.suggested_filename == "cubic.npz"
    with np.load(download.path()) as arrays:
        assert arrays["posterior.u"].shape == (300,)
        assert np.ptp(arrays["weights"]) > 0


def test_a_422_is_shown_beside_the_line_that_causes_it(page, service):
    text = json.dumps(cubic(observations={"values": [48], "std": 4}), indent=2)
    text = text.replace('"std": 1', '"std": -1')
    line = next(number for number, one in enumerate(text.split("\n")) if '"std": -1' in one)
    page.goto(service.url)
    editor(page).fill(text)
    with page.expect_response(lambda response: response.status == 422) as refusal:
        editor(page).press("Control+Enter")

    (fault,) = refusal.value.json()["errors"]
    message = page.locator("#faults .note")
    for part in fault.values():
        expect(message).to_contain_text(part)
    line_height = editor(page).evaluate("area => parseFloat(getComputedStyle(area).lineHeight)")
    line_top = editor(page).bounding_box()["y"] + line * line_height
    assert message.bounding_box()["y"] == pytest.approx(line_top, abs=2)
    press(page, f"Line {line + 1}")
    page.keyboard.type('"std": 2')
    page.keyboard.press("Control+Enter")
    expect_status(page, "succeeded")
    assert shown_request(page, service)["prior"]["u"]["std"] == 2


def test_a_job_named_as_a_script_is_plain_text_in_its_view_the_list_and_a_comparison(page, service):
    other = service.run(
        cubic(name="other", ensemble_size=300, observations={"values": [47], "std": 4})
    )
    id = service.run(cubic(name=HOSTILE))
    page.goto(service.url)
    expect(page.locator(f"nav a[href$='{other}']")).to_be_visible()
    field(page, "Search by name").fill("ONERROR")
    expect(page.locator(f"nav a[href$='{other}']")).to_have_count(0)
    page.get_by_role("navigation").get_by_role("link", name=HOSTILE).first.click()
    expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)

    field(page, "Find the other job").fill(other)
    expect(field(page, "Compare with").get_by_role("option")).to_have_count(1)
    press(page, "Compare")
    expect(page).to_have_url(f"{service.url}/#/compare/{id}/{other}")
    expect(page.get_by_role("link", name=f"A: {HOSTILE}", exact=True)).to_be_visible()
    expect(page.get_by_role("row", name="ensemble_size 200 300")).to_be_visible()
    expect(page.get_by_role("row", name="observations.values[0] 48 47")).to_be_visible()
    expect_picture(page, "Marginal distributions: other")
    assert page.locator("body script, img[src=x]").count() == 0
    expect_accessible(page)


def test_a_request_and_its_files_run_as_they_were_saved(page, service, tmp_path):
    seed = 2**62 + 1
    request = cubic(observations={"file": "data/heads.csv"}, seed=seed)
    (tmp_path / "request.json").write_text(json.dumps(request), encoding="utf-16")
    (tmp_path / "heads.csv").write_text("name,value,std\nwell,47.5,4\n")
    page.goto(service.url)
    page.get_by_label("Choose files").set_input_files(sorted(tmp_path.iterdir()))
    press(page, "Run job")

    expect_status(page, "succeeded")
    result = json.loads(downloaded(page, "JSON").path().read_text())
    assert result["observations"]["values"] == [47.5]
    assert result["provenance"]["seed"] == seed


def test_a_field_given_twice_is_refused_and_not_chosen_between(page, service):
    page.goto(service.url)
    editor(page).fill(json.dumps(cubic()).replace('"mean": 4', '"mean": 4, "mean": 5'))
    press(page, "Run job")
    expect(page.locator("#faults")).to_contain_text("prior.u.meanis given twice")


def test_a_job_is_followed_cancelled_and_deleted(page, service):
    id = service.client.submit(cubic(model={"type": "external"}))["id"]
    page.goto(f"{service.url}/#/jobs/{id}")
    expect_status(page, "waiting")
    expect(page.get_by_role("progressbar")).to_be_visible()
    press(page, "Cancel")
    expect_status(page, "cancelled")

    listed = page.locator(f"nav a[href$='{id}']")
    expect(listed).to_contain_text("cancelled")
    press(page, "Delete")
    expect(listed).to_have_count(0)
    assert service.http.get(f"/v1/jobs/{id}").status_code == 404


def test_a_study_runs_and_shows_its_table_in_a_narrow_window(page, service):
    study = {"name": "sweep", "base": cubic(), "ensemble_sizes": [20, 40], "repeats": 2}
    page.set_viewport_size(PHONE)
    page.goto(service.url)
    editor(page).fill(json.dumps(study))
    press(page, "Run study")

    expect(page.get_by_role("row", name="etkf")).to_have_count(2)
    expect(page.locator("#studies").get_by_role("link", name="sweep")).to_be_visible()
    assert downloaded(page, "CSV").path().read_text().startswith("method,")
    expect(field(page, "Measure")).to_contain_text("Variance, summed (prior)")
    expect_picture(page, "Main measures")
    expect_accessible(page)


def test_the_page_asks_for_a_key_and_sends_it_with_everything(start_service, page):
    # In this order the page closes first, and never polls a service that has stopped.
    service = start_service(ETDA_API_KEYS="first-key,second-key", api_key="first-key")
    service.client.submit(cubic(name="someone else's"))
    page.goto(service.url)
    key = page.get_by_label("API key", exact=True)
    key.fill("wrong")
    key.press("Enter")
    expect(page.get_by_text("does not know that key")).to_be_visible()
    key.fill("second-key")
    key.press("Enter")

    editor(page).fill(json.dumps(cubic(name="mine")))
    press(page, "Run job")
    expect_picture(page, "Marginal distributions")
    assert json.loads(downloaded(page, "Request").path().read_text())["name"] == "mine"
    expect(page.locator("#jobs .name")).to_have_text(["mine"])
    press(page, "Forget key")
    expect(key).to_be_visible()
    expect(page.locator("#request")).to_have_value("")
    assert page.evaluate("localStorage.length") == 0


def test_a_waiting_job_shows_its_result_so_far_and_is_finished_and_gone_on_with(page, service):
    skip_pictures(page)
    page.set_viewport_size(PHONE)
    request = cubic(model={"type": "external"}, method={"type": "esmda"}, ensemble_size=20)
    id = service.client.submit(request)["id"]
    page.goto(f"{service.url}/#/jobs/{id}")
    expect_status(page, "waiting")
    expect(page.get_by_role("link", name="Result so far")).to_be_hidden()
    expect(page.get_by_role("main")).not_to_contain_text("/v1/")
    assert len(downloaded(page, "Members as CSV").path().read_text().splitlines()) == 21
    for count in (19, 20):
        rows = "".join(f"{40.0 + member}\n" for member in range(count)).encode()
        field(page, "Predictions").set_input_files({"name": "a", "mimeType": "", "buffer": rows})
        expect(page.get_by_role("alert")).to_have_count(20 - count)
    expect(page.get_by_text("Misfit so far: 0.1406")).to_be_visible()
    expect_accessible(page)

    page.get_by_role("link", name="Result so far").click()
    expect(page.get_by_role("region", name="Warnings")).to_contain_text("the match after 1 round")
    expect(page.get_by_role("main")).not_to_contain_text("stopped")
    page.go_back()
    press(page, "Finish")
    expect_status(page, "succeeded")
    field(page, "More model runs").fill("many")
    press(page, "Go on")
    expect_fault(page, "More model runs", "integer|whole")
    field(page, "More model runs").fill("100")
    with page.expect_request("**/jobs") as posted:
        press(page, "Go on")
    expect_status(page, "waiting")
    assert posted.value.post_data_json["method"]["max_model_runs"] == 100
    assert shown_request(page, service)["reuse"] == id
    press(page, "Cancel")


def test_the_learnt_errors_are_listed(page, service):
    skip_pictures(page)
    request = example("layered") | {"method": {"type": "esmda"}, "ensemble_size": 20}
    request["model"]["grid"] = {"nx": 8, "ny": 8}
    request["observations"]["model_error"] = "learn"
    id = service.run(request)
    page.goto(f"{service.url}/#/jobs/{id}")

    ((name, learnt),) = service.client.result(id)["diagnostics"]["model_error"].items()
    size = page.get_by_role("row", name=name).get_by_role("cell").nth(1)
    assert float(size.inner_text()) == pytest.approx(learnt["size"], rel=0.01)

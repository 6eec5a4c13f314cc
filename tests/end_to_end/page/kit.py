import json
import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

HOSTILE = "<script>alert(1)</script><img src=x onerror=alert(2)>"
PHONE = {"width": 360, "height": 700}
DROP = """([name, text]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], name));
    document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def drop(page, text, name="wells.csv"):
    page.evaluate(DROP, [name, text])


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def editor(page):
    """Return the JSON's box, opened if need be."""
    if page.locator("#json").get_attribute("open") is None:
        page.locator("#json summary").click()
    return page.get_by_role("textbox", name="Request")


def written(page):
    return json.loads(page.locator("#request").input_value())


def field(page, label):
    return page.get_by_label(label, exact=True)


def expect_status(page, status):
    expect(page.get_by_role("main").get_by_role("status")).to_have_text(status)


def expect_fault(page, label, words):
    expect(field(page, label)).to_have_attribute("aria-invalid", "true")
    expect(field(page, label)).to_have_accessible_description(re.compile(words))


def skip_pictures(page):
    """For tests that do not look at them: they are slow to draw."""
    page.route(re.compile(r"/plots(\?|$)"), lambda route: route.fulfill(json={"items": []}))


def expect_picture(page, title):
    image = page.get_by_role("img", name=title)
    assert image.evaluate("image => image.decode().then(() => image.naturalWidth)") > 1000


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value


def shown_request(page, service):
    return service.http.get(f"/v1/{page.url.partition('#/')[2]}/request").json()


def expect_accessible(page):
    """No finding by axe-core, and nothing that makes the page scroll sideways."""
    findings = Axe().run(page).response["violations"]
    assert not findings, [(one["id"], one["nodes"][0]["target"]) for one in findings]
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]

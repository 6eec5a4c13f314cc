import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MILLISECONDS = 300_000


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def page(browser):
    """A tab that fails its test on any script error, policy breach or alert."""
    troubles = []

    def on_message(message):
        # The browser also logs each refusal by the service, which tests cause on purpose.
        if message.type == "error" and "status of 4" not in message.text:
            troubles.append(message.text)

    def on_dialog(dialog):
        if dialog.type != "confirm":
            troubles.append(dialog.message)
        dialog.accept()

    with browser.new_context() as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MILLISECONDS)
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("console", on_message)
        page.on("dialog", on_dialog)
        yield page
    assert troubles == []

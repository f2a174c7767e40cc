"""Opens a local page in headless Chromium."""

import os
import shutil
from contextlib import contextmanager

import pytest

_QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def open_page(path, width=1280, height=900):
    """Yields Playwright's page. Any script error or request for another file fails the test."""
    from playwright.sync_api import sync_playwright

    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        reason = "No chromium on PATH; install it to run the browser tests."
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)

    address = path.resolve().as_uri()
    problems = []

    def on_request(route):
        if route.request.url.partition("#")[0] == address:
            route.continue_()
        else:
            problems.append(f"Request for {route.request.url}")
            route.abort()

    def on_message(message):
        if message.type == "error":
            problems.append(message.text)

    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=executable, args=_QUIET_FLAGS) as browser,
    ):
        page = browser.new_page(viewport={"width": width, "height": height})
        page.route("**/*", on_request)
        page.on("console", on_message)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.goto(address)
        yield page
    assert not problems, problems

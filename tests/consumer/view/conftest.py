import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from consumer.view.report import report_page
from tests.consumer.view.made import write_network
from tests.servers import lacking

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
# Left alone, Chromium calls its maker at every start.
FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture
def network(tmp_path):
    return write_network(tmp_path)


# Not for the session: Playwright keeps an event loop running in the thread of later tests.
@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        lacking("chromium is not on the PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def complaints():
    """What the browser has objected to. A test that provokes one takes it out."""
    return []


@pytest.fixture
def visit(browser, complaints):
    """Opens an address. The test fails on any console message, error, dialog or other request."""
    # Far from the made network's zone, whose clock the pages must keep.
    context = browser.new_context(timezone_id="America/Los_Angeles")

    def open_tab(address, width=1200):
        def admit(route):
            if route.request.url == address:
                return route.continue_()
            complaints.append(f"requested {route.request.url}")
            return route.abort()

        tab = context.new_page()
        tab.set_viewport_size({"width": width, "height": 900})
        tab.route("**/*", admit)
        tab.on("console", lambda message: complaints.append(message.text))
        tab.on("pageerror", lambda error: complaints.append(error.stack or error.message))
        tab.on("dialog", lambda dialog: (complaints.append("a dialog"), dialog.dismiss()))
        tab.goto(address)
        tab.locator("main h1").wait_for()
        return tab

    yield open_tab
    context.close()
    assert complaints == []


@pytest.fixture
def report(visit, tmp_path):
    def open_report(*arguments, width=1200, **options):
        path = tmp_path / "report.html"
        path.write_bytes(report_page(*arguments, **options))
        return visit(path.as_uri(), width)

    return open_report

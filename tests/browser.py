"""Headless Chromium, kept from reaching anything but the test's own servers."""

import re
import shutil
from contextlib import contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import Error, expect, sync_playwright

_NAMES = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)
_OFFLINE = [
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND , EXCLUDE 127.0.0.1",
]
PATIENCE_MS = 60_000
TABLET = {"width": 768, "height": 1024}


@contextmanager
def chromium_page(*origins):
    """A page that can reach only these origins, and files.

    Playwright keeps an event loop on this thread, so run no flow inside the block.
    """
    allowed = "|".join(re.escape(f"{origin}/") for origin in ("file:", *origins))
    program = next(filter(None, map(shutil.which, _NAMES)), None)
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=program, args=_OFFLINE)
        except Error:
            if program:
                raise
            pytest.skip("needs Chrome or Chromium, or `playwright install chromium`")
        page = browser.new_page(viewport={"width": 1280, "height": 1000})
        page.context.route(re.compile(f"^(?!{allowed})"), lambda route: route.abort())
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        yield page
        browser.close()


@contextmanager
def report_page(path):
    """A report, which must fetch nothing, raise no alert and log no error."""
    with chromium_page() as page:
        trouble = []
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.goto(path.as_uri())
        yield page
        assert page.evaluate("performance.getEntriesByType('resource')") == []
        assert trouble == []


@contextmanager
def workbench_page(url):
    """The workbench, which must raise no alert or script error, and break no rule of its policy."""
    with chromium_page(url) as page:
        trouble = []
        page.on("pageerror", trouble.append)
        page.on("console", lambda said: "Policy" in said.text and trouble.append(said.text))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        yield page
        assert trouble == []


def assert_accessible(page):
    """axe-core finds nothing serious or critical, and the page fits a tablet's width."""
    found = Axe().run(page).response["violations"]
    serious = [
        f"{page.url}: {violation['help']}: {node['html']}"
        for violation in found
        if violation["impact"] in ("serious", "critical")
        for node in violation["nodes"]
    ]
    assert not serious, "\n".join(serious)
    size = page.viewport_size
    page.set_viewport_size(TABLET)
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")
    page.set_viewport_size(size)

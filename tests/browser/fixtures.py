"""The fixtures that open pages in the system's Chromium, through Playwright.

`open_page` gives a Playwright `Page`. When the test ends, it fails if any of its pages logged an error or asked for
anything from outside.
"""

import asyncio
import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest

PATIENCE = 60_000
"""The milliseconds for which any action or `expect` waits. Only a failing test waits that long."""
_PROGRAMS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome", "chrome", "Google Chrome"),
    "firefox": ("firefox-esr", "firefox"),
}
_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


def lacking(what):
    """End a test that cannot run here. It is a failure in CI, and is otherwise skipped."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def find_browser(name):
    """The path of "chromium" or "firefox"."""
    return next(filter(None, map(shutil.which, _PROGRAMS[name])), None) or lacking(f"{name} on the PATH")


class Chromium:
    """The one browser of a test process."""

    def __init__(self):
        from playwright.sync_api import expect, sync_playwright

        expect.set_options(timeout=PATIENCE)
        program, self._loop = find_browser("chromium"), None
        with self.in_use():
            self._playwright = sync_playwright().start()
            self.browser = self._playwright.chromium.launch(executable_path=program, args=_FLAGS)

    @contextmanager
    def in_use(self):
        """Playwright marks its event loop as running in this thread, which would break `asyncio.run` in other tests."""
        asyncio._set_running_loop(self._loop)
        try:
            yield
        finally:
            self._loop = asyncio._get_running_loop()
            asyncio._set_running_loop(None)

    def close(self):
        with self.in_use():
            self.browser.close()
            self._playwright.stop()


class Pages:
    """Opens the pages of one test, and notes their `errors` and their `outside_requests`."""

    def __init__(self, browser):
        self._browser, self._contexts, self._expected = browser, [], []
        self.errors, self.outside_requests = [], []

    def __call__(self, address, width=1280, height=800, **options):
        """Open a path or a URL. The `options` are those of Playwright's `new_context`, such as `has_touch`."""
        url = address.as_uri() if isinstance(address, Path) else address
        size = {"width": width, "height": height}
        context = self._browser.new_context(viewport=size, **options)
        self._contexts.append(context)
        context.set_default_timeout(PATIENCE)
        context.on("console", self._note_message)
        context.on("weberror", lambda event: self.errors.append(f"Uncaught: {event.error.message}"))
        context.on("request", lambda request: self._note_request(request.url, url))
        page = context.new_page()
        page.on("websocket", lambda socket: self._note_request(socket.url, url))
        page.goto(url)
        return page

    def expect_error(self, pattern):
        """Let errors pass that match a regular expression, because the test provokes them."""
        self._expected.append(re.compile(pattern))

    def _note_message(self, message):
        if message.type == "error":
            self.errors.append(message.text)

    def _note_request(self, url, own_url):
        """A served page may ask its own server for more. A file may ask for nothing."""
        asked, own = urlsplit(url), urlsplit(own_url)
        is_own = asked.netloc == own.netloc and (own.scheme != "file" or asked.path == own.path)
        if not is_own and asked.scheme not in ("data", "blob"):
            self.outside_requests.append(url)

    def close(self):
        """Close the pages, and fail if any had a fault."""
        for context in self._contexts:
            context.close()
        errors = [text for text in self.errors if not any(each.search(text) for each in self._expected)]
        assert not errors, f"The page logged errors: {errors}"
        assert not self.outside_requests, f"The page made outside requests: {self.outside_requests}"


@pytest.fixture(scope="session")
def chromium():
    started = Chromium()
    yield started
    started.close()


@pytest.fixture
def open_page(chromium):
    with chromium.in_use():
        pages = Pages(chromium.browser)
        yield pages
        pages.close()

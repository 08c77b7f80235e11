"""The browser tests can fail: each check catches a page that has its fault."""

import asyncio
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from browser.checks import accessibility_faults, broken_images, overflow
from browser.firefox import firefox
from browser.fixtures import Pages, find_browser

START = "<!DOCTYPE html><html lang=en><meta charset=utf-8><title>Test</title><link rel=icon href=data:,>"


@pytest.fixture
def server():
    """The address of a local server that refuses every request."""
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as running:
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def page_of(body, folder):
    path = folder / "page.html"
    path.write_text(START + body, encoding="utf-8")
    return path


def faulty_page(server, folder):
    return page_of(
        f'<script>console.error("logged"); absent()</script><img alt="far" src="{server}/a.png">', folder
    )


def test_errors_and_outside_requests_fail_the_test(chromium, server, tmp_path):
    with chromium.in_use():
        pages = Pages(chromium.browser)
        assert broken_images(pages(faulty_page(server, tmp_path))) == ["far"]
        with pytest.raises(AssertionError, match=r"logged errors.*'logged'.*absent is not defined"):
            pages.close()
        pages.expect_error("logged|absent|Failed to load")
        with pytest.raises(AssertionError, match=f"outside requests.*{server}/a.png"):
            pages.close()


def test_overflow_and_faults_of_accessibility_are_found(open_page, tmp_path):
    page = open_page(page_of('<hr style="width:900px"><button></button>', tmp_path), width=360)
    assert overflow(page) > 500
    assert [fault.split()[0] for fault in accessibility_faults(page)] == ["button-name"]


def test_firefox_notes_errors_and_requests(server, tmp_path):
    with firefox(tmp_path) as tab:
        tab.open(faulty_page(server, tmp_path))
        assert tab.evaluate("document.title") == "Test"
    assert tab.errors == ["logged", "ReferenceError: absent is not defined"]
    assert tab.requests == [f"{server}/a.png"]


def test_other_tests_can_still_run_an_event_loop(chromium):
    assert asyncio.run(asyncio.sleep(0, "ran")) == "ran"


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)])
def test_a_missing_browser_is_a_failure_only_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="needs chromium") as raised:
        find_browser("chromium")
    assert raised.type is outcome

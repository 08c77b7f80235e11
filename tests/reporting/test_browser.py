import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from reporting.browser import Visit, chromium, find_chromium


@pytest.fixture(scope="module")
def page(written):
    return written.path


@pytest.fixture(scope="module")
def browser(page, tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


@pytest.fixture
def server():
    """The address of a local server that refuses every request."""
    with ThreadingHTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_opens_with_no_error_or_request_and_fits_the_window(browser, page, width):
    assert browser.visit(page, width) == Visit([], [], [], 0)


@pytest.mark.parametrize("width", [1280, 360])
def test_so_does_a_page_on_hidden_times(browser, detected, width):
    assert browser.visit(detected.path, width) == Visit([], [], [], 0)


def test_a_faulty_page_is_caught(browser, server, tmp_path):
    faulty = tmp_path / "faulty.html"
    faulty.write_text(
        f'<script>absent()</script><img alt="far" src="{server}/a.png"><hr style="width:900px">'
    )
    visit = browser.visit(faulty, 360)
    assert "Uncaught" in visit.errors
    assert (visit.requests, visit.broken) == ([f"{server}/a.png"], ["far"])
    assert visit.overflow > 500


def test_the_page_would_block_and_report_anything_slipped_into_it(browser, page, server, tmp_path):
    tampered = tmp_path / "report.html"
    content = page.read_text(encoding="utf-8").replace("<main>", f'<main><img src="{server}/a.png">')
    tampered.write_text(content, encoding="utf-8")
    assert any("Content Security Policy" in error for error in browser.visit(tampered, 1280).errors)


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)])
def test_a_missing_browser_is_a_failure_only_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="needs chromium") as raised:
        find_chromium()
    assert raised.type is outcome

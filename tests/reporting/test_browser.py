"""The whole page in a browser. `open_page` fails a test whose page logs an error or makes a request."""

import pandas as pd
import pytest
from browser.checks import UNFOLD, accessibility_faults, broken_images, overflow, settle
from browser.firefox import firefox


@pytest.mark.parametrize("name", ["written", "detected"])
def test_the_page_opens_with_no_error_or_request_and_fits_the_window(open_page, request, name):
    page = open_page(request.getfixturevalue(name).path)
    page.evaluate(UNFOLD)
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        settle(page)
        assert (broken_images(page), overflow(page)) == ([], 0)


@pytest.mark.parametrize(("name", "width"), [("written", 1280), ("detected", 360), ("fought", 1280)])
def test_axe_finds_no_serious_fault_with_every_fold_open(open_page, request, name, width):
    page = open_page(request.getfixturevalue(name).path, width)
    page.evaluate(UNFOLD)
    assert (accessibility_faults(page), overflow(page)) == ([], 0)


def test_the_keyboard_reaches_the_map_the_folds_and_the_list(open_page, detected):
    page, reached = open_page(detected.path), set()
    for _ in range(40):
        page.keyboard.press("Tab")
        reached.add(page.evaluate("document.activeElement.id || document.activeElement.tagName"))
    assert {"map-search", "map-canvas", "map-time", "map-all", "SUMMARY", "visits-save", "BUTTON"} <= reached
    page.locator(".evidence > summary").first.press("Enter")
    assert page.locator(".evidence > div").first.is_visible()


def test_the_list_of_visits_is_saved_in_the_order_shown(open_page, detected):
    page = open_page(detected.path)
    by_rank = page.locator("#visits td:nth-child(2)").all_inner_texts()
    page.locator("#visits").get_by_role("button", name="Id").click()
    shown = page.locator("#visits td:nth-child(2)").all_inner_texts()
    assert shown != by_rank and shown == sorted(by_rank, key=lambda name: (len(name), name))
    with page.expect_download() as download:
        page.click("#visits-save")
    saved = pd.read_csv(download.value.path(), dtype={"id": str})
    assert saved["id"].tolist() == shown and {"x", "y", "z", "zone"} <= set(saved)


def test_the_page_reads_without_scripts_and_prints(open_page, detected):
    page = open_page(detected.path, java_script_enabled=False)
    assert page.locator(".verdict").all_inner_texts() == [
        each.answer.split("\n")[0] for each in detected.brief
    ]
    assert page.locator("#outlook img").is_visible() and page.locator("#map-live").is_hidden()
    page.emulate_media(media="print")
    assert page.locator("#reproduce").is_visible()
    assert open_page(detected.path).pdf().count(b"/Type /Page\n") > 4


def test_the_page_works_in_firefox(detected, tmp_path):
    with firefox(tmp_path) as tab:
        tab.open(detected.path)
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth)")
        tab.click(".verdict a.on-map")
        name = tab.evaluate("document.querySelector('.verdict a.on-map').textContent")
        assert tab.evaluate("document.querySelector('#map-tip strong').textContent") == f"Individual {name}"
        tab.click(".evidence > summary")
        assert tab.evaluate("document.querySelector('.evidence').open")
        assert tab.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert (tab.errors, tab.requests) == ([], [])


def test_the_page_would_block_anything_slipped_into_it(open_page, written, tmp_path):
    tampered = tmp_path / "report.html"
    content = written.path.read_text(encoding="utf-8")
    slipped = "<script>document.title = 'ran'</script><img alt=itself src='report.html'>"
    tampered.write_text(content.replace("</main>", f"{slipped}</main>"), encoding="utf-8")
    open_page.expect_error("Content Security Policy")
    assert open_page(tampered).title() != "ran"
    assert "script-src" in str(open_page.errors) and "img-src" in str(open_page.errors)

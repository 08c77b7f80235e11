"""The page in a browser: its first screen, its folds, and its printing."""

from browser.checks import UNFOLD, accessibility_faults, broken_images, overflow
from playwright.sync_api import expect


def test_the_picture_the_map_and_the_verdicts_are_seen_at_a_glance(open_page, detected):
    page = open_page(detected.path)
    picture, drawn_map = (page.locator(part).bounding_box() for part in ("#outlook", "#map"))
    assert picture["x"] + picture["width"] <= drawn_map["x"] and picture["y"] == drawn_map["y"]
    expect(page.locator(".verdict")).to_have_count(5)
    for part in [page.locator("#outlook"), page.locator("#map"), *page.locator(".verdict").all()]:
        expect(part).to_be_in_viewport(ratio=1)
    page.evaluate(UNFOLD)
    assert accessibility_faults(page) == [] and broken_images(page) == []


def test_a_phone_gets_a_picture_of_its_own_and_nothing_is_too_wide(open_page, fought):
    page = open_page(fought.path, width=360, height=700)
    picture = page.locator("#outlook img")
    assert picture.evaluate("image => image.currentSrc != image.src && image.naturalWidth < 400")
    page.evaluate(UNFOLD)
    assert overflow(page) <= 0


def test_a_link_opens_the_folds_around_its_target_and_a_key_shuts_them(open_page, detected):
    page = open_page(f"{detected.path.as_uri()}#durations")
    expect(page.locator("#durations p").first).to_be_in_viewport()
    page.locator("#answer-trust + .evidence > summary").press("Enter")
    expect(page.locator("#durations")).to_be_hidden()


def test_the_folds_open_and_print_with_no_script(open_page, detected):
    page = open_page(detected.path, java_script_enabled=False)
    expect(page.locator("#control")).to_be_hidden()
    page.locator("#answer-scenarios + .evidence > summary").click()
    expect(page.locator("#control img").first).to_be_visible()
    expect(page.locator("#estimates")).to_be_hidden()
    page.emulate_media(media="print")
    tops = [page.locator(part).bounding_box()["y"] for part in ("#answer-trust", "#forecast", "#estimates")]
    assert tops == sorted(tops) and page.locator("#reproduce").bounding_box()["y"] > tops[-1] + 500


def test_printing_unfolds_everything_and_then_puts_it_back(open_page, written):
    page = open_page(written.path)
    shut = page.locator("details:not([open])")
    n_shut = shut.count()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    expect(shut).to_have_count(0)
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    assert shut.count() == n_shut > 5

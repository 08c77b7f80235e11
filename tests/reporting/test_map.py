"""The report's map, in a browser and as data."""

import base64
import io
from dataclasses import replace

import geopandas
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import shapely
from browser.checks import settle
from reporting.pages import QUICK, WINDOW, example_table

import cilm
from cilm.reporting.page.map import data as map_data
from cilm.reporting.page.map.coding import coloured

ODD = "</script><b>"
CASE, BOUNDARY = "0b2f73", "5d6b58"


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """A report whose ids, clusters and unit are markup."""
    table = example_table()
    table["id"], table["zone"] = ODD + table["id"] + "<!--", ODD + table["zone"]
    outbreak = cilm.read_outbreak(table, period=4, distance_unit=ODD, host="farms")
    fit = cilm.fit(cilm.Model("zone"), outbreak, WINDOW, **QUICK)
    return cilm.report(fit, tmp_path_factory.mktemp("odd"), steps=3, simulations=200)


def picture(page):
    settle(page)
    return page.evaluate("document.getElementById('map-canvas').toDataURL()")


def pixels_of(page, colour):
    """The area that a colour covers on the map, in the page's pixels."""
    image = matplotlib.image.imread(io.BytesIO(base64.b64decode(picture(page).partition(",")[2])))
    is_match = np.abs(255 * image - [*bytes.fromhex(colour), 255]).max(axis=2) < 30
    return is_match.sum() * (page.locator("#map-canvas").bounding_box()["width"] / image.shape[1]) ** 2


def is_on_screen(page, selector):
    box = page.locator(selector).bounding_box()
    return box["y"] > -1 and box["y"] + box["height"] < page.viewport_size["height"] + 1


def pixels_for_a_unit(page):
    settle(page)
    return page.locator("#map-scale").bounding_box()["width"] / float(
        page.inner_text("#map-scale").split()[0]
    )


def test_zoom_search_tooltip_and_slider(open_page, odd):
    page, outbreak = open_page(odd.path), odd.outbreak
    page.click("#map-all")
    whole, scale = picture(page), pixels_for_a_unit(page)
    page.click("#map-in")
    assert picture(page) != whole and pixels_for_a_unit(page) == pytest.approx(2 * scale, rel=0.01)
    page.click("#map-all")
    assert picture(page) == whole

    top = odd.forecast.highest_risks(1).iloc[0]
    page.fill("#map-search", top["id"])
    tip = page.inner_text("#map-tip")
    assert tip.startswith(f"Farm {top['id']}\n") and ODD in top["id"]
    assert f"time 13 to 15: {odd.forecast.describe_chance(top['risk'])}\n" in tip and f"Cluster: {ODD}" in tip
    for step in (11, 10):
        page.press("#map-time", "ArrowLeft")
        assert page.inner_text("#map-when") == f"{(outbreak.infected <= step).sum()} infected by time {step}"
    assert page.locator("b").count() == 0 and page.inner_text("#map-scale").endswith(ODD)


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    """A report on 9,000 farms, with an outbreak in one corner and the outline of a county."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(0, 300, (9000, 2)), columns=["x", "y"])
    cases = np.hypot(table["x"] - 40, table["y"] - 50).nsmallest(80).index[::2]
    table["infected"] = pd.Series(1 + np.arange(40) // 4, cases)
    fit = cilm.fit(cilm.Model(spark="constant"), cilm.read_outbreak(table, period=30), **QUICK)
    county = geopandas.GeoDataFrame(geometry=[shapely.box(30, 40, 200, 200)])
    folder = tmp_path_factory.mktemp("country")
    return cilm.report(fit, folder, steps=3, simulations=100, controls={}, boundaries=county)


def test_the_map_opens_on_the_outbreak_and_its_cases_stand_out_among_thousands(open_page, country):
    page = open_page(country.path)
    opening, at_first = picture(page), pixels_for_a_unit(page)
    assert pixels_of(page, CASE) > 40 * 20 and pixels_of(page, BOUNDARY) > 50
    page.click("#map-all")
    assert at_first > 4 * pixels_for_a_unit(page)
    page.uncheck("#map-visits")
    assert pixels_of(page, CASE) > 100
    page.check("#map-visits")
    page.click("#map-outbreak")
    assert picture(page) == opening
    assert country.path.stat().st_size < 6e6


def test_the_opening_view_holds_every_case_and_the_numbers_follow_the_list(country, detected):
    for report in (country, detected):
        data = map_data.map_data(report)
        listed = pd.read_csv(report.path.with_name("visit_list.csv"), dtype=str)["id"]
        assert [data["ids"][place] for place in data["visits"]] == listed.head(10).tolist()
        cases = [place for place, stop in enumerate(data["case"]) if 0 <= stop <= data["now"]]
        points = np.transpose(data["places"])[cases + data["visits"]]
        assert ((points >= data["outbreak"][:2]) & (points <= data["outbreak"][2:])).all()


@pytest.mark.parametrize("width", [1280, 360])
def test_a_search_brings_its_result_into_sight_and_can_be_repeated(open_page, country, width):
    page, name = open_page(country.path, width, 640), country.outbreak.ids[8000]
    page.fill("#map-search", name)
    found = picture(page)
    assert is_on_screen(page, "#map-tip") and is_on_screen(page, "#map-canvas")
    page.click("#map-all")
    page.keyboard.press("Escape")
    assert page.locator("#map-tip").is_hidden()
    page.press("#map-search", "Enter")
    assert picture(page) == found and page.inner_text("#map-tip").startswith(f"Individual {name}\n")


def test_on_a_phone_the_tooltip_is_under_the_map(open_page, detected):
    page = open_page(detected.path, 360, 640, has_touch=True)
    page.locator(".verdict a.on-map").first.tap()
    canvas, tip = (page.locator(f"#map-{name}").bounding_box() for name in ("canvas", "tip"))
    assert tip["y"] >= canvas["y"] + canvas["height"] and is_on_screen(page, "#map-tip")


def test_each_id_in_the_list_leads_to_its_own_mark(open_page, detected):
    page = open_page(detected.path)
    for link in page.locator("#visits a.on-map").all()[::6]:
        link.press("Enter")
        assert page.inner_text("#map-tip strong") == f"Individual {link.inner_text()}"
        assert is_on_screen(page, "#map-canvas")
        page.hover("#map-canvas")
        assert page.inner_text("#map-tip strong") == f"Individual {link.inner_text()}"


def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(open_page, country):
    page = open_page(country.path)
    scale = pixels_for_a_unit(page)
    page.hover("#map-canvas")
    page.mouse.wheel(0, 50)
    page.wait_for_function("() => scrollY > 0")
    assert pixels_for_a_unit(page) == scale
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.wait_for_selector("#map-hint", state="hidden")
    assert pixels_for_a_unit(page) > 1.2 * scale


def test_the_tooltip_tells_only_what_had_happened_by_the_sliders_time(open_page, country):
    page, outbreak = open_page(country.path), country.outbreak
    page.fill("#map-search", outbreak.ids[outbreak.infected == 10][0])
    assert "Infected: time 10" in page.inner_text("#map-tip")
    page.press("#map-time", "ArrowLeft")
    assert page.inner_text("#map-tip").splitlines()[1:-1] == ["Not infected by time 9"]
    page.fill("#map-search", country.forecast.highest_risks(1)["id"].iloc[0])
    assert "Chance" not in page.inner_text("#map-tip")


def test_each_layer_changes_the_picture_and_the_key_follows(open_page, detected, odd):
    for report, colourings in ((odd, ["clusters", ""]), (detected, ["risk", ""])):
        page = open_page(report.path)
        assert "% or more" in page.inner_text("#map-key")
        pictures = [picture(page)]
        for colouring in colourings:
            page.select_option("#map-colouring", colouring)
            pictures.append(picture(page))
        for box in page.locator("#map-layers input").all():
            box.click()
            pictures.append(picture(page))
        assert len(set(pictures)) == len(pictures) >= 5
        assert "whether a case or not" in page.inner_text("#map-key") and "Other" not in page.inner_text(
            "#map-key"
        )
        assert pixels_of(page, CASE) == 0


@pytest.mark.parametrize(
    ("figures", "are_chances", "ranges"),
    [
        ([0, 0.001, 1], True, ["10–20%", "20–50%", "50–80%", "80% or more"]),
        ([0, 0.03], True, ["1–2%", "2% or more"]),
        ([0, 0.004], True, ["under 1%"]),
        ([0.3, 7], False, ["0.5–1", "1–2", "2–5", "5 or more"]),
    ],
)
def test_the_key_has_round_numbers(figures, are_chances, ranges):
    layer = coloured(np.array(figures), "{:.1f}".format, are_chances)
    assert layer["ranges"] == ranges and 0 < layer["floors"][-1] <= max(figures)


def test_a_large_map_thins_keeps_the_highest_risks_and_says_so(written, monkeypatch):
    whole = map_data.map_data(written)
    assert len(whole["ids"]) == 150 and not whole["thinned"]
    monkeypatch.setattr(map_data, "MOST_DRAWN", 60)
    thin = map_data.map_data(written)
    assert len(thin["ids"]) == 60 and "thinned: it draws 60 of the 150 individuals" in thin["thinned"]
    assert set(written.forecast.risk.nlargest(6, "risk")["id"]) <= set(thin["ids"])
    assert thin["counts"] == whole["counts"]
    drawn = {
        (thin["ids"][source], thin["ids"][target]) for source, target, _ in zip(*thin["links"], strict=True)
    }
    assert drawn and drawn <= set(written.attribution.likely_links[["source", "id"]].itertuples(index=False))


def test_there_is_no_map_without_positions(written):
    fit = replace(written.fit, outbreak=replace(written.outbreak, positions=None))
    assert map_data.map_data(replace(written, fits={written.used: fit})) is None

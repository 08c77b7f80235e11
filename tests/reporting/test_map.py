"""The report's map, in a browser and as data."""

from dataclasses import replace

import pytest
from browser.checks import settle
from reporting.pages import QUICK, WINDOW, example_table

import cilm
from cilm.reporting.page.map import data as map_data

ODD = "</script><b>"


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


def pixels_for_a_unit(page):
    settle(page)
    return page.locator("#map-scale").bounding_box()["width"] / float(
        page.inner_text("#map-scale").split()[0]
    )


def test_zoom_search_tooltip_and_slider(open_page, odd):
    page, outbreak = open_page(odd.path), odd.outbreak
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

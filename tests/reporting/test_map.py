"""The report's map, in a browser and as data."""

import base64
import re
from dataclasses import replace

import numpy as np
import pytest
from reporting.browser import Visit, chromium
from reporting.pages import QUICK, WINDOW, example_table

import cilm
from cilm.reporting.page import map_data

ODD, CLEAN = "</script><b>", Visit([], [], [], 0)


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """A report whose ids, clusters and unit are markup."""
    table = example_table()
    table["id"], table["zone"] = ODD + table["id"] + "<!--", ODD + table["zone"]
    outbreak = cilm.read_outbreak(table, period=4, distance_unit=ODD, host="farms")
    fit = cilm.fit(cilm.Model("zone"), outbreak, WINDOW, **QUICK)
    return cilm.report(fit, tmp_path_factory.mktemp("odd"), steps=3, simulations=200)


@pytest.fixture(scope="module")
def browser(odd, detected, tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def picture(tab):
    tab.settle()
    return tab.of("map-canvas", "toDataURL()")


def pixels_for_a_unit(tab):
    return tab.box("map-scale")["width"] / float(tab.of("map-scale").split()[0])


@pytest.mark.parametrize("width", [1280, 360])
def test_zoom_search_tooltip_and_slider(browser, odd, width):
    tab, outbreak = browser.open(odd.path, width), odd.outbreak
    whole, scale = picture(tab), pixels_for_a_unit(tab)
    across = np.ptp(outbreak.positions[:, 0]) * scale
    assert 0.7 < across / tab.box("map-canvas")["width"] < 1
    tab.click("map-in")
    assert picture(tab) != whole and pixels_for_a_unit(tab) == pytest.approx(2 * scale, rel=0.01)
    tab.click("map-all")
    assert picture(tab) == whole

    top = odd.forecast.highest_risks(1).iloc[0]
    tab.type("map-search", top["id"])
    tip = tab.of("map-tip")
    assert tip.startswith(f"Farm {top['id']}\n") and ODD in top["id"]
    assert f"time 13 to 15: {odd.forecast.describe_chance(top['risk'])}\n" in tip and f"Cluster: {ODD}" in tip
    assert f"x {top['x']:.8g}, y {top['y']:.8g}" in tip

    # The search has put it in the middle, where the mouse finds it too, and the wheel zooms.
    tab.type("map-search", "nobody")
    assert tab.of("map-found") == "No such id." and tab.of("map-tip", "hidden")
    box, before = tab.box("map-canvas"), pixels_for_a_unit(tab)
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    tab.mouse("mouseMoved", *middle)
    assert tab.of("map-tip") == tip
    tab.mouse("mouseWheel", *middle, deltaX=0, deltaY=-200)
    assert pixels_for_a_unit(tab) > 1.5 * before

    tab.click("map-all")
    for step in (11, 10):
        tab.press("map-time", "ArrowLeft", 37)
        assert tab.of("map-when") == f"{(outbreak.infected <= step).sum()} infected by time {step}"
    assert picture(tab) != whole and "Chances are drawn from time 12 on" in tab.of("map-key")
    assert tab.value("document.querySelectorAll('b').length") == 0 and tab.of("map-scale").endswith(ODD)
    assert tab.so_far() == CLEAN


def test_each_layer_changes_the_picture(browser, odd, detected):
    for report, layers in ((odd, "cases risk clusters links"), (detected, "cases undetected risk links")):
        tab = browser.open(report.path, 1280)
        assert tab.of("map-layers", "children.length") == 4
        for layer in layers.split():
            before = picture(tab)
            tab.click(f"map-{layer}")
            assert picture(tab) != before, layer
        assert tab.so_far() == CLEAN
    first = detected.undetected.individuals.iloc[0]
    tab.type("map-search", first["id"])
    shown = re.search(r"infected and not found, time 12: >?(\d+)%", tab.of("map-tip"))
    assert int(shown[1]) == pytest.approx(100 * first["infected_now"], abs=1)


def test_the_page_reads_without_scripts_and_prints(browser, odd):
    tab = browser.open(odd.path, 1280, scripts=False)
    text = tab.value("document.body.innerText")
    assert "This map needs scripts" in text and "Risk map" in text and tab.of("map-live", "hidden")
    assert all(line in text for finding in odd.brief for line in finding.answer.splitlines())
    tab = browser.open(odd.path, 1280)
    assert "This map needs scripts" not in tab.value("document.body.innerText")
    assert base64.b64decode(tab.call("Page.printToPDF")["data"]).startswith(b"%PDF")
    tab.call("Emulation.setEmulatedMedia", media="print")
    assert tab.box("map-canvas")["height"] > 100 and not tab.box("map-search")["height"]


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

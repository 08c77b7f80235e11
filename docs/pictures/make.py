"""Take the manual's two screenshots again, from the demo. It needs Chromium on the PATH.

.venv/bin/python docs/pictures/make.py
"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
from playwright.sync_api import expect, sync_playwright

from cilm.app.server import running
from cilm.cli.main import run

HERE = Path(__file__).parent
OVERVIEW = """<!doctype html><meta charset="utf-8">
<style>
body {{ display: flex; align-items: center; gap: 18px; width: max-content; margin: 0; padding: 14px;
  font: 17px system-ui; }}
h2 {{ margin: 0 0 10px; font-size: 26px; }}
table {{ border: 1px solid #8a939c; border-collapse: collapse; }}
th, td {{ padding: 9px 7px; border: 1px solid #d5dae0; text-align: left; }}
img {{ display: block; border: 1px solid #8a939c; }}
</style>
<div><h2>Your table goes in</h2>{table}</div>
<div style="font-size: 50px">→</div>
<div><h2>One page comes out</h2><img src="first-screen.png"></div>"""


def overview(browser, folder):
    run(["demo", "--out", str(folder)])
    page = browser.new_page(viewport={"width": 1280, "height": 860})
    page.goto((folder / "report.html").as_uri())
    bottom = page.locator(".small-print").bounding_box()["y"]
    whole_width = {"x": 0, "y": 0, "width": 1280, "height": bottom}
    page.screenshot(path=folder / "first-screen.png", clip=whole_width, full_page=True)

    farms = pd.read_csv(folder / "notified.csv").round(1)
    first = farms["detected"].notna().rolling(10).sum().idxmax() - 9  # a run of rows with several cases
    rows = farms.loc[first : first + 9, ["id", "x", "y", "detected", "culled"]]
    table = rows.to_html(index=False, na_rep="", border=0)
    (folder / "overview.html").write_text(OVERVIEW.format(table=table), encoding="utf-8")
    page.goto((folder / "overview.html").as_uri())
    page.set_viewport_size({"width": 2000, "height": 1000})
    page.locator("body").screenshot(path=HERE / "overview.png")


def app(browser, folder):
    with running(folder) as address:
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.goto(address)
        page.get_by_role("button", name="Farms").click()
        expect(page.locator("#readiness")).to_have_text("Ready to run", timeout=120_000)
        page.screenshot(path=HERE / "app.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        overview(chromium, Path(name) / "demo")
        app(chromium, Path(name) / "my-outbreak")

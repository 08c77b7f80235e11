"""The app in a browser, from pressing Run: the report, scenarios, updates, and runs that do not finish."""

import re

import pytest
from app_user import QUICK, as_bytes, check_screen, drop, expect_ready, farms, field, go_to, press
from playwright.sync_api import expect

from cilm.app.server import running
from cilm.project.folder import Project
from cilm.project.status import State

pytestmark = pytest.mark.slow

COMPILING = 300_000
"""The milliseconds for which a run is waited for. The first may have to compile."""
ENDLESS = {"draws": 1_000_000, "chains": 1}


def project_of_farms(folder, **settings):
    project = Project(folder)
    project.add_contents([("farms.csv", as_bytes(farms()))])
    project.change(QUICK | {"period": 5, "full_only": True, "window": ":2031-03-25"} | settings)
    return project


def expect_report(page, run):
    expect(page.get_by_role("heading", name=f"Report of run {run}")).to_be_visible(timeout=COMPILING)
    report = page.frame_locator("#report")
    expect(report.get_by_role("heading", level=1)).to_be_visible()
    return report


def test_from_an_example_to_its_report_and_a_scenario(open_page, tmp_path):
    project = Project(tmp_path)
    with running(tmp_path) as address:
        page = open_page(address)
        page.locator(".examples button").first.click()
        expect_ready(page)
        project.change(QUICK)
        press(page, "Run")
        expect(page.get_by_role("progressbar")).to_be_visible()

        page.close()
        page = open_page(address)
        expect_report(page, 1)
        frame = page.locator("#report").element_handle()
        page.wait_for_function(
            "frame => frame.contentDocument.body.offsetHeight <= frame.clientHeight", arg=frame
        )
        page.locator("#run-001 > summary").click()
        page.get_by_text("The command that repeats it").click()
        expect(page.locator("pre")).to_have_text(project.runs()[0].command)
        page.get_by_text("The command that repeats it").click()
        with page.expect_download() as saved:
            page.get_by_role("link", name="analysis.toml").click()
        assert saved.value.path().read_bytes() == (tmp_path / "runs/001/analysis.toml").read_bytes()
        check_screen(page)

        page.get_by_role("link", name="Try a scenario").click()
        field(page, "Measure").select_option("cull")
        radius = page.get_by_role("slider", name="Radius")
        radius.press("Home")
        expect(radius).to_have_attribute("data-saved", "cull 0")
        narrowest = radius.get_attribute("aria-valuetext")
        expect(page.locator("#numbers")).to_be_visible(timeout=COMPILING)
        # Every state that the page passes through is noted, to see that no old numbers stand beside the new radius.
        page.evaluate(
            """() => {
                window.states = [];
                const text = id => document.getElementById(id)?.textContent;
                const radius = () => document.querySelector("#lever-radius span").textContent;
                const note = () => states.push([radius(), text("numbers")]);
                const changes = {subtree: true, childList: true, characterData: true};
                new MutationObserver(note).observe(document.body, changes);
            }"""
        )
        radius.press("End")
        expect(radius).not_to_have_attribute("aria-valuetext", narrowest)
        widest = radius.get_attribute("aria-valuetext")
        expect(page.locator("#numbers")).to_contain_text(f"within {widest}")
        states = page.evaluate("states")
        assert [widest, None] in states
        assert all(f"within {shown}" in numbers for shown, numbers in states if numbers)
        check_screen(page)

        press(page, "Add to the next report")
        expect(page.locator("#kept")).to_contain_text(f"Ring cull, {widest}")
        assert f"cull_radius={widest.split()[0]}" in project.settings()["controls"][-1]
        page.close()


def test_after_a_restart_a_newer_file_updates_the_report(open_page, tmp_path):
    project = project_of_farms(tmp_path)
    with running(tmp_path) as address:
        page = open_page(address)
        press(page, "Run")
        expect_report(page, 1)
    expect(page.get_by_text("This page has lost touch with the app")).to_be_visible()
    first_report = (tmp_path / "runs/001/results/report.html").read_bytes()

    with running(tmp_path) as address:
        page = open_page(address)
        expect_report(page, 1)
        drop(page, {"farms 27 March.csv": farms(last_day=14)})
        expect(page.locator("#message")).to_contain_text("The earlier farms.csv will no longer be used")
        page.get_by_role("button", name=re.compile("2031-03-27")).first.click()
        expect(field(page, "The record is complete up to")).to_have_value("2031-03-27")
        go_to(page, "Results")
        expect(page.get_by_text("changed since this report")).to_be_visible()
        go_to(page, "Questions")
        expect(field(page, "Time spent infectious")).to_have_value("5")
        press(page, "Update")
        expect(expect_report(page, 2).get_by_text("Since the earlier report")).to_be_visible()
        expect(page.locator("#run-002 > summary")).to_contain_text("as an update of run 1")
        expect(page.locator("#outdated")).to_have_count(0)
        page.close()
    assert project.runs()[1].settings()["file"].endswith("farms 27 March.csv")
    assert (tmp_path / "runs/001/results/report.html").read_bytes() == first_report


def test_a_run_can_be_cancelled_from_a_page_that_was_opened_meanwhile(open_page, tmp_path):
    project = project_of_farms(tmp_path, **ENDLESS)
    with running(tmp_path) as address:
        page = open_page(address)
        press(page, "Run")
        expect(page.get_by_role("progressbar")).to_be_visible()
        page.close()

        page = open_page(address)
        expect(page.locator("#running")).to_contain_text(re.compile(r"\d+%.* left"), timeout=COMPILING)
        press(page, "Cancel")
        expect(page.get_by_role("heading", name="Run 1 was cancelled")).to_be_visible()
        assert project.runs()[0].status().state is State.CANCELLED
        check_screen(page)
        page.get_by_role("link", name="Back to the questions").click()
        expect_ready(page)
        page.close()


def test_a_run_that_fails_says_why_and_leads_to_the_field(open_page, tmp_path):
    project_of_farms(tmp_path, x="east").start_run()  # The page itself would not let this one start.
    with running(tmp_path) as address:
        page = open_page(address)
        expect(page.get_by_role("heading", name="Run 1 could not finish")).to_be_visible(timeout=COMPILING)
        page.locator("#not-finished").get_by_role("button", name="Go to “Position east”").click()
        expect(field(page, "Position east")).to_be_focused()
        page.close()

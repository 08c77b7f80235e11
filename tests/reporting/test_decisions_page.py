"""The page's comparison of scenarios, its answer on the teams, and "When is it over?"."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import BRIEF, WINDOW, Page, answers, example_table

import cilm
from cilm import Control
from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.evaluation.verdicts.ending import Over
from cilm.evaluation.verdicts.scenarios import Action
from cilm.evaluation.verdicts.teams import Teams
from cilm.options.analysis import ReportOptions
from cilm.reporting.page.answers.ending import when_is_it_over
from cilm.reporting.page.answers.scenarios import what_to_do
from cilm.reporting.page.answers.teams import cases_or_rings
from cilm.reporting.plots import style
from cilm.simulation.totals import add_up
from cilm.workflows.scenarios import forecast_steps

N, STEPS = 200, 4  # as in the report `written`
LUCK = np.tile([30, -30, -30, 30], N // 4)


def with_scenarios(report, **changes_by_name):
    """The report with made-up scenarios. Each has the `cases` and any other counts that are given, by epidemic."""
    forecast, tallies = report.forecast, {}
    for name, changes in changes_by_name.items():
        counts = {"live": np.ones((N, STEPS), int), "incidence": np.zeros((N, STEPS), int)} | changes
        counts["incidence"][:, 0] = counts.pop("cases", 0)
        tallies[name.replace("_", " ")] = forecast.tallies["baseline"]._replace(**counts)
    controls = {name: Control(cull_radius=1, capacity=5) for name in tallies if name != "baseline"}
    made_up = replace(
        forecast,
        tallies=tallies,
        controls=controls,
        curves=dict.fromkeys(tallies, forecast.curve),
        totals=add_up(tallies, SimpleNamespace(controls=controls, costs=None)),
        in_force=None,
        changes=None,
    )
    return replace(report, forecast=made_up)


def table(page, *header):
    """The rows under a header that starts with these cells, up to the next header, without their notes."""
    start = next(place for place, row in enumerate(page.rows) if row[: len(header)] == list(header))
    rows = [row for row in page.rows[start + 1 :] if len(row) > 1]
    return rows[: next(place for place, row in enumerate(rows) if row[0] in ("Scenario", "Origin", "Model"))]


def first_number(cell):
    return float(re.match(r"[−\d.,]+", cell)[0].replace("−", "-").replace(",", ""))


def test_the_numbers_on_the_page_add_up(written):
    page, totals = Page(written.path), written.forecast.totals
    rows = table(page, "Scenario", "New cases", "Cases averted")
    cases = {row[0]: first_number(row[1]) for row in rows}
    assert cases == pytest.approx(totals["cases_mean"].to_dict(), abs=0.5)
    assert [first_number(row[2]) for row in rows] == pytest.approx(
        [cases["baseline"] - n for n in cases.values()]
    )
    losses = table(page, "Scenario", "New cases", "Removed while uninfected")
    for row in losses:
        assert cases[row[0]] + first_number(row[2]) == pytest.approx(first_number(row[3]))
    for each in (rows, losses):
        assert sum(first_number(row[-1]) for row in each) == 100
    best = min(cases, key=cases.get)
    against_baseline = next(row for row in page.rows if row[0] == best and "fewer" in row[-1])[-1]
    assert first_number(against_baseline) == pytest.approx(cases["baseline"] - cases[best])
    assert f"On average it averts {against_baseline.split()[0]} (" in written.brief[3].answer


def test_the_files_are_the_forecast_s_tables(written):
    forecast, folder = written.forecast, written.path.parent
    for file, expected in [
        ("paths.csv", forecast.paths),
        ("hubverse.csv", forecast.to_hubverse()),
        ("differences.csv", forecast.differences),
        ("freedom.csv", forecast.freedom),
    ]:
        assert folder / file in written.files
        pd.testing.assert_frame_equal(pd.read_csv(folder / file), expected)
    assert len(written.brief) == 5 and "When is it over?" in [each.question for each in written.findings]


def test_a_lead_that_luck_could_explain_is_not_called_one(written):
    unsure = with_scenarios(written, baseline={"cases": 50}, a={"cases": 40}, b={"cases": 43 + LUCK})
    assert (unsure.verdicts.scenarios.alike, unsure.verdicts.scenarios.unresolved) == ((), ("b",))
    headline, *grounds = what_to_do(unsure)
    assert "among those" in headline and "too few to be sure that it beats “b”" in " ".join(grounds)
    sure = with_scenarios(written, baseline={"cases": 50}, a={"cases": 40}, b={"cases": 43})
    assert next(what_to_do(sure)) == "“a” averts most, of 2 tried"
    lucky = with_scenarios(written, baseline={"cases": 50}, a={"cases": 48 + LUCK})
    assert lucky.verdicts.scenarios.answer is Action.TOO_FEW_SIMULATIONS


def test_a_share_of_ties_is_not_given_as_a_share_of_wins(written):
    twins = with_scenarios(written, baseline={"cases": 50}, a={"cases": 40}, b={"cases": 40})
    assert "With ties shared, it has the fewest in 50% of simulations." in what_to_do(twins)


@pytest.mark.parametrize(("culled", "loses_fewer"), [(100, "b"), (10, None)])
def test_the_first_screen_says_if_the_culls_change_the_ranking(written, culled, loses_fewer):
    culling = {"cases": 10, "uninfected_culls": np.full(N, culled)}
    report = with_scenarios(written, baseline={"cases": 50}, a=culling, b={"cases": 30})
    assert (report.verdicts.scenarios.best, report.verdicts.scenarios.loses_fewer) == ("a", loses_fewer)
    said = "it loses 110 in all, against 30 for “b”." if loses_fewer else "ignores how many are removed"
    assert said in " ".join(what_to_do(report))


@pytest.mark.parametrize(("culls", "is_explained"), [(130, True), (105, False)])
def test_losses_below_the_culls_are_explained(written, culls, is_explained):
    culling = {"cases": 10, "uninfected_culls": np.full(N, 100), "culls": np.full(N, culls)}
    said = " ".join(what_to_do(with_scenarios(written, baseline={"cases": 50}, a=culling)))
    assert "it loses 110 in all" in said and ("leaves out those infected already" in said) == is_explained


@pytest.mark.parametrize(
    ("sooner", "answer", "words"),
    [
        ({"cases": 30}, Teams.TO_CASES, "To the cases, .* 30 new cases with “cases sooner”, and 40 with"),
        ({"cases": 45}, Teams.TO_RINGS, "To the rings, .* the second in 100%"),
        ({"cases": 38 + LUCK}, Teams.UNCLEAR, "too few to say which is better"),
        ({"cases": 40}, Teams.NO_DIFFERENCE, "no difference"),
        (
            {"cases": 30, "uninfected_culls": np.full(N, 20)},
            Teams.TO_CASES,
            "reverses that: the first loses 50",
        ),
    ],
)
def test_where_the_teams_should_go(written, sooner, answer, words):
    report = with_scenarios(written, baseline={"cases": 50}, cases_sooner=sooner, rings_first={"cases": 40})
    assert report.verdicts.teams.answer is answer and re.search(words, " ".join(cases_or_rings(report)))
    assert written.verdicts.teams is None


def test_a_lone_scenario_of_the_two_is_set_against_the_baseline(written):
    report = with_scenarios(written, baseline={"cases": 30}, rings_first={"cases": 40})
    assert report.verdicts.teams[:3] == (Teams.TO_CASES, "baseline", "rings first")


def test_restocking_alone_is_no_measure_to_recommend(written):
    report = with_scenarios(written, baseline={"cases": 30}, back={"cases": 40})
    report = replace(report, forecast=replace(report.forecast, controls={"back": Control(restock=14)}))
    assert report.verdicts.scenarios.answer is Action.NONE_COMPARED


def test_cases_that_are_never_removed_never_end(tmp_path):
    outbreak = cilm.read_outbreak(example_table().query("zone == 'west'"), removed="none")
    fit = cilm.fit(cilm.Model(), outbreak, WINDOW, **BRIEF)
    report = cilm.report(fit, tmp_path, steps=2, simulations=20, controls={})
    assert report.verdicts.ending.answer is Over.NEVER and "--free-by" not in answers(report)["over"]


def ending_in(*shares):
    """Counts in which these shares of the epidemics, spread evenly among them, are free at each step."""
    return {"live": (np.arange(N)[:, None] * 37 % N >= N * np.array(shares)).astype(int)}


@pytest.mark.parametrize(
    ("baseline", "answer", "words"),
    [
        (ending_in(1, 1, 1, 1) | {"live_at_start": np.zeros(N)}, Over.ALREADY, "it is over"),
        (
            ending_in(0, 0.6, 0.95, 1),
            Over.SURELY,
            "reaches 95% by time 15. It is more likely than not by time 14",
        ),
        (
            ending_in(0.96, 0.4, 0.6, 0.9),
            Over.PROBABLY,
            "by time 15. When the forecast ends, it is free in 90%",
        ),
        (
            ending_in(0.9, 0.9, 0.8, 0.8) | {"live_at_start": np.zeros(N)},
            Over.PROBABLY,
            "It is free of infection now in 200 of 200 simulations.",
        ),
        (ending_in(0, 0, 0.1, 0.3), Over.PROBABLY_NOT_YET, "Probably not in the next 4 steps"),
        (ending_in(0, 0, 0, 0), Over.NOT_YET, "by time 16 in none of the simulations"),
    ],
)
def test_when_it_is_over(written, baseline, answer, words):
    report = with_scenarios(written, baseline=baseline)
    assert report.verdicts.ending.answer is answer and words in " ".join(when_is_it_over(report))


def test_only_a_scenario_that_clearly_ends_it_more_often_is_named(written):
    baseline, barely, clearly = (ending_in(0, 0, 0, share) for share in (0.3, 0.31, 0.8))
    assert with_scenarios(written, baseline=baseline, a=barely).verdicts.ending.likeliest is None
    report = with_scenarios(written, baseline=baseline, a=barely, b=clearly)
    assert "With “b”, it is free by time 16 in 80% of simulations." in next(when_is_it_over(report))
    lines = cilm.plots.plot_freedom(report.forecast, ax=style.new_axes()).lines
    assert [line.get_xydata()[-1].tolist() for line in lines[:3]] == [[16, 0.3], [16, 0.31], [16, 0.8]]


def test_a_date_lengthens_the_forecast_unless_its_steps_are_given():
    asked = [{}, {"free_by": 14}, {"free_by": 40}, {"free_by": 14, "steps": 5}]
    assert [forecast_steps(ReportOptions(**each), Window(3, 12), Calendar()) for each in asked] == [
        10,
        10,
        28,
        5,
    ]


def test_the_capacity_and_restocking_reach_the_page_and_its_code_makes_it_again(
    plain_fit, tmp_path, monkeypatch
):
    rings = {"cull_radius": 40, "capacity": 1}
    controls = {"rings": Control(**rings), "back": Control(**rings, restock=18)}
    result = cilm.report(plain_fit, tmp_path / "first.html", controls=controls, free_by=20, simulations=60)
    search, page = result.forecast.capacity, Page(result.path)
    assert search.step == 20 and search.needed > 1
    assert f"need a capacity of about {search.needed} individuals a step" in page.text
    assert "“back” restocks about" in page.text and page.has_picture("The chance of being free of infection")
    assert pd.read_csv(tmp_path / "capacity.csv").equals(search.tried)
    monkeypatch.chdir(tmp_path)
    exec(page.command, {})
    assert (tmp_path / "report.html").read_bytes() == result.path.read_bytes()


@pytest.mark.parametrize(
    "options", [{"free_by": 3}, {"free_by": 99, "steps": 5}, {"capacity_of": "a", "controls": {}}]
)
def test_a_bad_question_stops_an_analysis_before_any_fit(example, tmp_path, monkeypatch, options):
    monkeypatch.setattr("cilm.workflows.analyse.fit_within", None)
    with pytest.raises(cilm.InputError, match=r"--free-by is|no scenario"):
        cilm.analyse(example, tmp_path, **options)

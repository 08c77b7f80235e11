"""The first screen, the host's words and the scenarios on the page."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import WINDOW, Page, example_table

import cilm
from cilm import Control
from cilm.cli.main import run
from cilm.evaluation.verdicts.forecast import Outlook, Priority
from cilm.evaluation.verdicts.growth import Growth
from cilm.evaluation.verdicts.scenarios import Action
from cilm.evaluation.verdicts.track import Winner
from cilm.evaluation.verdicts.trust import Doubt, Fault, Trust
from cilm.reporting.page.brief import first_screen
from cilm.reporting.page.id_links import without_marks
from cilm.workflows.scenarios import default_controls

GROWING, HOW_MANY, WHERE, TO_DO, TRUST = range(5)


def with_forecast(report, **changes):
    return replace(report, forecast=replace(report.forecast, **changes))


def answer(report, place, **forecast):
    return without_marks(first_screen(with_forecast(report, **forecast))[place].finding.answer)


def all_words(report):
    page = Page(report.path)
    drawn = (element.text or "" for picture in page.pictures.values() for element in picture.iter())
    return " ".join([page.text.replace(page.command, ""), *drawn]).lower()


def test_the_first_screen_comes_first_and_has_no_jargon(written, detected):
    for report in (written, detected):
        text, first = Page(report.path).text, " ".join(finding.answer for finding in report.brief)
        assert not re.search(r"(?i)r-hat|posterior|waic|crps|cluster|diverg|median|sampler", first)
        assert (
            text.index(report.brief[TRUST].question)
            < text.index("For the analyst")
            < text.index("Effective draws")
        )
        assert report.describe().startswith("Is it growing?")


def test_its_counts_are_those_of_the_record_and_the_forecast(written, detected, example):
    infected, totals = example.infected, written.forecast.totals.loc["baseline"]
    assert f"The last 5 steps had {((infected > 7) & (infected <= 12)).sum()} new cases" in answer(
        written, GROWING
    )
    assert answer(written, HOW_MANY) == (
        f"About {totals['cases_median']:.0f} new cases in the next 4 steps\nIt could well be from "
        f"{totals['cases_low']:.0f} to {totals['cases_high']:.0f}. By time 12, {(infected <= 12).sum()} "
        "individuals had "
        f"been infected. Of those, {((infected > 8) & (infected <= 12)).sum()} could still pass it on."
    )
    risk = written.forecast.risk
    assert answer(written, WHERE).startswith(f"Watch individuals {risk['id'][risk['risk'].idxmax()]},")
    assert answer(detected, WHERE).startswith(
        f"Visit individuals {detected.undetected.individuals['id'][0]},"
    )
    assert f"an estimated {detected.undetected.counts.at['now', 'median']:.0f} (" in answer(
        detected, HOW_MANY
    )


@pytest.mark.parametrize(
    ("rising", "new", "verdict", "words"),
    [
        (0.95, 9, Growth.GROWING, "yes"),
        (0.85, 9, Growth.PROBABLY_GROWING, "probably"),
        (0.8, 9, Growth.EITHER_WAY, "either way"),
        (0.5, 9, Growth.EITHER_WAY, "either way"),
        (0.05, 9, Growth.SLOWING, "no, it is slowing"),
        (0.05, 150, Growth.RUNNING_OUT, "running out of those left to infect"),
    ],
)
def test_whether_it_grows(written, rising, new, verdict, words):
    trend = written.forecast.trend._replace(rising=rising, falling=1 - rising, after=[new, 0, 200])
    assert with_forecast(written, trend=trend).verdicts.growth.answer is verdict
    assert answer(written, GROWING, trend=trend).splitlines()[0].lower().endswith(words)


def test_the_last_one_left_is_in_the_singular(written):
    trend = written.forecast.trend._replace(rising=0, falling=1, after=[1, 0, 1])
    risk = written.forecast.risk.assign(at_risk=lambda table: np.arange(len(table)) == 0)
    assert answer(written, GROWING, trend=trend, risk=risk).endswith("about 1 is infected in that time.")


def test_an_outbreak_that_has_stopped_is_not_said_to_go_either_way(written):
    trend = written.forecast.trend._replace(
        before=[0, 0, 0], after=[0, 0, 3], rising=0.2, falling=0, quiet=0.8
    )
    assert re.match(r"Probably not\n.*no new cases.* is 80%", answer(written, GROWING, trend=trend))
    totals = written.forecast.totals.assign(cases_median=0, cases_low=0)
    assert with_forecast(written, totals=totals).verdicts.outlook.answer is Outlook.PROBABLY_NONE


def test_whether_it_grows_does_not_depend_on_the_horizon(plain_fit, written, tmp_path):
    short = cilm.report(plain_fit, tmp_path, steps=1, simulations=200, controls={})
    assert short.brief[GROWING] == written.brief[GROWING]


def test_a_count_by_weeks_is_not_dated_to_the_weeks_first_day(written):
    weekly = replace(written.outbreak, calendar=cilm.data.calendar.Calendar("2026-01-05", 7))
    report = replace(written, fits={written.used: replace(written.fit, outbreak=weekly)})
    assert "By the end of the week from 2026-03-30," in answer(report, HOW_MANY)


def test_a_model_that_misses_the_record_is_not_to_be_relied_on(written):
    far = replace(written.check, curves={"baseline": written.check.curve.assign(observed=1000)})
    missed = replace(written, check=far)
    assert missed.verdicts.trust.faults == (Fault.MISSES_WINDOW,)
    assert answer(missed, TRUST).startswith("Do not rely") and answer(missed, GROWING).startswith(
        "By this model"
    )
    assert not written.verdicts.trust.faults and "No earlier forecast was made" in answer(written, TRUST)


@pytest.mark.parametrize(
    ("held", "crps", "winner", "trust", "doubts"),
    [
        (None, None, None, Trust.UNTESTED, ()),
        ([True, True], 1, Winner.MODEL, Trust.PASSED, ()),
        ([True, True], 3, Winner.NEITHER, Trust.PASSED, ()),
        ([True, True], 9, Winner.RECENT_COUNTS, Trust.WITH_CAUTION, (Doubt.RECENT_COUNTS_WON,)),
        ([True, False], 1, Winner.MODEL, Trust.WITH_CAUTION, (Doubt.FORECASTS_OFTEN_MISSED,)),
    ],
)
def test_trust_follows_the_track_record(written, drifting, held, crps, winner, trust, doubts):
    backtest = None
    if held is not None:
        table = drifting.backtest.table.assign(held=held, crps=crps, counts_crps=3)
        backtest = replace(drifting.backtest, table=table)
        assert backtest.verdict.winner is winner
    verdict = replace(written, backtest=backtest, warnings=written.asides).verdicts.trust
    assert (verdict.answer, verdict.doubts) == (trust, doubts)


def test_only_a_warning_about_the_fit_that_is_used_calls_for_caution(written):
    verdict = replace(written, warnings=("Take care.", *written.asides)).verdicts.trust
    assert written.asides
    assert (verdict.answer, verdict.doubts, verdict.n_warnings) == (Trust.WITH_CAUTION, (Doubt.WARNINGS,), 1)


@pytest.mark.parametrize(
    ("risk", "priority"),
    [(0, Priority.NO_RISK), (0.005, Priority.ONLY_SLIGHT_RISKS), (0.5, Priority.WATCH_AT_RISK)],
)
def test_nobody_is_named_for_a_slight_risk(written, risk, priority):
    table = written.forecast.risk
    verdict = with_forecast(written, risk=table.assign(risk=table["at_risk"] * risk)).verdicts.priority
    assert verdict.answer is priority
    assert verdict.n_tied == (table["at_risk"].sum() if priority is Priority.WATCH_AT_RISK else 0)


def test_what_to_do_names_the_best_or_says_that_none_helps(written):
    totals = written.forecast.totals
    best = totals["averted_mean"].idxmax()
    assert (written.verdicts.scenarios.answer, written.verdicts.scenarios.best) == (Action.AVERTS_MOST, best)
    assert answer(written, TO_DO).startswith(f"“{best}” ")
    assert "only examples" in answer(written, TO_DO)
    assert "about as many" in answer(written, TO_DO, totals=totals.assign(averted_mean=5))
    for changes, costs, action, words in [
        ({"averted_median": 0}, None, Action.GUARDS_AGAINST_FLARE_UP, "against a flare-up"),
        ({"averted_high": 0}, None, Action.NONE_HELPS, "No measure is likely to avert"),
        ({"cases_high": 0}, {"case": 1}, Action.NOTHING_TO_AVERT, "nothing to avert"),
    ]:
        changed = with_forecast(written, totals=totals.assign(**changes), costs=costs)
        assert changed.verdicts.scenarios.answer is action
        assert words in answer(changed, TO_DO)


@pytest.mark.parametrize(
    ("means", "best", "alike", "against"),
    [
        ([100, 50, 80, 90], "faster removal", (), "baseline"),
        ([100, 50, 52, 90], "faster removal", ("ring cull",), "ring cull"),
        ([10, 50, 80, 40], "baseline", (), "ring vaccination"),
    ],
)
def test_the_cheapest_is_set_against_its_nearest_rival_or_the_baseline(written, means, best, alike, against):
    totals = written.forecast.totals.assign(cost_mean=means)
    tallies = {
        name: tally._replace(costs=np.full_like(tally.costs, mean))
        for (name, tally), mean in zip(written.forecast.tallies.items(), means, strict=True)
    }
    verdict = with_forecast(written, totals=totals, tallies=tallies, costs={"case": 1}).verdicts.scenarios
    assert (verdict.answer, verdict.best, verdict.alike, verdict.against) == (
        Action.COSTS_LEAST,
        best,
        alike,
        against,
    )


def test_costs_ranges_and_backlogs_reach_the_page_and_its_code_makes_it_again(
    plain_fit, tmp_path, monkeypatch
):
    controls = {"ring": Control(cull_radius="1..3 by 1", capacity=2, only="zone != 'east'")}
    options = {"controls": controls, "costs": {"case": 10, "cull": "z"}, "steps": 4, "simulations": 100}
    result = cilm.report(plain_fit, tmp_path / "first.html", **options)
    page, totals = Page(result.path), result.forecast.totals
    assert page.has_picture("The trade-off in “ring”") and page.has_picture("The cost of “ring”")
    assert sum("The backlog" in title for title in page.pictures) == 1
    assert "At 10 for each new case and its “z” for each ring removal." in page.text
    assert f"“{totals['cost_mean'].idxmin()}”" in result.brief[TO_DO].answer.splitlines()[0]
    assert "favours doing less" in result.brief[TO_DO].answer and "too short to rank" in page.text
    assert pd.read_csv(tmp_path / "scenarios.csv")["chance_best"].sum() == pytest.approx(1)
    line = cilm.plots.plot_tradeoff(
        result.forecast, cost=True, ax=cilm.reporting.plots.style.new_axes()
    ).lines[0]
    np.testing.assert_array_equal(line.get_xydata(), np.column_stack([[1, 2, 3], totals["cost_mean"][1:]]))
    monkeypatch.chdir(tmp_path)
    exec(page.command, {})
    assert (tmp_path / "report.html").read_bytes() == result.path.read_bytes()


@pytest.mark.parametrize(
    ("host", "scenarios", "unwanted"),
    [
        ("farms", "faster removal, ring cull, ring vaccination, control zones", "individual"),
        ("plant", "roguing, ring roguing, local treatment", "individual|cull|vaccin"),
        ("People", "isolation, ring vaccination, local distancing", "individual|cull"),
    ],
)
def test_the_host_sets_the_words_and_the_scenarios(plain_fit, tmp_path, host, scenarios, unwanted):
    result = cilm.report(plain_fit, tmp_path, host=host, steps=3, simulations=50)
    assert ", ".join(result.forecast.controls) == scenarios
    assert not re.findall(unwanted, all_words(result)) and f"among 150 {host.lower()}" in all_words(result)


def test_with_no_host_the_names_stay_and_the_words_are_neutral(written):
    assert list(written.forecast.controls) == ["faster removal", "ring cull", "ring vaccination"]
    assert not re.findall("cull|vaccin", re.sub("ring (cull|vaccination)", "", all_words(written)))


def test_defaults_use_what_the_data_and_the_model_have(detected):
    outbreak, model = replace(detected.outbreak, host="farms"), cilm.Model(networks={"pen": "column:zone"})
    assert {"faster detection", "contact ban"} <= set(default_controls(outbreak, model))
    assert "contact ban" not in default_controls(outbreak, model, ended=["pen"])


def test_the_host_and_the_unit_of_time_are_read_and_saved(tmp_path, capsys):
    example_table().to_csv(file := tmp_path / "a.csv", index=False)
    flags = [
        "--period=4",
        "--host=farms",
        "--time-unit=days",
        f"--window={WINDOW[0]}:{WINDOW[1]}",
        "--seed=1",
    ]
    assert run(["fit", str(file), *flags, "--out", str(saved := tmp_path / "a.nc")]) == 0
    capsys.readouterr()
    flags = ["--control=r:cull_radius=1..2 by 1,capacity=3", "--costs=case=10,cull=z", "--steps=3", "--json"]
    assert run(["predict", str(saved), *flags, "--out", str(tmp_path / "ahead")]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (
        printed["costs"] == {"case": 10, "cull": "z"}
        and printed["controls"]["r (cull_radius=2)"]["capacity"] == 3
    )
    assert {"tradeoff.png", "costs.png"} <= {each.name for each in (tmp_path / "ahead").iterdir()}
    assert run(["report", str(saved), *flags, "--simulations=50", "--out", str(tmp_path / "page")]) == 0
    how_many = json.loads(capsys.readouterr().out)["brief"]["How many now, and next?"]
    assert re.search(r"next 3 days.* By day 12, \d+ farms", how_many, re.S)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"host": "cows"}, "no host 'cows'. Choose from farms"),
        ({"time_unit": "moon"}, "no --time-unit 'moon'"),
    ],
)
def test_unknown_words_are_refused(options, message):
    with pytest.raises(cilm.InputError, match=message):
        cilm.read_outbreak(example_table(), **options)


def test_a_bad_scenario_stops_an_analysis_before_any_fit(example, tmp_path, monkeypatch):
    monkeypatch.setattr("cilm.workflows.analyse.fit_within", None)
    for options in ({"costs": {"case": -1}}, {"controls": {"ban": Control(stop_contacts=True)}}):
        with pytest.raises(cilm.InputError, match=r"0 or more|no network"):
            cilm.analyse(example, tmp_path, **options)

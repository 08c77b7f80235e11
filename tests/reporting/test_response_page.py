"""What the page says of the response in force, of spillover, of how the record was kept, and of groups."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import BRIEF, UNSEARCHED, WINDOW, Page, answers, detected_table

import cilm
from cilm.attribution.spillover import Spillover
from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.evaluation.verdicts.growth import Growth
from cilm.evaluation.verdicts.record import CullTests
from cilm.evaluation.verdicts.response import Cut, Separation, judge_response, judge_rival
from cilm.evaluation.verdicts.spillover import Ending, judge_spillover
from cilm.model.drift import SPARK_DRIFT
from cilm.reporting.page.findings import findings

DAYS = np.arange(50)


def with_fit(report, **changes):
    return replace(report, fits={report.used: replace(report.fit, **changes)})


def said(results, section):
    return next(finding.answer for finding in findings(results) if finding.section == section)


@pytest.mark.parametrize(
    ("shape", "answer", "words"),
    [
        ((30, 30), Cut.SHOWN, "Zones cut the rate"),
        ((2, 40), Cut.SMALL, "little effect of zones"),
        ((2, 7), Cut.MAY_BE_SLIGHT, "do not show clearly that zones"),
        ((1.6, 1.05), Cut.MOSTLY_PRIOR, "mostly its prior"),
        ((1, 1), Cut.ONLY_PRIOR, "only its prior"),
    ],
)
def test_a_cut_is_a_finding_only_if_the_data_show_it(fought, shape, answer, words):
    draws = np.random.default_rng(0).beta(*shape, fought.fit.draws["zone_effect"].shape)
    changed = with_fit(fought, draws={**fought.fit.draws, "zone_effect": draws})
    zones = changed.verdicts.response.zones
    assert zones.answer is answer and bool(zones.rivals) == zones.is_finding
    assert zones.how_far.prior == pytest.approx((0.5, 0.025, 0.975))
    assert words in said(changed, "response")
    assert ("narrowed it to" in said(changed, "response")) == zones.is_finding
    assert ("no drift" in said(changed, "response")) == zones.is_finding


def test_a_given_cut_is_an_assumption(fought):
    assert fought.verdicts.response.isolation[:2] == (Cut.GIVEN, (0.3,))
    assert "It is assumed, and is no finding, that isolation cuts" in answers(fought)["response"]
    draws = {name: x for name, x in fought.fit.draws.items() if name != "zone_effect"}
    fixed = {"zone_effect": 0.4}
    held = replace(fought.fit, model=replace(fought.fit.model, fixed=fixed), draws=draws, fixed=fixed)
    assert judge_response(held).zones[:2] == (Cut.GIVEN, (0.4,))


def test_a_cut_that_goes_with_the_sparks_course_is_hardly_told_from_it(fought):
    draws = dict(fought.fit.draws)
    first, *_, last = (name for name in draws if name.startswith(f"{SPARK_DRIFT}["))
    rise = draws[last] - draws[first]
    ranks = rise.ravel().argsort().argsort().reshape(rise.shape)
    changed = with_fit(fought, draws=draws | {"zone_effect": 0.4 + 0.2 * ranks / ranks.size})
    (rival,) = changed.verdicts.response.zones.rivals
    assert (rival.walk, rival.separation) == (SPARK_DRIFT, Separation.HARDLY)
    assert rival.if_it_fell < 0.47 < 0.53 < rival.if_it_rose
    cuts, noise = np.random.default_rng(0).normal(size=(2, 2000))
    assert judge_rival(SPARK_DRIFT, cuts, noise).separation is Separation.WELL
    assert judge_rival(SPARK_DRIFT, cuts, noise + 0.6 * cuts).separation is Separation.PARTLY


def bell(peak):
    return np.exp(-0.5 * ((DAYS - peak) / 8) ** 2)


@pytest.mark.parametrize(
    ("course", "step_sd", "scale", "answer"),
    [
        (bell(10), 0.02, 1, Ending.ENDED),
        (bell(10) + 0.09, 0.1, 1, Ending.FALLEN),
        (bell(10) + 0.01, 0.02, 100, Ending.GOES_ON),  # a hundredth of its height, but still one a day
        (bell(45), 0.02, 1, Ending.GOES_ON),
        (np.where(DAYS < 42, 1, 0.001), 0.02, 1, Ending.UNCLEAR),  # a fall that no detection can have shown
        (np.ones(50), 0.02, 0.001, Ending.SLIGHT_THROUGHOUT),  # a prior that keeps the spark small
        (np.ones(50), 1.0, 1, Ending.UNCLEAR),  # a wide walk that the data say nothing of
    ],
)
def test_spillover_has_ended_only_if_the_data_show_it(fought, course, step_sd, scale, answer):
    level = course * np.exp(np.random.default_rng(0).normal(0, step_sd, (1000, 50)).cumsum(axis=1))
    spillover = Spillover(level, scale * level, Window(0, 49), Calendar("2031-01-01"))
    growth = fought.verdicts.growth._replace(answer=Growth.SLOWING, unseen_steps=9)
    verdict = judge_spillover(spillover, growth, is_only_prior=False)
    assert verdict.answer is answer
    assert verdict.now.window == (43, 49)
    assert verdict.now.infections.median == pytest.approx(scale * np.median(level[:, 43:].sum(axis=1)))
    assert judge_spillover(spillover, growth, is_only_prior=True).answer is Ending.ONLY_PRIOR
    assert (
        judge_spillover(spillover, growth._replace(answer=Growth.TOO_EARLY), False).answer
        is Ending.CANNOT_SAY
    )


def test_spillover_is_the_spark_summed_over_those_at_risk(fought):
    fit, table = fought.fit, pd.read_csv(fought.path.with_name("spillover.csv"))
    levels = np.array(
        [np.exp(x.ravel()) for name, x in fit.draws.items() if name.startswith(f"{SPARK_DRIFT}[")]
    )
    n_at_risk = (~(fit.outbreak.infected < fit.window.steps[:, None])).sum(axis=1)
    np.testing.assert_allclose(
        table["median"], n_at_risk * np.median(levels * fit.draws["epsilon"].ravel(), axis=1)
    )


def test_the_page_says_nothing_that_holds_only_with_no_response(fought):
    page = Page(fought.path)
    assert {"response", "spillover", "groups"} <= page.ids
    assert not re.search("no added control|nothing added|adding nothing|\\bnan\\b", page.text)
    assert "with no zone and no isolation" in answers(fought)["spread"]
    assert "The response in force: cut infection by distance by an estimated share" in page.text
    # Only the spark has a course, so the level of spread is no finding.
    assert fought.verdicts.pace.change is None and not page.has_picture("Level of transmission")
    assert page.has_picture("Reproduction number") and not fought.verdicts.effects.groups


def test_the_groups_reach_the_page_and_its_code(fought, example):
    page, saved = Page(fought.path), pd.read_csv(fought.path.with_name("groups.csv"))
    n_cases = ((example.infected <= WINDOW[1]) & (example.column("zone") == "east")).sum()
    assert f"“east”: {n_cases} cases among 50 individuals" in answers(fought)["groups"]
    assert set(saved["scenario"]) == set(fought.forecast.curves)
    assert fought.group_sources["infections_mean"].sum() == pytest.approx(fought.attribution.n_cases)
    assert not fought.verdicts.by_group[0].is_in_model and "by=['zone']" in page.command


@pytest.fixture(scope="module")
def restocked(tmp_path_factory):
    """Every third farm is emptied after step 9, and half of those are restocked at 11 and the rest at 14."""
    table = detected_table().astype({"detected": float, "removed": float})
    is_emptied = (table.index % 3 == 0) & table["detected"].isna()
    spells = pd.DataFrame({"id": table["id"], "first": -20, "last": np.where(is_emptied, 9, 40)})
    again = spells[is_emptied].assign(first=lambda rows: np.where(rows.index % 2, 11, 14), last=40)
    culled = table.index[table["detected"].isna() & ~is_emptied][:4]
    table.loc[culled, "removed"] = 8
    table["detected"] += table["detected"] == 12
    table["removed"] = np.fmax(table["removed"], table["detected"])
    outbreak = cilm.read_outbreak(
        table,
        detected="detected",
        removed="removed",
        latent=1,
        present=pd.concat([spells, again]),
        restocking="clean",
        closed="12",
        tested_at_cull=True,
        host="farms",
    )
    model, folder = cilm.Model(delay=2, delay_covariates="z"), tmp_path_factory.mktemp("restocked")
    options = {"steps": 4, "simulations": 50, "controls": {}, "by": ["z"], **UNSEARCHED, **BRIEF}
    return cilm.analyse(outbreak, folder, model, WINDOW, **options), again


def test_a_farm_counts_once_and_no_empty_one_is_to_be_visited(restocked):
    report, again = restocked
    page, empty = Page(report.path), set(again["id"][again["first"] > WINDOW[1]])
    assert "among 150 farms" in page.text and len(report.outbreak) == 150 + len(again)
    assert report.forecast.risk["id"].tolist() == detected_table()["id"].tolist()
    assert report.forecast.groups["size"].sum() == 150
    assert not empty & {*report.undetected.ranked["id"], *report.verdicts.priority.ids}
    drawn = json.loads(
        re.search(r'id="map-data" type="application/json">(.*?)</script>', report.path.read_text("utf-8"))[1]
    )
    assert len(drawn["ids"]) == 150 and empty <= {drawn["ids"][place] for place in drawn["empty"]}

    risk = report.forecast.risk
    only_empty = risk.assign(risk=np.where(risk["id"].isin(empty), 0.9, 0.5))
    watched = replace(
        report, forecast=replace(report.forecast, risk=only_empty), undetected=None
    ).verdicts.priority
    assert watched.ids and not empty & set(watched.ids)


def test_what_the_model_made_of_the_record(restocked):
    report, again = restocked
    verdict, draws = report.verdicts.record, report.fit.draws
    assert verdict.closed == (1, 1) and verdict.cull_tests == CullTests(4, 4, 0)
    assert verdict.restocking.n_restocked == (again["first"] == 11).sum()
    (low, without), (high, with_z) = verdict.delays.by_kind
    assert (low, high) == ({"z": 0}, {"z": 1})
    assert without.median == pytest.approx(np.median(draws["delay.mean"]))
    assert with_z.median == pytest.approx(np.median(draws["delay.mean"] * np.exp(draws["delay.z"])))
    assert "the mean delay to detection" in answers(report)["effects"]
    assert "The window ends with a closed step" in answers(report)["outbreak"]

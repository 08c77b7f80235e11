"""The report's sentences, against the data that they speak of."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import QUICK, WINDOW, Page, example_table

import cilm
from cilm.evaluation.verdicts.check import Match, Misfit
from cilm.evaluation.verdicts.trust import Fault
from cilm.reporting.page.findings import findings
from cilm.reporting.page.id_links import without_marks
from cilm.text.wording import fixed, interval, percent

BRIEF = {"steps": 2, "simulations": 200, "controls": {}}


def answer(result, section):
    return next(finding.answer for finding in result.findings if finding.section == section)


@pytest.mark.parametrize(
    ("values", "show", "text"),
    [
        ((0.381, 0.377, 0.384), percent, "38.1% (37.7% to 38.4%)"),
        ((0.38, 0.3, 0.5), percent, "38% (30% to 50%)"),
        ((1, 0.999, 1), percent, ">99%"),
        ((183, 183, 183), fixed, "183"),
    ],
)
def test_an_interval_s_ends_differ(values, show, text):
    assert interval(*values, show) == text


def test_few_simulations_claim_no_more_than_they_show(plain_fit, written):
    forecast = cilm.predict(
        replace(plain_fit, draws={**plain_fit.draws, "alpha": 20 * plain_fit.draws["alpha"]}),
        6,
        simulations=40,
        seed=1,
    )
    (text,) = (
        without_marks(f.answer) for f in findings(replace(written, forecast=forecast)) if f.section == "risk"
    )
    certain = forecast.risk[forecast.risk["risk"] == 1]
    assert f"(40 of 40 simulations) is shared by {len(certain)}" in text and "99%" not in text
    soonest = forecast.steps_to_infection[certain.index]
    named = forecast.steps_to_infection[
        pd.Index(forecast.risk["id"]).get_indexer(re.findall(r"id (p\d+)", text))
    ]
    assert list(named) == sorted(soonest)[:3] and np.ptp(soonest) > 0


def test_a_right_total_at_the_wrong_times_is_called_that(written):
    curve = written.check.curve.assign(observed=0.0)
    curve.loc[0, "observed"] = written.check.totals["cases_median"].iloc[0] // 1
    result = replace(written, check=replace(written.check, curves={"baseline": curve}))
    (text,) = (finding.answer for finding in findings(result) if finding.section == "check")
    assert (result.verdicts.check.answer, result.verdicts.check.misfit) == (
        Match.MISSES_WINDOW,
        Misfit.WRONG_TIMING,
    )
    assert text.startswith("No: the total is plausible, but the timing")


def test_a_file_of_cases_alone_with_shared_homes(tmp_path):
    table = example_table().dropna(subset="infected")
    table[["x", "y"]] = table[["x", "y"]] // 2
    fit = cilm.fit(
        cilm.Model(kernel="offset-power:0.1", spark="constant"), cilm.read_outbreak(table, period=4), **QUICK
    )
    result = cilm.report(fit, tmp_path, **BRIEF)
    assert result.notices[0].code == "only-cases" and Fault.ONLY_CASES in result.verdicts.trust.faults
    assert "says nothing of anyone who is not listed" in answer(result, "forecast")
    assert len(re.findall(r"\d+ cases", answer(result, "sources"))) == 1
    links = result.attribution.sources.query("probability > 0.5 and distance == 0")
    rings = cilm.plots.plot_sources(result.attribution, fit.outbreak).collections[-1]
    assert len(rings.get_offsets()) == len(links) > 0
    assert "A ring marks links within one position" in Page(result.path).text


def test_steps_with_no_survey_are_blamed_and_not_the_model(tmp_path):
    table, visits = example_table(), [2, 3, 7, 9, 14]
    long = pd.concat(
        table.assign(visit=t, sick=(table["infected"] <= t) * 1).drop(columns="infected") for t in visits
    )
    fit = cilm.fit(cilm.Model(), cilm.read_outbreak(long, survey="visit", status="sick"), **QUICK)
    fit.save(tmp_path / "fit.nc")
    result = cilm.report(cilm.load(tmp_path / "fit.nc"), tmp_path, **BRIEF)
    assert "cannot say, because no survey was made in 8 of the 12 steps" in answer(result, "check")
    assert result.verdicts.check.answer is Match.GAPS and result.notices[0].code == "misfit-from-gaps"
    assert (
        Fault.GAPS in result.verdicts.trust.faults and Fault.MISSES_WINDOW not in result.verdicts.trust.faults
    )
    assert "no survey was made" in result.notices[0] and "--susceptibility" not in " ".join(result.notices)


def test_a_rerun_with_a_plainer_model_sets_the_first_fit_aside_and_leaves_none_of_its_tables(
    plain_fit, rich_fit, tmp_path
):
    cilm.report({"rich": rich_fit}, tmp_path, **BRIEF)
    result = cilm.report(cilm.fit(cilm.Model(), plain_fit.outbreak, WINDOW, **QUICK), tmp_path, **BRIEF)
    assert set(tmp_path.glob("[!.]*")) == {result.path, *result.files, tmp_path / "kept"}
    assert [path.name for path in (tmp_path / "kept").iterdir()] == ["rich.nc"]

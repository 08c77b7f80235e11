"""Risks that did not come true are flagged wherever today's are shown, and those that did are left alone."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
from reporting.pages import Page

from cilm.data.window import Window
from cilm.evaluation.verdicts.past_risks import Band, Bias, ScoredRisks, judge_past_risks
from cilm.reporting.page.render import write_report
from cilm.reporting.results import Results

RISKS = np.repeat([0.3, 0.02], [80, 1000])


def scored(rng, truth=1.0, swing=0.0, first=1):
    """A forecast whose epidemics scale everyone's risk together. The real risks are `truth` times its own."""
    scale = rng.lognormal(-(swing**2) / 2, swing, 201)
    totals = rng.poisson(RISKS.sum() * scale[1:])
    happened = rng.random(len(RISKS)) < RISKS * scale[0] * truth
    return ScoredRisks(Window(first, first + 6), RISKS, happened, totals)


def verdicts(n, **world):
    rng = np.random.default_rng(1)
    return [judge_past_risks([scored(rng, first=7 * k, **world) for k in range(3)]) for _ in range(n)]


def test_true_risks_are_seldom_flagged():
    assert not any(each.is_flagged for each in verdicts(100))
    swinging = verdicts(200, swing=0.7)
    assert sum(each.is_flagged and not each.may_be_luck for each in swinging) <= 0.1 * 200


@pytest.mark.parametrize(("truth", "answer"), [(0.4, Bias.HIGH), (2.5, Bias.LOW)])
def test_false_risks_are_flagged(truth, answer):
    for each in verdicts(20, truth=truth):
        assert (each.answer, each.may_be_luck) == (answer, False)
        assert each.ratio == pytest.approx(truth, rel=0.5)


def test_a_gross_bias_that_a_wide_forecast_allows_is_flagged_as_perhaps_luck():
    wide = scored(np.random.default_rng(1), swing=1.2)
    verdict = judge_past_risks([wide._replace(happened=np.isin(range(1080), [*range(8), *range(80, 87)]))])
    assert (verdict.answer, verdict.band, verdict.may_be_luck) == (Bias.HIGH, Band(), True)


def test_only_the_band_that_was_out_is_flagged():
    (verdict,) = verdicts(1, truth=np.where(RISKS > 0.1, 0.2, 1))
    assert (verdict.answer, verdict.band) == (Bias.HIGH, Band(least=0.1))
    assert verdict.flags(np.array([0.5, 0.05, np.nan])).tolist() == [True, False, False]
    (verdict,) = verdicts(1, truth=np.where(RISKS > 0.1, 1, 0.2))
    assert (verdict.answer, verdict.band.under) == (Bias.HIGH, 0.3)


def test_a_few_events_are_no_evidence_however_often_they_are_counted():
    totals = np.random.default_rng(1).binomial(60, 0.1, 200)
    one = ScoredRisks(Window(1, 7), np.full(60, 0.1), np.arange(60) < 3, totals)
    assert judge_past_risks([one] * 6).answer is Bias.NONE_SHOWN
    apart = [one._replace(ahead=Window(7 * k, 7 * k + 6)) for k in range(6)]
    assert judge_past_risks(apart).answer is Bias.HIGH
    assert judge_past_risks([one._replace(risk=one.risk / 2)]).answer is Bias.UNTESTED
    assert judge_past_risks([]).answer is Bias.UNTESTED


@pytest.mark.parametrize("truth", [0.3, 1.0])
def test_the_flag_is_wherever_a_risk_is_shown(detected, drifting, tmp_path, truth):
    past = scored(np.random.default_rng(1), truth)
    forecast = drifting.backtest.forecasts[7]._replace(risk=past.risk, counts=past.totals[:, None])
    forecasts = {**drifting.backtest.forecasts, 7: forecast}
    backtest = replace(drifting.backtest, forecasts=forecasts, outcomes={7: past.happened})
    kept = {each.name: getattr(detected, each.name) for each in fields(Results) if each.init}
    report = write_report(Results(**kept | {"backtest": backtest}), tmp_path, None, None)

    is_flagged, words = truth < 1, "the chances ran high: for every 10"
    assert (words in report.brief[2].answer) == is_flagged
    html = report.path.read_text(encoding="utf-8")
    sections = {part.partition('"')[0]: part for part in html.split('<section id="')}
    for name in ("map", "risk", "undetected"):
        assert (words in sections[name]) == is_flagged
    assert ("Here the chances ran high" in Page(report.path).text) == is_flagged
    for file, column in (("risk.csv", "risk"), ("undetected.csv", "infected_now")):
        table = pd.read_csv(tmp_path / file).dropna(subset=column)
        assert ("earlier_chances" in table) == is_flagged
        if is_flagged:
            assert (table["earlier_chances"] == "ran high").all()
            assert table["came_per_expected"].iloc[0] == round(past.happened.sum() / RISKS.sum(), 2)

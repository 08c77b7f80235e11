"""A first screen is true, or plainly withheld."""

import numpy as np
import pandas as pd
import pytest
from reporting.pages import BRIEF, UNSEARCHED, detected_table

import cilm
from cilm.evaluation.verdicts.growth import Growth, Shortfall, growth_of, shortfall_of_record
from cilm.evaluation.verdicts.trust import Fault, Trust
from cilm.model.bound import bind
from cilm.simulation.trend import Trend

pytestmark = pytest.mark.slow

SMALL = {"simulations": 200, "origins": "none", **BRIEF}
DETECTIONS = {"detected": "detected", "removed": "culled", "latent": 2}


@pytest.fixture
def analysed(shared, tmp_path):
    def analyse(name, model=None, window=None, options=UNSEARCHED, **reading):
        outbreak = cilm.read_outbreak(shared / f"faults/c/{name}.csv", **reading)
        return cilm.analyse(outbreak, tmp_path, model, window, full_only=True, **SMALL | options)

    return analyse


def detected_on(days, **reading):
    table = pd.DataFrame({"x": np.arange(100) % 10, "y": np.arange(100) // 10})
    detected = pd.Series(days, dtype=float)
    return cilm.read_outbreak(table.assign(detected=detected, culled=detected + 1), **DETECTIONS | reading)


def growth(report):
    return report.verdicts.growth.answer, report.verdicts.growth.shortfall


def test_one_detection_is_not_a_hundred_hidden_cases(analysed):
    report = analysed("first1", cilm.Model(delay=4, drift=True), options={}, **DETECTIONS)
    median, low, high = report.undetected.counts.loc["total"]
    assert low <= 2 <= high < 20 and median <= 3
    assert growth(report) == (Growth.TOO_EARLY, Shortfall.FEW_CASES)
    assert report.brief[0].answer.startswith("Too early to say\n")
    assert not report.fit.model.drift and any("no drift" in warning for warning in report.warnings)
    assert report.search.empty and "too short to choose" in report.findings[-1].answer


def test_a_batch_cannot_show_the_pace(analysed):
    report = analysed("batch0", cilm.Model(delay=4), **DETECTIONS)
    _, low, high = report.undetected.counts.loc["total"]
    assert low <= 37 <= high < 135  # half of the others
    assert growth(report) == (Growth.TOO_EARLY, Shortfall.ONE_BATCH)


def test_metres_give_the_answers_of_kilometres(shared):
    fits = [
        cilm.fit(
            cilm.Model(delay=4), cilm.read_outbreak(shared / f"faults/c/{name}.csv", **DETECTIONS), **BRIEF
        )
        for name in ("live", "live_metres")
    ]
    beta = fits[1].summary().loc["beta"]
    assert abs(beta["median"] - np.median(fits[0].draws["beta"])) < 0.5 * beta["sd"]
    assert abs(beta["median"] - 2.06) < beta["sd"]
    assert not any("--scale" in warning for warning in fits[1].warnings)


def test_a_weekend_is_found_and_hides_no_growth(analysed):
    report = analysed("weekend", cilm.Model(delay=2.5), ":2031-03-30", period=7)
    assert report.verdicts.growth.answer in (Growth.GROWING, Growth.PROBABLY_GROWING)
    _, low, high = report.undetected.counts.loc["total"]
    assert low <= 54 <= high
    assert "closed-days-found" in [note.code for note in report.notices]
    assert Fault.CLOSED_DAYS not in report.verdicts.trust.faults


def test_a_weekend_that_is_not_modelled_withholds_every_answer_about_today(analysed):
    report = analysed("weekend", cilm.Model(delay=2.5), ":2031-03-30", period=7, closed="none")
    assert report.verdicts.growth.answer is Growth.RECORD_MISLEADS
    assert {finding.answer.splitlines()[0] for finding in report.brief[:4]} == {"This record cannot say"}
    assert "Saturdays and Sundays" in report.brief[0].answer
    assert report.verdicts.trust.answer is Trust.DO_NOT_RELY
    assert Fault.CLOSED_DAYS in report.verdicts.trust.faults


def test_dates_of_report_are_used(analysed):
    report = analysed("late", None, ":2031-03-30", period=7)
    assert report.used == "selected" and report.fit.outbreak.detected is not None
    assert report.verdicts.growth.answer in (Growth.GROWING, Growth.PROBABLY_GROWING)
    totals = report.forecast.totals.loc["baseline"]
    assert totals["cases_low"] <= 166 <= totals["cases_high"]
    assert any(note.code == "report-dates-used" and "'date_reported'" in note for note in report.notices)
    exact = cilm.report(report.fits["full"], report.path.parent / "exact", simulations=50, controls={})
    assert exact.verdicts.growth.answer is Growth.RECORD_MISLEADS


def test_more_sampling_is_not_growth(analysed):
    report = analysed("onevisit", survey="date", status="result", step="month")
    assert (
        report.verdicts.growth.answer is Growth.RECORD_MISLEADS
        and "Nobody was seen twice" in report.brief[0].answer
    )


def test_running_out_is_not_slowing(analysed):
    assert (
        analysed("saturate", options={}, survey="t", status="i").verdicts.growth.answer is Growth.RUNNING_OUT
    )


def test_a_small_outbreak_that_has_long_been_quiet_is_over(tmp_path):
    report = cilm.analyse(detected_on([1, 3]), tmp_path, cilm.Model(delay=3), (1, 50), **SMALL)
    assert report.verdicts.growth.answer in (Growth.OVER, Growth.PROBABLY_OVER)


@pytest.mark.parametrize(
    ("days", "last", "lacking"),
    [
        (range(19), 19, Shortfall.FEW_CASES),
        (range(30), 5, Shortfall.FEW_CASES),
        ([0] * 30 + [2, 4, 6], 6, Shortfall.ONE_BATCH),
        ([0, 1, 2] * 8, 2, Shortfall.FEW_STEPS),
        ([0] * 30 + [*range(1, 13)], 12, None),
        (range(20), 20, None),
    ],
)
def test_what_a_record_lacks(days, last, lacking):
    assert shortfall_of_record(bind(cilm.Model(delay=3), detected_on(days), (0, last), 0)) is lacking


@pytest.mark.parametrize(
    ("before", "after", "falling", "uninfected", "verdict"),
    [
        (44, 30, 0.95, 71, Growth.RUNNING_OUT),
        (44, 38, 0.6, 132, Growth.EITHER_WAY),
        (44, 5, 0.95, 71, Growth.SLOWING),
        (44, 30, 0.95, 5000, Growth.SLOWING),
        (44, 30, 0.85, 5000, Growth.PROBABLY_SLOWING),
        (44, 40, 0.6, 5000, Growth.EITHER_WAY),
        (20, 50, 0.05, 71, Growth.GROWING),
    ],
)
def test_a_fall_is_put_down_to_its_cause(before, after, falling, uninfected, verdict):
    trend = Trend(1, [9] * 3, [before] * 3, [after, 0, 70], 1 - falling, falling, 0.0)
    assert growth_of(trend, uninfected) is verdict


@pytest.mark.parametrize(("guess", "warned"), [(2, False), (0.5, True), (9, True)])
def test_a_delay_far_from_the_guess_is_pointed_out(guess, warned):
    table = detected_table()  # with the onsets, the record itself shows a mean delay of 2
    table["onset"] = table["removed"] - 4
    outbreak = cilm.read_outbreak(table, detected="detected", onset="onset", removed="removed", latent=1)
    fit = cilm.fit(cilm.Model(delay=guess), outbreak, (3, 12), **BRIEF)
    assert any("far from your guess" in warning for warning in fit.warnings) == warned

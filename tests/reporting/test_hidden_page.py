import re

import numpy as np
import pandas as pd
import pytest
from reporting.pages import BRIEF, UNSEARCHED, WINDOW, Page, answers, detected_table, example_table

import cilm
from cilm.evaluation.verdicts.check import Match
from cilm.evaluation.verdicts.undetected import Assumption, Presence

pytestmark = pytest.mark.slow

SMALL = {"steps": 3, "simulations": 50, **UNSEARCHED, **BRIEF}
LAST = WINDOW[1]


def test_the_first_answer_quotes_the_tables(detected):
    answer, folder, table = detected.findings[0].answer, detected.path.parent, detected_table()
    assert detected.findings[0].question == "Who is infected now that we have not found?"
    counts = pd.read_csv(folder / "undetected_counts.csv", index_col="count")
    median, low, high = counts.loc["now"]
    left = (~(table["detected"] <= LAST) & ~(table["removed"] <= LAST)).sum()
    assert (
        f"{median:.0f} (95% interval {low:.0f} to {high:.0f}) of the {left} individuals that had been neither"
        in answer
    )
    assert "{:.0f} ({:.0f} to {:.0f}) still latent".format(*counts.loc["latent"]) in answer
    listed = pd.read_csv(folder / "undetected.csv")
    assert re.findall(r"id (p\d+)", answer) == list(listed.nlargest(3, "infected_now")["id"])
    later = table["id"][table["detected"] > LAST]
    assert f"{len(later)} more as cases, {listed['id'][:20].isin(later).sum()} of them among" in answer


def test_the_list_adds_up_to_the_number_undetected(detected):
    table = detected.undetected.individuals
    unfound = table["infected"][table["status"] != "found"].sum()
    assert unfound == pytest.approx(detected.fit.undetected.mean(), rel=0.05)
    assert detected.undetected.finds["infected"].iloc[-1] == pytest.approx(table["infected_now"].sum())


def test_the_page_says_nothing_that_holds_only_for_known_times(detected):
    page = Page(detected.path)
    assert {finding.section for finding in detected.findings} | {"undetected", "durations"} <= page.ids
    for words in (
        "none was missed",
        "number infectious",
        "WAIC",
        "compare and report",
        "still uninfected",
        "nan",
    ):
        assert not re.search(rf"\b{words}\b", page.text), words
    assert "How fast alarm grows with the number found and not yet removed" in page.text
    assert ["Latent period", "assumed", "1", ""] in page.rows


def test_the_check_and_the_forecast_are_held_against_detections(detected):
    times, said = detected.outbreak.detected, answers(detected)
    assert f"detections, against {((times >= WINDOW[0]) & (times <= LAST)).sum()} recorded" in said["check"]
    assert f"has {((times > LAST) & (times <= LAST + 4)).sum()} detections in that time" in said["forecast"]
    assert "after its detection" in said["control"]
    assert "onset" not in said["control"]


def test_the_code_on_the_page_makes_the_same_page(detected, tmp_path, monkeypatch):
    (tmp_path / "full.nc").write_bytes(detected.path.with_name("full.nc").read_bytes())
    monkeypatch.chdir(tmp_path)
    exec(Page(detected.path).command, {})
    assert (tmp_path / "report.html").read_bytes() == detected.path.read_bytes()


def test_recorded_infections_are_not_said_to_be_estimated(tmp_path):
    outbreak = cilm.read_outbreak(example_table(), period=4)
    result = cilm.analyse(outbreak, tmp_path, cilm.Model(uncertain="period"), WINDOW, **SMALL)
    text = Page(result.path).text
    assert result.verdicts.undetected.answer is Presence.NONE_SAMPLED
    assert result.verdicts.undetected.assumption is Assumption.EVERY_CASE_LISTED
    assert "mean infectious period" in answers(result)["durations"]
    assert not re.search("times of infection|When they were infected, and|Estimated infections beside", text)


def test_bounds_alone_give_the_check_nothing_to_count(tmp_path):
    table = example_table()
    table = table.assign(earliest=table["infected"] - 1, latest=table.pop("infected") + 1)
    outbreak = cilm.read_outbreak(table, earliest="earliest", latest="latest", period=4)
    result = cilm.analyse(outbreak, tmp_path, None, WINDOW, **SMALL)
    assert result.verdicts.check.answer is Match.ONLY_BOUNDS
    assert "beside recorded" not in Page(result.path).text


def test_a_list_needs_no_positions(tmp_path):
    outbreak = cilm.read_outbreak(detected_table().drop(columns=["x", "y"]), detected="detected", period=4)
    model = cilm.Model(kernel=None, networks={"zone": cilm.Network.parse("column:zone")}, delay=2)
    result = cilm.analyse(outbreak, tmp_path, model, WINDOW, **SMALL)
    assert ["Rank", "Id", "Infected now", "A visit finds it", "z", "zone"] in [
        row[:6] for row in Page(result.path).rows
    ]
    assert np.isnan(result.undetected.individuals["x"]).all()


def test_a_fit_with_every_parameter_fixed_gets_a_report(tmp_path):
    outbreak = cilm.read_outbreak(detected_table(), detected="detected", period=4)
    fixed = {"alpha": 0.07, "beta": 2, "seeding": 0.01, "delay.mean": 2, "delay.shape": 5}
    result = cilm.analyse(outbreak, tmp_path, cilm.Model(delay=2, fixed=fixed), WINDOW, **SMALL)
    assert set(result.durations["verdict"]) == {"assumed"}
    assert "the mean delay from onset to detection (2 steps)" in answers(result)["durations"]
    assert "traces" in Page(result.path).ids

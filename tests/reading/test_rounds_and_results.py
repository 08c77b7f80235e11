"""Rounds that take days, results that are counts, and tables of tests or spells that seem incomplete."""

import io

import numpy as np
import pandas as pd
import pytest
from tables import START, farms

import cilm

FIRST_POSITIVE = np.array([0, 1, 2, 2, np.nan, np.nan])


def surveys(starts=("2030-04-05", "2030-05-05", "2030-06-05")):
    """Six plants, of which two are visited on each day of a round."""
    plant, visit = np.tile(np.arange(6), 3), np.repeat(np.arange(3), 6)
    day = pd.to_datetime(list(starts))[visit] + pd.to_timedelta(plant // 2, "D")
    sick = (visit >= FIRST_POSITIVE[plant]).astype(int)
    return pd.DataFrame({"x": plant + 0.5, "y": 1.5, "date": day, "sick": sick})


def read(table, **options):
    text = io.StringIO(table.to_csv(index=False))
    return cilm.read_outbreak(text, survey="date", status="sick", **{"step": "month"} | options)


def codes(outbreak):
    return [note.code for note in outbreak.notices]


def said(outbreak, words):
    return any(words in note for note in outbreak.warnings)


def test_a_round_of_several_days_is_one_survey():
    outbreak = read(surveys())
    np.testing.assert_array_equal(outbreak.infected, FIRST_POSITIVE)
    assert codes(outbreak) == ["rounded-times"]
    assert "missed-visits" not in codes(read(surveys(), step="day"))


def test_a_visit_that_was_missed_in_such_a_round_is_counted():
    assert said(read(surveys().drop(index=10)), "1 individual missed a survey, with 1 visit missing")


def test_rounds_that_do_not_suit_the_step_are_pointed_out():
    assert said(read(surveys(("2030-04-05", "2030-04-20", "2030-05-05"))), "3 surveys fall in 2 steps")
    assert said(read(surveys(("2030-04-05", "2030-05-30", "2030-07-05"))), "partly in the step of 2030-05")


@pytest.mark.parametrize("mark", [".", "-", "NA"])
def test_a_missed_visit_may_be_written_as_a_blank_is(mark):
    table = surveys().astype({"sick": object})
    table.loc[[4, 5], "sick"] = mark
    assert said(read(table, missed=mark), "2 visits missing")
    with pytest.raises(cilm.InputError) as error:
        read(table, missed="absent")
    assert error.value.code == "unknown-result"


@pytest.mark.parametrize(
    ("sick", "healthy", "limit"),
    [(12, 0, ">0"), (3, 2, ">= 3"), (0.5, 0.1, ">0.2"), (24.5, "negative", "<35"), (">100", 0, ">0,>100")],
)
def test_a_limit_says_which_measurements_are_positive(sick, healthy, limit):
    table = surveys()
    outbreak = read(table.assign(sick=table["sick"].map({1: sick, 0: healthy})), positive=limit)
    np.testing.assert_array_equal(outbreak.infected, FIRST_POSITIVE)


def test_a_limit_on_an_empty_column_says_that_it_is_empty():
    with pytest.raises(cilm.InputError) as error:
        read(surveys().assign(sick=None), positive=">0")
    assert error.value.code == "empty-column"


def test_a_limit_judges_no_word_and_doubts_a_code():
    table = surveys().astype({"sick": object})
    table.loc[0, "sick"] = "many"
    with pytest.raises(cilm.InputError, match="'many'"):
        read(table, positive=">0")
    table.loc[[0, 4], "sick"] = 7, -999
    assert said(read(table, positive=">0"), "--missed=-999")


@pytest.mark.parametrize("column", ["sick", "date"])
def test_a_fault_in_every_placed_row_invents_none_about_positions(column):
    table = surveys().astype({column: object})
    table.loc[table["x"] < 5, column] = "sain"
    table.loc[table["x"] > 5, ["x", "y"]] = np.nan
    with pytest.raises(cilm.InputError, match="'sain'") as caught:
        read(table, drop_missing="position")
    assert "no position" not in str(caught.value)


@pytest.mark.parametrize(
    ("results", "warned"), [(["+", "+"], True), (["+", None], True), (["+", "-"], False)]
)
def test_a_table_of_tests_with_only_positives(results, warned):
    tests = pd.DataFrame({"id": ["H20", "H21"], "date": START, "result": results})
    assert ("only-positive-tests" in codes(cilm.read_outbreak(farms(), tests=tests))) == warned


@pytest.mark.parametrize(("listed", "warned"), [(38, True), (40, False), (5, False)])
def test_a_table_of_spells_that_lists_most(listed, warned):
    spells = farms().head(listed)[["id"]].assign(first=START, last=None)
    spells.loc[0, "first"] = None
    outbreak = cilm.read_outbreak(farms(), present=spells)
    assert ("no-spell" in codes(outbreak)) == warned
    assert said(outbreak, "(ids H39 and H40)") == warned

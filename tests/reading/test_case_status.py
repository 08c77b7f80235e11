"""Rows that have a time and were ruled out."""

import io

import numpy as np
import pandas as pd
import pytest
from tables import START, farms

import cilm
from cilm.text.shell import option

CLEAN = cilm.read_outbreak(farms())
SUSPECTS = [20, 21, 22]


def with_suspects(name, yes, no):
    """Three more rows have dates, which come before the outbreak and so would move its calendar."""
    table = farms()
    table[name] = pd.Series([yes] * 14 + [None] * 26, dtype=object)
    table.loc[SUSPECTS, ["infected", name]] = START - pd.Timedelta(days=3), no
    return table


def codes(outbreak):
    return {note.code for note in outbreak.notices}


def read(table, **options):
    return cilm.read_outbreak(io.StringIO(table.to_csv(index=False)), **options)


@pytest.mark.parametrize(
    "column",
    [
        ("classification", "Confirmed", "Not a case"),
        ("Final call", "probable", "ruled-out"),
        ("class", "A", "Discarded"),
        ("is_case", "TRUE", "FALSE"),
        ("case", 1, 0),
        ("ruled_out", None, "yes"),
    ],
)
def test_a_plain_denial_stops_the_reading_and_its_remedy_works(column, assert_same):
    with pytest.raises(cilm.InputError, match=rf"'{column[0]}'.*rows 22 .*, 23 .* and 24 ") as caught:
        read(with_suspects(*column))
    assert (caught.value.code, caught.value.notice.rows.numbers) == ("denied-cases", (22, 23, 24))
    assert_same(read(with_suspects(*column), **caught.value.fix), CLEAN)
    assert np.isfinite(read(with_suspects(*column), case_if="none").infected).sum() == 17


@pytest.mark.parametrize(
    ("column", "condition"),
    [
        (("lab_result", "positive", "negative"), "lab_result != 'negative'"),
        (("confirmed", "TRUE", "FALSE"), "confirmed != False"),
    ],
)
def test_a_negative_brings_a_warning_with_its_remedy(column, condition, assert_same):
    (note,) = (note for note in read(with_suspects(*column)).notices if note.code == "denied-cases")
    assert note.options == {"case_if": condition} and option("case_if", condition) in note
    assert_same(read(with_suspects(*column), case_if=condition), CLEAN)


@pytest.mark.parametrize(
    "column",
    [("vaccinated", "yes", "no"), ("vaccination_status", 1, 0), ("status", 2, 0), ("classification", 1, 0)],
)
def test_a_column_about_something_else_is_left_alone(column):
    assert not any("case_if" in note.options for note in read(with_suspects(*column)).notices)


@pytest.mark.parametrize(
    ("column", "condition"),
    [
        (("verdict", "yes", None), "verdict == 'yes'"),
        (("ok", "TRUE", "FALSE"), "ok"),
        (("ok", "TRUE", "FALSE"), "ok == 'TRUE' and x >= 0"),
        (("ct", 24.5, 39), "ct < 35"),
        (("ct", 24.5, None), "ct < 35"),
    ],
)
def test_conditions(column, condition, assert_same):
    outbreak = read(with_suspects(*column), case_if=condition)
    assert_same(outbreak, CLEAN)
    assert "rows 22, 23 and 24" in outbreak.notices[0]
    assert ("ruled-out-by-blank" in codes(outbreak)) == (column[2] is None)


def test_a_row_that_fails_keeps_its_removal_and_its_time_is_never_read():
    table = with_suspects("verdict", "yes", "no").astype({"infected": str})
    table.loc[20, ["infected", "removed"]] = "see notes", START + pd.Timedelta(days=2)
    outbreak = read(table, case_if="verdict == 'yes'")
    assert np.isnan(outbreak.infected[20]) and outbreak.culled[20] == 2


def test_a_case_list_may_hold_a_suspicion_before_the_case():
    cases = pd.DataFrame(
        {
            "id": ["a", "b", "a", "c"],
            "detected": [2, 3, 6, 7],
            "verdict": ["Not a case", "Confirmed", "Confirmed", "Confirmed"],
        }
    )
    population = pd.DataFrame({"id": list("abcd"), "kind": ["farm", "farm", "zoo", "farm"]})
    with pytest.raises(cilm.InputError) as caught:
        cilm.read_outbreak(population, cases=cases)
    assert caught.value.fix == {"case_if": "verdict != 'Not a case'"}
    outbreak = cilm.read_outbreak(
        population, cases=cases, case_if="verdict == 'Confirmed' and kind == 'farm'"
    )
    np.testing.assert_array_equal(outbreak.detected, [6, 3, np.nan, np.nan])
    assert outbreak.covariates["verdict"][0] == "Confirmed"
    assert not {"listed-without-time", "marked-without-time"} & codes(outbreak)


def test_a_condition_on_an_empty_column_is_refused():
    with pytest.raises(cilm.InputError, match="'verdict', which is empty"):
        read(with_suspects("verdict", None, None), case_if="verdict != 'no'")


def test_a_positive_test_of_someone_ruled_out_is_pointed_out():
    tests = pd.DataFrame({"id": ["H21", "H30"], "date": START, "result": [1, 0]})
    outbreak = read(with_suspects("verdict", "yes", "no"), case_if="verdict == 'yes'", tests=tests)
    (note,) = (note for note in outbreak.notices if note.code == "ruled-out-but-positive")
    assert "id H21," in note


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("verdict == 'Yes'", "no cases.*Check the spelling"),
        ("verdict == yes", "quotation marks"),
        ("verdict = 'yes'", "cannot be read"),
        ("verdict.lower() == 'yes'", "not allowed"),
        (3, "--case-if must be text"),
    ],
)
def test_a_bad_condition_names_its_cause(condition, message):
    with pytest.raises(cilm.InputError, match=message):
        read(with_suspects("verdict", "yes", "no"), case_if=condition)

"""Repeated surveys, and case lists joined to a population."""

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.data.window_checks import window_warnings

NEVER = np.nan


def codes(warnings):
    return [warning.code for warning in warnings]


def read_surveys(rows, **options):
    table = pd.DataFrame(rows, columns=["id", "t", "i"])
    return cilm.read_outbreak(table, survey="t", status="i", **options)


def test_tomato_surveys_are_matched_by_position(shared):
    outbreak = cilm.read_outbreak(shared / "data/tomato_surveys.csv", survey="t", status="i")
    assert len(outbreak) == 1440
    assert [(outbreak.infected <= survey).sum() for survey in (1, 2, 3)] == [261, 486, 828]
    assert (outbreak.window(), outbreak.warnings, window_warnings(outbreak, None)) == ((2, 3), (), ())


def test_infection_is_the_first_positive_whatever_the_order_of_rows():
    outbreak = read_surveys([("a", 2, 1), ("b", 0, 0), ("a", 1, 1), ("b", 2, 0), ("a", 0, 0), ("b", 1, 0)])
    np.testing.assert_array_equal(outbreak.infected, [1, NEVER])
    assert outbreak.notices == ()
    assert outbreak.window() == (2, 2)
    assert codes(window_warnings(outbreak, "1:5"))[0] == "window-past-last-survey"


@pytest.mark.parametrize(
    ("rows", "code", "note"),
    [
        ([("a", 1, 1), ("a", 2, 0), ("a", 3, 1)], "turned-negative", "1 individual turned negative .* row 2"),
        ([("a", 1, 1), ("a", 2, 1), ("b", 2, 0)], "missed-visits", "1 individual missed a survey.* row 3"),
        ([("a", 1, 1), ("a", 2, None)], "missed-visits", "1 visit missing"),
        ([("a", 1, 1), ("a", 2, 1), ("a", 5, 1)], "uneven-surveys", "uneven: 1 and 3"),
        ([("a", "2001-03-01", 1), ("a", "2001-03-15", 1)], "step-too-short", "--step 14"),
    ],
)
def test_irregular_surveys_are_reported(rows, code, note):
    with pytest.warns(cilm.CilmWarning, match=note):
        outbreak = read_surveys(rows)
    assert outbreak.infected[0] in (0, 1)
    (warning,) = (warning for warning in outbreak.notices if warning.code == code)
    assert warning.options["uncertain"] == ["infection"]


@pytest.mark.parametrize(
    ("rows", "options", "code", "message"),
    [
        ([("a", 1, 0), ("a", 1, 1)], {}, "duplicate-visits", "more than once in a survey in rows 1 .* and 2"),
        ([("a", 1, 1), ("a", 2, 2)], {}, "unclear-results", r"row 2 \('2'\).*--positive"),
        ([("a", 1, 1), ("a", 2, 2)], {"positive": 3}, "unknown-result", "Choose --positive from '1' and '2'"),
        ([("a", 1, 1), ("a", None, 1)], {}, "missing-times", "no survey time in row 2"),
        ([("a", 1, 1)], {"id": "none"}, "no-ids", "Give --id, or --x and --y"),
        ([("a", 1, 1)], {"infected": "t"}, "column-used-twice", "Leave out --infected"),
    ],
)
def test_unusable_surveys_are_refused(rows, options, code, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        read_surveys(rows, **options)
    assert error.value.code == code


def test_an_individual_cannot_move_but_its_covariates_may_change():
    table = pd.DataFrame({"id": "a", "x": [0, 1], "y": 0, "t": [1, 2], "i": 1, "height": [3, 4]})
    with pytest.raises(cilm.InputError, match=r"row 2 .* position differs"):
        cilm.read_outbreak(table, survey="t", status="i")
    with pytest.warns(cilm.CilmWarning, match="'height' change between surveys"):
        outbreak = cilm.read_outbreak(table.assign(x=0), survey="t", status="i")
    assert outbreak.column("height").tolist() == [3]


@pytest.mark.parametrize("removals_with_cases", [True, False])
def test_a_case_list_gives_the_same_outbreak(removals_with_cases, table, clean, saved, assert_same):
    listed = ["infected", "removed"] if removals_with_cases else ["infected"]
    cases = table[["id", *listed]].dropna(subset=listed, how="all").iloc[::-1].assign(strain="O")
    population = saved(table.drop(columns=listed).to_csv(index=False))
    outbreak = cilm.read_outbreak(
        population, cases=saved(cases.to_csv(index=False, sep=";"), "cases.csv"), latent=1, period=6
    )
    assert_same(outbreak, clean)
    expected = [("listed-with-only-removal", (2, 8))] if removals_with_cases else []
    assert [(note.code, note.rows.numbers) for note in outbreak.notices] == expected
    assert all("rows 2 and 8" in note for note in outbreak.notices)
    assert outbreak.column("strain").count() == len(cases)


def test_cases_can_be_another_sheet(table, clean, tmp_path, assert_same):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        table.drop(columns="infected").to_excel(book, sheet_name="Farms", index=False)
        cases = table[["id", "infected"]].dropna().rename(columns={"id": "ref"})
        cases.to_excel(book, sheet_name="Cases", index=False)
    assert_same(cilm.read_outbreak(path, case_sheet="Cases", case_id="ref", latent=1, period=6), clean)


def test_ids_match_across_spellings_only_where_one_fits(saved):
    cases = pd.DataFrame({"id": [7.0, 12.0], "infected": [1, 2]})
    outbreak = cilm.read_outbreak(saved("id,z\n012,1\n007,1\n009,1\n"), cases=cases)
    np.testing.assert_array_equal(outbreak.infected, [2, 1, NEVER])
    with pytest.raises(cilm.InputError) as error:
        cilm.read_outbreak(saved("id,z\n012,1\n007,1\n07,1\n"), cases=cases)
    assert error.value.code == "unknown-ids"


@pytest.mark.parametrize(
    ("population", "cases", "code", "message"),
    [
        (["a", "b"], ["a", "c"], "unknown-ids", r"unknown id, not in the table, in row 2 \('c'\)"),
        (["a", "b"], ["a", "a"], "duplicate-ids", "the case list has a repeated id in rows 1 .* and 2"),
        (["a", "b", "b"], ["a", "b"], "duplicate-ids", "the table has a repeated id in rows 2 .* and 3"),
        (["a", "b"], ["a", None], "missing-ids", "no id in row 2"),
    ],
)
def test_unknown_and_repeated_ids_are_named(population, cases, code, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        cilm.read_outbreak(
            pd.DataFrame({"farm": population}), cases=pd.DataFrame({"farm": cases, "onset": [1, 2]})
        )
    assert error.value.code == code


def test_a_listed_case_with_no_time_is_reported():
    cases = pd.DataFrame({"id": ["a", "b"], "infected": [1, None]})
    with pytest.warns(cilm.CilmWarning, match="no time in row 2"):
        cilm.read_outbreak(pd.DataFrame({"id": ["a", "b", "c"]}), cases=cases)

"""Tables of tests, the results of surveys, and the notes that depend on how they are fitted."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.cli.output import announce
from cilm.cli.reading import DataFlags
from cilm.data.exactness import reading_warnings
from cilm.data.window_checks import why_not_exact, window_warnings

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")

_ = np.nan
FARMS = pd.DataFrame({"farm": list("ABCD"), "detected": [3, 8, _, _], "removed": [4, 9, 6, _]})
SURVEY = {"survey": "t", "status": "i"}


def lab(*rows, columns=("farm", "date", "result")):
    return pd.DataFrame(rows, columns=list(columns))


def codes(warnings):
    return [warning.code for warning in warnings]


def results(outbreak):
    return sorted(outbreak.tests_frame().itertuples(index=False, name=None))


def surveys(times, **statuses):
    rows = [(id, t, i) for id, own in statuses.items() for t, i in zip(times, own, strict=True)]
    return pd.DataFrame(rows, columns=["id", "t", "i"])


@pytest.mark.parametrize(
    ("columns", "words", "options"),
    [
        (("farm", "date", "result"), (1, 0), {}),
        (("ID", "Sample date", "Test result"), ("Detected", "Not detected"), {}),
        (("farm", "t", "status"), ("+", "-"), {}),
        (("farm", "tested", "positive"), (True, False), {}),
        (
            ("ref", "when", "pcr"),
            (3, 1),
            {"test_id": "ref", "test_time": "when", "test_result": "pcr", "positive": 3},
        ),
    ],
)
def test_a_table_of_tests_is_read_beside_the_detections(columns, words, options, saved):
    table = lab(("C", 6, words[0]), ("D", 5, words[1]), ("C", 6, words[1]), columns=columns)
    for source in (table, saved(table.to_csv(index=False))):
        outbreak = cilm.read_outbreak(FARMS, tests=source, **options)
        assert results(outbreak) == [("C", 6, 0), ("C", 6, 1), ("D", 5, 0)]
        np.testing.assert_array_equal(outbreak.found, [3, 8, 6, _])
        assert outbreak.warnings == ()


def test_tests_can_be_the_only_record_and_another_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        FARMS[["farm"]].to_excel(book, sheet_name="Farms", index=False)
        lab(("A", 2, 1), ("B", 5, 0)).to_excel(book, sheet_name="Lab", index=False)
    outbreak = cilm.read_outbreak(path, sheet="Farms", test_sheet="Lab", period=3)
    assert results(outbreak) == [("A", 2, 1), ("B", 5, 0)] and outbreak.window() == (3, 5)
    assert (outbreak.partial, outbreak.from_onsets, outbreak.detected) == (True, False, None)


def test_tests_share_the_calendar_and_settle_the_order_of_dates():
    farms = pd.DataFrame({"farm": ["A", "B"], "detected": ["03/04/2001", None]})
    outbreak = cilm.read_outbreak(farms, tests=lab(("B", "20/03/2001", 0)), step="week")
    assert (outbreak.calendar.origin, outbreak.detected[0], outbreak.tests.step[0]) == ("2001-03-20", 2, 0)


@pytest.mark.parametrize(
    ("tests", "options", "code", "message"),
    [
        (lab(("A", 2, 1), ("Z", 2, 1)), {}, "unknown-ids", r"unknown id, not in the table, in row 2 \('Z'\)"),
        (lab(("A", 2, 1), (None, 2, 1)), {}, "missing-ids", "no id in row 2"),
        (lab(("A", 2, 1), ("B", None, 1)), {}, "missing-times", "a test with no time in row 2"),
        (lab(("A", 2, 1), ("B", 0, 1)), {"never": 0}, "missing-times", "a test with no time in row 2"),
        (
            lab(("A", 2, 1), ("B", 3, 1), ("C", 9999, 0)),
            {},
            "undeclared-never",
            "9999, which looks like a marker",
        ),
        (
            lab(("A", 2, "pos"), ("B", 2, "inconclusive")),
            {},
            "unclear-results",
            r"row 2 \('inconclusive'\).*--missed",
        ),
        (lab(("A", 2, "pos")), {"positive": "yes"}, "unknown-result", "Choose --positive from 'pos'"),
        (lab(("A", "2001-03-01", 1)), {}, "mixed-numbers-and-dates", "a number, where other times are dates"),
        (lab(("A", 2, 1), columns=("ref", "date", "result")), {}, "missing-column", "--test-id"),
        (lab(("A", 2, 1), columns=("farm", "when", "result")), {}, "missing-column", "--test-time"),
        (lab(("A", 2, 1), columns=("farm", "date", "pcr")), {}, "missing-column", "--test-result"),
        (
            lab(("A", 2, 1)).assign(sampled=1),
            {},
            "ambiguous-column",
            "'date' and 'sampled' could each be .* --test-time",
        ),
        (lab(("A", 1, 1)), {"test_result": "date"}, "column-used-twice", "both the times and the results"),
        (lab(("A", 2, 1)), {"status": "result"}, "incomplete-surveys", "--test-result"),
        (None, {"test_time": "date"}, "missing-table", "Give that file with --tests"),
    ],
)
def test_unusable_tests_are_refused(tests, options, code, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        cilm.read_outbreak(FARMS, tests=tests, **options)
    assert error.value.code == code


@pytest.mark.parametrize(
    ("rows", "options", "kept", "code", "note"),
    [
        ([("A", 2, 1), ("B", None, None)], {}, 1, "tests-without-result", "no result in row 2"),
        (
            [("A", 2, "pos"), ("B", 2, "lost")],
            {"missed": "lost"},
            1,
            "tests-without-result",
            r"no result in row 2 \('lost'\)",
        ),
        (
            [("A", 2, 1), ("A", 2, 1)],
            {},
            2,
            "duplicate-tests",
            "repeats an earlier row in every column, in row 2",
        ),
        (
            [("C", 7, 1)],
            {},
            1,
            "tests-after-removal",
            r"1 result dated after the removal, for row 3 \(id C\)",
        ),
        (
            [("A", 2, "weak"), ("B", 2, "pos")],
            {"positive": "weak"},
            2,
            "taken-as-negative",
            r"as negative: 'pos' \(1 test\)",
        ),
    ],
)
def test_doubtful_tests_get_a_note(rows, options, kept, code, note):
    outbreak = cilm.read_outbreak(FARMS, tests=lab(*rows, ("D", 2, "neg" if options else 0)), **options)
    assert len(outbreak.tests.who) == kept + 1 and re.search(note, *outbreak.notices)
    assert codes(outbreak.notices) == [code]


def test_tests_change_what_a_blank_onset_means_and_a_note_says_so():
    outbreak = cilm.read_outbreak(
        FARMS.rename(columns={"detected": "onset"}), tests=lab(("C", 6, 1), ("D", 6, 0))
    )
    assert codes(outbreak.notices) == ["blank-means-unknown"] and "'onset'" in outbreak.notices[0]


def test_surveys_and_tests_may_use_different_words():
    visits = surveys([1, 2], A=[1, 3], B=[0, None])
    outbreak = cilm.read_outbreak(visits, **SURVEY, positive="2,3", tests=lab(("B", 4, "pos")))
    assert results(outbreak) == [("A", 1, 0), ("A", 2, 1), ("B", 1, 0), ("B", 4, 1)]
    assert outbreak.partial and np.isnan(outbreak.infected).all()


def test_surveys_alone_keep_their_first_positives_and_every_result():
    outbreak = cilm.read_outbreak(surveys([1, 2, 3], A=[0, 1, 0], B=[0, None, 0]), **SURVEY)
    assert results(outbreak) == [("A", 1, 0), ("A", 2, 1), ("A", 3, 0), ("B", 1, 0), ("B", 3, 0)]
    np.testing.assert_array_equal(outbreak.infected, [2, _])
    assert not outbreak.partial


IRREGULAR = surveys([1, 2, 5], A=[1, 0, 1], B=[0, None, 1], C=[0, 0, 0]).assign(height=range(9))


@pytest.mark.parametrize("table", [IRREGULAR, IRREGULAR.assign(t=[7, 14, 21] * 3)])
def test_notes_on_exact_surveys_name_the_remedy_and_go_with_hidden_times(table):
    outbreak = cilm.read_outbreak(table, **SURVEY)
    (kept,) = reading_warnings(outbreak, hidden=True)
    assert "'height' change" in kept and reading_warnings(outbreak, hidden=False) == outbreak.notices
    advising = [note for note in outbreak.notices if note.options.get("uncertain") == ["infection"]]
    assert len(advising) == 3 and all("--uncertain infection" in note for note in advising)


def test_a_command_with_hidden_times_says_only_what_holds_for_them(saved, capsys):
    model, path = cilm.Model(uncertain=["infection"]), saved(IRREGULAR.to_csv(index=False))
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        outbreak = DataFlags(**SURVEY).read(path, model)
    assert [str(each.message) for each in raised] == list(outbreak.warnings) and len(raised) == 1
    assert len(DataFlags(**SURVEY).read(path, cilm.Model()).warnings) == 4
    announce(outbreak, None, model)
    assert "2 cases found, 8 results (3 positive), window 2 to 5" in capsys.readouterr().err


def test_an_exact_fit_is_warned_of_steps_between_surveys():
    outbreak = cilm.read_outbreak(IRREGULAR, **SURVEY)
    assert why_not_exact(outbreak, None) == "no survey was made in 2 of the 4 steps"
    assert re.search("2 of the 4 steps.* --uncertain infection", *window_warnings(outbreak, None))
    assert why_not_exact(outbreak, "1:2") is None and window_warnings(outbreak, "1:2") == ()
    assert window_warnings(outbreak, None, hidden=True) == window_warnings(outbreak, "2:9", hidden=True) == ()
    assert outbreak.unobserved(outbreak.window(), hidden=True) is None


def test_an_exact_fit_is_warned_of_onsets_that_cannot_have_shown():
    outbreak = cilm.read_outbreak(FARMS.rename(columns={"detected": "onset"}), latent=2)
    assert "infections after 6 cannot have shown" in why_not_exact(outbreak, ":10")
    (warning,) = window_warnings(outbreak, ":10")
    assert warning.options["uncertain"] == ["infection"] and "--uncertain infection" in warning
    assert why_not_exact(outbreak, None) is why_not_exact(outbreak, ":6") is None
    assert window_warnings(outbreak, ":10", hidden=True) == ()


@pytest.mark.parametrize(
    ("window", "code", "note"),
    [
        (None, "window-ends-at-last-record", "ends at the last record of a case or test, 8.* today"),
        ("4:", "window-ends-at-last-record", "ends at the last record"),
        (
            "10:12",
            "no-cases-in-window",
            "No new case is found in the window 10 to 12. Cases were found from 3 to 8",
        ),
    ],
)
def test_a_window_for_detections_gets_its_own_warnings(window, code, note):
    outbreak = cilm.read_outbreak(FARMS)
    (warning,) = window_warnings(outbreak, window, hidden=True)
    assert warning.code == code and re.search(note, warning)
    assert window_warnings(outbreak, ":12", hidden=True) == ()


def test_surveys_of_the_removed_matter_only_with_hidden_times():
    table = surveys([1, 2, 3], A=[1, 1, 0], B=[0, 0, 1], C=[0, 0, 0]).assign(rogued=[2] * 3 + [_] * 6)
    outbreak = cilm.read_outbreak(table, **SURVEY, removed="rogued")
    (warning,) = window_warnings(outbreak, None, hidden=True)
    assert (warning.code, warning.rows.numbers) == ("tests-after-removal", (1,)) and "1 result " in warning
    assert window_warnings(outbreak, None) == ()

"""Cases whose time is not known."""

import io

import numpy as np
import pytest

import cilm
from cilm.data.evidence import Evidence

NAN = np.nan


def read(text, **options):
    return cilm.read_outbreak(io.StringIO(text.replace(" ", "\n")), **options)


@pytest.mark.parametrize("word", ["unknown", "?", "UNK"])
def test_unknown_is_offered_and_keeps_the_case(word):
    text = f"id,onset a,2031-03-01 b,{word} c,2031-03-09 d,"
    with pytest.raises(cilm.InputError, match=r"--unknown.*--never") as caught:
        read(text)
    outbreak = read(text, **caught.value.fix)
    assert "3 cases" in outbreak.describe() and outbreak.partial
    np.testing.assert_array_equal(outbreak.latest, [NAN, 8, NAN, NAN])
    assert outbreak.window().last == 8


@pytest.mark.parametrize(
    ("text", "options", "latest"),
    [
        ("id,infected a,1 b,-9 c,7 d,", {"unknown": -9}, 7),
        ("id,onset a,2031-03-01 b,01/01/1900 c,2031-03-09 d,", {"unknown": "1900-01-01"}, 8),
        ("id,onset a,1 b,? c,7 d,", {"latent": 2}, 5),
        ("id,onset,removed a,1,3 b,?,4 c,7,9 d,,", {}, 4),
        ("id,onset,removed a,1,3 b,?,? c,7,9 d,,", {"period": 3}, 7),
        ("id,infected,onset a,1,2 b,?,4 c,7,8 d,,", {}, 4),
        ("id,detected,removed a,1,3 b,?,4 c,7,9 d,,", {}, 4),
        ("id", {"cases": io.StringIO("id,onset\nc,7\nb,?\na,1")}, 7),
    ],
)
def test_the_bound_is_the_tightest_that_the_record_gives(text, options, latest):
    outbreak = read("id a b c d" if text == "id" else text, **{"unknown": "?"} | options)
    np.testing.assert_array_equal(outbreak.latest, [NAN, latest, NAN, NAN])
    about_missing_times = {"listed-without-time", "marked-without-time", "only-latest-time"}
    assert not about_missing_times & {note.code for note in outbreak.notices}


@pytest.mark.parametrize("column", ["infected", "onset"])
def test_a_window_claims_only_what_is_true_of_a_case_with_no_time(column):
    outbreak = read(f"id,{column} a,1 b,? c,7 d,", unknown="?").take(np.arange(4))
    early, last, later = (Evidence.of(outbreak, today) for today in (4, 7, 12))
    assert (early.infected_from[1], early.onset_from[1], early.infected_by[1]) == (-np.inf, -np.inf, np.inf)
    assert max(early.infected_from[3], early.onset_from[3]) == 5 and np.isnan(early.found[1])
    assert (last.infected_by[1], later.infected_by[1]) == (7, 12)


def test_a_case_that_was_detected_needs_no_bound():
    outbreak = read("id,onset,detected a,1,3 b,?,4 c,,", onset="onset", detected="detected", unknown="?")
    assert outbreak.latest is None
    np.testing.assert_array_equal(outbreak.case_times, [1, 4, NAN])


def test_a_file_with_no_unknown_time_stays_exact():
    assert not read("id,onset a,1 b,2 c,", unknown="?").partial


def test_an_unknown_time_does_not_hide_a_marker_for_never():
    with pytest.raises(cilm.InputError) as error:
        read("id,onset a,1 b,? c,7 d,0 e,0 f,0", unknown="?")
    assert error.value.code == "undeclared-never"


@pytest.mark.parametrize(
    ("text", "options", "code", "message"),
    [
        ("id,onset a,1 b,?", {"never": "?"}, "conflicting-options", "both name"),
        ("id,onset a,1 b,NA", {"unknown": "NA"}, "unknown-is-blank", "cannot be told from a blank"),
        ("id,onset a,? b,", {}, "all-times-unknown", "Every case has an unknown time"),
        ("id,onset,removed a,1,? b,,", {}, "unknown-removal", "A removal cannot be estimated"),
        ("id,detected a,1 b,? c,", {}, "unknown-detection", "not yet noticed"),
        ("id,infected,onset a,1,2 b,2,? c,,", {}, "unknown-onset", "no onset at all"),
        ("id,t,i a,1,0 a,2,1", {"survey": "t", "status": "i"}, "no-times-of-cases", "--missed"),
    ],
)
def test_what_the_model_would_misread_is_refused(text, options, code, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        read(text, **{"unknown": "?"} | options)
    assert error.value.code == code

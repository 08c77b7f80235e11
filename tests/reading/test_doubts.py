"""Files that read without fault and yet would mislead, each beside a clean twin that must get no note."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from tables import START, farms, in_days

import cilm
from cilm.data.window_checks import window_warnings


def changed(table, row, **cells):
    table = table.copy()
    for name, value in cells.items():
        table.loc[row - 1, name] = value
    return table


def notes(table, **options):
    return " ".join(cilm.read_outbreak(table, **options).warnings)


def with_status(table, name="status", words=("negative", "positive")):
    return table.assign(**{name: np.where(table["infected"].notna(), words[1], words[0])})


def surveys(times, scores=("healthy", "diseased")):
    rows = [
        (plant, plant % 5, plant // 5, time, scores[int(plant <= visit)])
        for visit, time in enumerate(times)
        for plant in range(20)
    ]
    return pd.DataFrame(rows, columns=["id", "x", "y", "visit", "score"])


def dated(dates):
    return farms().drop(columns="removed").assign(infected=pd.Series(pd.to_datetime(dates)))


SURVEY = {"survey": "visit", "status": "score"}
CLEAN = {
    "plain": (farms(), {}),
    "numbers": (in_days(farms()), {}),
    "a status that agrees": (with_status(farms()), {}),
    "a covariate that all cases have": (farms().assign(fenced=np.arange(40) < 16), {}),
    "culls": (changed(farms(), 30, removed=START), {}),
    "a recent case not yet removed": (changed(farms(), 14, removed=pd.NaT), {}),
    "a period in place of removals": (farms().drop(columns="removed"), {"period": 4}),
    "no removals, confirmed": (farms().drop(columns="removed"), {"removed": "none"}),
    "a count of deaths": (in_days(farms()).drop(columns="removed").assign(deaths=2), {"period": 4}),
    "a late second introduction": (
        changed(farms(), 20, infected=START + pd.Timedelta(days=50)),
        {"period": 4},
    ),
    "a harvest at the end": (farms().fillna({"removed": START + pd.Timedelta(days=20)}), {}),
    "generations of one infectious step": (
        dated(START + pd.to_timedelta(np.arange(14) // 2 * 5, "D")),
        {"latent": 4, "period": 1},
    ),
    "a second season": (
        dated(START + pd.to_timedelta([*range(0, 90, 9), *range(250, 330, 16)], "D")),
        {"period": 4},
    ),
    "the same season in two years": (
        farms(60)
        .drop(columns="removed")
        .assign(infected=pd.Series(START + pd.to_timedelta([*range(30), *range(365, 380)], "D"))),
        {"period": 4},
    ),
    "something else that was detected": (
        farms().assign(wildlife=np.where(np.arange(40) % 10, "detected", "not detected")),
        {},
    ),
    "a score for skill": (in_days(farms()).drop(columns="removed").assign(skill=50), {"period": 4}),
    "a rate of culling": (in_days(farms()).drop(columns="removed").assign(cull_rate=20), {"period": 4}),
    "surveys": (surveys([1, 2, 3]), SURVEY),
    "surveys with one word for healthy": (surveys([1, 2, 3], ("ok", "wilt")), SURVEY | {"positive": "wilt"}),
    "scores": (changed(surveys([1, 2, 3], (0, 3)), 20, score=1), SURVEY | {"positive": "2,3"}),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_file_gets_no_note(name):
    table, options = CLEAN[name]
    assert notes(table, **options) == ""


NO_REMOVALS = farms().drop(columns="removed")
YEAR = pd.DateOffset(years=1)
DOUBTS = {
    "only cases": (farms(14), {}, "^No uninfected are listed: all 14 .* rates are too high"),
    "only cases and culls": (
        changed(farms(15), 15, removed=START),
        {},
        "^No uninfected are listed but for culls",
    ),
    "a positive with no date": (
        changed(with_status(farms()), 6, infected=pd.NaT),
        {},
        r"'status' .* row 6 \(id H6",
    ),
    "a flag with no date": (
        changed(with_status(farms(), "confirmed", (0, 1)), 6, infected=pd.NaT),
        {},
        "'confirmed' marks a case in row 6",
    ),
    "an onset with no infection": (
        changed(farms().assign(onset=farms()["infected"]), 6, infected=pd.NaT),
        {"infected": "infected", "removed": "removed"},
        "'onset' marks a case in row 6",
    ),
    "most positives with no date": (
        changed(
            with_status(farms(40, 30), "result", ("clear", "Confirmed case")),
            np.arange(8, 31),
            infected=pd.NaT,
        ),
        {},
        "'result' marks a case in rows 8, 9",
    ),
    "several wrong years": (
        dated(START + pd.to_timedelta([0, 1, 2, 3, 4, 5, 6, 369, 370, 372], "D")),
        {"period": 4},
        "far from the others in rows 8 .*, 9 .* and 10 ",
    ),
    "two extra digits": (
        changed(in_days(farms()).drop(columns="removed"), np.array([13, 14]), infected=[120, 130]),
        {"period": 4},
        "others in rows 13 .* and 14 ",
    ),
    "months with one odd day": (
        dated([*pd.date_range(START, periods=6, freq="MS"), START]),
        {"period": 4},
        "look monthly",
    ),
    "a rare word for a missed visit": (
        changed(surveys([1, 2, 3], ("ok", "wilt")), 60, score="gone, replanted"),
        SURVEY | {"positive": "wilt"},
        'as in --missed "gone, replanted"',
    ),
    "nobody removed": (NO_REMOVALS, {}, "Nobody is removed.*--period"),
    "an empty column of removals": (farms().assign(removed=np.nan), {}, "Nobody is removed"),
    "removals by another name": (
        farms().rename(columns={"removed": "slaughter_date"}),
        {},
        "Nobody is removed.*--removed slaughter_date",
    ),
    "one removal forgotten": (changed(farms(), 1, removed=pd.NaT), {}, "No removal is recorded for row 1 "),
    "an early year": (
        changed(NO_REMOVALS, 7, infected=START - YEAR),
        {"period": 4},
        "far from the others in row 7 ",
    ),
    "a late year": (
        changed(NO_REMOVALS, 7, infected=START + YEAR),
        {"period": 4},
        "far from the others in row 7 ",
    ),
    "a year of removal": (changed(farms(), 7, removed=START + YEAR), {}, "'removed' .* others in row 7 "),
    "a year, in a long outbreak": (
        changed(
            dated(START + pd.to_timedelta(np.arange(30) ** 1.55 // 1, "D")),
            15,
            infected=START + pd.Timedelta(days=80) - YEAR,
        ),
        {"period": 4},
        "far from the others in row 15 ",
    ),
    "an extra digit": (
        changed(in_days(NO_REMOVALS.assign(removed=START)).drop(columns="removed"), 13, infected=120),
        {"period": 4},
        "others in row 13 ",
    ),
    "a step too long": (farms(), {"step": "week"}, "6 of the 14 cases are never infectious.*--step day"),
    "a latent period too long": (farms(), {"latent": 5}, "14 of the 14 cases are never infectious.*--latent"),
    "first days of months": (
        dated(pd.date_range(START, periods=5, freq="MS")),
        {"period": 4},
        "look monthly",
    ),
    "last days of months": (
        dated(pd.date_range(START, periods=5, freq="ME")),
        {"period": 4, "step": "week"},
        "look monthly",
    ),
    "years": (dated(pd.date_range(START, periods=4, freq="YS")), {"period": 4}, "look yearly"),
    "weekly infections, daily removals": (
        dated(pd.date_range(START, periods=8, freq="7D")).assign(
            removed=lambda t: t["infected"] + pd.to_timedelta(t.index % 5 + 8, "D")
        ),
        {},
        "multiples of 7 days.*--step 7",
    ),
    "years with no survey": (
        surveys([2020, 2021, 2024]),
        SURVEY,
        "no survey are scored as if nobody was infected",
    ),
    "odd statuses": (
        changed(changed(surveys([1, 2, 3]), 59, score="diseased?"), 60, score="missing plant"),
        SURVEY | {"positive": "diseased"},
        r"negative: 'healthy' \(52 visits\), 'diseased\?' \(1 visit\) and 'missing plant'",
    ),
    "a score above those chosen": (
        changed(surveys([1, 2, 3], (0, 2)), 60, score=9),
        SURVEY | {"positive": 2},
        "negative: '0' .* '9'",
    ),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_a_misleading_file_gets_a_note_that_names_the_cause(name):
    table, options, message = DOUBTS[name]
    assert re.search(message, notes(table, **options))


@pytest.mark.parametrize("name", DOUBTS)
def test_a_note_has_each_flag_that_it_tells_the_user_to_give_among_its_options(name):
    table, options, _ = DOUBTS[name]
    for note in cilm.read_outbreak(table, **options).notices:
        advised = {flag.replace("-", "_") for flag in re.findall(r"[Gg]ive --([a-z-]+)", note)}
        assert advised <= set(note.options), note
        assert bool(note.options) == ("--" in note), note


def test_the_line_on_what_was_read_has_the_periods_and_the_culls():
    culled = changed(farms(), 30, removed=START)
    assert (
        "latent period 0 days, infectious until removed, 1 removed without"
        in cilm.read_outbreak(culled).describe()
    )
    assert "infectious for ever, 0 removed without infection" in cilm.read_outbreak(NO_REMOVALS).describe()
    assert (
        "latent period 2 days, infectious period 4 days,"
        in cilm.read_outbreak(NO_REMOVALS, latent=2, period=4).describe()
    )


def test_listed_cases_with_no_onset_are_named():
    cases = changed(farms(14)[["id", "infected", "removed"]], 6, infected=pd.NaT)
    assert "no infection or onset in row 6 (id H6)" in notes(farms()[["id", "x", "y"]], cases=cases)


def test_statuses_can_be_marked_as_missed_visits():
    table = surveys([1, 2, 3])
    marked = cilm.read_outbreak(changed(table, 60, score="missing plant"), **SURVEY, missed="Missing plant")
    blank = cilm.read_outbreak(changed(table, 60, score=None), **SURVEY)
    assert marked.notices == blank.notices
    assert (blank.notices[0].code, blank.notices[0].rows.numbers) == ("missed-visits", (20,))
    for options, code in [
        ({"missed": "gone"}, "unknown-result"),
        ({"missed": "diseased", "positive": "diseased"}, "conflicting-options"),
    ]:
        with pytest.raises(cilm.InputError, match="--missed") as error:
            cilm.read_outbreak(table, **SURVEY, **options)
        assert error.value.code == code


@pytest.mark.parametrize("name", ["Date culled", "culled (date)", "Cull & burn", "date of death?"])
def test_a_suggested_column_can_be_pasted(name):
    (pasted,) = re.findall(
        "Give (--removed .*) to use it", notes(farms().rename(columns={"removed": name}), infected="infected")
    )
    assert pasted == f'--removed "{name}"' and shlex.split(pasted) == ["--removed", name]


def test_with_onsets_alone_the_last_steps_cannot_have_shown():
    outbreak = cilm.read_outbreak(NO_REMOVALS.rename(columns={"infected": "onset"}), latent=5, period=4)
    (advice,), (warning,) = (window_warnings(outbreak, window) for window in (None, ":2031-03-23"))
    assert "end --window 5 days before it stopped" in advice
    assert warning.code == "infections-not-yet-shown" and "--window 2031-03-11:2031-03-18" in warning
    assert warning.options == {"uncertain": ["infection"], "window": "2031-03-11:2031-03-18"}
    assert window_warnings(outbreak, "2031-03-11:2031-03-18") == ()
    assert window_warnings(cilm.read_outbreak(NO_REMOVALS, latent=5, period=4), ":2031-03-23") == ()


def test_a_later_removal_does_not_show_that_onsets_were_looked_for():
    table = changed(farms(), 14, removed=START + pd.Timedelta(days=30)).rename(columns={"infected": "onset"})
    warnings = window_warnings(cilm.read_outbreak(table, latent=5), ":2031-03-23")
    assert warnings[0].code == "infections-not-yet-shown"


def test_a_suggested_window_with_times_of_day_can_be_used():
    table = dated(START + pd.to_timedelta(np.arange(14) * 6, "h")).rename(columns={"infected": "onset"})
    outbreak = cilm.read_outbreak(
        table, latent=4, period=4, step="6 hours", start=START - pd.Timedelta(hours=6)
    )
    (warning,) = window_warnings(outbreak, ("2031-03-11", "2031-03-13 06:00"))
    (window,) = re.findall('--window "(.*)"', warning)
    assert window == warning.options["window"]
    assert window_warnings(outbreak, window) == ()


def test_a_status_with_a_comma_can_be_named():
    table = changed(surveys([1, 2, 3]), 60, score="gone, replanted")
    assert "1 individual missed a survey" in notes(table, **SURVEY, missed="gone, replanted")


def test_onsets_that_are_not_yet_due_are_not_taken_for_never():
    table = (
        in_days(farms())
        .drop(columns="removed")
        .assign(onset=lambda t: (t["infected"] + 3).where(t["infected"] <= 10))
    )
    outbreak = cilm.read_outbreak(table, latent=3, period=4)
    np.testing.assert_array_equal(outbreak.onset, outbreak.infected + 3)
    assert outbreak.warnings == ()
    assert re.search(
        "no onset, in row 2 .* overdue", notes(changed(table, 2, onset=np.nan), latent=3, period=4)
    )

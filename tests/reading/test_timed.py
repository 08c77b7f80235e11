"""Spells of presence, and covariates that change in time."""

import io

import numpy as np
import pytest

import cilm

FARMS = "id,x,y,infected,cattle\nA,0,0,2001-02-05,10\nB,1,0,,20\nC,0,1,2001-02-20,30\n007,1,1,,40\n"


def read(population=FARMS, **options):
    tables = {name: io.StringIO(options[name]) for name in ("present", "time_covariates") if name in options}
    return cilm.read_outbreak(io.StringIO(population), **options | tables)


def rows(table):
    return list(zip(*(column.tolist() for column in table[-3:]), strict=True))


@pytest.mark.parametrize(
    "names", ["first,last", "Start date,End date", "from,to", "stocked_from,stocked_to", "DateIn,DateOut"]
)
def test_spells_become_absences_on_the_same_calendar(names):
    outbreak = read(present=f"id,{names}\nB,2001-02-15,\nB,2001-01-31,2001-02-08\n007,,2001-02-06\n")
    assert outbreak.calendar == read().calendar
    assert rows(outbreak.absences) == [(1, -np.inf, -6), (1, 4, 9), (3, 2, np.inf)]
    assert "2 absent at times" in outbreak.describe()


def test_the_shared_stocking_table_reads(shared):
    outbreak = cilm.read_outbreak(shared / "faults/a/clean.csv", present=shared / "faults/a/stocking.csv")
    steps = [outbreak.calendar.to_step(f"2031-03-{day}") for day in ("04", "05", "12", "13")]
    farm = np.repeat(np.flatnonzero(outbreak.ids == "H15"), 4)
    assert outbreak.absences.absent(farm, steps).tolist() == [True, False, False, True]


def test_spells_that_meet_through_rounding_are_joined():
    outbreak = read(present="id,first,last\nB,2001-02-05,2001-02-13\nB,2001-02-16,2001-02-28\n", step="week")
    assert rows(outbreak.absences) == [(1, -np.inf, -1), (1, 4, np.inf)]
    (note,) = (note for note in outbreak.notices if note.code == "spells-joined")
    assert note.rows == ("the table of spells in the file", (2, 3))
    assert "rows 2 and 3 of the table of spells in the file" in note


def test_a_last_date_lasts_all_day():
    assert rows(read(present="id,last\nB,2001-02-05\n", step="6 hours").absences) == [(1, 4, np.inf)]


def test_a_detection_may_follow_a_spell_but_not_precede_them_all():
    found = FARMS.replace("infected", "detected")
    assert rows(read(found, present="id,first,last\nC,,2001-02-10\n").absences) == [(2, 6, np.inf)]
    with pytest.raises(cilm.InputError, match=r"absent in row 4 \(id C\) \(the first is by 2001-02-20"):
        read(found, present="id,first,last\nC,2001-02-21,\n")


def test_values_hold_for_everyone_or_for_one():
    table = "date,id,ban,size\n2001-02-10,,Yes,\n2001-01-31,,no,5\n2001-02-07,007,,8.5\n2001-02-07,007,,8.5\n"
    outbreak = read(time_covariates=table)
    ban, size = outbreak.series
    assert outbreak.calendar == read().calendar
    assert (ban.name, rows(ban)) == ("ban", [(-1, -5, 0), (-1, 5, 1)])
    assert rows(size) == [(-1, -5, 5), (3, 2, 8.5)]
    assert "ban and size changing in time" in outbreak.describe()


def test_time_zero_is_real_and_a_herd_size_is_no_id():
    outbreak = read("id,infected\n1,3\n2,0\n3,5\n", never=0, time_covariates="day,herd\n0,2\n4,3\n")
    assert rows(outbreak.series[0]) == [(-1, 0, 2), (-1, 4, 3)]


def test_several_values_in_a_step_give_their_mean_and_then_the_last():
    table = "date,rain,note\n2001-02-05,1,wet\n2001-02-06,5,\n2001-02-26,2,\n"
    outbreak = read(time_covariates=table, step="week")
    assert rows(outbreak.series[0]) == [(-1, 0, 3), (-1, 1, 5), (-1, 3, 2)]
    notes = {note.code: note for note in outbreak.notices}
    assert "'rain'" in notes["values-averaged"]
    assert "'note' of the table of time covariates in the file" in notes["unused-columns"]


@pytest.mark.parametrize(
    ("option", "table", "code", "message"),
    [
        (
            "present",
            "id,from,to\nB,2001-02-09,\nA,,\nB,2001-02-01,2001-02-09\n",
            "overlapping-spells",
            "overlap in rows 2 and 4",
        ),
        (
            "present",
            "id,from,to\nB,2001-02-09,2001-02-08\n",
            "ends-before-start",
            "ends before it starts in row 2",
        ),
        (
            "present",
            "id,from,to\nC,2001-02-09,2001-02-19\n",
            "infected-while-absent",
            r"while absent in row 4 \(id C\)",
        ),
        ("present", "id,from,to\nD,2001-02-09,\n", "unknown-ids", "unknown id.* row 2"),
        ("present", "id,from,to\nB,3,5\n", "mixed-numbers-and-dates", "times are dates"),
        ("present", "id,empty_from,empty_to\nB,2001-02-09,\n", "spells-of-absence", "were away"),
        ("present", "id,from,sold\nB,2001-02-09,2001-02-11\n", "missing-column", "no first and last"),
        (
            "time_covariates",
            "date,rain\n2001-02-09,1\n2001-02-09,2\n",
            "conflicting-values",
            "for one time in rows 2 .* and 3",
        ),
        (
            "time_covariates",
            "date,Cattle\n2001-02-09,1\n",
            "duplicate-column-names",
            "'Cattle'.*'cattle'.*Rename",
        ),
        ("time_covariates", "date,id,rain\n2001-02-09,D,1\n", "unknown-ids", "unknown id.* row 2"),
        ("time_covariates", "date,rain\n2001-02-09,1\n,2\n", "missing-times", "no time in row 3"),
        ("time_covariates", "date,rain\n2001-02-09,1\n2001-02-10,wet\n", "not-a-number", r"row 3 \('wet'\)"),
        ("time_covariates", "date\n2001-02-09\n", "missing-column", "no values"),
    ],
)
def test_a_faulty_table_is_refused(option, table, code, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        read(**{option: table})
    assert error.value.code == code

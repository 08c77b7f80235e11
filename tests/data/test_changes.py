"""Matching two readings of a record, and listing the rows that changed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.data.changes import Edit, Entry, Reading, changed_rows
from cilm.data.flocks import Flocks
from cilm.data.matching import NO_MATCH, match_records, why_another_outbreak
from cilm.data.network import Edges


def farms(**detected):
    """Eight farms in a line, of which the first five were detected on 3 to 7 March."""
    ids = list("ABCDEFGH")
    days = dict(zip(ids, range(3, 8), strict=False)) | detected
    dates = [f"2031-03-{days[name]:02}" if days.get(name) else None for name in ids]
    return pd.DataFrame(
        {"id": ids, "x": np.arange(8.0), "y": 0.5, "detected": dates, "herd": 10, "remark": "a"}
    )


def read(table, tests=(), **options):
    if tests:
        options["tests"] = pd.DataFrame(tests, columns=["id", "sampled", "result"])
    return cilm.read_outbreak(table, detected="detected", latent=1, **options)


def changes(earlier, later, then="2031-03-07", today="2031-03-08", networks=({}, {})):
    readings = [
        Reading(outbreak, edges, outbreak.calendar.to_step(day))
        for outbreak, edges, day in zip((earlier, later), networks, (then, today), strict=True)
    ]
    rows = changed_rows(*readings, match_records(earlier, later), ["herd"], 0)
    return {(each.entry, each.edit): (each.n, each.ids, each.n_backdated) for each in rows}


def test_another_order_of_rows_and_a_column_that_is_not_used_change_nothing():
    assert changes(read(farms()), read(farms().assign(remark="b").iloc[::-1])) == {}


def test_rows_that_are_new_corrected_and_removed_are_told_apart_though_step_0_has_moved():
    earlier = read(farms(), [("F", "2031-03-04", 0), ("G", "2031-03-04", 0), ("H", "2031-03-04", 0)])
    table = farms(B=5, C=None, F=8, G=1).query("id != 'H'")
    table.loc[table["id"] == "D", "herd"] = 20
    table.loc[table["id"] == "E", "x"] = 4.2
    table.loc[9] = ["Z", 9.0, 0.5, None, 10, "a"]
    later = read(table, [("F", "2031-03-04", 0), ("G", "2031-03-04", 1), ("Z", "2031-03-08", 0)])
    assert match_records(earlier, later).shift == 2
    assert changes(earlier, later) == {
        (Entry.CASE, Edit.NEW): (2, ("F", "G"), 1),
        (Entry.CASE, Edit.CORRECTED): (1, ("B",), 0),
        (Entry.CASE, Edit.REMOVED): (1, ("C",), 0),
        (Entry.TEST, Edit.NEW): (1, ("Z",), 0),
        (Entry.TEST, Edit.CORRECTED): (1, ("G",), 0),
        (Entry.TEST, Edit.REMOVED): (1, ("H",), 0),
        (Entry.INDIVIDUAL, Edit.NEW): (1, ("Z",), 0),
        (Entry.INDIVIDUAL, Edit.CORRECTED): (2, ("D", "E"), 0),
        (Entry.INDIVIDUAL, Edit.REMOVED): (1, ("H",), 0),
    }


def test_a_row_counts_only_once_the_window_reaches_it():
    outbreak = read(farms(F=8, G=9))
    assert changes(outbreak, outbreak) == {(Entry.CASE, Edit.NEW): (1, ("F",), 0)}


def test_a_contact_that_has_since_ended_is_no_correction():
    outbreak = read(farms())

    def moves(*rows):
        source, target, *others = np.array(rows).T
        return {"moves": Edges(source.astype(int), target.astype(int), *others)}

    then, now = (
        moves((0, 1, 1, 2, np.inf), (1, 2, 1, 3, 3)),
        moves((0, 1, 1, 2, 5), (1, 2, 4, 3, 3), (2, 3, 1, 5, 5)),
    )
    assert changes(outbreak, outbreak, networks=(then, now)) == {
        (Entry.CONTACT, Edit.NEW): (1, ("C",), 0),
        (Entry.CONTACT, Edit.CORRECTED): (1, ("B",), 0),
    }


def test_without_ids_a_removed_row_does_not_renumber_the_rest():
    table = farms().drop(columns=["id", "remark"])
    match = match_records(read(table), read(table.drop(index=1)))
    assert match.later_place.tolist() == [0, NO_MATCH, 1, 2, 3, 4, 5, 6]


def test_flocks_are_matched_by_their_spells():
    def with_flocks(farm, first, last):
        flocks = Flocks(np.array(farm), np.array(first, float), np.array(last, float))
        return replace(read(farms()).take(np.array(farm)), flocks=flocks)

    earlier = with_flocks([0, 0, 1], [-9, 3, -np.inf], [0, np.inf, np.inf])
    later = with_flocks([0, 0, 0, 1], [-30, -8, 4, -np.inf], [-20, 0, 9, 6])
    assert match_records(earlier, later).earlier_place.tolist() == [NO_MATCH, 0, 1, 2]


@pytest.mark.parametrize(
    ("table", "is_another"),
    [
        (farms(A=None, F=8), False),
        (farms().assign(id=list("AJKLMNOP")), True),
        (farms().assign(y=7.0), True),
        (farms(A=20, B=21, C=22, D=None), True),
    ],
)
def test_other_ids_positions_or_cases_show_another_outbreak(table, is_another):
    earlier, later = read(farms()), read(table)
    assert (why_another_outbreak(earlier, later, match_records(earlier, later)) is not None) == is_another


@pytest.mark.parametrize(("step", "options"), [(1, {"step", "update"}), (2, {"start", "update"})])
def test_steps_that_do_not_line_up_are_refused(step, options):
    with pytest.raises(cilm.InputError) as raised:
        match_records(read(farms(), step=2), read(farms(F=2), step=step))
    assert (raised.value.code, set(raised.value.notice.options)) == ("update-other-steps", options)

"""Detections and bounds, alone and mixed with known times, case lists and surveys."""

import re

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.data.evidence import Evidence

pytestmark = pytest.mark.filterwarnings("ignore::cilm.CilmWarning")

_ = np.nan
FARMS = pd.DataFrame(
    {
        "id": list("ABCDEF"),
        "infected": [2, _, _, _, _, _],
        "onset": [5, 8, _, _, _, _],
        "detected": [6, 11, 13, _, _, _],
        "earliest": [1, _, 4, _, _, _],
        "latest": [3, _, 9, _, _, _],
        "removed": [7, 12, _, 10, _, _],
    }
)
ALL = {name: name for name in FARMS.columns[1:]}
NOTIFIED = FARMS[["id", "detected", "removed"]]
TRACED = FARMS[["id", "earliest", "latest"]]


def changed(table, row, **cells):
    table = table.copy()
    table.loc[row - 1, list(cells)] = list(cells.values())
    return table


def test_the_notified_farms_need_no_option(shared):
    path = shared / "data/hidden/notified_farms.csv"
    outbreak, table = cilm.read_outbreak(path, latent=3), pd.read_csv(path)
    np.testing.assert_array_equal(outbreak.detected, table.detected)
    np.testing.assert_array_equal(outbreak.culled, table.removed)
    assert np.isnan([outbreak.infected, outbreak.onset]).all()
    assert (outbreak.partial, outbreak.latent, outbreak.tests, outbreak.warnings) == (True, 3, None, ())


@pytest.mark.parametrize(
    ("roles", "latent", "expected"),
    [
        (["detected"], None, (True, 0, False, False)),
        (["detected", "infected"], 2, (True, 2, False, False)),
        (["detected", "onset"], 2, (True, 2, True, False)),
        (["detected", "infected", "onset"], None, (True, None, False, True)),
        (["detected", "infected", "onset"], 1, (True, 1, False, True)),
        (["infected", "latest"], 2, (True, 2, False, False)),
    ],
)
def test_a_partial_record_holds_only_what_was_recorded(roles, latent, expected):
    outbreak = cilm.read_outbreak(FARMS, latent=latent, **{role: role for role in roles})
    assert (outbreak.partial, outbreak.latent, outbreak.from_onsets, outbreak.both_recorded) == expected
    for role in ("infected", "onset"):
        np.testing.assert_array_equal(getattr(outbreak, role), FARMS[role] if role in roles else _)
    assert outbreak.earliest is None


@pytest.mark.parametrize(
    ("columns", "options", "guessed"),
    [
        (["infected", "detected", "earliest", "latest", "removed"], {}, {"infected", "removed"}),
        (["detected", "earliest", "latest", "removed"], {}, {"detected", "removed"}),
        (["earliest", "latest", "removed"], {}, {"earliest", "latest", "removed"}),
        (["infected", "detected", "removed"], {"detected": "detected"}, set()),
        (["infected", "detected"], {"infected": "none"}, {"detected"}),
        (["detected", "latest"], {"latest": "latest"}, {"detected"}),
    ],
)
def test_a_new_kind_of_column_is_guessed_only_if_it_is_needed(columns, options, guessed):
    outbreak = cilm.read_outbreak(FARMS[["id", *columns]], **options)
    assert set(re.findall(r"--(\w+)", outbreak.guessed)) == {"id", *guessed}
    assert outbreak.partial == ("infected" not in guessed)


@pytest.mark.parametrize("column", ["earliest", "latest"])
def test_one_bound_alone_is_not_taken_for_a_record_of_cases(column):
    with pytest.raises(cilm.InputError, match=r"no infection times .* --detected"):
        cilm.read_outbreak(FARMS[["id", column]])


@pytest.mark.parametrize(
    ("row", "cells", "message"),
    [
        (2, {"removed": 10}, "Detection comes after removal .* detection at 11 and removal at 10.* --tests"),
        (4, {"infected": 11}, "Removal comes before infection"),
        (2, {"infected": 9}, "Onset comes before infection"),
        (3, {"infected": 14}, "Detection comes before infection"),
        (3, {"onset": 14}, "Detection comes before onset"),
        (3, {"earliest": 10}, "earliest time of infection comes after the latest"),
        (3, {"infected": 3}, "outside its bounds .* earliest time of infection at 4 and infection at 3"),
        (3, {"infected": 10}, "outside its bounds .* infection at 10 and the latest time of infection at 9"),
        (2, {"earliest": 9}, "earliest time of infection comes after onset"),
        (3, {"earliest": 14, "latest": _}, "earliest time of infection comes after detection"),
        (4, {"earliest": 11}, "earliest time of infection comes after removal"),
    ],
)
def test_times_out_of_order_are_refused_by_row_and_id(row, cells, message):
    with pytest.raises(cilm.InputError, match=message) as error:
        cilm.read_outbreak(changed(FARMS, row, **cells), **ALL)
    assert f"row {row} (id {FARMS.id[row - 1]})" in str(error.value)
    assert (error.value.code, error.value.notice.rows.numbers) == ("events-out-of-order", (row,))


@pytest.mark.parametrize("cells", [dict.fromkeys(ALL, 10), {"onset": 12}, {"latest": 12}])
def test_times_may_share_a_step_and_a_cull_may_come_early(cells):
    assert cilm.read_outbreak(changed(FARMS, 4, **cells), **ALL).found[3] == min(cells.values())


LONG = pd.DataFrame({"id": range(9), "detected": [3, 4, 6, 7, 9, 20, _, _, _]})
DOUBTS = {
    "removals not named": (NOTIFIED, {"detected": "detected"}, "Nobody is removed.* --removed removed"),
    "removals beside a period": (NOTIFIED[:3], {"detected": "detected", "period": 4}, "--removed removed"),
    "only cases": (NOTIFIED[:4], {}, "all 4 individuals are cases or culls"),
    "unused onsets": (FARMS, {"detected": "detected"}, "Give --onset onset to use it"),
    "unused bounds": (FARMS.drop(columns=["infected", "onset"]), {}, "Give --latest latest to use it"),
    "a contact": (changed(FARMS, 5, earliest=3, latest=6), ALL, r"Only a latest .* row 5 \(id E\)"),
    "an open bound": (TRACED.assign(earliest=[1, 2, 4, _, _, _]), {}, r"row 2 \(id B\).* never infected"),
    "a flag": (NOTIFIED.assign(detected=[1, 1, 1, _, _, _]), {}, "nothing but 1 or 0"),
    "overdue": (
        LONG.assign(removed=[_, 5, 7, 9, 10, 21, _, _, _]),
        {},
        r"row 1 \(id 0\), long after detection.* more than 2 steps after",
    ),
    "a case with no time": (
        LONG.assign(status=["confirmed"] * 7 + ["clear"] * 2),
        {},
        r"marks a case in row 7 \(id 6\), where no time or result shows one",
    ),
    "weekly": (LONG.assign(detected=LONG.detected * 7), {}, "multiples of 7 .* exact to the step.* --step 7"),
    "a slip": (changed(LONG, 6, detected=170), {}, "far from the others in row 6"),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_a_doubtful_record_gets_a_note(name):
    table, options, message = DOUBTS[name]
    assert re.search(message, " ".join(cilm.read_outbreak(table, **options).warnings))


@pytest.mark.parametrize(
    ("name", "code", "rows", "options"),
    [
        ("removals not named", "unused-removals", None, {"removed": "removed"}),
        ("only cases", "only-cases", None, {"hosts": None, "cases": None}),
        ("a contact", "only-latest-time", (5,), {}),
        ("an open bound", "only-earliest-time", (2,), {}),
        ("a flag", "flags-read-as-times", None, {"detected": None}),
        ("overdue", "overdue-removals", (1,), {"period": None}),
        ("a case with no time", "marked-without-time", (7,), {"unknown": "unknown"}),
    ],
)
def test_such_a_note_carries_its_rows_and_its_options(name, code, rows, options):
    table, given, _ = DOUBTS[name]
    (note,) = (note for note in cilm.read_outbreak(table, **given).notices if note.code == code)
    assert (None if note.rows is None else note.rows.numbers) == rows
    assert note.options == options


def test_a_sound_record_gets_no_note():
    assert cilm.read_outbreak(FARMS, **ALL, latent=1).warnings == ()
    declined = dict.fromkeys(ALL, "none") | {"detected": "detected"}
    assert cilm.read_outbreak(FARMS, **declined).warnings == ()


def test_a_listed_cull_needs_no_detection_but_a_row_needs_some_time():
    assert cilm.read_outbreak(FARMS[["id"]], cases=NOTIFIED[:4]).notices == ()
    (note,) = cilm.read_outbreak(FARMS[["id"]], cases=NOTIFIED[:5]).notices
    assert (note.code, note.rows.numbers) == ("listed-without-time", (5,))
    assert "row 5" in note and "never infected" not in note


def test_an_individual_has_one_detection_across_its_surveys():
    visits = pd.DataFrame({"id": list("aabb"), "t": [1, 5, 1, 5], "i": [0, 1, 0, 0], "seen": [_, 4, _, _]})
    options = {"survey": "t", "status": "i", "detected": "seen"}
    outbreak = cilm.read_outbreak(visits, **options)
    np.testing.assert_array_equal([outbreak.detected, outbreak.infected], [[4, _], [_, _]])
    assert outbreak.partial and outbreak.warnings == () and outbreak.unobserved(outbreak.window()) is None
    with pytest.raises(cilm.InputError, match=r"later time than another row .* row 2"):
        cilm.read_outbreak(changed(visits, 1, seen=3), **options)


def test_a_blank_is_unknown_beside_detections_and_an_escape_beside_bounds_alone():
    beside_detections, beside_bounds = (Evidence.of(cilm.read_outbreak(x), 20) for x in (NOTIFIED, TRACED))
    assert (beside_detections.infected_from[4], beside_bounds.infected_from[4]) == (-np.inf, 21)


def test_the_description_counts_what_was_recorded():
    outbreak = cilm.read_outbreak(FARMS, **ALL, latent=3)
    line = outbreak.describe(uncertain=["latent"])
    assert (
        "3 cases found (3 detections, 1 known infection, 2 onsets, 2 earliest times, 2 latest times)" in line
    )
    assert "latent period about 3 steps, infectious until removed, 1 removed without being found" in line
    page = outbreak._repr_html_()
    assert "<th>detected</th>" in page and page.count("<tr>") == 5

"""What an update sees as changed when the population is placed from a map."""

import pandas as pd
import pytest
from host_maps import cases, cells, read

import cilm
from cilm.data.changes import Edit, Entry, Reading, changed_rows
from cilm.data.matching import match_records, why_another_outbreak
from cilm.workflows.update.options import differing, reading_options


def changes(earlier, later):
    match = match_records(earlier, later)
    assert why_another_outbreak(earlier, later, match) is None
    rows = changed_rows(Reading(earlier, {}, 6), Reading(later, {}, 8), match, ["forest"], 0)
    return {(each.entry, each.edit): each.n for each in rows}


@pytest.mark.parametrize("options", [{}, {"most_placed": 100}, {"id": "none"}])
def test_only_the_users_own_rows_count_as_changes(options):
    later = read(cases(16)[::-1], **options)
    assert changes(read(**options), later) == {(Entry.CASE, Edit.NEW): 4}


def test_a_late_report_in_a_village_corrects_none_of_its_other_cases():
    villages = cells().assign(village=[f"v{k}" for k in range(20)])
    listed = pd.DataFrame({"id": list("abcde"), "village": "v9", "onset": [2, 3, 4, 5, 1]})
    earlier, later = (read(each, villages, area="village") for each in (listed[:4], listed))
    assert changes(earlier, later) == {(Entry.CASE, Edit.NEW): 1}


def test_another_map_or_seed_is_another_reading_of_the_same_outbreak():
    usual = read()
    for other, name in ((read(hosts=cells(50)), "hosts"), (read(placing_seed=1), "placing_seed")):
        assert differing(reading_options(other), reading_options(usual)) == (name,)
        assert changes(usual, other) == {}
    assert differing(reading_options(read(cases(16))), reading_options(usual)) == ()
    moved = read(cases().assign(x=cases()["x"][::-1].to_numpy()))
    assert "at other positions" in why_another_outbreak(usual, moved, match_records(usual, moved))


def test_a_new_row_that_is_no_case_is_still_a_change():
    later = cases(13).assign(onset=cases(12)["onset"])
    assert changes(read(), read(later)) == {(Entry.INDIVIDUAL, Edit.NEW): 1}


def named_changes(earlier, later):
    rows = changed_rows(Reading(earlier, {}, 6), Reading(later, {}, 8), match_records(earlier, later), [], 0)
    return {(each.entry, each.edit): (each.n, each.area_noun, *each.ids) for each in rows}


def test_new_counts_of_cases_go_by_area_and_a_late_one_corrects_no_other():
    villages = cells().assign(village=[f"v{k}" for k in range(20)])
    counts = pd.DataFrame({"village": ["v9", "v9", "v9", "v4"], "onset": [2, 5, 1, 8], "new": [2, 1, 1, 3]})
    earlier, later = (read(each, villages, area="village", sick="new") for each in (counts[:2], counts))
    assert named_changes(earlier, later) == {(Entry.CASE, Edit.NEW): (4, "cell", "v9", "v4")}


def test_a_new_survey_goes_by_quadrat():
    table = pd.DataFrame(
        {"x": [1, 3] * 3, "y": 1, "day": [2, 2, 6, 6, 8, 8], "sick": [1, 0, 2, 0, 2, 3], "n": 5}
    )
    earlier, later = (
        cilm.read_outbreak(each, sick="sick", count="n", survey="day", cell=2) for each in (table[:4], table)
    )
    assert named_changes(earlier, later) == {
        (Entry.CASE, Edit.NEW): (3, "cell", "3_1"),
        (Entry.TEST, Edit.NEW): (10, "cell", "1_1", "3_1"),
    }

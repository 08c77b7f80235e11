"""What an update sees as changed when the population is placed from a map."""

import pandas as pd
import pytest
from host_maps import cases, cells, read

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
    assert changes(read(**options), later) == {(Entry.CASE, Edit.NEW): 4, (Entry.INDIVIDUAL, Edit.NEW): 4}


def test_a_late_report_in_a_village_corrects_none_of_its_other_cases():
    villages = cells().assign(village=[f"v{k}" for k in range(20)])
    listed = pd.DataFrame({"id": list("abcde"), "village": "v9", "onset": [2, 3, 4, 5, 1]})
    earlier, later = (read(each, villages, area="village") for each in (listed[:4], listed))
    assert changes(earlier, later) == {(Entry.CASE, Edit.NEW): 1, (Entry.INDIVIDUAL, Edit.NEW): 1}


def test_another_map_or_seed_is_another_reading_of_the_same_outbreak():
    usual = read()
    for other, name in ((read(hosts=cells(50)), "hosts"), (read(placing_seed=1), "placing_seed")):
        assert differing(reading_options(other), reading_options(usual)) == (name,)
        assert changes(usual, other) == {}
    assert differing(reading_options(read(cases(16))), reading_options(usual)) == ()
    moved = read(cases().assign(x=cases()["x"][::-1].to_numpy()))
    assert "at other positions" in why_another_outbreak(usual, moved, match_records(usual, moved))

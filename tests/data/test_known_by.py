"""What the record held at each step: `found`, `known_by` and `Evidence` must agree, and never see the future."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal

import cilm
from cilm.data.evidence import Evidence

_ = np.nan
COLUMNS = ["infected", "onset", "earliest", "latest", "detected", "removed"]
ROWS = {
    "traced after its detection": [_, _, 2, 4, 9, 10],
    "reported late": [_, 5, _, _, 8, _],
    "dated after its detection": [3, _, _, _, 7, _],
    "found by a test": [_, 4, 1, 2, _, _],
    "tested before its onset": [_, 8, 1, _, 11, _],
    "bounds alone": [_, _, 1, 3, _, _],
    "bounds and a cull": [_, _, 1, 3, _, 6],
    "never reported": [2, 5, _, _, _, _],
    "a contact": [_, _, 2, _, _, _],
    "culled": [_, _, _, _, _, 4],
}
TABLE = pd.DataFrame(ROWS.values(), columns=COLUMNS).assign(id=list(ROWS))
TESTS = pd.DataFrame(
    {"id": ["found by a test"] * 2 + ["tested before its onset"], "t": [1, 7, 6], "result": [0, 1, 1]}
)


def read(table=TABLE, columns=COLUMNS, **options):
    return cilm.read_outbreak(table[["id", *columns]], **{x: x for x in columns}, never="none", **options)


def test_a_case_is_found_at_its_detection_or_first_positive():
    outbreak = read(tests=TESTS)
    assert_array_equal(outbreak.found, [9, 8, 7, 7, 6, 3, 6, 5, _, _])
    assert_array_equal(outbreak.case_times, [4, 5, 3, 2, 6, 3, 3, 2, _, _])


@pytest.mark.parametrize(
    ("column", "learned"),
    [
        ("infected", [_, _, 7, _, _, _, _, 5, _, _]),
        ("onset", [_, 8, _, 7, 8, _, _, 5, _, _]),
        ("earliest", [9, _, _, 7, 6, 3, 6, _, 9, _]),
        ("latest", [9, _, _, 7, _, 3, 6, _, _, _]),
        ("detected", [9, 8, 7, _, 11, _, _, _, _, _]),
        ("culled", [10, _, _, _, _, _, 6, _, _, 4]),
    ],
)
def test_each_time_is_known_from_the_step_at_which_it_was_learned(column, learned):
    outbreak = read(tests=TESTS)
    for today in range(13):
        expected = np.where(np.array(learned) <= today, getattr(outbreak, column), _)
        assert_array_equal(getattr(outbreak.known_by(today), column), expected)


RECORDS = {
    "everything": (COLUMNS, {"tests": TESTS}),
    "detections": (COLUMNS, {}),
    "tests": (["infected", "onset", "earliest", "latest", "removed"], {"tests": TESTS}),
    "onsets and bounds": (["onset", "earliest", "latest"], {"latent": 1}),
    "infections and bounds": (["infected", "earliest", "latest"], {}),
    "bounds": (["earliest", "latest"], {}),
    "exact onsets": (["onset"], {"latent": 2}),
    "exact infections": (["infected"], {"period": 2}),
}


@pytest.mark.parametrize("name", RECORDS)
def test_found_known_by_and_the_evidence_agree(name):
    outbreak = read(TABLE, RECORDS[name][0], **RECORDS[name][1])
    for today in range(13):
        known, evidence = outbreak.known_by(today), Evidence.of(outbreak, today)
        found = np.where(outbreak.found <= today, outbreak.found, _)
        assert_array_equal(known.found, found)
        assert_array_equal(evidence.found, found)
        assert_equal(Evidence.of(known, today), evidence)
        assert np.isinf([evidence.infected_by, evidence.onset_by])[:, np.isnan(found)].all()


@pytest.mark.parametrize("name", RECORDS)
def test_the_default_window_leaves_out_no_case(name):
    outbreak = read(TABLE, RECORDS[name][0], **RECORDS[name][1])
    known = outbreak.known_by(outbreak.window(hidden=True).last)
    for column in RECORDS[name][0]:
        if column != "removed":
            assert_array_equal(getattr(known, column), getattr(outbreak, column))


def test_a_case_still_to_be_found_looks_like_anyone_else():
    evidence = Evidence.of(read(), 6)
    ids = list(ROWS)
    to_come, contact = ids.index("traced after its detection"), ids.index("a contact")
    for bounds in evidence[:4]:
        assert bounds[to_come] == bounds[contact] and np.isinf(bounds[contact])


def test_beside_onsets_a_bound_waits_for_its_onset():
    table = pd.DataFrame({"id": ["a", "b"], "onset": [1, 8], "earliest": [_, 3], "latest": [_, 5]})
    outbreak = read(table, ["onset", "earliest", "latest"], latent=3)
    before, after = Evidence.of(outbreak, 7), Evidence.of(outbreak, 8)
    assert (before.infected_from[1], before.infected_by[1], before.onset_from[1]) == (-np.inf, np.inf, 8)
    assert (after.infected_from[1], after.infected_by[1], after.onset_from[1]) == (3, 5, 8)


def test_the_record_of_an_old_fit_is_read_as_it_was_fitted():
    outbreak = replace(read(), backdated=True)
    assert (outbreak.found[0], outbreak.known_by(4).latest[0], outbreak.known_by(5).onset[1]) == (4, 4, 5)

"""Clean restocking: each spell is a flock, and everything that is given by farm reaches the right one."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from tables import refused, warnings_of

import cilm
from cilm.data.evidence import Evidence
from cilm.inference import serialise
from cilm.model.bound import bind
from cilm.reading.contacts.networks import read_edges

NAN, INF = np.nan, np.inf

FARMS = pd.DataFrame(
    {
        "id": list("ABCD"),
        "x": [0, 1, 2.5, 4],
        "y": [0, 1, 0, 1],
        "birds": [10, 20, 30, 70],
        "area": list("nnss"),
    }
)
SPELLS = [("A", 1, 10), ("A", 15, 30), ("A", 40, None), ("B", None, 12), ("B", 13, 50), ("C", 5, 25)]
"""The flocks are A's three, B's two, C's one, and then D, which is always there."""
CASES = [("A", 8, 9), ("A", 22, 23)]


def rows(listed, *columns):
    return pd.DataFrame(list(listed), columns=["id", *columns])


def read(cases=CASES, spells=SPELLS, culls=None, tests=None, farms=FARMS, **options):
    return cilm.read_outbreak(
        farms,
        cases=rows(cases, "detected", "removed"),
        culls=None if culls is None else rows(culls, "removed"),
        tests=None if tests is None else rows(tests, "time", "result"),
        present=rows(spells, "first", "last"),
        **{"restocking": "clean", "detected": "detected", "removed": "removed", "never": "none"} | options,
    )


def test_each_event_goes_to_the_flock_that_was_there():
    outbreak = read(culls=[("B", 12), ("B", 13)], tests=[("A", 10, 1), ("A", 15, 0), ("D", 3, 0)])
    assert list(outbreak.ids) == list("AAABBCD")
    assert_array_equal(outbreak.flocks.first, [1, 15, 40, -INF, 13, 5, -INF])
    assert_array_equal(outbreak.flocks.last, [10, 30, INF, 12, 50, 25, INF])
    assert_array_equal(outbreak.detected, [8, 22, *[NAN] * 5])
    assert_array_equal(outbreak.culled, [9, 23, NAN, 12, 13, NAN, NAN])
    assert_array_equal(outbreak.tests.who, [0, 1, 6])
    assert_array_equal(outbreak.positions[:, 0], [0, 0, 0, 1, 1, 2.5, 4])
    assert_array_equal(outbreak.covariates["birds"], [10, 10, 10, 20, 20, 30, 70])
    assert_array_equal(outbreak.absences.absent(np.arange(7), 14), [1, 1, 1, 1, 0, 0, 0])
    assert outbreak.describe().startswith("4 individuals with 7 flocks, 2 cases")


def test_a_flock_is_named_by_its_farm_and_its_dates():
    outbreak = read()
    assert outbreak.name([1, 5]) == "rows 1 and 3 (ids A from 15 to 30 and C)"
    assert outbreak.name([0, 1, 2]) == "row 1 (id A)"


def test_a_flock_is_watched_until_it_leaves():
    evidence = Evidence.of(read(), 25)
    assert_array_equal(evidence.gone, [9, 23, NAN, 12, NAN, 25, NAN])
    assert_array_equal(evidence.watched_until[[0, 3, 4, 5]], [8, 12, 25, 25])


def test_nothing_after_a_step_shows_in_what_was_known_by_it():
    known = read().known_by(20)
    assert_array_equal(known.flocks.last, [10, INF, INF, 12, INF, INF, INF])
    assert_array_equal(known.is_there(45), [0, 1, 0, 0, 1, 1, 1])


def test_planned_flocks_move_no_prior():
    def priors(spells):
        model = cilm.Model(delay=2, spark="constant", networks={"near": cilm.Network(column="area")})
        bound = bind(model, read(spells=spells), (5, 24), 1)
        free = np.full(len(bound.layout.start()), 0.5)
        constrained = bound.layout.constrain(free)
        return constrained.point, constrained.log_prior

    planned = [*SPELLS, ("C", 30, 35), ("C", 40, 45)]
    for ours, theirs in zip(priors(SPELLS), priors(planned), strict=True):
        assert ours == pytest.approx(theirs)


def test_a_planned_spell_ends_at_its_cull_if_the_next_begins_sooner():
    outbreak = read(spells=[("A", 1, None), ("A", 15, 30)])
    assert_array_equal(outbreak.flocks.last[:2], [9, 30])
    assert warnings_of(outbreak, "spells-cut-short")
    with refused("overlapping-spells"):
        read(cases=[("A", 22, 23)], spells=[("A", 1, None), ("A", 15, 30)])


def test_a_step_that_two_spells_share_goes_to_the_earlier():
    outbreak = read(step=2)
    assert_array_equal([outbreak.flocks.last[3], outbreak.flocks.first[4]], [6, 7])
    assert warnings_of(outbreak, "spells-share-step")


def test_flocks_of_long_ago_are_left_out_but_their_farms_are_not():
    outbreak = read(spells=[*SPELLS[:3], ("A", -900, -800), ("C", -700, -600), ("C", -500, -400)])
    assert list(outbreak.ids) == list("AAABCD")
    assert outbreak.flocks.first[4] == -500
    assert warnings_of(outbreak, "old-spells")[0].rows.numbers == (4, 5)
    with refused("before-the-flocks"):
        outbreak.window((-650, 20))


def test_a_cull_or_a_negative_test_of_an_empty_farm_is_not_used():
    outbreak = read(culls=[("C", 27)], tests=[("A", 12, 0), ("D", 3, 0)], tested_at_cull=True)
    assert np.isnan(outbreak.culled[5]) and list(outbreak.tests.who) == [6]
    assert warnings_of(outbreak, "removed-while-empty") and warnings_of(outbreak, "tested-while-empty")


def test_a_case_confirmed_after_its_flock_was_culled_stays_with_that_flock():
    outbreak = read(
        cases=[("B", 14, 12), ("C", 27, None), ("A", 8, 9)], culls=[("C", 25)], tested_at_cull=True
    )
    assert_array_equal(outbreak.found, [8, NAN, NAN, 12, NAN, 25, NAN])


@pytest.mark.parametrize(
    ("code", "changes"),
    [
        ("outside-spell", {"cases": [("A", 12, 13)]}),
        ("outside-spell", {"cases": [("A", 9, 16)]}),
        ("outside-spell", {"cases": [("C", 3, 6)]}),
        ("outside-spell", {"tests": [("C", 27, 1)]}),
        ("duplicate-ids", {"cases": [("D", 8, 9), ("D", 22, 23)]}),
        ("duplicate-ids", {"farms": pd.concat([FARMS, FARMS[:1].assign(x=9)])}),
        ("conflicting-removals", {"culls": [("B", 14), ("B", 20)]}),
        ("unknown-flock", {"cases": [("A", 8, 9), ("B", "?", None)], "unknown": "?"}),
        ("unknown-name", {"restocking": "dirty"}),
    ],
)
def test_what_no_flock_can_explain_is_refused(code, changes):
    with refused(code):
        read(**changes)


def test_records_that_need_the_option_are_pointed_to_it():
    with pytest.raises(cilm.InputError) as caught:
        read(restocking=None)
    assert "restocking" in caught.value.notice.options
    (note,) = warnings_of(read(cases=CASES[:1], restocking=None), "spell-after-removal")
    assert note.options == {"restocking": "clean"}
    with refused("missing-table"):
        cilm.read_outbreak(FARMS.assign(detected=3), restocking="clean")


def test_contacts_reach_the_flocks_that_are_there_together():
    def pairs(network):
        edges = read_edges(network, read())
        return sorted(zip(edges.source.tolist(), edges.target.tolist(), strict=True))

    moves = pd.DataFrame({"source": ["A", "A", "C"], "target": ["B", "B", "D"], "time": [16, 12, 20]})
    assert pairs(cilm.Network(moves)) == [(1, 4), (5, 6)]
    matrix = np.zeros((4, 4))
    matrix[1, 0] = 1
    assert pairs(cilm.Network(matrix)) == [(0, 3), (1, 4), (2, 4)]
    assert len(pairs(cilm.Network(column="area"))) == 8


def test_time_covariates_reach_every_flock_of_a_farm():
    changes = pd.DataFrame({"id": [None, "B"], "time": [0, 5], "housed": [0, 1]})
    (series,) = read(time_covariates=changes).series
    assert_array_equal(series.at(np.arange(7), 20), [0, 0, 0, 1, 1, 0, 0])


@pytest.mark.parametrize("method", ["area", [0, 0, 1, 1], [0, 0, 0, 0, 0, 1, 1]])
def test_clusters_are_of_farms(method):
    outbreak = read()
    partition = cilm.cluster(outbreak, method)
    assert_array_equal(partition.labels, [0, 0, 0, 0, 0, 1, 1])
    assert list(partition.sizes) == [2, 2] and list(partition.to_frame(outbreak)["id"]) == list("ABCD")
    with refused("invalid-partition"):
        cilm.cluster(outbreak, [0, 1, 0, 0, 0, 1, 1])


def test_gaps_are_filled_and_left_out_by_farm():
    farms = FARMS.assign(birds=[10, NAN, 30, 70])
    assert_array_equal(read(farms=farms, fill="birds=median").covariates["birds"][3:5], [30, 30])
    fewer = read(farms=farms, drop_missing="birds")
    assert list(fewer.left_out) == ["B"] and list(fewer.flocks.farm) == [0, 0, 0, 1, 2]


def assert_same_flocks(one, other):
    for name in ("ids", "positions", "detected", "culled"):
        assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)
    for name in ("flocks", "absences", "tests"):
        for ours, theirs in zip(getattr(one, name), getattr(other, name), strict=True):
            assert_array_equal(ours, theirs, err_msg=name)


def test_its_table_reads_back():
    outbreak = read(culls=[("B", 20)], tested_at_cull=True)
    table = pd.read_csv(io.StringIO(outbreak.to_frame().to_csv(index=False)))
    options = {"detected": "detected", "removed": "removed", "never": "none", "restocking": "clean"}
    again = cilm.read_outbreak(table, present=table, tests=outbreak.tests_frame(), **options)
    assert_same_flocks(again, outbreak)
    assert list(again.to_frame()) == list(table)


def test_rows_of_one_farm_that_differ_are_pointed_out():
    table = read().to_frame()
    options = {"detected": "detected", "removed": "removed", "restocking": "clean"}
    assert not warnings_of(cilm.read_outbreak(table, present=table, **options), "covariates-vary")
    table.loc[1, "birds"] = 99
    (warning,) = warnings_of(cilm.read_outbreak(table, present=table, **options), "covariates-vary")
    assert warning.rows.numbers == (2,)


def test_it_is_saved_whole():
    outbreak, arrays = read(culls=[("B", 20)], tested_at_cull=True, closed="3,4"), serialise.Arrays()
    again = serialise.unpack_outbreak(serialise.pack_outbreak(outbreak, arrays), arrays, cilm.Model())
    assert_same_flocks(again, outbreak)
    assert again.tested_at_cull and list(again.is_closed([2, 3, 4])) == [False, True, True]


def test_with_known_times_the_likelihood_is_that_of_separate_individuals():
    """The flocks of a farm share a position, where the power kernel is infinite, but they never meet."""
    cases = rows([("D", 2, None), ("A", 6, 9), ("B", 14, None), ("A", 20, None)], "infected", "removed")
    spells = rows(SPELLS, "first", "last")
    flocks = cilm.read_outbreak(FARMS, cases=cases, present=spells, restocking="clean")
    table = flocks.to_frame().assign(id=range(7))
    table["x"] += 1e-5 * table["id"]
    apart = cilm.read_outbreak(table.drop(columns=["first", "last"]), present=table[["id", "first", "last"]])
    at = {"alpha": 0.1, "beta": 1.5}
    ours, theirs = (cilm.Likelihood(cilm.Model(), each, (3, 45))(at) for each in (flocks, apart))
    assert np.isfinite(ours) and ours == pytest.approx(theirs, rel=1e-3)


def test_the_poultry_farms(shared):
    folder = shared / "data/poultry"
    tables = {"cases": "cases", "culls": "culls", "tests": "tests", "present": "stocking"}
    outbreak = cilm.read_outbreak(
        folder / "farms.csv",
        **{option: folder / f"{name}.csv" for option, name in tables.items()},
        restocking="clean",
        tested_at_cull=True,
        detected="detected",
        removed="removed",
    )
    assert (outbreak.farms.size, len(outbreak), outbreak.warnings) == (9000, 16265, ())
    assert np.isfinite(outbreak.detected).sum() == 139
    assert (len(outbreak.tests.who), outbreak.tests.positive.sum()) == (94, 11)
    assert outbreak.flocks.holds(outbreak.tests.who, outbreak.tests.step).all()

"""So many sick of so many, by quadrat or village."""

import numpy as np
import pandas as pd
import pytest
from host_maps import by_id, codes, notice

import cilm

SICK = np.array([[1, 0, 0, 0], [3, 1, 0, 0], [6, 2, 0, 1]])
"""By survey and quadrat."""


def quadrats():
    return pd.DataFrame(
        {"quadrat": list("ABCD"), "x": [1, 3, 1, 3], "y": [1.5, 1.5, 4.5, 4.5], "plants": [6, 6, 5, 8]}
    )


def surveys(sick=SICK):
    return pd.concat(
        [quadrats().assign(week=week, diseased=row) for week, row in enumerate(sick, 1)], ignore_index=True
    )


def read(table, **options):
    return cilm.read_outbreak(table, **{"sick": "diseased", "count": "plants", "survey": "week"} | options)


def tallied(outbreak, positive=True):
    """The results of one kind by survey and quadrat, going by each plant's position."""
    tests = outbreak.tests.take(outbreak.tests.positive == positive)
    column, row = (outbreak.positions[tests.who] // [2, 3]).astype(int).T
    return np.bincount(4 * (tests.step - 1) + 2 * row + column, minlength=12).reshape(3, 4)


def test_counts_at_surveys_become_plants_with_results():
    outbreak = read(surveys().assign(variety=["early", "late"] * 6), cell="2x3")
    assert len(outbreak) == 25 and codes(outbreak) == [] and not outbreak.partial
    assert np.array_equal(tallied(outbreak), SICK)
    assert np.array_equal(tallied(outbreak, positive=False), quadrats()["plants"].to_numpy() - SICK)
    assert [(outbreak.infected <= week).sum() for week in (1, 2, 3)] == SICK.sum(axis=1).tolist()
    assert outbreak.hosts.is_placed.all() and not outbreak.hosts.is_listed.any()
    assert np.array_equal(outbreak.covariates["variety"] == "late", outbreak.positions[:, 0] > 2)
    assert "diseased" not in outbreak.covariates and outbreak.name([0, 1]) == "the hosts of cell A"


def test_every_layout_of_the_counts_gives_the_same_plants():
    expected = read(surveys())
    wide = quadrats().assign(week1=SICK[0], week2=SICK[1], week3=SICK[2])
    for outbreak in (
        read(surveys().sample(frac=1, random_state=0)),
        read(surveys(), area="quadrat"),
        read(wide, sick="week1,week2,week3", survey=None),
        read(surveys()[["quadrat", "week", "diseased"]], hosts=quadrats(), area="quadrat"),
        read(surveys().drop(columns="quadrat"), hosts=quadrats()),
    ):
        assert by_id(outbreak).equals(by_id(expected)) and np.array_equal(tallied(outbreak), SICK)


def test_a_count_that_falls_is_kept_as_it_is_and_reported():
    sick = SICK.copy()
    sick[2, 0] = 2
    outbreak = read(surveys(sick))
    assert np.array_equal(tallied(outbreak), sick) and notice(outbreak, "counts-fall").rows.numbers == (9,)
    assert len(outbreak.tests.reverted(len(outbreak))) == 1 and np.isfinite(outbreak.infected).sum() == 6


def test_those_who_were_not_examined_have_no_result():
    table = surveys().astype({"diseased": float})
    table.loc[5, "plants"], table.loc[7, "diseased"] = 4, np.nan
    outbreak = read(table)
    assert (tallied(outbreak) + tallied(outbreak, positive=False))[1].tolist() == [6, 4, 5, 0]
    assert notice(outbreak, "part-examined").rows.numbers == (6,) and "missed-visits" in codes(outbreak)
    assert len(outbreak) == 25 and not len(outbreak.tests.reverted(25))


def test_an_area_that_was_never_surveyed_is_not_taken_as_healthy():
    outbreak = read(
        surveys().query("quadrat != 'C'")[["quadrat", "week", "diseased"]], hosts=quadrats(), area="quadrat"
    )
    assert len(outbreak) == 25 and outbreak.partial and "areas-not-surveyed" in codes(outbreak)
    assert np.array_equal(tallied(outbreak), SICK) and not tallied(outbreak, positive=False)[:, 2].any()


def test_counts_of_new_cases_become_so_many_cases():
    new = np.diff(SICK, axis=0, prepend=0)
    outbreak = read(surveys(new), survey=None, onset="week", period=2)
    area = outbreak.hosts.area
    order = np.argsort(outbreak.hosts.areas.names)
    assert [
        np.bincount(area[outbreak.onset == week], minlength=4)[order].tolist() for week in (1, 2, 3)
    ] == new.tolist()
    assert len(outbreak) == 25 and outbreak.tests is None and len(set(outbreak.ids)) == 25


@pytest.mark.parametrize(
    ("code", "words", "table", "options"),
    [
        ("more-sick-than-hosts", "row 9", surveys(SICK + np.eye(3, 4, -2, int)), {}),
        ("not-whole-number", "multiply it out", surveys(SICK / 10), {}),
        ("negative-counts", "rows", surveys(SICK - 1), {}),
        ("no-cases", "nobody", surveys(SICK * 0), {}),
        ("duplicate-visits", "more than once", pd.concat([surveys(), surveys()[:1]]), {}),
        ("unknown-column", "Correct --sick", surveys(), {"sick": "ill"}),
        ("unknown-column", "Correct --sick", surveys(), {"sick": "a,b", "survey": None}),
        ("unknown-column", "Correct --area", surveys(), {"area": "plot"}),
        ("missing-positions", "or delete the row", surveys().replace({"x": {3: np.nan}}), {}),
        ("column-used-twice", "both", surveys(), {"count": "diseased"}),
        ("missing-column", "--count", surveys(), {"count": None}),
        ("no-positions", "--hosts", surveys().drop(columns=["x", "y"]), {"area": "quadrat"}),
        ("not-with-hosts", "--onset", surveys(), {"onset": "week"}),
        ("not-with-hosts", "--tests", surveys(), {"tests": surveys()}),
    ],
)
def test_what_is_refused(code, words, table, options):
    with pytest.raises(cilm.InputError, match=words) as raised:
        read(table, **options)
    assert raised.value.faults[0].code == code

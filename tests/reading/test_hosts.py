"""A list of cases with a table of how many hosts each cell has."""

import numpy as np
import pandas as pd
import pytest
from host_maps import CORNER, UTM, by_id, cases, cells, codes, notice, read
from scipy import stats

import cilm
from cilm.data.placing import placed_again, with_invented_positions


def counted_again(outbreak):
    """The individuals in each of the cells, by their coordinates alone."""
    column, row = ((outbreak.location.given - CORNER) // 1000).astype(int).T
    return np.bincount(5 * row + column, minlength=20)


def test_cases_take_the_place_of_hosts_in_their_cells():
    outbreak = read(cell=1000, scale=0.001)
    assert np.array_equal(counted_again(outbreak), cells()["dogs"]) and codes(outbreak) == []
    assert np.array_equal(outbreak.location.given[:12], cases()[["x", "y"]])
    assert np.allclose(outbreak.positions, outbreak.location.given / 1000, rtol=0, atol=1e-9)
    assert np.array_equal(outbreak.hosts.is_placed, np.isnan(outbreak.onset))
    assert outbreak.n_hosts == 610 and outbreak.hosts.typical_width == pytest.approx(1)
    assert outbreak.describe().startswith("610 individuals placed in 20 cells, 12 cases")
    assert outbreak.name([1, 609]) == "row 2 (id c1) and the hosts of cell 604500_9703500"


def test_the_rabies_cases_are_all_kept_and_those_off_the_map_are_counted(shared):
    folder = shared / "data/rabies"
    listed, dogs = pd.read_csv(folder / "cases.csv"), pd.read_csv(folder / "dogs.csv")
    outbreak = cilm.read_outbreak(
        folder / "cases.csv", hosts=folder / "dogs.csv", count="dogs", cell=1000, period=45
    )

    def cell_of(table):
        corner = dogs[["easting", "northing"]].min() - 500
        return pd.MultiIndex.from_frame((table[["easting", "northing"]] - corner) // 1000)

    n_cases = cell_of(listed).value_counts()
    n_dogs = pd.Series(dogs["dogs"].to_numpy(), cell_of(dogs)).reindex(n_cases.index, fill_value=0)
    assert len(outbreak) == 63_005 + (n_cases - n_dogs).clip(lower=0).sum()
    assert len(notice(outbreak, "cases-without-hosts").rows.numbers) == n_cases[n_dogs == 0].sum()


def test_hosts_are_uniform_and_independent_within_a_cell():
    within = (read(hosts=cells(300)).location.given[12:] - CORNER) % 1000
    observed = np.histogram2d(*within.T, bins=8, range=[[0, 1000]] * 2)[0]
    assert stats.chisquare(observed.ravel()).pvalue > 0.001
    assert len(np.unique(within[:, 0])) == len(within)
    assert abs(np.corrcoef(within[1:, 0], within[:-1, 1])[0, 1]) < 3.5 / np.sqrt(len(within))


def test_no_order_of_rows_matters_and_the_seed_does():
    usual = read()
    shuffled = read(cases().sample(frac=1, random_state=1), cells().sample(frac=1, random_state=2))
    assert by_id(shuffled).equals(by_id(usual)) and shuffled.hosts.digest == usual.hosts.digest
    other = read(placing_seed=7)
    assert np.array_equal((other.positions != usual.positions).any(axis=1), usual.hosts.is_placed)
    assert np.array_equal(placed_again(usual, 7).positions, other.positions)
    assert np.array_equal(placed_again(usual, 7).covariates["x"], other.location.given[:, 0])


def test_new_cases_and_a_changed_cell_move_no_other_host():
    today, tomorrow = by_id(read(cases(12))), by_id(read(cases(17), cells()[1:]))
    shared = today.index.intersection(tomorrow.index)
    assert len(shared) == len(today) - 5 - 2 and today.loc[shared].equals(tomorrow.loc[shared])


def test_a_case_can_be_moved_to_the_point_of_the_host_whose_place_it_took():
    earlier, later = read(cases(11)), read(cases(12))
    forgotten = with_invented_positions(later, later.ids == "c11")
    assert sorted(map(tuple, forgotten.positions)) == sorted(map(tuple, earlier.positions))


def test_cases_off_the_map_or_beyond_its_counts_are_kept_and_reported():
    extra = pd.DataFrame(
        {"id": list("abcde"), "x": CORNER[0] + np.array([10, 20, 30, -700, 9000]), "y": CORNER[1] + 5}
    )
    outbreak = read(pd.concat([cases(), extra.assign(onset=9)]))
    assert len(outbreak) == 613 and np.isfinite(outbreak.onset).sum() == 17
    assert notice(outbreak, "cases-without-hosts").rows.numbers == (16, 17)
    beyond = notice(outbreak, "more-cases-than-hosts")
    assert beyond.rows.numbers == (13, 14, 15) and "in 1 cell, by 1 in all" in beyond
    assert outbreak.covariates.loc[15:16, ["dogs", "forest"]].to_numpy().tolist() == [[0, 0], [0, 1]]


def test_other_columns_are_covariates_of_everyone():
    outbreak = read(cases().assign(forest=9, breed="terrier"), cells().assign(onset="dry"))
    assert np.array_equal(
        outbreak.covariates["forest"], (outbreak.location.given[:, 0] - CORNER[0]) // 1000 / 4
    )
    assert np.array_equal(outbreak.covariates["dogs"], outbreak.hosts.areas.counts[outbreak.hosts.area])
    assert outbreak.covariates["breed"].count() == outbreak.covariates["forest_of_case"].count() == 12
    assert set(outbreak.covariates["onset_of_area"]) == {"dry"} and "covariates-from-map" in codes(outbreak)


def test_fractions_keep_the_total_and_repeated_cells_are_added():
    outbreak = read(cases(1), cells(0.4), cell=1000)
    assert len(outbreak) in (8, 9) and counted_again(outbreak).max() == 1
    assert "more-cases-than-hosts" not in codes(outbreak)
    twice = read(hosts=pd.concat([cells(), cells()[3:5].assign(dogs=[11, 1])]))
    assert (counted_again(twice) - cells()["dogs"]).tolist() == [0, 0, 0, 11, 1] + [0] * 15
    repeated = notice(twice, "repeated-cells")
    assert repeated.rows.numbers == (4, 5, 21, 22) and "1 row with the very count" in repeated


@pytest.mark.parametrize("cell", [1, 0.001, 500, 2000, 1_000_000])
def test_a_wrong_cell_is_refused_with_the_right_one(cell):
    with pytest.raises(cilm.InputError) as raised:
        read(cell=cell, scale=0.001)
    assert (raised.value.code, raised.value.fix) == ("wrong-cell", {"cell": "1000"})


def test_the_width_of_cells_follows_from_their_spacing_or_has_a_unit():
    assert by_id(read()).equals(by_id(read(cell=1000))) and codes(read()) == ["cell-from-spacing"]
    assert by_id(read(cell="1 km", crs=UTM)).equals(by_id(read(cell=(1000, 1000))))
    assert "gaps-between-cells" in codes(read(cell=950))


def test_degrees_that_were_rounded_still_form_a_grid():
    def in_degrees(table):
        lon, lat = ((table[["x", "y"]] - CORNER) / 120_000 + [34.5, -2]).to_numpy().T
        return table.drop(columns=["x", "y"]).assign(lon=lon.round(4), lat=lat.round(4))

    outbreak = read(in_degrees(cases()), in_degrees(cells()), cell=0.0083)
    assert len(outbreak) == 610 and outbreak.hosts.typical_width == pytest.approx(0.924, abs=0.01)
    assert np.allclose(outbreak.hosts.on_plane(outbreak.location.given), outbreak.positions)


def test_villages_are_squares_of_the_width_given():
    villages = pd.DataFrame(
        {"village": list("ABC"), "x": [0, 730, 2111], "y": [0, 95, 1502], "dogs": [30, 40, 50]}
    )
    listed = pd.DataFrame({"x": [350, 380, 5000], "y": [50, 50, 0], "onset": [1, 2, 3]})
    outbreak = read(listed, villages, cell=1000)
    assert outbreak.hosts.area[:3].tolist() == [0, 1, -1] and len(outbreak) == 121
    assert outbreak.hosts.by_area(outbreak.stands_for).tolist() == [30, 40, 50]
    assert np.abs(outbreak.positions[3:] - outbreak.hosts.centres[outbreak.hosts.area[3:]]).max() <= 500
    with pytest.raises(cilm.InputError, match="no regular grid"):
        read(listed, villages)


def test_cases_that_name_only_their_area_are_placed_in_it():
    named = cells().assign(ward=[f"0{k}" for k in range(20)])
    listed = pd.DataFrame({"id": list("abcd"), "ward": ["07", "07", "019", "07"], "onset": [1, 2, 3, 4]})
    outbreak = read(listed, named, area="ward", scale=0.001)
    assert np.array_equal(counted_again(outbreak), cells()["dogs"]) and outbreak.hosts.is_placed.all()
    assert outbreak.hosts.areas.names[outbreak.hosts.area[:4]].tolist() == listed["ward"].tolist()
    assert np.allclose(outbreak.positions, outbreak.location.given / 1000)
    assert sorted(map(tuple, read(listed[:3], named, area="ward", scale=0.001).positions)) == sorted(
        map(tuple, outbreak.positions)
    )
    with pytest.raises(cilm.InputError, match=r"lacks in row 3 \('Mugumu'\)"):
        read(listed.assign(ward=["07", "07", "Mugumu", "07"]), named, area="ward")


def test_the_other_tables_and_options_apply_to_the_listed():
    listed = cases().assign(result=["positive"] * 11 + ["negative"], age=[np.nan, *range(11)])
    listed.loc[3, "x"] = np.nan
    outbreak = read(
        listed,
        case_if="result == 'positive'",
        drop_missing="position",
        fill="age=median",
        culls=pd.DataFrame({"id": ["c1"], "culled": [3]}),
        present=pd.DataFrame({"id": ["c0"], "first": [0], "last": [20]}),
        time_covariates=pd.DataFrame({"time": [0, 3], "rain": [1.0, 2.0]}),
    )
    assert (
        np.array_equal(counted_again(outbreak), cells()["dogs"]) and np.isfinite(outbreak.onset).sum() == 10
    )
    assert outbreak.covariates["age"].notna().all() and np.flatnonzero(outbreak.culled == 3).tolist() == [1]
    assert set(outbreak.absences.who) == {0} and len(outbreak.series) == 1
    assert "listed-without-time" not in codes(outbreak)

    tests = pd.DataFrame({"id": ["c0", "c2"], "time": [4, 5], "result": [1, 0]})
    hidden = read(cases().rename(columns={"onset": "seen"}), onset=None, detected="seen", tests=tests)
    assert (
        hidden.tests.who.tolist() == [0, 2]
        and np.isfinite(hidden.detected).sum() == 12
        and len(hidden) == 610
    )


def test_a_row_with_no_time_is_reported_and_a_time_of_0_is_not():
    outbreak = read(cases().assign(onset=[0, np.nan, *range(10)]), cell=1000)
    assert codes(outbreak) == ["listed-without-time"] and outbreak.notices[0].rows.numbers == (2,)
    assert codes(read(cases().assign(onset=range(12)), cell=1000)) == []


@pytest.mark.parametrize(
    ("code", "words", "arguments"),
    [
        ("negative-counts", r"row 2 \('-9'\)", {"hosts": cells([1, -9] + [5] * 18)}),
        ("missing-values", "no count in row 3", {"hosts": cells([1, 1, np.nan] + [5] * 17)}),
        ("not-a-number", "'<5'", {"hosts": cells(["<5"] + ["5"] * 19)}),
        ("no-hosts", "add up to 0", {"hosts": cells(0)}),
        ("too-large", "past the limit", {"hosts": cells(1e30)}),
        ("missing-column", "counts of hosts", {"count": None}),
        ("missing-positions", "row 1", {"hosts": cells().assign(x=[np.nan, *cells()["x"][1:]])}),
        ("no-positions", "the map of hosts", {"hosts": cells()[["dogs"]]}),
        ("no-positions", "--area", {"listed": cases()[["id", "onset"]]}),
        ("cases-off-map", "not swapped", {"listed": cases().rename(columns={"x": "y", "y": "x"})}),
        ("missing-crs", "--hosts-crs", {"listed": cases()[["onset"]].assign(lon=34.5, lat=-2.1)}),
        ("invalid-cell", "positive", {"cell": -1}),
        ("invalid-cell", "has a unit", {"cell": "1km"}),
        ("not-with-hosts", "--separate", {"separate": "id"}),
        ("not-with-hosts", "--restocking", {"restocking": "clean"}),
        ("not-with-hosts", "--sick", {"survey": "onset", "status": "id"}),
        ("not-with-hosts", "--fill", {"hosts": cells().assign(forest=np.nan), "drop_missing": "forest"}),
        ("too-small", "--most-placed", {"most_placed": 5}),
    ],
)
def test_what_is_refused(code, words, arguments):
    with pytest.raises(cilm.InputError, match=words) as raised:
        read(**arguments)
    assert raised.value.faults[0].code == code


def test_a_table_of_individuals_that_stood_for_many_does_not_pass_for_a_population():
    table = read(most_placed=100).to_frame()
    assert "weights-not-read" in codes(cilm.read_outbreak(table))
    assert len(read(table[~table["placed"]])) == 610 and codes(cilm.read_outbreak(read().to_frame())) == []


def test_a_list_of_cases_alone_points_to_the_map():
    assert "hosts" in cilm.read_outbreak(cases(), period=4).notices[0].options
    with pytest.raises(cilm.InputError, match="--count describes a map"):
        cilm.read_outbreak(cases(), count="dogs")

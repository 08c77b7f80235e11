"""Columns are guessed as matching pairs, and row numbers are never taken for data."""

import numpy as np
import pandas as pd
import pytest
from tables import farms

import cilm
from cilm.reading.contacts.networks import read_edges

NUMBERS = np.arange(1, 41)


@pytest.mark.parametrize(
    ("names", "extra"),
    [
        (("position_x", "position_y"), {"X": NUMBERS}),
        (("position_x", "position_y"), {"X": 3 * NUMBERS}),
        (("easting", "y"), {"X": NUMBERS[::-1]}),
        (("easting", "northing"), {"x": NUMBERS**0.5}),
        (("x", "y"), {"X": NUMBERS}),
        (("x", "y"), {"easting": NUMBERS * 0.5, "northing": NUMBERS * 0.3}),
        (("x_km", "y_km"), {"x_m": NUMBERS * 0.5}),
    ],
)
def test_positions_are_guessed_as_a_matching_pair(names, extra):
    table = pd.concat(
        [pd.DataFrame(extra), farms().rename(columns=dict(zip("xy", names, strict=True)))], axis=1
    )
    np.testing.assert_array_equal(cilm.read_outbreak(table).positions, farms()[["x", "y"]])


def test_row_numbers_are_no_position_unless_they_count_along_a_line():
    table = farms().drop(columns=["x", "y"]).assign(X=NUMBERS)
    assert cilm.read_outbreak(table).positions is None
    assert list(cilm.read_outbreak(table.assign(Y=0)).positions[:, 0]) == list(NUMBERS)
    for north in ("Y", "position_y"):
        with pytest.raises(cilm.InputError, match="'X' looks like row numbers"):
            cilm.read_outbreak(table.assign(**{north: farms()["y"]}))


def test_two_pairs_of_positions_stop_the_reading_and_one_name_settles_it():
    table = farms().rename(columns={"x": "x_km", "y": "y_km"}).assign(easting=0.5 * NUMBERS, northing=1.5)
    with pytest.raises(cilm.InputError, match="--x x_km --y y_km or --x easting --y northing"):
        cilm.read_outbreak(table)
    assert (cilm.read_outbreak(table, x="easting").positions[:, 1] == 1.5).all()


def test_row_numbers_are_no_end_of_a_contact():
    outbreak = cilm.read_outbreak(farms().drop(columns="id"))
    edges = read_edges(
        cilm.Network(pd.DataFrame({"X": [1, 2], "a": [5, 6], "b": [7, 8]}), directed=False), outbreak
    )
    assert set(edges.source + 1) == {5, 6, 7, 8}

"""A second table is joined by id, and never quietly by row number."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import cilm
from cilm.reading.contacts.networks import read_edges

IDS = [3, 1, 4, 2]
# In order of id. The row is the susceptible, so 1 infects 2, and 2 infects 4.
MATRIX = np.array([[0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]])
NUMBERS, OF_R = [1, 2, 3, 4], ["V1", "V2", "V3", "V4"]
NETWORKS = {
    "edge list": "source,target\n1,2\n2,4\n",
    "labelled matrix": pd.DataFrame(MATRIX, NUMBERS, NUMBERS).to_csv(),
    "matrix from R": pd.DataFrame(MATRIX, NUMBERS, OF_R).to_csv(),
    "matrix from R with no row names": pd.DataFrame(MATRIX, columns=OF_R).to_csv(index=False),
    "matrix that R has read": pd.DataFrame(MATRIX, columns=["X1", "X2", "X3", "X4"]).to_csv(index=False),
}


def population(name="id.individual", ids=IDS):
    return pd.DataFrame({name: ids, "infected": [None, 1, 3, 2]})


def contacts(text, outbreak):
    edges = read_edges(cilm.Network(io.StringIO(text)), outbreak)
    return {(outbreak.ids[one], outbreak.ids[other]) for one, other in zip(*edges[:2], strict=True)}


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("name", ["id.individual", "farm_no", "Betrieb"])
def test_a_network_asks_for_the_ids_and_then_follows_them(network, name):
    with pytest.raises(cilm.InputError) as caught:
        contacts(NETWORKS[network], cilm.read_outbreak(population(name)))
    assert (caught.value.code, caught.value.fix) == ("unread-ids", {"id": name})
    outbreak = cilm.read_outbreak(population(name), **caught.value.fix)
    assert contacts(NETWORKS[network], outbreak) == {("1", "2"), ("2", "4")}


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (population(ids=NUMBERS), {}),
        (population("id"), {"id": "none"}),
        (population().assign(id=NUMBERS), {}),
        (population("x").assign(y=0.5), {}),
        (population("Unnamed: 0", [0, 1, 2, 4]), {}),
        (population()[["infected"]].assign(number_of_cattle=IDS), {}),
    ],
)
def test_row_numbers_serve_where_nothing_else_could(table, options):
    assert contacts(NETWORKS["edge list"], cilm.read_outbreak(table, **options)) == {("1", "2"), ("2", "4")}


def test_row_names_count_beside_the_column_names_of_r():
    text = pd.DataFrame(MATRIX, list("abcd"), OF_R).to_csv()
    assert contacts(text, cilm.read_outbreak(population("id", list("cadb")))) == {("a", "b"), ("b", "d")}


def test_a_matrix_with_no_labels_says_which_order_it_took_only_if_that_is_in_doubt():
    text = pd.DataFrame(MATRIX).to_csv(header=False, index=False)
    with pytest.warns(cilm.CilmWarning, match="taken to be in the outbreak's order"):
        assert contacts(text, cilm.read_outbreak(population("id"))) == {("3", "1"), ("1", "2")}
    in_order = cilm.read_outbreak(population("id", NUMBERS))
    with warnings.catch_warnings(action="error"):
        contacts(text, in_order)


def test_the_serial_numbers_of_a_case_list_are_not_taken_for_ids():
    farms = pd.DataFrame({"id": NUMBERS})
    cases = pd.DataFrame({"case_id": [1, 2, 3], "farm_no": [4, 1, 3], "infected": [1, 2, 3]})
    with pytest.raises(cilm.InputError, match=r"only to count its rows, and 'farm_no'.*--case-id"):
        cilm.read_outbreak(farms, cases=cases)
    outbreak = cilm.read_outbreak(farms, cases=cases, case_id="farm_no")
    np.testing.assert_array_equal(outbreak.infected, [2, np.nan, 3, 1])


def test_a_table_that_needs_ids_offers_the_likely_column():
    culls = pd.DataFrame({"id.individual": [3], "culled": [5]})
    with pytest.raises(cilm.InputError) as caught:
        cilm.read_outbreak(population(), culls=culls)
    assert cilm.read_outbreak(population(), culls=culls, **caught.value.fix).culled[0] == 5


def test_ids_among_time_covariates_are_not_taken_for_values():
    changes = pd.DataFrame({"time": [1, 2], "farm_no": [4, 1], "stock": [10, 20]})
    with pytest.raises(cilm.InputError, match=r"'farm_no'.*seems to hold ids"):
        cilm.read_outbreak(population("id"), time_covariates=changes)

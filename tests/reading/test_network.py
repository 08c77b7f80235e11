from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import cilm
from cilm import Network
from cilm.data.calendar import Calendar
from cilm.reading.contacts.networks import read_edges

# a can infect b, and c can infect a and d.
MATRIX = np.array([[0, 0, 0.5, 0], [2, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]])
LABELLED = pd.DataFrame(MATRIX, list("abcd"), list("abcd"))
LIST = "source,target,weight\na,b,2\nc,a,0.5\nc,d,1\n"


@pytest.fixture(scope="module")
def four():
    table = pd.DataFrame({"id": list("abcd"), "infected": [1, 2, None, 3], "room": [1, 0, 1, 0]})
    return cilm.read_outbreak(table)


def dense(edges, size=4):
    return sparse.coo_array((edges.weight, (edges.target, edges.source)), (size, size)).toarray()


FILES = {
    "edge list": LIST,
    "other names and a title": "Trade\n\nTo;From;Weight\nb;a;2\na;c;0,5\nD;c;1\n",
    "repeated rows add": LIST.replace("a,b,2", "a,b,1\na,b,1\nd,d,7\nb,a,0"),
    "matrix": LABELLED.to_csv(header=False, index=False),
    "matrix with a title": "Contacts\n\n" + LABELLED.to_csv(header=False, index=False, sep=";", decimal=","),
    "matrix between spaces": LABELLED.to_csv(header=False, index=False, sep=" "),
    "labelled matrix": LABELLED.iloc[::-1, [1, 2, 3, 0]].to_csv(),
    "matrix from R": pd.DataFrame(MATRIX, range(1, 5), ["V1", "V2", "V3", "V4"]).to_csv(),
    "matrix from pandas": pd.DataFrame(MATRIX).to_csv(),
    "blank diagonal": LABELLED.mask(np.eye(4, dtype=bool)).to_csv(header=False, index=False),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_gives_the_same_contacts(name, four, saved):
    np.testing.assert_array_equal(dense(read_edges(Network(saved(FILES[name])), four)), MATRIX)


@pytest.mark.parametrize(
    "contacts",
    [
        MATRIX,
        MATRIX.tolist(),
        sparse.csr_matrix(MATRIX),
        sparse.coo_array(MATRIX),
        pd.DataFrame(MATRIX),
        LABELLED.iloc[::-1, ::-1],
        pd.DataFrame({"from": list("acc"), "to": list("bad"), "weight": [2, 0.5, 1]}),
    ],
)
def test_each_kind_of_object_gives_the_same_contacts(contacts, four):
    edges = read_edges(Network(contacts), four)
    np.testing.assert_array_equal(dense(edges), MATRIX)
    assert (set(edges.first), set(edges.last)) == ({-np.inf}, {np.inf})
    assert read_edges(Network(edges), four) is edges


def test_the_published_matrix_has_the_susceptible_in_its_rows(shared):
    outbreak = cilm.read_outbreak(shared / "data/epiilm/sim_network.csv", never=0)
    path = shared / "data/epiilm/sim_contact2.csv"
    np.testing.assert_array_equal(
        dense(read_edges(Network(path), outbreak), 60), np.loadtxt(path, delimiter=",")
    )


def test_undirected_contacts_count_once_however_they_are_listed(four, saved):
    for contacts in (MATRIX, MATRIX + MATRIX.T, saved(LIST + "b,a,2\n")):
        np.testing.assert_array_equal(
            dense(read_edges(Network(contacts, directed=False), four)), MATRIX + MATRIX.T
        )


def test_edges_can_last_for_some_steps_or_dates(four, saved):
    edges = read_edges(Network(saved("source,target,first,last\na,b,0,4\nc,d,,3\nb,a,2,\n")), four)
    assert (edges.first.tolist(), edges.last.tolist()) == ([0, -np.inf, 2], [4, 3, np.inf])
    weekly = replace(four, calendar=Calendar("2001-02-19", 7.0, "dmy"))
    edges = read_edges(Network(saved("from,to,date\na,b,01/03/2001\n")), weekly)
    assert (edges.first.tolist(), edges.last.tolist()) == ([1], [1])


def test_classmates_are_in_contact_except_in_preschool(shared):
    outbreak = cilm.read_outbreak(shared / "data/hagelloch.csv", onset="date_of_prodrome")
    room = outbreak.column("class").to_numpy()
    expected = (room[:, None] == room) & (room != 0) & ~np.eye(188, dtype=bool)
    for network in (Network(column="class", ignore=0), Network("column:Class,ignore=0")):
        np.testing.assert_array_equal(dense(read_edges(network, outbreak), 188), expected)


def test_a_sparse_network_is_never_made_dense():
    size = 200_000
    outbreak = cilm.read_outbreak(pd.DataFrame({"pair": np.arange(size) // 2, "infected": 1}))
    assert len(read_edges(Network(sparse.eye_array(size, k=1)), outbreak).source) == size - 1
    assert len(read_edges(Network(column="pair"), outbreak).source) == size


@pytest.mark.parametrize(
    ("text", "described"),
    [
        ("edges.csv", "Network('edges.csv')"),
        (r"C:\a,b.csv", r"Network('C:\\a,b.csv')"),
        ("undirected:e.csv,weight=head count", "Network('e.csv', directed=False, weight='head count')"),
        ("column:class,ignore=0,9,ignore=-1", "Network(column='class', ignore=('0', '9', '-1'))"),
    ],
)
def test_a_network_is_parsed_from_the_command_line(text, described):
    assert repr(Network.parse(text)) == described


@pytest.mark.parametrize(
    ("content", "spec", "code", "message"),
    [
        (LIST + "a,e,1\n", "{}", "unknown-ids", r"unknown id in row 5 \('e'\)"),
        (LIST + "a,d,-1\n", "{}", "invalid-weights", "negative weight in row 5"),
        (LIST + "a,d,\n", "{}", "missing-values", "no weight in row 5"),
        (LIST + "b,a,3\n", "undirected:{}", "asymmetric-network", "weight 2 one way and 3 the other"),
        (LIST, "{},weight=animals", "unknown-column", "no column 'animals'"),
        (LIST, "{},colour=red", "unknown-name", "no network setting 'colour'"),
        ("p,q\na,b\n", "{}", "missing-column", "source=seller"),
        ("a,b\nc,d\n", "undirected:{}", "no-column-names", "no row of column names"),
        ("source,target,first,last\na,b,5,4\n", "{}", "ends-before-start", "ends before it starts in row 2"),
        ("source,target,date\na,b,2001-03-01\n", "{}", "mixed-numbers-and-dates", "times are numbers"),
        ("0,1,0\n1,0,0\n0,0,0\n", "{}", "wrong-matrix-size", "is 3 × 3.*need a 4 × 4"),
        ("0,1,0,0\n" * 5, "{}", "unknown-ids", "extra row or column"),
        (FILES["matrix"].replace("2.0", "-2"), "{}", "invalid-weights", r"negative weight.*\(2, 1\)"),
        (FILES["matrix"].replace("2.0", ""), "{}", "invalid-weights", r"missing weight.*\(2, 1\)"),
        (FILES["matrix"].replace("2.0", "x"), "{}", "not-a-number", r"'x' at \(row, column\) \(2, 1\)"),
        ("", "column:room,ignore=7", "unknown-group", "never holds '7'"),
        ("", "column:", "invalid-network", "names no file or column"),
    ],
)
def test_a_bad_network_names_its_cause(content, spec, code, message, four, saved):
    with pytest.raises(cilm.InputError, match=message) as error:
        read_edges(Network.parse(spec.format(saved(content))), four)
    assert error.value.code == code


def test_edges_of_a_larger_population_are_refused(four):
    edges = read_edges(Network(MATRIX), four)
    with pytest.raises(cilm.InputError) as error:
        read_edges(Network(edges._replace(target=edges.target + 4)), four)
    assert error.value.code == "network-of-another-population"


def test_an_unused_column_is_reported(four, saved):
    with pytest.warns(cilm.CilmWarning, match="does not use 'animals'"):
        edges = read_edges(Network(saved(LIST.replace("weight", "animals"))), four)
    assert edges.weight.tolist() == [1, 1, 1]

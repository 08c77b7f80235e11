import dataclasses

import numpy as np
import pandas as pd
import pytest
from clustering.planted import outbreak_of

import cilm
from cilm import InputError, Partition

SQUARE = [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_text_spells_a_method_as_it_does_in_a_model_and_on_the_command_line():
    outbreak = outbreak_of(SQUARE, dpmm=["west", "west", "east", "north"])
    assert cilm.cluster(outbreak, "kmeans:2").method == "kmeans:2"
    assert cilm.cluster(outbreak, "column:dpmm").names == ("east", "north", "west")


def test_a_column_keeps_its_names():
    outbreak = outbreak_of(SQUARE, area=["west", "west", "east", "north"])
    partition = cilm.cluster(outbreak, "area")
    assert partition.method == "column:area"
    assert partition.saw_infections_until is None
    assert partition.to_frame(outbreak)["cluster"].tolist() == ["west", "west", "east", "north"]
    assert repr(partition) == "<Partition: 3 clusters of 1 to 2 individuals, from column:area>"


@pytest.mark.parametrize(
    ("labels", "names", "codes"),
    [
        (np.array([10, 2, 10, -1]), ("-1", "2", "10"), [2, 1, 2, 0]),
        ([3.0, 1.5, 3.0, 3.0], ("1.5", "3"), [1, 0, 1, 1]),
        ([1, "1", "a", 1.0], ("1", "a"), [0, 0, 1, 0]),
        (pd.Categorical(list("bbaa"), categories=list("bza")), ("b", "a"), [0, 0, 1, 1]),
        (pd.Series([5, 5, 6, 7], index=[3, 2, 1, 0]), ("5", "6", "7"), [0, 0, 1, 2]),
    ],
)
def test_any_labels_are_compacted(labels, names, codes):
    partition = cilm.cluster(outbreak_of(SQUARE), labels)
    assert partition.names == names
    assert partition.labels.tolist() == codes
    assert partition.labels.dtype == np.int64


def test_missing_labels_name_their_rows():
    outbreak = outbreak_of(SQUARE, area=["a", None, " ", "b"])
    with pytest.raises(
        InputError, match=f"Column 'area' gives no cluster for {outbreak.name([1, 2])}"
    ) as error:
        cilm.cluster(outbreak, "area")
    assert (error.value.code, error.value.notice.rows.numbers) == ("missing-cluster-labels", (2, 3))
    with pytest.raises(InputError, match="places 2"):
        Partition.from_labels([1, np.nan])


@pytest.mark.parametrize(
    ("method", "code", "message"),
    [
        ([1, 2], "wrong-number-of-labels", "2 cluster labels for 4 individuals"),
        (Partition.from_labels([1, 2]), "wrong-number-of-labels", "2 cluster labels for 4 individuals"),
        (Partition(np.array([0, 0, 2, 2]), ("a", "b", "c"), "labels"), "invalid-partition", "from_labels"),
        (20, "wrong-type", r"KMeans\(number\)"),
        (None, "wrong-type", r"KMeans\(number\)"),
        (cilm.DPMM, "wrong-type", r"DPMM\(\)"),
        (np.zeros((4, 2)), "wrong-type", "one label for each"),
        ([[1], [1], [2], [2]], "wrong-type", "one label for each"),
        ("area", "unknown-name", "no column 'area'"),
    ],
)
def test_unusable_methods_are_refused(method, code, message):
    with pytest.raises(InputError, match=message) as error:
        cilm.cluster(outbreak_of(SQUARE), method)
    assert error.value.code == code


def test_a_partition_passes_through_unless_it_looked_ahead():
    outbreak = outbreak_of(SQUARE)
    partition = Partition.from_labels([0, 0, 1, 1], method="dpmm", saw_infections_until=9)
    assert cilm.cluster(outbreak, partition, until=9) is partition
    with pytest.raises(InputError, match="until=8") as error:
        cilm.cluster(outbreak, partition, until=8)
    assert error.value.code == "clusters-saw-later-infections"
    assert outbreak.calendar.to_step(error.value.notice.options["until"]) == 8


@pytest.mark.parametrize("method", [cilm.KMeans(2), cilm.DPMM()])
def test_positions_are_needed(method):
    with pytest.raises(InputError, match="needs positions"):
        cilm.cluster(dataclasses.replace(outbreak_of(SQUARE), positions=None), method)

import numpy as np
import pytest
from clustering.planted import adjusted_rand, blobs, outbreak_of
from scipy.spatial.distance import cdist

import cilm
from cilm.clustering.kmeans import _add_centres, _lloyd_step, find_sites, kmeans

LATTICE = np.indices((12, 15)).reshape(2, -1).T.astype(float)


def sum_of_squares(positions, labels):
    return sum(positions[labels == k].var(axis=0).sum() * (labels == k).sum() for k in set(labels))


@pytest.fixture(scope="module")
def sites():
    """Dense and sparse ground, with some positions repeated."""
    rng = np.random.default_rng(1)
    return find_sites(rng.standard_t(3, (3000, 2))[rng.integers(3000, size=4000)])[0]


@pytest.mark.parametrize("n_clusters", [1, 7, 300])
def test_a_step_equals_the_plain_one(sites, n_clusters):
    points = np.column_stack([sites.x, sites.y])
    centres = points[np.random.default_rng(2).choice(len(points), n_clusters, replace=False)].T.copy()
    expected = cdist(points, centres.T).argmin(axis=1)
    labels = np.empty(len(points), np.int64)
    cost = _lloyd_step(sites, centres, labels, np.empty(len(points)))
    assert np.array_equal(labels, expected)
    repeats = sites.weight.astype(int)
    assert cost == pytest.approx(sum_of_squares(points.repeat(repeats, axis=0), expected.repeat(repeats)))


def test_the_start_equals_plain_greedy_seeding(sites):
    points, uniforms = np.column_stack([sites.x, sites.y]), np.random.default_rng(3).random((40, 4))
    squares, centres = np.full(len(points), 1e16), np.empty((2, 40))
    _add_centres(sites, squares.copy(), uniforms, centres, 0)
    for centre, row in zip(centres.T, uniforms, strict=True):
        mass = np.cumsum(sites.weight * squares)
        drawn = points[np.searchsorted(mass, row * mass[-1], side="right")]
        options = np.minimum(squares, cdist(drawn, points, "sqeuclidean"))
        best = (options @ sites.weight).argmin()
        assert np.array_equal(centre, drawn[best])
        squares = options[best]


def test_an_emptied_cluster_is_refilled(sites):
    labels = np.empty(len(sites.x), np.int64)
    _lloyd_step(sites, np.zeros((2, 5)), labels, np.empty(len(labels)))
    assert set(labels) == set(range(5))


def test_planted_clusters_are_found():
    positions, _, truth = blobs(600, 12, seed=1)
    assert adjusted_rand(kmeans(positions, 12, 1), truth) > 0.99


@pytest.mark.parametrize("n_clusters", [10, 20, 30])
def test_farm_clusters_are_as_tight_as_the_published_ones(farms, n_clusters):
    ours = cilm.cluster(farms, cilm.KMeans(n_clusters), seed=1)
    published = cilm.cluster(farms, f"k{n_clusters}")
    assert ours.n_clusters == len(set(ours.labels)) == n_clusters
    assert sum_of_squares(farms.positions, ours.labels) < 1.01 * sum_of_squares(
        farms.positions, published.labels
    )


@pytest.mark.parametrize("positions", [LATTICE, np.random.default_rng(1).random((500, 2))])
def test_row_order_unit_and_origin_change_nothing(positions):
    labels, order = kmeans(positions, 9, 1), np.random.default_rng(2).permutation(len(positions))
    assert np.array_equal(kmeans(positions[order] * 0.3048 + [5e5, -71.3], 9, 1), labels[order])
    assert not np.array_equal(kmeans(positions, 9, 2), labels)


def test_threads_change_nothing():
    outbreak = outbreak_of(np.random.default_rng(1).random((6000, 2)))
    one, two = (cilm.cluster(outbreak, cilm.KMeans(8), seed=1, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.labels, two.labels)


def test_as_many_clusters_as_distinct_positions_and_no_more():
    repeated = np.tile(LATTICE, (2, 1))
    assert np.bincount(kmeans(repeated, len(LATTICE), 1)).tolist() == [2] * len(LATTICE)
    assert kmeans(np.ones((3, 2)), 1, 1).tolist() == [0, 0, 0]
    with pytest.raises(cilm.InputError, match="Ask for 180 or fewer") as error:
        kmeans(repeated, 181, 1)
    assert error.value.code == "too-many-clusters"

"""Regional effects on susceptibility, with the Leroux prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import product
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import UNIT
from cilm.reading.adjacency import Adjacency, neighbours
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError

MAX_REGIONS = 2000
PARAMETERS = (
    Parameter("region.sd", "halfnormal(1)", "Spread of the regional effects, on the log scale"),
    Parameter("region.lambda", "beta(1.5, 1.5)", "Likeness of neighbouring regions", UNIT),
)


@dataclass(frozen=True, eq=False)
class Regions:
    labels: Ints
    names: tuple[str, ...]
    neighbours: Ints
    """One row for each pair of adjacent regions."""

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        adjacency = np.zeros((len(self.names),) * 2)
        adjacency[*self.neighbours.T] = adjacency[*self.neighbours.T[::-1]] = 1.0
        eigenvalues, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
        return np.maximum(eigenvalues, 0.0), vectors

    def effects(self, standard: Vector, values: Values) -> Vector:
        """u with precision (lambda · L + (1 − lambda) · I) / sd², from independent standard normals.

        Its mean cannot be told from alpha, so it is conditioned to be zero. A constant is an eigenvector
        of the precision, so subtracting the mean does exactly that.
        """
        eigenvalues, vectors = self._spectrum
        precision = 1 + values["region.lambda"] * (eigenvalues - 1)
        return product(vectors - vectors.mean(axis=0), values["region.sd"] * precision**-0.5 * standard)


def make_regions(groups: Partition, adjacency: Adjacency | None, outbreak: Outbreak) -> Regions:
    if groups.n_clusters > MAX_REGIONS:
        raise InputError(
            f"There are {groups.n_clusters:,} regions, past the limit of {MAX_REGIONS:,}. Use larger regions."
        )
    if adjacency is not None:
        pairs = neighbours(adjacency, groups.names)
    elif (positions := outbreak.positions) is None:
        raise InputError("Without positions, the regions' neighbours must be listed. Give --adjacency FILE.")
    else:
        parts = (
            [np.arange(len(positions))] if outbreak.populations is None else outbreak.populations.members()
        )
        pairs = np.concatenate([groups.labels[who[_nearby_pairs(positions[who])]] for who in parts])
    pairs = np.unique(np.sort(pairs.reshape(-1, 2), axis=1), axis=0)
    return Regions(groups.labels, groups.names, pairs[pairs[:, 0] != pairs[:, 1]])


def _nearby_pairs(positions: Floats) -> Ints:
    """Pairs with nobody inside the circle that has them at its ends: the Gabriel graph.

    Unlike the triangulation that contains it, it has no long edges around the rim of the map.
    """
    from scipy.spatial import Delaunay, KDTree, QhullError

    points = positions - positions.mean(axis=0)
    try:
        mesh = Delaunay(points)
    except QhullError:  # fewer than three points, or all on one line
        order = np.argsort(points[:, np.argmax(np.ptp(points, axis=0))], kind="stable")
        return np.column_stack([order[:-1], order[1:]])
    pairs = mesh.simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    ends = points[pairs]
    radius = np.hypot(*(ends[:, 0] - ends[:, 1]).T) / 2
    clear = KDTree(points).query(ends.mean(axis=1))[0] >= radius * (1 - 1e-9)
    # The triangulation leaves out repeated points, and names the vertex that stands for each.
    return np.concatenate([pairs[clear], mesh.coplanar[:, [0, 2]]]).astype(np.int64)

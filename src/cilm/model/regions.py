"""Regional effects on susceptibility, with the Leroux prior.

The effects u are normal with the precision (lambda · L + (1 − lambda) · I) / sd², where L is the Laplacian of the
graph of neighbouring regions. With lambda = 0 they are independent, and as it nears 1 each follows its neighbours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import product
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import UNIT
from cilm.reading.contacts.adjacency import Adjacency, neighbours
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError

MAX_REGIONS = 2000
"""The prior takes a dense matrix of regions by regions, which sets this limit."""
PARAMETERS = (
    Parameter("region.sd", "halfnormal(1)", "Spread of the regional effects, on the log scale"),
    Parameter("region.lambda", "beta(1.5, 1.5)", "Likeness of neighbouring regions", UNIT),
)


@dataclass(frozen=True, eq=False)
class Regions:
    """The regions of an outbreak, and which of them are neighbours."""

    labels: Ints
    """Each individual's region, as a place in `names`."""
    names: tuple[str, ...]
    neighbours: Ints
    """One row for each pair of adjacent regions."""

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of the Laplacian L."""
        adjacency = np.zeros((len(self.names), len(self.names)))
        one, other = self.neighbours.T
        adjacency[one, other] = adjacency[other, one] = 1.0
        eigenvalues, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
        return np.maximum(eigenvalues, 0.0), vectors

    def effects(self, standard: Vector, values: Values) -> Vector:
        """Turn independent standard normals into effects u that have the prior.

        Their mean cannot be told from alpha, so it is conditioned to be zero. A constant is an eigenvector of the
        precision, so subtracting the mean does exactly that.
        """
        eigenvalues, vectors = self._spectrum
        precision = 1 + values["region.lambda"] * (eigenvalues - 1)
        return product(vectors - vectors.mean(axis=0), values["region.sd"] * precision**-0.5 * standard)


def make_regions(groups: Partition, adjacency: Adjacency | None, outbreak: Outbreak) -> Regions:
    """Regions with the neighbours that the user listed or, failing that, those that their positions imply."""
    if groups.n_clusters > MAX_REGIONS:
        raise InputError(
            f"There are {groups.n_clusters:,} regions, past the limit of {MAX_REGIONS:,}.",
            "Use larger regions.",
            code="too-many-regions",
        )
    pairs = _neighbours_on_map(groups, outbreak) if adjacency is None else neighbours(adjacency, groups.names)
    pairs = np.unique(np.sort(pairs.reshape(-1, 2), axis=1), axis=0)
    return Regions(groups.labels, groups.names, pairs[pairs[:, 0] != pairs[:, 1]])


def _neighbours_on_map(groups: Partition, outbreak: Outbreak) -> Ints:
    """The regions of each pair of nearby individuals. Each separate population has a map of its own."""
    positions = outbreak.positions
    if positions is None:
        raise InputError(
            "Without positions, the regions' neighbours must be listed.",
            "Give --adjacency FILE.",
            code="needs-adjacency",
            options={"adjacency": None},
        )
    maps = [np.arange(len(positions))] if outbreak.populations is None else outbreak.populations.members()
    return np.concatenate([groups.labels[who[_nearby_pairs(positions[who])]] for who in maps])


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
    nearest_to_middle, _ = KDTree(points).query(ends.mean(axis=1))
    clear = nearest_to_middle >= radius * (1 - 1e-9)
    # The triangulation leaves out repeated points, and names the vertex that stands for each.
    return np.concatenate([pairs[clear], mesh.coplanar[:, [0, 2]]]).astype(np.int64)

"""The spark between clusters, for the cells in which someone is at risk."""

from copy import copy

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import incidence, product, sum_of_products
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import BoundModel
from cilm.model.coincidence import check_centroids
from cilm.model.parameters import Values
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.indices import ranges
from cilm.runtime.limits import require_memory
from cilm.runtime.notices import Notice

_LEAST_SEPARATION = 0.1  # of a cluster's radius, between its centroid and the next


class Between:
    """A link joins one of `cells` to another cluster that has someone infectious at the same step."""

    def __init__(self, timeline: Timeline, cells: Ints) -> None:
        self.bound, self.spark, self.n_cells = timeline.bound, timeline.rate.spark, len(cells)
        bound, n_steps = timeline.bound, timeline.n_steps
        active = np.flatnonzero(timeline.infectious @ timeline.transmits > 0)
        active = active[np.argsort(active % n_steps, kind="stable")]
        self.infectious, self.source_cluster = timeline.infectious[active], active // n_steps
        begin, end = (np.searchsorted(active % n_steps, cells % n_steps + shift) for shift in (0, 1))
        require_memory(100.0 * (end - begin).sum(), "The spark between clusters", "Use fewer clusters.")
        target, source = ranges(begin, end - begin)
        crossing = cells[target] != active[source]
        self.target, self.source = target[crossing], source[crossing]

        ends = cells[self.target], active[self.source]
        if self.spark.follows_infectious:
            self.pair, centroids = np.arange(len(self.target)), _infectious_centroids(timeline)
            self.cluster, other = (end // n_steps for end in ends)
            offsets = centroids[ends[0]] - centroids[ends[1]]
        else:
            clusters = np.array(ends) // n_steps
            if not bound.rate.vary(self.spark.parameters):  # then the decay is the same both ways
                clusters.sort(axis=0)
            distinct, self.pair = np.unique(clusters[0] * bound.n_clusters + clusters[1], return_inverse=True)
            self.cluster, other = np.divmod(distinct, bound.n_clusters)
            offsets = bound.centroids[self.cluster] - bound.centroids[other]
        self.distance = np.hypot(*offsets.T)
        check_centroids(bound, self.cluster, other, self.distance)
        self.weights: Floats | None = None
        """Once projected: for each cell, its weight on the decay at each distance."""

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        """Σ_l strength(n_l) · decay(D) for each cell."""
        if len(self.target) == 0:
            return np.zeros(self.n_cells)
        if self.weights is not None:
            return product(self.weights, self.decay(values))
        strength, decay = self.strength(values, transmissibility), self.decay(values)
        return sum_of_products(self.target, self.n_cells, decay, self.pair, strength, self.source)

    def strength(self, values: Values, transmissibility: Vector) -> Vector:
        loads = product(self.infectious, transmissibility)
        return self.spark.strength(loads, self.bound.local(values, self.source_cluster))

    def decay(self, values: Values) -> Vector:
        return self.spark.decay(self.distance, self.bound.local(values, self.cluster))

    def projected(self, kept: Ints, projection: Floats, strength: Floats) -> "Between":
        """For strengths that no parameter moves, where decay ≈ projection @ decay[kept]."""
        links = incidence(self.target, self.pair, (self.n_cells, len(self.distance)), strength[self.source])
        smaller = copy(self)
        smaller.distance, smaller.cluster = self.distance[kept], self.cluster[kept]
        smaller.weights = links @ projection
        return smaller


def _infectious_centroids(timeline: Timeline) -> Floats:
    """By cell. A cluster with nobody infectious keeps its ordinary centroid."""
    centroids = np.repeat(timeline.bound.centroids, timeline.n_steps, axis=0)
    counts = timeline.infectious.sum(axis=1)
    sums = timeline.infectious @ timeline.positions[timeline.sources.who]
    centroids[counts > 0] = sums[counts > 0] / counts[counts > 0, None]
    return centroids


def overlap_warnings(bound: BoundModel) -> list[Notice]:
    """A warning if two clusters lie on top of each other.

    A spark takes all the members of two clusters to be as far apart as their centroids, which then fails.
    """
    from scipy.spatial import KDTree

    if bound.partition is None or bound.n_clusters < 2 or not bound.rate.spark.between:
        return []
    offsets = bound.outbreak.coordinates("The spark") - bound.centroids[bound.labels]
    radii = np.sqrt(np.bincount(bound.labels, (offsets**2).sum(axis=1)) / bound.sizes)
    gaps, nearest = (found[:, 1] for found in KDTree(bound.centroids).query(bound.centroids, 2))
    worst = int((gaps - _LEAST_SEPARATION * radii).argmin())
    if gaps[worst] >= _LEAST_SEPARATION * radii[worst]:
        return []
    one, another = (bound.partition.names[cluster] for cluster in sorted((worst, nearest[worst])))
    gap = f"{gaps[worst]:.2g} {bound.outbreak.distance_unit or ''}".strip()
    return [
        Notice(
            f"Clusters {one} and {another} lie on top of each other, with centres only {gap} apart. The model takes "
            "all their members to be that close, which can distort its estimates.",
            "Try --clusters dpmm-spatial.",
            code="clusters-overlap",
            options={"clusters": "dpmm-spatial"},
        )
    ]

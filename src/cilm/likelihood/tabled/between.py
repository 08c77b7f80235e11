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

_LEAST_SEPARATION = 0.1
"""A cluster overlaps another if their centroids are closer than this share of its radius."""


class Between:
    """The spark between clusters in some cells, each of which is a cluster at a step.

    A *link* joins one of those cells to another cluster that has someone infectious at the same step. Many links can
    share one distance, so the decay is worked out only once for each.

    Attributes:
        target: For each link, its place in the cells that were given.
        source: For each link, its place among the cells that have someone infectious.
        pair: For each link, its place in `distance`.
        infectious: A sparse matrix of those cells with someone infectious, by the timeline's sources.
        source_cluster: The cluster of each of those cells.
        distance: The distinct distances between centroids.
        cluster: For each distance, the cluster whose parameters set its decay.
        weights: None, until `projected` makes it a matrix from the decay at each distance to the spark in each cell.
    """

    def __init__(self, timeline: Timeline, cells: Ints) -> None:
        self.bound = timeline.bound
        self.spark = timeline.rate.spark
        self.n_cells = len(cells)
        n_steps = timeline.n_steps
        active = np.flatnonzero(timeline.infectious @ timeline.transmits > 0)
        active = active[np.argsort(active % n_steps, kind="stable")]
        self.infectious = timeline.infectious[active]
        self.source_cluster = active // n_steps

        # The active cells are in order of step, so those at the step of each target form a range.
        begin = np.searchsorted(active % n_steps, cells % n_steps, side="left")
        end = np.searchsorted(active % n_steps, cells % n_steps, side="right")
        require_memory(100.0 * (end - begin).sum(), "The spark between clusters", "Use fewer clusters.")
        target, source = ranges(begin, end - begin)
        crossing = cells[target] != active[source]
        self.target = target[crossing]
        self.source = source[crossing]

        self._measure_distances(timeline, cells[self.target], active[self.source])
        self.weights: Floats | None = None

    def _measure_distances(self, timeline: Timeline, to_cell: Ints, from_cell: Ints) -> None:
        """Set `pair`, `cluster` and `distance`, for links that have these cells at their ends."""
        bound, n_steps = self.bound, timeline.n_steps
        if self.spark.follows_infectious:  # the centroids move, so each link has a distance of its own
            centroids = _infectious_centroids(timeline)
            self.pair = np.arange(len(to_cell))
            self.cluster = to_cell // n_steps
            other = from_cell // n_steps
            offsets = centroids[to_cell] - centroids[from_cell]
        else:
            clusters = np.array([to_cell, from_cell]) // n_steps
            if not bound.rate.vary(self.spark.parameters):  # then the decay is the same both ways
                clusters.sort(axis=0)
            distinct, self.pair = np.unique(clusters[0] * bound.n_clusters + clusters[1], return_inverse=True)
            self.cluster, other = np.divmod(distinct, bound.n_clusters)
            offsets = bound.centroids[self.cluster] - bound.centroids[other]
        self.distance = np.hypot(*offsets.T)
        check_centroids(bound, self.cluster, other, self.distance)

    def __call__(self, values: Values, transmissibility: Vector) -> Vector:
        """For each cell,  Σ strength(n) · decay(D)  over its links."""
        if len(self.target) == 0:
            return np.zeros(self.n_cells)
        if self.weights is not None:
            return product(self.weights, self.decay(values))
        strength, decay = self.strength(values, transmissibility), self.decay(values)
        return sum_of_products(self.target, self.n_cells, decay, self.pair, strength, self.source)

    def strength(self, values: Values, transmissibility: Vector) -> Vector:
        """strength(n) for each cell that has someone infectious, where n is their total transmissibility."""
        loads = product(self.infectious, transmissibility)
        return self.spark.strength(loads, self.bound.local(values, self.source_cluster))

    def decay(self, values: Values) -> Vector:
        """decay(D) at each distance."""
        return self.spark.decay(self.distance, self.bound.local(values, self.cluster))

    def projected(self, kept: Ints, projection: Floats, strength: Floats) -> "Between":
        """A copy that works out the decay at only the `kept` distances, where  decay ≈ projection @ decay[kept].

        The `strength` of each cell must be one that no parameter moves, since it is folded into the weights.
        """
        links = incidence(self.target, self.pair, (self.n_cells, len(self.distance)), strength[self.source])
        smaller = copy(self)
        smaller.distance = self.distance[kept]
        smaller.cluster = self.cluster[kept]
        smaller.weights = links @ projection
        return smaller


def _infectious_centroids(timeline: Timeline) -> Floats:
    """The centroid of the infectious in each cell. A cluster with nobody infectious keeps its ordinary centroid."""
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
    one_each = bound.outbreak.farms.first_flock
    labels = bound.labels[one_each]
    offsets = bound.outbreak.coordinates("The spark")[one_each] - bound.centroids[labels]
    radii = np.sqrt(np.bincount(labels, (offsets**2).sum(axis=1)) / bound.sizes)
    # The nearest centroid to each is itself, so it is the second that counts.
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

"""Distances of zero that would make a rate infinite, for the likelihood and the simulator alike."""

import numpy as np

from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, SharedPositions


def check_shared_positions(bound: BoundModel) -> None:
    kernel = bound.rate.kernel
    if kernel is None or np.isfinite(kernel.at(np.zeros(1), *[0.5] * len(kernel.priors))).all():
        return
    places = bound.outbreak.coordinates("A distance kernel") @ [1, 1j]  # complex numbers sort quickly
    ordered = np.sort(places)
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if len(shared):
        together = np.flatnonzero(places == places[np.isin(places, shared).argmax()])
        more = f" (as do those at {len(shared) - 1:,} other positions)" if len(shared) > 1 else ""
        raise SharedPositions(
            f"The individuals in {bound.outbreak.name(together)} share a position{more}, and the "
            f"{kernel.name} kernel is infinite at distance zero.",
            "Correct or merge them, or use --kernel offset-power. For several plots or seasons, give --separate.",
        )


def check_centroids(bound: BoundModel, one: Ints, other: Ints, distance: Floats) -> None:
    """For pairs of clusters. Centroids equal but for rounding would give an answer that depends on the origin."""
    rounding = 1e-13 * np.abs(bound.outbreak.coordinates("The spark")).max()
    for pair in np.flatnonzero((distance <= rounding) & (one != other))[:1]:
        assert bound.partition is not None
        names = " and ".join(bound.partition.names[k[pair]] for k in (one, other))
        raise InputError(
            f"Clusters {names} have the same centroid, so the {bound.model.spark} spark between them is "
            "infinite. Merge them, choose other clusters, or use --spark constant."
        )

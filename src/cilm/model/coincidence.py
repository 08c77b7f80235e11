"""Distances of zero that would make a rate infinite, for the likelihood and the simulator alike."""

import numpy as np

from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError, SharedPositions


def check_shared_positions(bound: BoundModel) -> None:
    """Refuse individuals who share a position, if the kernel is infinite at distance zero.

    The flocks of one farm are never there together, so they may share theirs.
    """
    kernel = bound.rate.kernel
    if kernel is None:
        return
    any_parameters = [0.5] * len(kernel.priors)
    if np.isfinite(kernel.at(np.zeros(1), *any_parameters)).all():
        return
    one_each = bound.outbreak.farms.first_flock
    places = bound.outbreak.coordinates("A distance kernel")[one_each] @ [
        1,
        1j,
    ]  # complex numbers sort quickly
    ordered = np.sort(places)
    shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    if not len(shared):
        return
    sharing = np.flatnonzero(np.isin(places, shared))
    at_first = one_each[places == places[sharing[0]]]
    more = f" (as do those at {len(shared) - 1:,} other positions)" if len(shared) > 1 else ""
    raise SharedPositions(
        f"The individuals in {bound.outbreak.name(at_first)} share a position{more}, and the "
        f"{kernel.name} kernel is infinite at distance zero.",
        "Correct or merge them, or use --kernel offset-power. For several plots or seasons, give --separate.",
        code="shared-positions",
        rows=bound.outbreak.rows_of(one_each[sharing]),
        options={"kernel": "offset-power", "separate": None},
    )


def check_centroids(bound: BoundModel, one: Ints, other: Ints, distance: Floats) -> None:
    """Refuse any of these pairs of clusters whose centroids, a `distance` apart, are in the same place.

    Centroids that differ only by rounding count as the same, or the answer would depend on the map's origin.
    """
    rounding = 1e-13 * np.abs(bound.outbreak.coordinates("The spark")).max()
    coincident = np.flatnonzero((distance <= rounding) & (one != other))
    if not len(coincident):
        return
    assert bound.partition is not None
    names, pair = bound.partition.names, coincident[0]
    raise InputError(
        f"Clusters {names[one[pair]]} and {names[other[pair]]} have the same centroid, so the {bound.model.spark} "
        "spark between them is infinite.",
        "Merge them, choose other clusters, or use --spark constant.",
        code="shared-centroid",
        options={"spark": "constant"},
    )

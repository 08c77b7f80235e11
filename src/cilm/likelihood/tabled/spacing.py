"""How far apart the individuals are."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.model.bound import BoundModel
from cilm.model.coincidence import check_shared_positions
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.parallel import available_threads


class Spacing(NamedTuple):
    """The range of the distances in a population, which a grid must cover."""

    rank: Ints
    """Each individual's place in an order that keeps neighbours together."""
    least: float
    """The smallest distance that is not zero."""
    most: float
    """The diagonal of the box that holds everyone."""
    has_zero: bool
    """Whether any two individuals share a position, apart from the flocks of one farm, which never meet."""
    typical: float = 0.0
    """The median distance from a position to the nearest other."""


_measured: WeakKeyDictionary[Outbreak, Spacing] = WeakKeyDictionary()
"""Each outbreak is measured only once, since an analysis makes dozens of likelihoods."""


def measure_spacing(bound: BoundModel) -> Spacing:
    """The spacing of a model's outbreak. Shared positions are refused if the kernel is infinite at them."""
    if (spacing := _measured.get(bound.outbreak)) is None:
        farms = bound.outbreak.farms
        by_farm = _measure(bound.outbreak.coordinates("A distance kernel")[farms.first_flock])
        spacing = _measured[bound.outbreak] = by_farm._replace(rank=by_farm.rank[farms.of])
    if spacing.has_zero:
        check_shared_positions(bound)
    return spacing


def _measure(positions: Floats) -> Spacing:
    from scipy.spatial import KDTree

    # As complex numbers, positions sort quickly. A tree of repeated points would be slow to search.
    distinct, which = np.unique(positions @ [1, 1j], return_inverse=True)
    has_zero = len(distinct) < len(positions)
    points = np.column_stack([distinct.real, distinct.imag])
    tree = KDTree(points, balanced_tree=False)
    rank = np.empty(len(points), np.int64)
    rank[tree.indices] = np.arange(len(points))
    if len(points) == 1:
        return Spacing(rank[which], 1.0, 1.0, has_zero)
    nearest = tree.query(points[tree.indices], k=[2], workers=available_threads())[0]
    least = nearest.min()
    most = np.hypot(*np.ptp(points, axis=0))
    if not (least > 1e-100 and most < 1e100):
        raise InputError(
            f"Distances run from {least:g} to {most:g}, too extreme to compute with.",
            "Check --x and --y.",
            code="extreme-distances",
            options={"x": None, "y": None},
        )
    return Spacing(rank[which], float(least), float(most), has_zero, float(np.median(nearest)))

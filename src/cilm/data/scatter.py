"""Random points in the areas of a map: one for each host or, where there are too many, one for several.

Host number k of an area has a point that depends only on the seed, the area's name and k. So nothing depends on the
order of any rows, and a new case takes the place of one host and moves no other.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.areas import Areas
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.indices import ranges

_MOST_TRIES = 1000
"""How often a point is drawn in the rectangle around a polygon, before any point of the polygon serves."""

_EVEN_SHARE = 1 / 3
"""At most this share of the individuals is spread evenly over the hosts. The rest are added near the cases."""

_DRAWN_FOR_EACH_KEPT = 6
"""At most this many points are drawn for each individual that may be placed."""


class Scattered(NamedTuple):
    """The individuals that were placed, in order of area and rank."""

    area: Ints
    rank: Ints
    points: Floats
    """Their positions, in the map's coordinates."""
    stands_for: Floats


def scatter(areas: Areas, n_taken: Ints, n_left: Ints, cases: Floats, seed: int, most: int) -> Scattered:
    """Place the hosts that are left in each area, once those of the user's rows have taken the first ranks.

    If there are more than `most`, up to that many stand for them all, and those are densest near the `cases`.
    """
    # Every area needs one individual, and that must leave some for the surroundings of the cases.
    most = max(most, round(np.count_nonzero(n_left) / _EVEN_SHARE))
    if n_left.sum() > most:
        return _one_for_many(areas, n_taken, n_left, cases, seed, most)
    area, rank = ranges(n_taken, n_left)
    return Scattered(area, rank, points_in(areas, area, rank, seed), np.ones(len(area)))


def points_in(areas: Areas, area: Ints, rank: Ints, seed: int) -> Floats:
    """The point of each of some hosts, which is uniform over its area."""
    keys = _mixed(pd.util.hash_array(areas.names.astype(object)) ^ _mixed(np.array([seed], np.uint64)))
    keys = _mixed(keys[area] + rank.astype(np.uint64))
    if areas.polygons is not None:
        return _points_in_polygons(areas.outlines(), area, keys)
    offsets = np.column_stack([_uniform(keys, 0), _uniform(keys, 1)]) - 0.5
    return areas.centres[area] + offsets * areas.sizes[area]


def _mixed(keys: np.ndarray) -> np.ndarray:
    """SplitMix64's scrambling of some 64-bit integers. NumPy's generators cannot be started from an array of seeds."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _uniform(keys: np.ndarray, draw: int) -> Floats:
    """One of each key's sequence of uniform numbers from 0 to 1."""
    return (_mixed(keys + np.uint64(draw)) >> np.uint64(11)) / 2.0**53


def _points_in_polygons(polygons: np.ndarray, area: Ints, keys: np.ndarray) -> Floats:
    """Choose a part of each polygon, such as an island, by its size. Then draw points around it until one is inside."""
    import shapely

    parts, owner = shapely.get_parts(polygons, return_index=True)
    sizes = shapely.area(parts)
    # The parts of polygon a divide the interval from a to a + 1 among them.
    ends = np.cumsum(sizes / np.bincount(owner, sizes)[owner])
    part = np.searchsorted(ends, area + _uniform(keys, 0))
    part = np.clip(part, np.searchsorted(owner, area), np.searchsorted(owner, area, side="right") - 1)

    corners = shapely.get_coordinates(shapely.oriented_envelope(parts)).reshape(-1, 5, 2)
    start, along, across = corners[:, 0], corners[:, 1] - corners[:, 0], corners[:, 3] - corners[:, 0]
    shapely.prepare(parts)
    points = shapely.get_coordinates(shapely.point_on_surface(parts))[part]
    waiting = np.arange(len(area))
    for attempt in range(_MOST_TRIES):
        if not len(waiting):
            break
        own = part[waiting]
        u, v = (_uniform(keys[waiting], 2 * attempt + axis)[:, None] for axis in (1, 2))
        drawn = start[own] + u * along[own] + v * across[own]
        is_inside = shapely.contains_xy(parts[own], *drawn.T)
        points[waiting[is_inside]] = drawn[is_inside]
        waiting = waiting[~is_inside]
    return points


def _one_for_many(
    areas: Areas, n_taken: Ints, n_left: Ints, cases: Floats, seed: int, most: int
) -> Scattered:
    """Keep a sample of the hosts, each with a weight of one over its chance of being kept.

    A host at a distance d from the nearest case is kept with the chance  detail / (density · d²),  within limits. Each
    doubling of the distance then gets about as many individuals, which suits a kernel of any scale. The settings are
    powers of 2, so that a few new cases seldom change them.
    """
    import shapely
    from scipy.spatial import KDTree

    nearest_case = KDTree(cases)
    extents = areas.sizes.prod(axis=1) if areas.polygons is None else shapely.area(areas.outlines())
    density = n_left / extents
    least_distance = np.maximum(nearest_case.query(areas.centres)[0] - np.hypot(*areas.sizes.T) / 2, 0)

    most_drawn = _DRAWN_FOR_EACH_KEPT * most
    least_chance = _power_of_two(_EVEN_SHARE * most / n_left.sum())
    most_chance = _power_of_two(min(most_drawn / 2 / max(n_left[least_distance == 0].sum(), 1), 1))

    def n_kept(area: Ints | slice, distance: Floats, detail: float) -> Ints:
        """How many of an area's hosts would be kept, if all were at this distance from a case."""
        with np.errstate(divide="ignore"):
            chance = np.clip(detail / (density[area] * distance**2), least_chance, most_chance)
        return np.ceil(n_left[area] * chance).astype(np.int64)

    details = _power_of_two(most) / 2.0 ** np.arange(40)
    for first in range(len(details)):
        n_drawn = n_kept(slice(None), least_distance, details[first])
        if n_drawn.sum() <= most_drawn:
            break
    area, order = ranges(np.zeros_like(n_drawn), n_drawn)
    points = points_in(areas, area, n_taken[area] + order, seed)
    distance = nearest_case.query(points)[0]
    for detail in details[first:]:
        limit = n_kept(area, distance, detail)
        kept = np.flatnonzero(order < limit)
        if len(kept) <= most:
            break
    area = area[kept]
    stands_for = _adding_up(n_left[area] / limit[kept], area, n_left)
    return Scattered(area, n_taken[area] + order[kept], points[kept], stands_for)


def _power_of_two(value: float) -> float:
    """The greatest power of 2 that is not above a number."""
    return float(2.0 ** np.floor(np.log2(value)))


def _adding_up(weights: Floats, area: Ints, totals: Ints) -> Floats:
    """Scale the part of each weight that is above 1, so that every area's weights add up to its total."""
    n_kept = np.bincount(area, minlength=len(totals))
    excess = weights - 1
    # Where all the weights are 1, any shortfall is shared evenly.
    excess = np.where(np.bincount(area, excess, len(totals))[area] > 0, excess, 1.0)
    return 1 + excess * (totals - n_kept)[area] / np.bincount(area, excess, len(totals))[area]

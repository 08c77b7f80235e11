"""Choosing, for each site, the nearest others, whose shortfalls are summed and not sampled as blocked contacts."""

from itertools import chain

import numpy as np

from cilm.likelihood.incremental.arrays.setup import Nearest, Setup
from cilm.likelihood.incremental.building.episodes import first_of_each_site, owners
from cilm.likelihood.incremental.building.memory import copied
from cilm.likelihood.incremental.building.record import row_starts

_MARGIN = (
    1e-7  # The radius stays this share clear of the next site, so that rounding cannot count a site twice.
)


def can_sample_blocked(setup: Setup) -> bool:
    """Whether there are shortfalls, and all are from absences and zones. Any other could be negative."""
    shortfalls = setup.sites.shortfalls
    own_class = setup.sites.s_class[owners(shortfalls.starts)]
    return len(own_class) > 0 and bool((shortfalls.s_class == own_class).all())


def find_nearest(setup: Setup, n_nearest: int, least_radius: float) -> Nearest:
    """Take the `n_nearest` sites of each one's cluster, and any more that are within `least_radius`."""
    from scipy.spatial import KDTree

    sites = setup.sites
    extent = float(np.hypot(np.ptp(sites.x), np.ptp(sites.y))) or 1.0
    cluster = setup.individuals.cluster[first_of_each_site(setup.individuals.site)]
    points = np.column_stack([sites.x, sites.y, 4 * extent * cluster])  # which keeps the clusters apart
    to_next = KDTree(points).query(points, [n_nearest + 2])[0][:, 0]  # The first is the site itself.
    radius = np.maximum(to_next * (1 - _MARGIN), least_radius * (1 + _MARGIN))
    has_all = radius > extent
    radius[has_all] = 2 * extent

    candidates = np.flatnonzero(np.diff(sites.shortfalls.starts))
    lists = KDTree(points[candidates]).query_ball_point(points, radius, return_sorted=True)
    site = np.repeat(np.arange(len(points)), [len(each) for each in lists])
    other = candidates[np.fromiter(chain.from_iterable(lists), np.int64, len(site))]
    starts = row_starts(site[other != site], len(points))
    return Nearest(
        sites=copied(other[other != site], np.int32),
        start=copied(starts[:-1]),
        end=copied(starts[1:]),
        squared_radius=np.where(has_all, np.inf, radius**2),
    )

"""Giving an outbreak's individuals their invented positions, and placing them afresh."""

from dataclasses import replace

import numpy as np

from cilm.data.hosts import NO_AREA, NO_ROW, Hosts
from cilm.data.outbreak import Outbreak
from cilm.data.scatter import Scattered, points_in, scatter
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError


def placed_again(outbreak: Outbreak, seed: int) -> Outbreak:
    """The same outbreak, with every invented position drawn from another seed.

    Everyone keeps their place in the arrays, unless one stands for many. Then only those of the user's rows do.
    """
    hosts = _hosts_of(outbreak)._replace(seed=seed)
    outbreak = with_invented_positions(replace(outbreak, hosts=hosts), hosts.is_placed)
    if not hosts.is_thinned:
        return outbreak

    assert outbreak.rows is not None
    has_row = outbreak.rows != NO_ROW
    n_left = np.rint(hosts.by_area(hosts.stands_for * ~has_row)).astype(np.int64)
    scattered = scatter_around(outbreak.take(np.flatnonzero(has_row)), n_left)
    # Each of the new takes the blank record and the covariates of one that was placed in its area before.
    one_in_area = np.zeros(len(n_left), np.int64)
    one_in_area[hosts.area[~has_row]] = np.flatnonzero(~has_row)
    copies = outbreak.take(np.append(np.flatnonzero(has_row), one_in_area[scattered.area]))
    return ending_with(copies, scattered)


def with_invented_positions(outbreak: Outbreak, marked: Bools) -> Outbreak:
    """The outbreak with some individuals moved to the points of the hosts whose places they took.

    That forgets where in its area a case was. One that lies in no area stays where it is.
    """
    hosts = _hosts_of(outbreak)
    who = np.flatnonzero(marked & (hosts.area != NO_AREA))
    if not len(who):
        return outbreak
    return _moved(outbreak, who, points_in(hosts.areas, hosts.area[who], hosts.rank[who], hosts.seed))


def scatter_around(outbreak: Outbreak, n_left: Ints) -> Scattered:
    """Place this many more hosts in each area of an outbreak that has only the individuals of the user's rows."""
    hosts = _hosts_of(outbreak)
    assert outbreak.location is not None
    points = hosts.systems.on_map(outbreak.location.given)
    is_on_map = np.isfinite(points).all(axis=1)
    is_case = is_on_map & np.isfinite(outbreak.case_times)
    n_taken = hosts.by_area(np.ones(len(outbreak))).astype(np.int64)
    cases = points[is_case if is_case.any() else is_on_map]
    return scatter(hosts.areas, n_taken, n_left, cases, hosts.seed, hosts.most_placed)


def ending_with(outbreak: Outbreak, scattered: Scattered) -> Outbreak:
    """The outbreak with its last individuals made into those that were scattered."""
    hosts, first = _hosts_of(outbreak), len(outbreak) - len(scattered.area)
    hosts = hosts._replace(
        area=np.append(hosts.area[:first], scattered.area),
        rank=np.append(hosts.rank[:first], scattered.rank),
        is_listed=np.append(hosts.is_listed[:first], np.zeros(len(scattered.area), bool)),
        stands_for=np.append(hosts.stands_for[:first], scattered.stands_for),
    )
    ids = np.append(outbreak.ids[:first].astype(str), invented_ids(hosts, scattered.area, scattered.rank))
    who = np.arange(first, len(outbreak))
    return _moved(replace(outbreak, hosts=hosts, ids=ids), who, scattered.points) if len(who) else outbreak


def invented_ids(hosts: Hosts, area: Ints, rank: Ints) -> np.ndarray:
    """The ids of some individuals that have none of their own, such as "Mugumu#12"."""
    numbers = (rank + 1).astype(f"U{len(str(rank.max(initial=0) + 1))}")
    return np.strings.add(np.strings.add(hosts.areas.names.astype(str), "#")[area], numbers)


def _hosts_of(outbreak: Outbreak) -> Hosts:
    if outbreak.hosts is None:
        raise InputError(
            "This outbreak lists all of its individuals, so none of them was placed.", code="no-placed-hosts"
        )
    return outbreak.hosts


def _moved(outbreak: Outbreak, who: Ints, points: Floats) -> Outbreak:
    """The outbreak with some individuals at invented points of the map, in every form in which it holds positions."""
    hosts, location = _hosts_of(outbreak), outbreak.location
    assert location is not None and outbreak.positions is not None

    def changed(values: np.ndarray, new: np.ndarray | bool | None) -> np.ndarray:
        values = values.copy()
        values[who] = new
        return values

    location = location._replace(given=changed(location.given, hosts.systems.as_given(points)))
    if location.degrees is not None:
        location = location._replace(degrees=changed(location.degrees, hosts.systems.in_degrees(points)))
    coordinates = {name: location.given[:, axis] for axis, name in enumerate(location.names)}
    return replace(
        outbreak,
        positions=changed(outbreak.positions, hosts.on_plane(points)),
        location=location,
        covariates=outbreak.covariates.assign(**coordinates),
        hosts=hosts._replace(is_placed=changed(hosts.is_placed, True)),
    )

"""Laying out who is there when, and with which weights: the episodes, the sites, and the sites' shortfalls."""

import numpy as np

from cilm.likelihood.incremental.arrays.setup import (
    Episodes,
    Individuals,
    Nearest,
    Shortfalls,
    Sites,
    SparkCounts,
    Time,
)
from cilm.likelihood.incremental.building.memory import copied
from cilm.likelihood.incremental.building.outputs import Outputs
from cilm.likelihood.incremental.building.record import row_starts, to_steps
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Bools, Ints


def lay_out_episodes(
    bound: BoundModel, outputs: Outputs, place: Ints, last_present: Ints, n_steps: int
) -> Episodes:
    """The model's episodes in the engine's steps, cut short at each removal.

    `place` is the engine's number for each of the outbreak's individuals, and `last_present` is in the engine's order.
    """
    assert bound.observation is not None
    given = bound.episodes
    who = place[given.who]
    start = to_steps(bound.observation, given.first, 0, n_steps)
    end = np.minimum(to_steps(bound.observation, given.last + 1, 0, n_steps), last_present[who] + 1)
    rows = np.flatnonzero(start < end) if given.changing else np.zeros(0, np.int64)
    rows = rows[np.lexsort((start[rows], who[rows]))]
    return Episodes(
        starts=row_starts(who[rows], len(place)),
        start=copied(start[rows]),
        end=copied(end[rows]),
        s_class=copied(outputs.s_classes.of[rows]),
        t_class=copied(outputs.t_classes.of[rows]),
        z_class=copied(outputs.z_classes.of[rows]),
        zone=copied(given.zone[rows]),
    )


def owners(starts: Ints) -> Ints:
    """The owner of each row, from where each owner's rows start."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def number_sites(bound: BoundModel, order: Ints) -> Ints:
    """Each individual's site, in the engine's order. Sites are numbered as they first come in that order."""
    keys = bound.outbreak.farms.of[order] * bound.n_clusters + bound.labels[order]
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which]


def first_of_each_site(site: Ints) -> Ints:
    """By site, the first individual that stands there."""
    return np.unique(site, return_index=True)[1]


def find_counted(site: Ints, episodes: Episodes, time: Time) -> Bools:
    """One individual for each site that is in use at some step of the window."""
    is_in_window = episodes.end > time.window_start
    is_counted = np.zeros(len(site), bool)
    is_counted[first_of_each_site(site)[site[owners(episodes.starts)[is_in_window]]]] = True
    return is_counted


def count_for_spark(individuals: Individuals, episodes: Episodes, is_changing: bool) -> SparkCounts:
    """The changes in the number who are there, by class of Z."""
    if is_changing:
        z_class, cluster = (
            np.tile(episodes.z_class, 2),
            np.tile(individuals.cluster[owners(episodes.starts)], 2),
        )
        step, change = np.append(episodes.start, episodes.end), np.repeat([1.0, -1.0], len(episodes.start))
    else:
        z_class, cluster = (
            individuals.z_class[individuals.is_present],
            individuals.cluster[individuals.is_present],
        )
        step, change = np.zeros(len(z_class), np.int64), np.ones(len(z_class))
    keys = z_class * (step.max(initial=0) + 1) + step
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    total = np.bincount(which, change, len(first)).astype(float)
    rows = first[total != 0]
    return SparkCounts(copied(z_class[rows]), copied(cluster[rows]), copied(step[rows]), total[total != 0])


def lay_out_sites(
    individuals: Individuals, episodes: Episodes, time: Time, empty: int, is_changing: bool
) -> Sites:
    """The sites, with every shortfall in a cluster summed exactly. `empty` is the place of the z of an empty site."""
    first = first_of_each_site(individuals.site) if is_changing else np.zeros(0, np.int64)
    s_class = individuals.s_class[first]
    shortfalls = _find_shortfalls(individuals, episodes, s_class, time, empty)
    cluster = individuals.cluster[first]
    listed = np.flatnonzero(np.diff(shortfalls.starts))
    nearest = Nearest(
        sites=copied(listed, np.int32),
        start=copied(np.searchsorted(cluster[listed], cluster, side="left")),
        end=copied(np.searchsorted(cluster[listed], cluster, side="right")),
        squared_radius=np.full(len(first), np.inf),
    )
    x, y = copied(individuals.x[first], np.float64), copied(individuals.y[first], np.float64)
    return Sites(x, y, copied(s_class), shortfalls, nearest)


def _find_shortfalls(
    individuals: Individuals, episodes: Episodes, s_class: Ints, time: Time, empty: int
) -> Shortfalls:
    """The gaps around each site's episodes, and those of its episodes in which it is not at its own class of S."""
    rows = np.flatnonzero(episodes.end > time.window_start)
    site = individuals.site[owners(episodes.starts)[rows]]
    order = np.lexsort((episodes.start[rows], site))
    rows, site = rows[order], site[order]
    start, end, zone = episodes.start[rows], episodes.end[rows], episodes.zone[rows]
    differs = (zone != 0) | (episodes.s_class[rows] != s_class[site])

    # A gap comes before every episode, and one more after each site's last. Most have no steps.
    is_first, is_last = np.diff(site, prepend=-1) != 0, np.diff(site, append=-1) != 0
    gap_site = np.append(site, site[is_last])
    gap_start = np.append(np.where(is_first, 0, np.roll(end, 1)), end[is_last])
    gap_end = np.append(start, np.full(is_last.sum(), time.horizon))

    site = np.append(site[differs], gap_site)
    start = np.maximum(np.append(start[differs], gap_start), time.window_start)
    end = np.minimum(np.append(end[differs], gap_end), time.horizon)
    true_class = np.append(episodes.s_class[rows][differs], s_class[gap_site])
    zone = np.append(zone[differs], np.full(len(gap_site), empty))
    kept = np.flatnonzero(start < end)
    kept = kept[np.lexsort((start[kept], site[kept]))]
    columns = (copied(column[kept]) for column in (start, end, true_class, zone))
    return Shortfalls(row_starts(site[kept], len(s_class)), *columns)


def count_steps_in_lookback(
    individuals: Individuals, episodes: Episodes, time: Time, is_changing: bool
) -> int:
    """The steps of the lookback in which each individual is there, summed over everyone."""
    if is_changing:
        return int(np.maximum(np.minimum(episodes.end, time.window_start) - episodes.start, 0).sum())
    return int(np.minimum(individuals.last_present + 1, time.window_start).sum())

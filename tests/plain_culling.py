"""Records of outbreaks under rings and other kinds of culling, from a plain simulator.

The simulator shares no code with the package, and its teams can be late, take weekends off and spare some, as no
model's do. Only the last three functions use the package.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import cilm
from cilm.model.bound import bind
from cilm.model.response.cull_record import RingRule

NEVER = np.inf


@dataclass
class Culling:
    """How those who are not known cases are culled. Distances are in typical spacings between neighbours."""

    radius: float = -1.0
    lag: int = 1
    capacity: float = NEVER
    cases_first: bool = False
    nearest_first: bool = False
    start: int = 12
    """The first step with culls."""
    end: float = NEVER
    widened: tuple[float, float] = (NEVER, 0.0)
    """A step, and the radius of the rings that fall due from then on."""
    extra_lag: int = 0
    """Each waits up to this many steps more, at random."""
    weekends_off: bool = False
    spared: float = 0.0
    """The share that no ring takes."""
    scattered: float = 0.0
    """Each one's chance, at each step, of a cull that has nothing to do with any case."""
    contacts: float = 0.0
    """The mean number of each case's contacts that are traced and culled. Most are near it."""


def culled_outbreak(culling, seed, size=1500, today=40, unit=1.0):
    """A table of x, y, infected, detected and removed, as known at the end of today."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, np.sqrt(size), (size, 2))
    infected, detected, removed, due = np.full((4, size), NEVER)
    delays, extra = rng.integers(3, 8, size), rng.integers(culling.extra_lag + 1, size=size)
    is_spared, nearest = rng.random(size) < culling.spared, np.full(size, NEVER)

    def distances(j):
        return np.hypot(*(points - points[j]).T)

    def kernel(j):
        return 1 / (1 + (distances(j) / 2) ** 3)

    for t in range(today + 1):
        pressure = sum(map(kernel, np.flatnonzero((infected + 1 < t) & (t <= removed))), np.zeros(size))
        is_new = (infected == NEVER) & (t <= removed) & (rng.random(size) < 0.007 * pressure + 0.001)
        infected[is_new] = t
        detected[(infected + delays == t) & (t <= removed)] = t
        is_removed_case = (detected + 1 == t) & (removed > t)
        removed[is_removed_case] = t
        if not culling.start <= t <= culling.end:
            continue

        radius = culling.widened[1] if t >= culling.widened[0] else culling.radius
        for j in np.flatnonzero(detected + culling.lag == t):
            in_ring = (distances(j) <= radius) & ~is_spared & (np.arange(size) != j)
            due[in_ring] = np.minimum(due, t + extra)[in_ring]
            nearest[in_ring] = np.minimum(nearest, distances(j))[in_ring]
            traced = rng.random(size) < culling.contacts * kernel(j) / kernel(j).sum()
            due[traced] = np.minimum(due[traced], t)
        removed[(rng.random(size) < culling.scattered) & (removed > t) & (detected > t)] = t
        if not (culling.weekends_off and t % 7 >= 5):
            waiting = np.flatnonzero((due <= t) & (removed > t))
            keys = (due, nearest) if culling.nearest_first else (nearest, due)
            room = culling.capacity - (is_removed_case.sum() if culling.cases_first else 0)
            removed[waiting[np.lexsort([key[waiting] for key in keys])][: int(np.clip(room, 0, size))]] = t

    times = {"infected": infected, "detected": detected, "removed": removed}
    return pd.DataFrame({"x": points[:, 0] * unit, "y": points[:, 1] * unit, **times}).replace(NEVER, np.nan)


def read_detections(table, **options):
    columns = {"detected": "detected", "removed": "removed", "never": "none"}
    return cilm.read_outbreak(table.drop(columns="infected"), latent=1, **columns | options)


def bound_to(table, today=40, **settings):
    return bind(cilm.Model(delay=4, **settings), read_detections(table), (1, today), 0)


def found_rules(table, today=40):
    bound = bound_to(table, today, rings="auto")
    return [RingRule.of(control, bound.outbreak.calendar) for control in bound.model.response]

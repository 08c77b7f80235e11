"""Who was exposed to whom, and for how many steps."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.pairs import PairList
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled


class Spells(NamedTuple):
    """Stretches of steps, both ends included, that individuals spend at risk or infectious.

    Each lies within one episode, and they are sorted by cluster. Steps count from the window's first.
    """

    who: Ints
    cluster: Ints
    first: Ints
    last: Ints
    episode: Ints

    def take(self, index: Ints | slice) -> "Spells":
        return Spells(*(column[index] for column in self))

    def joined(self, *others: "Spells") -> "Spells":
        return Spells(*map(np.concatenate, zip(self, *others, strict=True)))

    def run_starts(self) -> Ints:
        """Where runs of spells with the same cluster and steps begin, and then their total number."""
        return starts_of_runs(self.cluster, self.first, self.last)


def starts_of_runs(*columns: Ints) -> Ints:
    if len(columns[0]) == 0:
        return np.zeros(1, np.int64)
    changes = np.any([np.diff(column) != 0 for column in columns], axis=0)
    return np.concatenate([[0], np.flatnonzero(changes) + 1, [len(columns[0])]])


@compiled
def _list_sources(runs: Spells, sources: Spells, begin: Ints, end: Ints, listed: Ints, steps: Floats) -> Ints:
    """Count each run's sources and, if there is room, list them with their steps of overlap."""
    starts = np.zeros(len(runs.who) + 1, np.int64)
    n = 0
    for run in range(len(runs.who)):
        for j in range(begin[run], end[run]):
            overlap = min(runs.last[run], sources.last[j]) - max(runs.first[run], sources.first[j]) + 1
            if overlap > 0:
                if n < len(listed):
                    listed[n], steps[n] = j, overlap
                n += 1
        starts[run + 1] = n
    return starts


def _listing(at_risk: Spells, sources: Spells, room: int) -> tuple[Ints, Ints, Floats, Ints]:
    target_starts = at_risk.run_starts()
    runs = at_risk.take(target_starts[:-1])
    begin, end = (np.searchsorted(sources.cluster, runs.cluster + shift) for shift in (0, 1))
    listed, steps = np.empty(room, np.int64), np.empty(room)
    return target_starts, listed, steps, _list_sources(runs, sources, begin, end, listed, steps)


def count_pairs(at_risk: Spells, sources: Spells) -> int:
    target_starts, _, _, listed_starts = _listing(at_risk, sources, 0)
    return int(np.diff(target_starts) @ np.diff(listed_starts))


def list_pairs(at_risk: Spells, targets: Floats, sources: Spells, source_positions: Floats) -> PairList:
    """Pairs in the same cluster whose spells overlap, weighted by the steps that they share."""
    room = int(_listing(at_risk, sources, 0)[-1][-1])
    target_starts, listed, steps, listed_starts = _listing(at_risk, sources, room)
    return PairList(targets, target_starts, source_positions, listed, steps, listed_starts)

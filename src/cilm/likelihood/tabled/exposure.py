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
    """Each spell's row in the model's `Episodes`."""

    def take(self, index: Ints | slice) -> "Spells":
        return Spells(*(column[index] for column in self))

    def joined(self, *others: "Spells") -> "Spells":
        return Spells(*map(np.concatenate, zip(self, *others, strict=True)))

    def run_starts(self) -> Ints:
        """Where each *run* begins, and then the number of spells. A run is a series with the same cluster and steps.

        The spells of a run have the same sources, which need be listed only once for them all.
        """
        return starts_of_runs(self.cluster, self.first, self.last)


def starts_of_runs(*columns: Ints) -> Ints:
    """The first row of each series of rows that are alike in all the columns, and then the number of rows."""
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


def _runs(at_risk: Spells, sources: Spells) -> tuple[Ints, Spells, Ints, Ints]:
    """Where the runs of spells at risk start, the first spell of each, and the range of sources in its cluster."""
    starts = at_risk.run_starts()
    runs = at_risk.take(starts[:-1])
    begin = np.searchsorted(sources.cluster, runs.cluster, side="left")
    end = np.searchsorted(sources.cluster, runs.cluster, side="right")
    return starts, runs, begin, end


def _count_sources(runs: Spells, sources: Spells, begin: Ints, end: Ints) -> Ints:
    """Where each run's sources would start in a list of them all, and then the length of that list."""
    return _list_sources(runs, sources, begin, end, np.empty(0, np.int64), np.empty(0))


def count_pairs(at_risk: Spells, sources: Spells) -> int:
    """The number of pairs in the same cluster whose spells overlap."""
    target_starts, runs, begin, end = _runs(at_risk, sources)
    return int(np.diff(target_starts) @ np.diff(_count_sources(runs, sources, begin, end)))


def list_pairs(at_risk: Spells, targets: Floats, sources: Spells, source_positions: Floats) -> PairList:
    """Those pairs, each weighted by the steps that its spells share. `targets` are the positions of those at risk."""
    target_starts, runs, begin, end = _runs(at_risk, sources)
    n_listed = int(_count_sources(runs, sources, begin, end)[-1])
    listed = np.empty(n_listed, np.int64)
    shared_steps = np.empty(n_listed)
    listed_starts = _list_sources(runs, sources, begin, end, listed, shared_steps)
    return PairList(targets, target_starts, source_positions, listed, shared_steps, listed_starts)

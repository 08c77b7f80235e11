"""Who was infected, infectious and at risk when."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cilm.data.presence import Absences
from cilm.runtime.arrays import Bools, Floats, Ints


def is_infectious(onset: Any, removed: Any, t: Any) -> Any:
    """For arrays, or for single times in compiled code. NaN and infinity both mean never."""
    return (onset < t) & ~(removed < t)


@dataclass(frozen=True, eq=False)
class History:
    """One course of the epidemic, in steps, with NaN for never. An event at step t takes effect from t + 1."""

    infected: Floats
    onset: Floats
    removed: Floats
    absences: Absences | None = None

    def infectious(self, t: Any, who: Ints | slice = slice(None)) -> Bools:
        """Had it been there. `Episodes` say who was."""
        return is_infectious(self.onset[who], self.removed[who], t)

    def at_risk(self, t: Any) -> Bools:
        return ~(self.last_at_risk(np.inf) < t)

    def last_at_risk(self, last: float) -> Floats:
        return np.fmin(np.fmin(self.infected, self.removed), last)

    def last_escape(self, last: float) -> Floats:
        return np.fmin(self.last_at_risk(last), self.infected - 1)

    def infectious_steps(self, first: float = -np.inf, last: float = np.inf) -> tuple[Floats, Floats]:
        """Each one's first and last infectious step within a span. There are some where start <= end."""
        return np.maximum(self.onset + 1, first), np.fmin(self.removed, last)

    def count_infectious(self, labels: Ints, first: int, last: int) -> Floats:
        """By cluster (rows), at the steps from first to last (columns)."""
        start, end = self.infectious_steps(first, last)
        who, changes = np.flatnonzero(start <= end), np.zeros((labels.max() + 1, last - first + 2))
        start, end = start[who], end[who]
        if self.absences is not None:
            place, start, end = self.absences.cut(who, start, end)
            who = who[place]
        np.add.at(changes, (labels[who], (start - first).astype(int)), 1)
        np.add.at(changes, (labels[who], (end + 1 - first).astype(int)), -1)
        return np.cumsum(changes[:, :-1], axis=1)


class Histories(NamedTuple):
    """Sampled histories, each as a list of its infected. Their onsets and removals can lie after the window."""

    starts: Ints
    """Where each history's list begins, and then the total length."""
    who: Ints
    infected: Floats
    onset: Floats
    removed: Floats

    def history(self, number: int, culled: Floats) -> History:
        """`culled` has the removals that had been recorded by the window's end."""
        own = slice(*self.starts[number : number + 2])
        infected, onset, removed = np.full(len(culled), np.nan), np.full(len(culled), np.nan), culled.copy()
        who = self.who[own]
        infected[who], onset[who], removed[who] = self.infected[own], self.onset[own], self.removed[own]
        return History(infected, onset, removed)

"""Who was infected, infectious and at risk when."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cilm.data.presence import Absences
from cilm.runtime.arrays import Bools, Floats, Ints


def is_infectious(onset: Any, removed: Any, t: Any) -> Any:
    """Whether a case can transmit at step t, which it can if onset < t <= removed.

    It takes arrays, or single times in compiled code. NaN and infinity both mean never.
    """
    return (onset < t) & ~(removed < t)


@dataclass(frozen=True, eq=False)
class History:
    """One course of the epidemic, in steps, with NaN for never. An event at step t takes effect from t + 1.

    Only `count_infectious` allows for the absences. For the other methods, the model's `Episodes` say who was there.
    """

    infected: Floats
    onset: Floats
    removed: Floats
    absences: Absences | None = None

    def infectious(self, t: Any, who: Ints | slice = slice(None)) -> Bools:
        """Whether each individual, or each of `who`, is infectious at step t."""
        return is_infectious(self.onset[who], self.removed[who], t)

    def at_risk(self, t: Any) -> Bools:
        """Whether each individual could be infected at step t, as it was neither infected nor removed before."""
        return ~(self.last_at_risk(np.inf) < t)

    def last_at_risk(self, last: float) -> Floats:
        """The last step at which each individual is at risk: that of its infection or removal, or else `last`."""
        return np.fmin(np.fmin(self.infected, self.removed), last)

    def last_escape(self, last: float) -> Floats:
        """The last step, up to `last`, at which each individual is at risk and is not infected."""
        return np.fmin(self.last_at_risk(last), self.infected - 1)

    def infectious_steps(self, first: float = -np.inf, last: float = np.inf) -> tuple[Floats, Floats]:
        """Each individual's first and last infectious step within a span. It has some only if start <= end."""
        return np.maximum(self.onset + 1, first), np.fmin(self.removed, last)

    def count_infectious(self, labels: Ints, first: int, last: int) -> Floats:
        """How many are infectious and present, in each cluster (rows) at each step from first to last (columns).

        `labels` has each individual's cluster.
        """
        start, end = self.infectious_steps(first, last)
        who = np.flatnonzero(start <= end)
        start, end = start[who], end[who]
        if self.absences is not None:
            place, start, end = self.absences.cut(who, start, end)
            who = who[place]
        changes = np.zeros((labels.max() + 1, last - first + 2))
        np.add.at(changes, (labels[who], (start - first).astype(int)), 1)
        np.add.at(changes, (labels[who], (end + 1 - first).astype(int)), -1)
        return np.cumsum(changes[:, :-1], axis=1)


class Histories(NamedTuple):
    """Sampled histories, each as a list of those who were infected in it. The lists are laid end to end.

    Onsets and removals can lie after the window.
    """

    starts: Ints
    """Where each history's list begins, and then the total length."""
    who: Ints
    infected: Floats
    onset: Floats
    removed: Floats

    @classmethod
    def of(cls, lists: Sequence[tuple[Ints, Floats, Floats, Floats]]) -> "Histories":
        """From each history's infected, with their infections, onsets and removals."""
        starts = np.cumsum([0, *(len(who) for who, *_ in lists)])
        return cls(starts, *map(np.concatenate, zip(*lists, strict=True)))

    def listed(self, number: int) -> tuple[Ints, Floats, Floats, Floats]:
        """One of the lists that `of` takes."""
        own = slice(self.starts[number], self.starts[number + 1])
        return self.who[own], self.infected[own], self.onset[own], self.removed[own]

    def history(self, number: int, culled: Floats) -> History:
        """One of the histories, for everyone. `culled` has the removals that were recorded by the window's end."""
        who, *times = self.listed(number)
        history = History(np.full(len(culled), np.nan), np.full(len(culled), np.nan), culled.copy())
        history.infected[who], history.onset[who], history.removed[who] = times
        return history

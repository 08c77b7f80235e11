"""Each individual's time, split wherever it comes or goes, or one of its covariates changes."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.series import EVERYONE, Series
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.limits import require_memory

ABSENT = -1


class Episodes:
    """Rows of steps, both ends included, in which someone is there and the `series` do not change for them.

    Row i is individual i's first, which is empty if it is never there. So where nothing changes, a row and an
    individual are the same. Changes up to the step `opens` are not followed.
    """

    def __init__(self, outbreak: Outbreak, series: Sequence[Series], opens: int) -> None:
        size = self.n_individuals = len(outbreak)
        self.who: Ints = np.arange(size)
        self.first: Floats = np.broadcast_to(-np.inf, size)
        self.last: Floats = np.broadcast_to(np.inf, size)
        self.changing = False
        if not series and outbreak.absences is None:
            return
        changes = [np.column_stack([self.who, self.first]), *(_changes(each, size, opens) for each in series)]
        who, first = np.unique(np.concatenate(changes), axis=0).T
        last = np.where(np.diff(who, append=-1) == 0, np.roll(first, -1) - 1, np.inf)
        who = who.astype(np.int64)
        if outbreak.absences is not None:
            place, first, last = outbreak.absences.cut(who, first, last)
            real = (first < np.inf) & (last > -np.inf)
            who, first, last = who[place[real]], first[real], last[real]
        later = np.diff(who, prepend=-1) == 0
        self.who = np.append(self.who, who[later])
        self.first, self.last = np.append(self.last, first[later]), np.append(self.first, last[later])
        self.first[who[~later]], self.last[who[~later]] = first[~later], last[~later]
        self.changing = bool((self.first > -np.inf).any() or (self.last < np.inf).any())

    def __len__(self) -> int:
        return len(self.who)

    def within(self, first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
        """The rows that meet a stretch of steps given for each individual, and the ends of what they share."""
        first, last = np.maximum(first[self.who], self.first), np.minimum(last[self.who], self.last)
        rows = np.flatnonzero(first <= last)
        return rows, first[rows], last[rows]

    @cached_property
    def _in_order(self) -> tuple[Ints, np.ndarray]:
        """Complex numbers sort by their real part and then by the imaginary."""
        keys = self.who + 1j * np.clip(self.first, -1e18, 1e18)
        order = np.argsort(keys, kind="stable")
        return order, keys[order]

    def at(self, who: Ints, t: Any) -> Ints:
        """Each one's row at a step, or ABSENT."""
        if not self.changing:
            return np.broadcast_arrays(who, t)[0]
        order, keys = self._in_order
        row = order[np.searchsorted(keys, who + 1j * np.asarray(t), side="right") - 1]
        return np.where((self.who[row] == who) & (self.first[row] <= t) & (t <= self.last[row]), row, ABSENT)


def _changes(series: Series, size: int, opens: int) -> Floats:
    """Pairs of an individual and a step."""
    later = series.take(series.step > opens)
    shared, own = later.step[later.who == EVERYONE], later.take(later.who != EVERYONE)
    remedy = "Use it in a log-linear term of its own, or give it fewer changes."
    require_memory(200.0 * size * len(shared), f"Following {series.name} for each individual", remedy)
    who = np.append(own.who, np.repeat(np.arange(size), len(shared)))
    step = np.append(own.step, np.tile(shared, size))
    return np.column_stack([who, step])[series.at(who, step) != series.at(who, step - 1)].astype(float)

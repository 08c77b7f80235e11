"""Each individual's time, split wherever it comes or goes, one of its covariates changes, or a response does."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.presence import Absences
from cilm.data.series import EVERYONE, Series
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.limits import require_memory

ABSENT = -1
"""The row of an individual at a step when it is not there."""


class Episodes:
    """A table with a row for each stretch of steps in which someone is there, and its covariates do not change.

    Row i is individual i's first episode, which is empty if it is never there. Any later episodes follow those rows.
    So where nothing changes, a row and an individual are the same.

    Attributes:
        who: The individual of each row.
        first: Each row's first step, or −inf.
        last: Each row's last step, which is included, or inf.
        changing: Whether anyone has anything but one episode that lasts for ever.
        zone: For each row, 0 outside any zone that has an effect, or else the number from 1 of the zone's measure.
        isolated: Whether each row comes after its case was detected, in a model with isolation.
        whole: If a response has split the rows, the episodes as they were before. Their rows keep their numbers.
        parent: For each row, the row of `whole` that it is a part of.
    """

    whole: "Episodes | None" = None

    def __init__(self, outbreak: Outbreak, series: Sequence[Series], opens: int) -> None:
        """Split at absences, and wherever any of the time covariates in `series` changes after the step `opens`."""
        size = self.n_individuals = len(outbreak)
        self.who: Ints = np.arange(size)
        self.first: Floats = np.broadcast_to(-np.inf, size)
        self.last: Floats = np.broadcast_to(np.inf, size)
        self.changing = False
        self._label_as_untouched()
        if not series and outbreak.absences is None:
            return

        who, first, last = _split_at_changes(series, size, opens)
        if outbreak.absences is not None:
            place, first, last = outbreak.absences.cut(who, first, last)
            is_real = (first < np.inf) & (last > -np.inf)
            who, first, last = who[place[is_real]], first[is_real], last[is_real]

        # Everyone starts with an empty row, from inf to −inf, which their first episode then fills.
        is_later = np.diff(who, prepend=-1) == 0
        self.who = np.append(self.who, who[is_later])
        self.first = np.append(np.full(size, np.inf), first[is_later])
        self.last = np.append(np.full(size, -np.inf), last[is_later])
        self.first[who[~is_later]] = first[~is_later]
        self.last[who[~is_later]] = last[~is_later]
        self.changing = bool((self.first > -np.inf).any() or (self.last < np.inf).any())
        self._label_as_untouched()

    def _label_as_untouched(self) -> None:
        self.zone: Ints = np.zeros(len(self), np.int64)
        self.isolated: Bools = np.zeros(len(self), bool)
        self.parent: Ints = np.arange(len(self))

    def under_response(self, zones: Mapping[int, Absences], isolated: Absences | None) -> "Episodes":
        """These episodes, split at both ends of any stretches spent in `zones`, by their numbers, or `isolated`."""
        stretches = [*zones.values(), *([] if isolated is None else [isolated])]
        who = np.concatenate([np.tile(each.who, 2) for each in stretches])
        step = np.concatenate([np.append(each.first, each.last + 1) for each in stretches])
        split = self._split_before(who[np.isfinite(step)], step[np.isfinite(step)])
        split.zone = np.zeros(len(split), np.int64)
        for number, in_zone in zones.items():
            split.zone[in_zone.absent(split.who, split.first)] = number
        split.isolated = np.zeros(len(split), bool)
        if isolated is not None:
            split.isolated = isolated.absent(split.who, split.first)
        return split

    def _split_before(self, who: Ints, step: Floats) -> "Episodes":
        """A copy in which a new row starts at a step for each of some individuals, unless one did or it is absent."""
        row = self.at(who, step)
        is_inside = (row != ABSENT) & (self.first[row] < step)
        cuts = np.unique(row[is_inside] + 1j * step[is_inside])
        row, step = cuts.real.astype(np.int64), cuts.imag
        is_first_cut = np.diff(row, prepend=-1) != 0
        is_last_cut = np.diff(row, append=-1) != 0

        split = copy.copy(self)
        vars(split).pop("_in_order", None)
        split.whole = self
        split.parent = np.append(self.parent, row)
        split.who = self.who[split.parent]
        split.first = np.append(self.first, step)
        split.last = np.append(self.last, np.where(is_last_cut, self.last[row], np.roll(step, -1) - 1))
        split.last[row[is_first_cut]] = step[is_first_cut] - 1
        split.changing = self.changing or len(cuts) > 0
        return split

    def __len__(self) -> int:
        return len(self.who)

    def within(self, first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
        """Cut a stretch of steps for each individual, from `first` to `last`, into its episodes.

        The result is the rows that overlap their individual's stretch, and the first and last steps of each overlap.
        """
        first, last = np.maximum(first[self.who], self.first), np.minimum(last[self.who], self.last)
        rows = np.flatnonzero(first <= last)
        return rows, first[rows], last[rows]

    @cached_property
    def _in_order(self) -> tuple[Ints, np.ndarray]:
        """The rows in order of individual and then of time, and their keys. Complex numbers sort in just that way."""
        keys = self.who + 1j * np.clip(self.first, -1e18, 1e18)
        order = np.argsort(keys, kind="stable")
        return order, keys[order]

    def at(self, who: Ints, t: Any) -> Ints:
        """The row that each of some individuals is in at step t, or ABSENT."""
        if not self.changing:
            return np.broadcast_arrays(who, t)[0]
        order, keys = self._in_order
        row = order[np.searchsorted(keys, who + 1j * np.asarray(t), side="right") - 1]
        return np.where((self.who[row] == who) & (self.first[row] <= t) & (t <= self.last[row]), row, ABSENT)


def _split_at_changes(series: Sequence[Series], size: int, opens: int) -> tuple[Ints, Floats, Floats]:
    """The individual, first step and last step of each stretch with no change, in order of individual and time."""
    beginnings = np.column_stack([np.arange(size), np.full(size, -np.inf)])
    starts = np.concatenate([beginnings, *(_changes(each, size, opens) for each in series)])
    who, first = np.unique(starts, axis=0).T
    has_next = np.diff(who, append=-1) == 0
    last = np.where(has_next, np.roll(first, -1) - 1, np.inf)
    return who.astype(np.int64), first, last


def _changes(series: Series, size: int, opens: int) -> Floats:
    """A row of (individual, step) for each time after `opens` that someone's value differs from the step before."""
    later = series.take(series.step > opens)
    shared_steps = later.step[later.who == EVERYONE]
    own = later.take(later.who != EVERYONE)
    remedy = "Use it in a log-linear term of its own, or give it fewer changes."
    require_memory(200.0 * size * len(shared_steps), f"Following {series.name} for each individual", remedy)
    who = np.append(own.who, np.repeat(np.arange(size), len(shared_steps)))
    step = np.append(own.step, np.tile(shared_steps, size))
    differs = series.at(who, step) != series.at(who, step - 1)
    return np.column_stack([who, step])[differs].astype(float)

"""Farms that are restocked clean, so that each spell of presence is a new individual: a flock."""

from typing import NamedTuple

import numpy as np

from cilm.data.calendar import MAX_TIME, Calendar
from cilm.data.network import Edges
from cilm.data.presence import Absences
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.indices import matches


class Flocks(NamedTuple):
    """A row for each individual of an outbreak, in order of farm and then of time. Flocks of a farm never overlap."""

    farm: Ints
    """The number of its farm, from 0."""
    first: Floats
    """The first step at which it is there. Minus infinity if it always was, and infinity if it never comes."""
    last: Floats
    """The last step of its spell, or infinity if that has no end. A cull can remove it sooner."""
    complete_from: int | None = None
    """If flocks that left long before the record have been left out, a step by which they had all gone."""

    def take(self, who: Ints) -> "Flocks":
        """Some of the flocks, whose farms are numbered afresh."""
        farm = np.unique(self.farm[who], return_inverse=True)[1]
        return self._replace(farm=farm, first=self.first[who], last=self.last[who])

    def absences(self) -> Absences:
        """The absences that make each flock present in its own spell alone."""
        return Absences.between(np.arange(len(self.farm)), self.first, self.last)

    def absences_of_farms(self) -> Absences:
        """The steps at which each farm has no flock."""
        is_first_of_farm = np.diff(self.farm, prepend=-1) != 0
        kept = is_first_of_farm | (self.first < np.inf)
        return Absences.between(self.farm[kept], self.first[kept], self.last[kept])

    def known_by(self, today: int) -> "Flocks":
        """The flocks as they were known at the end of a step: those that are there stay, and no other comes."""
        return self._replace(
            first=np.where(self.first <= today, self.first, np.inf),
            last=np.where(self.last <= today, self.last, np.inf),
        )

    def latest_of(self, farm: Ints, step: Floats) -> Ints:
        """For each farm and step, the last flock that had arrived by then, or else the farm's first to come."""
        # Complex numbers sort by their real part and then by their imaginary part.
        keys = self.farm + 1j * np.clip(self.first, -MAX_TIME, MAX_TIME)
        latest = np.searchsorted(keys, farm + 1j * np.clip(step, -MAX_TIME, MAX_TIME), side="right") - 1
        return np.maximum(latest, np.searchsorted(self.farm, farm))

    def holds(self, flock: Ints, step: Floats) -> Bools:
        """Whether each of some steps lies within the spell of its flock."""
        return (self.first[flock] <= step) & (step <= self.last[flock])

    def contacts(self, between_farms: Edges) -> Edges:
        """Each contact between two farms, for every pair of their flocks that are there together while it lasts.

        A contact keeps its own first and last step, which therefore say nothing of when a flock will leave.
        """
        row, source = matches(between_farms.source, self.farm)
        edges = between_farms.take(row)._replace(source=source)
        row, target = matches(edges.target, self.farm)
        edges = edges.take(row)._replace(target=target)
        shared = self.while_together(edges)
        return edges.take(shared.first <= shared.last)

    def while_together(self, edges: Edges) -> Edges:
        """Contacts between flocks, each cut to the steps at which both are there."""
        return edges._replace(
            first=np.maximum.reduce([edges.first, self.first[edges.source], self.first[edges.target]]),
            last=np.minimum.reduce([edges.last, self.last[edges.source], self.last[edges.target]]),
        )

    def dates(self, flock: int, calendar: Calendar) -> str:
        """When one flock is there, such as 'from 2031-01-23 to 2031-04-15'. It is empty if the spell has no ends."""
        ends = {"from": self.first[flock], "to": self.last[flock]}
        return " ".join(f"{word} {calendar.label(step)}" for word, step in ends.items() if np.isfinite(step))

    def check_reaches(self, step: int, calendar: Calendar) -> None:
        """Refuse to look back to a step at which some flocks that have been left out were still there."""
        if self.complete_from is not None and step < self.complete_from:
            raise InputError(
                f"The model looks back to {calendar.label(step)}, but the flocks that had left before "
                f"{calendar.label(self.complete_from)} were left out, as that is long before the record begins.",
                "Start --window later, or give a shorter --lookback.",
                code="before-the-flocks",
                options={"window": None, "lookback": None},
            )

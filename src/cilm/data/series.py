"""Covariates that change in time."""

from typing import Any, NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.indices import matches

EVERYONE = -1
"""Stands for an individual's place, in a row whose value holds for all."""


class Series(NamedTuple):
    """One covariate. A value holds from its step until the next, and the rows are in order of `who` and step."""

    name: str
    who: Ints
    """Places in the outbreak, or EVERYONE. An individual with no value of its own yet has everyone's."""
    step: Ints
    value: Floats

    @property
    def by_individual(self) -> bool:
        """Whether any individual has values of its own."""
        return bool((self.who != EVERYONE).any())

    def take(self, index: np.ndarray) -> "Series":
        """Some of the rows, chosen by a mask or by their places."""
        return Series(self.name, self.who[index], self.step[index], self.value[index])

    def for_members(self, group: Ints) -> "Series":
        """Given values by group, such as a farm, the same for its members. `group` has each individual's."""
        member, row = matches(group, self.who)
        shared = np.flatnonzero(self.who == EVERYONE)
        return self.take(np.append(shared, row))._replace(who=np.append(self.who[shared], member))

    def at(self, who: Any, t: Any) -> Floats:
        """The value for some individuals at some steps, which broadcast. It is NaN where there is no value yet."""
        who, t = np.broadcast_arrays(np.asarray(who, np.int64), np.asarray(t, np.int64))
        if not len(self.step):
            return np.full(who.shape, np.nan)
        # An individual and a step make one key, who * span + offset, so that one search finds the row of both.
        step_before_all = self.step.min() - 1
        span = np.ptp(self.step) + 2
        keys = self.who * span + self.step - step_before_all
        offset = np.clip(t - step_before_all, 0, span - 1)

        def latest_value(owner: Any) -> Floats:
            row = np.searchsorted(keys, owner * span + offset, side="right") - 1
            return np.where((row >= 0) & (self.who[row] == owner), self.value[row], np.nan)

        own = latest_value(who)
        return np.where(np.isnan(own), latest_value(EVERYONE), own)

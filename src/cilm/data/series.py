"""Covariates that change in time."""

from typing import Any, NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints

EVERYONE = -1


class Series(NamedTuple):
    """One covariate. A value holds from its step until the next, and the rows are in order of `who` and step."""

    name: str
    who: Ints
    """Places in the outbreak, or EVERYONE. An individual with no value of its own yet has everyone's."""
    step: Ints
    value: Floats

    @property
    def by_individual(self) -> bool:
        return bool((self.who != EVERYONE).any())

    def take(self, index: np.ndarray) -> "Series":
        return Series(self.name, self.who[index], self.step[index], self.value[index])

    def at(self, who: Any, t: Any) -> Floats:
        """NaN where there is no value yet."""
        who, t = np.broadcast_arrays(np.asarray(who, np.int64), np.asarray(t, np.int64))
        if not len(self.step):
            return np.full(who.shape, np.nan)
        before, span = self.step.min() - 1, np.ptp(self.step) + 2
        keys, offset = self.who * span + self.step - before, np.clip(t - before, 0, span - 1)

        def latest(owner: Any) -> Floats:
            row = np.searchsorted(keys, owner * span + offset, side="right") - 1
            return np.where((row >= 0) & (self.who[row] == owner), self.value[row], np.nan)

        own = latest(who)
        return np.where(np.isnan(own), latest(EVERYONE), own)

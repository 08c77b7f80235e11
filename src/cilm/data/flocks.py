"""Farms that are restocked clean, so that each spell of presence is a new individual: a flock."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints


class Flocks(NamedTuple):
    """A row for each individual of an outbreak, in order of farm and then of time. Flocks of a farm never overlap."""

    farm: Ints
    """The number of its farm, from 0."""
    first: Floats
    """The first step at which it is there, or minus infinity if it always was."""
    last: Floats
    """The last step of its spell, or infinity if that has no end. A cull can remove it sooner."""

    def take(self, who: Ints) -> "Flocks":
        """Some of the flocks, whose farms are numbered afresh."""
        farm = np.unique(self.farm[who], return_inverse=True)[1]
        return Flocks(farm, self.first[who], self.last[who])

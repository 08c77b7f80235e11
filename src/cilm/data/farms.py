"""An outbreak's individuals as users know them: by farm, however many flocks each farm has had."""

from typing import NamedTuple

import numpy as np

from cilm.data.record import OutbreakRecord
from cilm.runtime.arrays import Bools, Floats, Ints


class Farms(NamedTuple):
    """The rows of the user's main table. Without clean restocking, each is simply one individual."""

    of: Ints
    """The number of each individual's farm, from 0."""
    first_flock: Ints
    """Each farm's first individual, which has its id, position and covariates."""
    arrived: Floats
    """The first step of each individual's spell."""

    @classmethod
    def in_record(cls, record: OutbreakRecord) -> "Farms":
        """The farms of a record."""
        if record.flocks is None:
            everyone = np.arange(len(record))
            return cls(everyone, everyone, np.full(len(record), -np.inf))
        farm = record.flocks.farm
        return cls(farm, np.flatnonzero(np.diff(farm, prepend=-1)), record.flocks.first)

    @property
    def size(self) -> int:
        """How many farms there are."""
        return len(self.first_flock)

    def latest_flock(self, step: float) -> Ints:
        """Each farm's individual on a step: the last that had arrived by then, or else the first to come."""
        n_arrived = np.bincount(self.of[self.arrived <= step], minlength=self.size)
        return self.first_flock + np.maximum(n_arrived - 1, 0)

    def one_each(self, who: Ints) -> Ints:
        """The first of some individuals on each farm that has any of them."""
        return who[np.unique(self.of[who], return_index=True)[1]]

    def count(self, who: Ints) -> int:
        """On how many farms some individuals are."""
        return len(self.one_each(who))

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each farm's individuals, along the last axis."""
        return np.add.reduceat(values, self.first_flock, axis=-1)

    def any(self, marked: Bools) -> Bools:
        """Whether any of each farm's individuals is marked, along the last axis."""
        return np.logical_or.reduceat(marked, self.first_flock, axis=-1)

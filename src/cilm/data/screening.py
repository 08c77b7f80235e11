"""The results of tests and surveys."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints


class Screening(NamedTuple):
    """A row for each result, in any order. A missed visit has none."""

    who: Ints
    """Places in the outbreak."""
    step: Ints
    positive: Bools

    def take(self, index: np.ndarray) -> "Screening":
        return Screening(self.who[index], self.step[index], self.positive[index])

    def joined(self, other: "Screening") -> "Screening":
        return Screening(
            np.append(self.who, other.who),
            np.append(self.step, other.step),
            np.append(self.positive, other.positive),
        )

    def first_positive(self, size: int) -> Floats:
        """For each of `size` individuals, with NaN for none."""
        first = np.full(size, np.nan)
        np.fmin.at(first, self.who[self.positive], self.step[self.positive])
        return first

    def reverted(self, size: int) -> Ints:
        """Those with a negative result in a step after a positive one."""
        return np.unique(self.who[~self.positive & (self.step > self.first_positive(size)[self.who])])

"""The results of tests and surveys."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints


class Screening(NamedTuple):
    """A row for each result, in any order. A missed visit has none."""

    who: Ints
    """The place in the outbreak of the individual that was tested."""
    step: Ints
    """When the sample was taken."""
    positive: Bools

    @classmethod
    def empty(cls) -> "Screening":
        """No results at all."""
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, bool))

    def take(self, index: np.ndarray) -> "Screening":
        """Some of the results, chosen by a mask or by their places."""
        return Screening(self.who[index], self.step[index], self.positive[index])

    def joined(self, other: "Screening") -> "Screening":
        """These results, and then the other's."""
        return Screening(
            np.append(self.who, other.who),
            np.append(self.step, other.step),
            np.append(self.positive, other.positive),
        )

    def first_positive(self, size: int) -> Floats:
        """The step of the first positive result of each of `size` individuals, with NaN for those who have none."""
        first = np.full(size, np.nan)
        np.fmin.at(first, self.who[self.positive], self.step[self.positive])
        return first

    def reverted(self, size: int) -> Ints:
        """The individuals, of `size` in all, who have a negative result in a step after a positive one."""
        after_positive = self.step > self.first_positive(size)[self.who]
        return np.unique(self.who[after_positive & ~self.positive])

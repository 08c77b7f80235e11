"""What a fit keeps of its hidden histories."""

from typing import NamedTuple

import numpy as np

from cilm.data.history import Histories
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.indices import evenly_spaced


class HiddenDraws(NamedTuple):
    """A few hundred whole histories, and two summaries of all the histories that the chains visited."""

    histories: Histories
    """They are spread evenly over the chains and draws."""
    points: Floats
    """The parameters that each was drawn with."""
    undetected: Ints
    """By chain and draw, the number who are infected and have not been found."""
    who: Ints
    step: Ints
    probability: Floats
    """The chance that `who` was infected at `step`. A pair whose chance is 0 is not listed."""

    def followed_by(self, later: "HiddenDraws") -> "HiddenDraws":
        """These draws and the next ones of the same chains, as if they had come from one run."""
        n_chains = len(self.undetected)
        lengths = np.array([self.undetected.shape[1], later.undetected.shape[1]])
        shares = lengths / lengths.sum()

        # Each part gives histories in proportion to its draws, so that they stay evenly spread.
        n_each = np.array([len(self.points), len(later.points)]) // n_chains
        n_taken = np.round(shares * (n_each / shares).min()).astype(int)
        firsts = (0, len(self.points))
        numbers = [
            first + chain * n + evenly_spaced(taken, n)
            for chain in range(n_chains)
            for first, n, taken in zip(firsts, n_each, n_taken, strict=True)
            if taken
        ]
        chosen = np.concatenate(numbers)
        lists = [part.histories.listed(n) for part in (self, later) for n in range(len(part.points))]

        pairs = np.column_stack([np.append(self.who, later.who), np.append(self.step, later.step)])
        pairs, place = np.unique(pairs, axis=0, return_inverse=True)
        weights = np.append(shares[0] * self.probability, shares[1] * later.probability)
        return HiddenDraws(
            histories=Histories.of([lists[n] for n in chosen]),
            points=np.vstack([self.points, later.points])[chosen],
            undetected=np.hstack([self.undetected, later.undetected]),
            who=pairs[:, 0].copy(),
            step=pairs[:, 1].copy(),
            probability=np.bincount(place.ravel(), weights, len(pairs)).astype(float),
        )

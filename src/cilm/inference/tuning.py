"""What a warm-up learns, in a form that outlasts its fit, so that a later fit need not learn it again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cilm.data.history import Histories
from cilm.inference.mode import rescaled
from cilm.runtime.arrays import Floats

_MOST_COORDINATES = 300
"""The metric of a model with more coordinates than this is not kept, since it would swell the saved fit."""


class Tuning(NamedTuple):
    """The tuning of one chain, or its mean over a fit's chains."""

    precision: Floats | None
    """The inverse of the metric, in the sampler's coordinates. Rows and columns that are not known are NaN."""
    log_steps: Floats
    """The log of the step size of each move of the parameters."""
    chances: Floats | None = None
    """With hidden times, two rows by individual: its chance of infection, and that chance times its births' pace."""

    @classmethod
    def of(cls, factor: Floats, log_steps: Sequence[float], chances: Floats | None = None) -> "Tuning":
        """From a factor of the metric."""
        precision = None
        if len(factor) <= _MOST_COORDINATES:
            inverse = np.linalg.inv(factor)
            precision = inverse.T @ inverse
        return cls(precision, np.array(log_steps), chances)

    @classmethod
    def mean(cls, tunings: Sequence["Tuning"]) -> "Tuning":
        by_part = zip(*tunings, strict=True)
        return cls._make(None if parts[0] is None else np.mean(parts, axis=0) for parts in by_part)

    def applied_to(self, factor: Floats) -> Floats:
        """Rescale a factor of today's metric, so that its precision is the learned one wherever that is known.

        The other coordinates, such as those of a drift whose knots have moved, keep the precision that they had.
        """
        if self.precision is None or not len(known := np.flatnonzero(~np.isnan(self.precision.diagonal()))):
            return factor
        block, inverse = np.ix_(known, known), np.linalg.inv(factor)
        present = inverse[:, known].T @ inverse[:, known]
        # With the precisions present = A·Aᵀ and learned = B·Bᵀ, the known coordinates are multiplied by B⁻ᵀ·Aᵀ.
        change = np.eye(len(factor))
        try:
            roots = np.linalg.cholesky(self.precision[block]), np.linalg.cholesky(present)
        except np.linalg.LinAlgError:
            return factor
        change[block] = np.linalg.solve(roots[0].T, roots[1].T)
        return rescaled(factor, inverse @ change @ factor)


class ChainEnds(NamedTuple):
    """What a fit keeps of its chains, besides their draws, so that an update can go on from them."""

    tuning: Tuning
    positions: Floats
    """The last parameters of each chain, in the free coordinates of the model's layout."""
    histories: Histories | None = None
    """With hidden times, the last history of each chain."""
    fineness: int = 0
    """With hidden times, the number of the first table of distances that proved accurate."""

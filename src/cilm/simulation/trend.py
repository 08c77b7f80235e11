"""Whether a forecast's first steps bring more infections than the steps just before them."""

from typing import NamedTuple

from cilm.runtime.arrays import Floats
from cilm.simulation.bands import bands
from cilm.simulation.tally import RECENT, Tally


class Trend(NamedTuple):
    """The baseline's first steps against as many before them. Each count is a median, a low and a high."""

    steps: int
    """How many steps are compared on each side."""
    live: Floats
    """The latent and the infectious at the start."""
    before: Floats
    after: Floats
    """The infections in the steps on each side of the start."""
    rising: float
    falling: float
    """The shares of the epidemics with more infections after than before, and with fewer."""
    quiet: float
    """The share with no infection after."""
    combined: "Trend | None" = None
    """The same for the epidemics that recent counts chose, if they did. The other fields are the model's own."""

    @staticmethod
    def length(n_fitted: int) -> int:
        """The steps to compare, after a fitted window of some length. A prediction that is shorter compares fewer."""
        return min(RECENT, max(n_fitted // 2, 1))

    @classmethod
    def of(cls, tally: Tally, n_fitted: int) -> "Trend":
        """Compare the two sides within each epidemic, since with hidden times each has a past of its own."""
        steps = min(tally.earlier_incidence.shape[1], cls.length(n_fitted))
        before = tally.earlier_incidence[:, -steps:].sum(axis=1)
        after = tally.incidence[:, :steps].sum(axis=1)
        return cls(
            steps=steps,
            live=bands(tally.live_at_start),
            before=bands(before),
            after=bands(after),
            rising=(after > before).mean(),
            falling=(after < before).mean(),
            quiet=(after == 0).mean(),
        )

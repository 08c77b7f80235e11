"""How the fits of a report stand to one another."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from cilm.evaluation.comparable import exact_fits, ranked_fits
from cilm.evaluation.comparison import Comparison
from cilm.inference.result import Fit


class Comparability(Enum):
    """What scores can say to "Which model should I trust?"."""

    RANKED = auto()
    """The comparison covers the fit that is used, and its own verdict applies."""
    OTHERS_RANKED = auto()
    """The comparison covers only other fits."""
    HIDDEN_TIMES = auto()
    """Some fits have hidden times, and so no score to set against the others."""
    INCOMPARABLE = auto()
    """The fits scored different events."""
    NOTHING_TO_RANK = auto()


@dataclass(frozen=True, eq=False)
class Models:
    """The fits of a report, with the one that gives its findings and any ranking of them."""

    fits: Mapping[str, Fit]
    used: str
    comparison: Comparison | None

    @property
    def used_first(self) -> dict[str, Fit]:
        """All the fits, in the order in which a finding looks for one that can answer it."""
        return {self.used: self.fits[self.used], **self.fits}

    @property
    def compared(self) -> list[str]:
        """The names of the fits that the comparison covers, in their own order."""
        if self.comparison is None:
            return []
        return [name for name in self.fits if name in self.comparison.table.index]

    @cached_property
    def duplicates(self) -> dict[str, str]:
        """For each fit that a search chose and left as it was, the name of the fit that it repeats."""
        return {
            name: other_name
            for name, fit in self.fits.items()
            for other_name, other in self.fits.items()
            if fit.choice and not other.choice and _same_draws(fit, other)
        }

    @property
    def distinct(self) -> dict[str, Fit]:
        """The fits without those that repeat another."""
        return {name: fit for name, fit in self.fits.items() if name not in self.duplicates}

    @property
    def several_to_rank(self) -> bool:
        """Whether there are several fits of the kind that a report ranks."""
        return len(ranked_fits(self.fits)) > 1

    @property
    def comparability(self) -> Comparability:
        n_exact = len(exact_fits(self.fits))
        n_given = sum(fit.choice is None for fit in self.fits.values())
        if 0 < n_exact < len(self.fits) or (n_exact == 0 and n_given > 1):
            return Comparability.HIDDEN_TIMES
        if self.comparison is not None:
            return Comparability.RANKED if self.used in self.compared else Comparability.OTHERS_RANKED
        return Comparability.INCOMPARABLE if self.several_to_rank else Comparability.NOTHING_TO_RANK


def _same_draws(one: Fit, other: Fit) -> bool:
    if one.draws.keys() != other.draws.keys():
        return False
    return all(np.array_equal(draws, other.draws[name]) for name, draws in one.draws.items())

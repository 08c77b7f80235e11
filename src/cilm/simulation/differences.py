"""How one scenario differs from another in the same epidemics, and whether the simulations are enough to show it."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Ints
from cilm.simulation.bands import bands

N_BLOCKS = 20
"""How many blocks of consecutive epidemics a Monte Carlo error is taken from. Fewer epidemics than this give none."""
CLEAR = 3.0
"""The Monte Carlo errors from which a difference is called real. Two are too few, as many pairs are compared."""
_CAP = 0.9
"""The quantile of the gaps in a scenario's favour at which they are capped, for a second test of their mean."""
TIE = 1e-9
"""Costs that differ by less than this share differ only in rounding."""

Totals = dict[str, np.ndarray]
"""One scenario's totals, such as 'cases', each with a value for every simulated epidemic."""


def design_effect(copies: Ints | None) -> float:
    """Kish's factor, by which using each epidemic as often as `copies` says raises the variance of a mean."""
    return 1.0 if copies is None else float((copies**2).sum() / copies.sum())


def monte_carlo_error(values: np.ndarray, copies: Ints | None = None) -> float:
    """The standard error of a mean over the epidemics, in the order in which they were simulated.

    `copies` says how often a combined forecast uses each. Neighbours can also share a sampled history, or come from
    nearby draws of one chain. So the error is taken from the means of blocks too, and the larger of the two is used.
    It is infinite if there are too few epidemics to tell.
    """
    n = len(values)
    if n < N_BLOCKS:
        return math.inf
    values = np.asarray(values, float)
    starts = np.arange(N_BLOCKS) * n // N_BLOCKS
    block_means = np.add.reduceat(values, starts) / np.diff(starts, append=n)
    # Each block is set against the next, and not against them all, since rival models take fixed runs of the epidemics.
    block_variance = (np.diff(block_means) ** 2).mean() / 2
    return math.sqrt(max(design_effect(copies) * values.var(ddof=1) / n, block_variance / N_BLOCKS))


class Difference(NamedTuple):
    """One scenario's total less another's, epidemic by epidemic. Below zero, the first has less."""

    mean: float
    error: float
    """The Monte Carlo standard error of that mean, which more simulations would shrink."""
    median: float
    low: float
    high: float
    """With `low`, the central 95% of the epidemics' own differences, which more simulations would not narrow."""
    chance_less: float
    chance_same: float
    chance_more: float
    is_clear: bool
    """Whether the sign of the mean is beyond what Monte Carlo error could explain."""

    @classmethod
    def of(cls, own: np.ndarray, other: np.ndarray, copies: Ints | None = None) -> "Difference":
        """Compare two totals that each have a value for every one of the same epidemics. None is negative."""
        gaps = own - other
        gaps = np.where(np.abs(gaps) <= TIE * np.maximum(own, other), 0, gaps)
        mean, error = float(gaps.mean()), monte_carlo_error(gaps, copies)
        median, low, high = bands(gaps).tolist()
        return cls(
            mean=mean,
            error=error,
            median=median,
            low=low,
            high=high,
            chance_less=float((gaps < 0).mean()),
            chance_same=float((gaps == 0).mean()),
            chance_more=float((gaps > 0).mean()),
            is_clear=abs(mean) > CLEAR * error or _is_clear_when_capped(np.sign(mean) * gaps, copies),
        )

    @property
    def is_clearly_less(self) -> bool:
        return self.is_clear and self.mean < 0

    @property
    def is_clearly_more(self) -> bool:
        return self.is_clear and self.mean > 0


def _is_clear_when_capped(leads: np.ndarray, copies: Ints | None) -> bool:
    """Whether a mean is clearly above zero once its largest values are cut down.

    A few flare-ups in which a measure averts very many can make the error as large as the mean, though they only add
    to its case. Cutting them can only lower the mean, so if that is still clearly positive, the whole one is too.
    """
    if not (leads > 0).any():
        return False
    capped = np.minimum(leads, np.quantile(leads[leads > 0], _CAP))
    return bool(capped.mean() > CLEAR * monte_carlo_error(capped, copies))


def differences_table(
    totals: Mapping[str, Totals], pairs: Iterable[tuple[str, str]], copies: Ints | None
) -> pd.DataFrame:
    """A row for each of some pairs of scenarios and each quantity: the first's total less the second's."""
    rows = [
        (scenario, against, quantity, *Difference.of(values, totals[against][quantity], copies))
        for scenario, against in pairs
        for quantity, values in totals[scenario].items()
        if quantity != "averted"  # That is itself a difference in cases.
    ]
    return pd.DataFrame(rows, columns=["scenario", "against", "quantity", *Difference._fields])

"""The negative binomial distribution, which every uncertain duration has."""

import math

import numpy as np

from cilm.calculus.vector_math import log
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

NEGLIGIBLE = -60.0
"""The log of the chance of lasting so long, below which no move tries a length."""

SMALL_TAIL = 1e-3
"""Below this, 1 − P(X < k) has too few digits, so P(X ≥ k) is summed term by term."""

MOST_TAIL_TERMS = 100_000
LEAST_TAIL_TERM = 1e-14
"""Such a sum stops at this share of its total."""


@subroutine(allocates=False)
def tabulate_negative_binomial(mean: float, shape: float, log_exactly: Floats, log_at_least: Floats) -> None:
    """Fill in log P(X = k) and log P(X ≥ k).

    They follow from P(k + 1) / P(k) = p · (shape + k) / (k + 1), where p = mean / (mean + shape).
    """
    n, p = len(log_exactly), mean / (mean + shape)
    ratios = log_at_least  # That array holds these ratios until the last loop.
    for k in range(n):
        ratios[k] = p * (shape + k) / (k + 1)
    for k in range(n):
        log_exactly[k] = log(ratios[k])
    log_chance = -shape * math.log1p(mean / shape)
    chance, below = np.exp(log_chance), 0.0
    for k in range(n):
        log_ratio = log_exactly[k]
        log_exactly[k] = log_chance
        log_chance += log_ratio
        below += chance
        chance *= ratios[k]

    # The tail is P(X ≥ n) / P(X = n).
    tail = (1 - below) * np.exp(-log_chance)
    if 1 - below < SMALL_TAIL:
        tail, term = 0.0, 1.0
        for k in range(n, n + MOST_TAIL_TERMS):
            tail += term
            term *= p * (shape + k) / (k + 1)
            if term < LEAST_TAIL_TERM * tail:
                break
    for k in range(n - 1, -1, -1):
        tail = 1 + ratios[k] * tail
        ratios[k] = tail  # now P(X ≥ k) / P(X = k)
    for k in range(n):
        total = log_exactly[k] + log(ratios[k])
        log_at_least[k] = total if total < 0.0 else 0.0


@subroutine(allocates=False)
def longest_above(log_at_least: Floats, log_chance: float) -> int:
    """The greatest tabulated length that is reached with at least some chance."""
    longest = len(log_at_least) - 1
    while longest > 0 and log_at_least[longest] < log_chance:
        longest -= 1
    return longest

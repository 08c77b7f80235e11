"""Over-relaxed draws of whole numbers."""

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

MIRRORED, AFRESH = 0, -1
"""Turns. The first gives a move that is its own reverse, and the second ignores the present value."""
_JITTER = 0.05


@subroutine(allocates=False)
def choose(weights: Floats, first: int, last: int, now: int, turn: int, rng: np.random.Generator) -> int:
    """From probabilities. The quantile of `now` is mirrored, or in odd turns moved round by a half, and jittered.

    That leaves their distribution as it is. Such over-relaxation carries the times, and the durations' means and
    shapes with them, along their ridges instead of letting them diffuse.
    """
    level = rng.random()
    if first <= now <= last and turn != AFRESH:
        level *= weights[now]
        for t in range(now + 1, last + 1):
            level += weights[t]
        level = (1.5 - level) % 1.0 if turn % 2 else level
        level = abs(level + _JITTER * (2 * rng.random() - 1))
        level = min(level, 2 - level)
    chosen = now
    for t in range(first, last + 1):
        if weights[t] > 0:
            chosen, level = t, level - weights[t]
            if level < 0:
                break
    return chosen

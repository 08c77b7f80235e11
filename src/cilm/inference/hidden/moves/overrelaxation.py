"""Over-relaxed draws of whole numbers.

A plain Gibbs draw forgets the present value. An over-relaxed one goes to the other side of the distribution, and
keeps that distribution all the same. It carries the times, and the durations' means and shapes with them, along their
ridges, where plain draws would only diffuse.
"""

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

# How a draw depends on the present value's quantile u.
AFRESH = -1  # It does not.
REFLECTED = 0  # It goes to 1 − u.
ROTATED = 1  # It goes to u + ½, less any whole number.

NO_VALUE = -1
"""In place of a present value, which makes any draw afresh."""

_JITTER = 0.05  # The new quantile is moved by up to this much, so that every value can be reached.


@subroutine(allocates=False)
def draw_overrelaxed(
    chances: Floats, first: int, last: int, present: int, manner: int, rng: np.random.Generator
) -> int:
    """Draw a number from `first` to `last`, given their chances and the present value."""
    quantile = rng.random()
    if first <= present <= last and manner != AFRESH:
        # Take a point at random within the present value's chance. Counting from the top gives its reflection.
        quantile *= chances[present]
        for value in range(present + 1, last + 1):
            quantile += chances[value]
        if manner == ROTATED:
            quantile = (1.5 - quantile) % 1.0
        # The jitter is folded back at 0 and 1, which keeps the quantile uniform.
        quantile = abs(quantile + _JITTER * (2 * rng.random() - 1))
        quantile = min(quantile, 2 - quantile)

    chosen = present
    for value in range(first, last + 1):
        if chances[value] > 0:
            chosen = value
            quantile -= chances[value]
            if quantile < 0:
                break
    return chosen

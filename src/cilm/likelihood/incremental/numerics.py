"""Constants and small helpers that the compiled code shares."""

from typing import Any

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

IMPOSSIBLE = 1e-100
"""Stands for a rate of zero, so that a chain that starts in an impossible history can leave it."""

RESIDUE = 1e-11
"""A difference below this share of what it was taken from is rounding error, and counts as zero."""

VECTOR = 8
"""The most numbers that the processor works on at once. Loops of whole vectors are the fastest."""

SPARE_STEPS = 16
"""Extra steps past the end of arrays that are by step.

Terms that nobody will read are spread over them, so that no addition waits for the one before it.
"""

NOBODY = -1
"""In place of an individual, a slot or a link."""

unsigned: Any = np.uint64
"""Makes an index unsigned. Compiled code tests any other for being negative, which stops a loop from vectorising."""


@subroutine(allocates=False, inline=True)
def clear(row: Floats, n: int) -> None:
    """Set the first n numbers of a row to zero."""
    for i in range(n):
        row[i] = 0.0


@subroutine(allocates=False, inline=True)
def fill(row: Floats, start: int, end: int, value: float) -> None:
    """Set a range of a row to one value."""
    part = row[start:]
    for i in range(end - start):
        part[i] = value


@subroutine(allocates=False, inline=True)
def plus(total: float, change: float) -> float:
    """Change a sum of positive terms. If that takes the last term away, the result is exactly zero."""
    return total + change if total + change > RESIDUE * total else 0.0


@subroutine(allocates=False, inline=True)
def round_up(n: int, multiple: int) -> int:
    return (n + multiple - 1) // multiple * multiple


@subroutine(allocates=False, reorder=True)
def dot(one: Floats, other: Floats, n: int) -> float:
    """The inner product of the first n numbers of two rows."""
    total = 0.0
    for i in range(n):
        total += one[i] * other[i]
    return total


@subroutine(allocates=False, reorder=True)
def greatest(weights: Floats) -> float:
    """The greatest of some numbers that are not negative, or 0 if there are none."""
    most = 0.0
    for i in range(len(weights)):
        most = weights[i] if weights[i] > most else most
    return most

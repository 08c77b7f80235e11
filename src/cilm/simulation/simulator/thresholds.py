"""The exponential thresholds against which one source's pressure on an individual is tried.

A source's term in the rate of individual i is weight(i) · pressure. If i has a threshold that is exponential with
rate weight(i), then the pressure passes it with probability 1 − exp(−weight(i) · pressure), as it should.
"""

import math

import numpy as np

from cilm.runtime.compiled import subroutine
from cilm.simulation.simulator.random_numbers import branch


@subroutine(allocates=False, inline=True)
def source_key(route_key: np.uint64, j: int, age: int) -> np.uint64:
    """The key of the thresholds that source j meets at some age since its onset.

    It goes by age and not by step, so a source that a measure only delays goes on to reach the same individuals.
    """
    return branch(branch(route_key, j), age)


@subroutine(allocates=False, inline=True)
def may_be_below(lowest: float, weight: float, bound: float, u: float) -> bool:
    """A quick test that `draw_threshold` might be below a bound. It needs no logarithm, since −log(1 − u) ≥ u."""
    return u < weight * (bound - lowest)


@subroutine(allocates=False, inline=True)
def draw_threshold(lowest: float, weight: float, bound: float, u: float) -> float:
    """`lowest` plus an exponential with rate `weight`, from the uniform u. It is infinity if plainly past `bound`."""
    if may_be_below(lowest, weight, bound, u):
        return lowest - math.log(1 - u) / weight
    return np.inf

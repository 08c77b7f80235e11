"""Tuning the size of a leapfrog step by dual averaging (Hoffman and Gelman 2014), towards a rate of acceptance."""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


class StepSize(NamedTuple):
    """Each field is one number, in an array so that compiled code can change it."""

    target: Floats
    """The rate of acceptance to aim for."""
    log_step: Floats
    """The size to try next, while tuning."""
    log_mean_step: Floats
    """An average of those, which is the size once the tuning is over."""
    log_centre: Floats
    """The size towards which the trials are shrunk."""
    shortfall: Floats
    """An average of the target less the acceptance."""
    n_tuned: Floats


def new_step_size(first_step: float, target: float) -> StepSize:
    size = StepSize(*np.zeros((len(StepSize._fields), 1)))
    size.target[0] = target
    size.log_mean_step[0] = math.log(first_step)
    restart_tuning(size)
    return size


def restart_tuning(size: StepSize) -> None:
    """Begin a new stage of the warm-up, from the size that the last one found."""
    size.log_step[0] = size.log_centre[0] = size.log_mean_step[0]
    size.shortfall[0] = size.n_tuned[0] = 0.0


@subroutine(allocates=False, inline=True)
def current_step(size: StepSize, is_tuning: bool) -> float:
    return math.exp(size.log_step[0] if is_tuning else size.log_mean_step[0])


@subroutine(allocates=False)
def tune_step(size: StepSize, acceptance: float) -> None:
    """Learn from one transition's rate of acceptance."""
    size.n_tuned[0] += 1
    count = size.n_tuned[0]
    size.shortfall[0] += (size.target[0] - acceptance - size.shortfall[0]) / (count + 10)
    size.log_step[0] = size.log_centre[0] - math.sqrt(count) / 0.1 * size.shortfall[0]
    size.log_mean_step[0] += (size.log_step[0] - size.log_mean_step[0]) * count**-0.75

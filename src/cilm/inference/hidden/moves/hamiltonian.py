"""The move of the parameters given the history, by Hamiltonian Monte Carlo with a short path.

A *quick* move takes only the coordinates that need no pass over the pairs, and a *full* move takes them all.

Given the history, the parameters are nearly normal, and a path through them oscillates with a period of 2π. An
over-relaxed path lasts about half of that, so it ends on the far side of the conditional mode. Any other lasts about
a quarter, which gives a nearly independent draw.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.inference.steps import nuts
from cilm.inference.steps.step_size import StepSize, current_step, tune_step
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.density import (
    EVERYTHING,
    QUICK_COORDINATES,
    QUICK_COORDINATES_AND_HISTORY,
    log_density,
)
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

_MOST_LEAPS = 64
_LONGEST_LEAP = 1.25
_MOST_LOG_STEP = (
    0.5  # Tuning stops here, a little above the longest leap, so that it can soon come down again.
)
_ANY_LENGTH = (
    0.04  # The share of over-relaxed paths that have any length. Without them, spreads would not mix.
)


class Metric(NamedTuple):
    """The coordinates in which one kind of move sees the parameters as round, and its step size."""

    factor: Floats
    """From the round coordinates, which are its columns, to the sampler's."""
    n_coordinates: Ints
    """One number: how many of the columns are in use."""
    step_size: StepSize


class Hamiltonian(NamedTuple):
    """One chain's parameters, in the sampler's coordinates, and what moves them."""

    position: Floats
    gradient: Floats
    proposal: Floats
    """The end of the path so far."""
    momentum: Floats
    """In the round coordinates."""
    quick: Metric
    full: Metric


@subroutine(allocates=False)
def move_parameters(
    setup: Setup,
    state: State,
    sampler: Hamiltonian,
    is_full: bool,
    is_overrelaxed: bool,
    is_tuning: bool,
    rng: np.random.Generator,
    record: Floats,
) -> None:
    """Make one move, and put its `nuts.STATISTICS` in `record`. It leaves the state and the gradient at the result."""
    metric = sampler.full if is_full else sampler.quick
    position, proposal, n = sampler.position, sampler.proposal, metric.n_coordinates[0]
    n_leaps, leap = _choose_path(metric, is_overrelaxed, is_tuning, rng)
    for i in range(len(position)):
        proposal[i] = position[i]
        sampler.momentum[i] = rng.standard_normal() if i < n else 0.0

    changed = EVERYTHING if is_full else QUICK_COORDINATES_AND_HISTORY
    lp = log_density(setup, state, proposal, sampler.gradient, changed)
    start_energy = energy = _kick(sampler, metric, 0.0) - lp
    changed = EVERYTHING if is_full else QUICK_COORDINATES
    for _ in range(n_leaps):
        _kick(sampler, metric, 0.5 * leap)
        for i in range(len(position)):
            for j in range(n):
                proposal[i] += leap * metric.factor[i, j] * sampler.momentum[j]
        lp = log_density(setup, state, proposal, sampler.gradient, changed)
        energy = _kick(sampler, metric, 0.5 * leap) - lp

    log_ratio = start_energy - energy if -np.inf < energy < np.inf else -np.inf
    if n == 0 or -rng.standard_exponential() < log_ratio:
        for i in range(len(position)):
            position[i] = proposal[i]
    else:
        lp = log_density(setup, state, position, sampler.gradient, changed)
        energy = start_energy

    acceptance = math.exp(min(log_ratio, 0.0))
    record[nuts.LP] = lp
    record[nuts.ENERGY] = energy
    record[nuts.ACCEPTANCE] = acceptance
    record[nuts.STEP_SIZE] = leap
    record[nuts.N_STEPS] = n_leaps
    record[nuts.DIVERGING] = log_ratio < -nuts.DIVERGENCE
    if is_tuning and n > 0:
        size = metric.step_size
        tune_step(size, acceptance)
        size.log_step[0] = min(size.log_step[0], _MOST_LOG_STEP)
        size.log_mean_step[0] = min(size.log_mean_step[0], _MOST_LOG_STEP)


@subroutine(allocates=False, inline=True)
def _choose_path(
    metric: Metric, is_overrelaxed: bool, is_tuning: bool, rng: np.random.Generator
) -> tuple[int, float]:
    """Draw how long the path lasts, and give its number of leaps and their size."""
    share = rng.random()
    if not is_overrelaxed:
        half_turns = 0.3 + 0.4 * share
    elif rng.random() < _ANY_LENGTH:
        half_turns = share
    else:
        half_turns = 0.9 + 0.1 * share
    longest = min(current_step(metric.step_size, is_tuning), _LONGEST_LEAP)
    n_leaps = min(int(math.pi * half_turns / longest) + 1, _MOST_LEAPS) if metric.n_coordinates[0] else 0
    # On a standard normal, a leap of size 2 · sin(θ / 2) turns the point through the angle θ.
    return n_leaps, min(2 * math.sin(math.pi * half_turns / (2 * max(n_leaps, 1))), longest)


@subroutine(allocates=False, reorder=True)
def _kick(sampler: Hamiltonian, metric: Metric, time: float) -> float:
    """Push the momentum along the gradient for some time, and give the kinetic energy."""
    momentum, gradient, n = sampler.momentum, sampler.gradient, metric.n_coordinates[0]
    for i in range(len(gradient)):
        for j in range(n):
            momentum[j] += time * metric.factor[i, j] * gradient[i]
    kinetic = 0.0
    for j in range(n):
        kinetic += 0.5 * momentum[j] ** 2
    return kinetic

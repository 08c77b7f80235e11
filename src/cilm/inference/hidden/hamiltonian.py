"""Moves of the parameters given the history, by Hamiltonian Monte Carlo with a short path.

A quick move leaves alone whatever needs a pass over the pairs, and a full move takes every parameter. An
over-relaxed path is about half an oscillation, so it ends on the far side of the conditional mode.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.inference.steps import nuts
from cilm.inference.steps.nuts import GRADIENT, MOMENTUM, POSITION
from cilm.likelihood.incremental.arrays import Setup, State
from cilm.likelihood.incremental.density import EVERYTHING, NEW_HISTORY, SAME_PAIRS, log_density
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

QUICK, FULL = range(2)
_MOVING = 3  # a row of `phase`, after those that NUTS names
_MOST_LEAPS, _LONGEST_LEAP = 64, 1.25
_ANY_LENGTH = 0.04  # the share of over-relaxed paths of any length, without which spreads would not mix


class Hamiltonian(NamedTuple):
    phase: Floats
    factors: Floats
    """For each kind of move: from its round coordinates, of which it has `sizes`, to the parameters'."""
    sizes: Ints
    tuning: Floats


@subroutine(allocates=False, reorder=True)
def _kick(phase: Floats, factor: Floats, size: int, leap: float) -> float:
    """Gives the kinetic energy."""
    kinetic = 0.0
    for i in range(phase.shape[1]):
        for j in range(size):
            phase[MOMENTUM, j] += leap * factor[i, j] * phase[GRADIENT, i]
    for j in range(size):
        kinetic += 0.5 * phase[MOMENTUM, j] ** 2
    return kinetic


@subroutine(allocates=False, inline=True)
def move_parameters(
    setup: Setup,
    state: State,
    sampler: Hamiltonian,
    kind: int,
    how: tuple[bool, bool],
    rng: np.random.Generator,
    record: Floats,
) -> None:
    """`how` says whether to over-relax, and whether to tune. It leaves the state and GRADIENT at the result."""
    relaxed, tune = how
    phase, factor, size, tuning = (
        sampler.phase,
        sampler.factors[kind],
        sampler.sizes[kind],
        sampler.tuning[kind],
    )
    position, moving, share = phase[POSITION], phase[_MOVING], rng.random()
    turn = 0.3 + 0.4 * share if not relaxed else share if rng.random() < _ANY_LENGTH else 0.9 + 0.1 * share
    longest = min(math.exp(tuning[nuts.LOG_STEP if tune else nuts.LOG_MEAN_STEP]), _LONGEST_LEAP)
    n_leaps = min(int(math.pi * turn / longest) + 1, _MOST_LEAPS) if size else 0
    leap = min(2 * math.sin(math.pi * turn / (2 * max(n_leaps, 1))), longest)
    for i in range(len(position)):
        moving[i], phase[MOMENTUM, i] = position[i], rng.standard_normal() if i < size else 0.0
    start = energy = lp = gain = 0.0
    for step in range(n_leaps + 2):  # the last comes back to the start, if the end was not accepted
        changed = EVERYTHING if kind == FULL else SAME_PAIRS if step else NEW_HISTORY
        lp = log_density(setup, state, moving, phase[GRADIENT], changed)
        if step > n_leaps:
            energy = start
            break
        energy = _kick(phase, factor, size, 0.5 * leap if step else 0.0) - lp
        start = energy if step == 0 else start
        gain = start - energy if -np.inf < energy < np.inf else -np.inf
        if step == n_leaps and (size == 0 or -rng.standard_exponential() < gain):
            for i in range(len(position)):
                position[i] = moving[i]
            break
        if step == n_leaps:
            for i in range(len(position)):
                moving[i] = position[i]
            continue
        _kick(phase, factor, size, 0.5 * leap)
        for i in range(len(position)):
            for j in range(size):
                moving[i] += leap * factor[i, j] * phase[MOMENTUM, j]

    acceptance = math.exp(min(gain, 0.0))
    record[nuts.LP], record[nuts.ENERGY], record[nuts.ACCEPTANCE] = lp, energy, acceptance
    record[nuts.STEP_SIZE], record[nuts.N_STEPS], record[nuts.DIVERGING] = (
        leap,
        n_leaps,
        gain < -nuts.DIVERGENCE,
    )
    if tune and size:
        nuts.tune_step(tuning, acceptance)
        for column in (nuts.LOG_STEP, nuts.LOG_MEAN_STEP):
            tuning[column] = min(tuning[column], 0.5)

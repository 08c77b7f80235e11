"""The compiled loop: a draw is some sweeps, and a sweep moves the histories and then the parameters."""

from typing import NamedTuple

import numpy as np

from cilm.inference.hidden.hamiltonian import FULL, QUICK, Hamiltonian, move_parameters
from cilm.inference.hidden.histories import SCAN, Births, choose_individual, move_history
from cilm.inference.steps.nuts import GRADIENT, POSITION
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State
from cilm.likelihood.incremental.density import draw_fraction
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled

DRAW, SWEEP, MOVE = range(3)
WARMING, COUNTING, HISTORIES_ALONE = range(3)
_WORK_BETWEEN_CHECKPOINTS = 20_000_000  # in pairs


class Schedule(NamedTuple):
    scanned: Ints
    n_tries: int
    """Of births and deaths, in each sweep."""
    n_sweeps: int
    stage: int


class Results(NamedTuple):
    """By draw."""

    position: Floats
    gradient: Floats
    statistics: Floats
    undetected: Ints


@compiled(allocates=False)
def advance(
    setup: Setup,
    state: State,
    births: Births,
    sampler: Hamiltonian,
    schedule: Schedule,
    counters: Ints,
    results: Results,
    infections: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Go on from the counters for a fraction of a second. `infections` counts the sweeps by individual and step."""
    n_scanned, work = len(schedule.scanned), 0
    cost = (4 * setup.n_steps + (len(setup.people) if len(setup.nodes) == 0 else 0)) * len(setup.epochs)
    for k in range(len(state.filled)):
        cost += (state.filled[k] + setup.n_steps) * len(setup.epochs) // 2
    while counters[DRAW] < len(results.undetected) and work < _WORK_BETWEEN_CHECKPOINTS:
        draw, move, work = counters[DRAW], counters[MOVE], work + cost
        counters[MOVE] += 1
        for k in range(len(state.filled) if move == 0 else 0):
            for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
                draw_fraction(state.slots, m, rng)
        if move < n_scanned + schedule.n_tries:
            j, kind = (schedule.scanned[move], SCAN) if move < n_scanned else choose_individual(births, rng)
            if j >= 0:
                move_history(setup, state, births, j, kind, rng)
            continue

        counters[MOVE], counters[SWEEP] = 0, (counters[SWEEP] + 1) % schedule.n_sweeps
        counters[DRAW] += counters[SWEEP] == 0
        if schedule.stage == HISTORIES_ALONE:
            continue
        for kind in range(QUICK, FULL + (counters[SWEEP] == 0)):
            move_parameters(
                setup, state, sampler, kind, schedule.stage == WARMING, rng, results.statistics[draw]
            )
        undetected = 0
        for k in range(len(state.filled)):
            work += cost * state.filled[k] * (counters[SWEEP] == 0)
            for m in range(setup.clusters[k, 0], setup.clusters[k, 0] + state.filled[k]):
                i = state.spans[a.WHO, m]
                step = state.history[i, a.INFECTED]
                if step < setup.n_steps:
                    undetected += 1 - setup.people[i, a.IS_FOUND]
                    infections[i, step] += schedule.stage == COUNTING
        results.undetected[draw] = undetected
        for p in range(results.position.shape[1]):
            results.position[draw, p], results.gradient[draw, p] = (
                sampler.phase[POSITION, p],
                sampler.phase[GRADIENT, p],
            )

"""The compiled loop: a draw is some sweeps, and a sweep moves the histories and then the parameters."""

from typing import NamedTuple

import numpy as np

from cilm.inference.hidden.births import (
    USUAL,
    Births,
    can_spread,
    deal,
    next_due,
    note_birth,
    return_tickets,
    take_tickets,
    ticket_rate,
)
from cilm.inference.hidden.hamiltonian import FULL, QUICK, Hamiltonian, move_parameters
from cilm.inference.hidden.histories import begin_move, end_move, redraw
from cilm.inference.hidden.partners import move_with_partner
from cilm.inference.steps.nuts import GRADIENT, POSITION
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import Setup, State, roster
from cilm.likelihood.incremental.late import simulate
from cilm.likelihood.incremental.links import has_room, link_all, unlink_all
from cilm.likelihood.incremental.listing import list_members, list_pairs
from cilm.likelihood.incremental.members import sort_members
from cilm.likelihood.incremental.recent import collapse, expand
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.compiled import compiled, subroutine

DRAW, SWEEP, MOVE = range(3)
WARMING, COUNTING, HISTORIES_ALONE = range(3)
_WORK_BETWEEN_CHECKPOINTS = 20_000_000  # in pairs
_NEAR_PATCHES = 4  # roughly
_TOGETHER = 0.5  # the share of its moves that one with a partner makes with it


class Schedule(NamedTuple):
    scanned: Bools
    n_sweeps: int
    full_every: int
    count_every: int
    """Both divide `n_sweeps`."""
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
    """Go on from the counters for a fraction of a second, or until an array of pairs, contacts or links is short.

    `infections` counts the histories by individual and step.
    """
    size, tries, n_members, work = len(setup.people), schedule.stage != HISTORIES_ALONE, 0, 0
    for k in range(len(state.totals)):
        n_members += state.filled[k]
    cost = 10 * setup.n_steps + (len(setup.people) if len(setup.nodes) == 0 else 0)
    cost += n_members + len(state.totals) * setup.n_steps if setup.spark >= a.FIXED_CENTROIDS else 0
    cost = (cost + n_members // setup.clusters[-1, a.FIRST_PATCH] * _NEAR_PATCHES) * len(setup.epochs)
    while counters[DRAW] < len(results.undetected) and work < _WORK_BETWEEN_CHECKPOINTS:
        draw, work = counters[DRAW], work + cost
        if counters[MOVE] < size:
            if not state.marks[a.MOVING]:
                if state.marks[a.EXPANDED]:
                    collapse(setup, state, rng)
                if not link_all(setup, state, rng):
                    return
                if tries:
                    deal(births, rng)
                state.marks[a.MOVING] = 1
            if not has_room(state):
                return
            j = next_due(births, schedule.scanned, counters[MOVE], tries)
            counters[MOVE] = j + 1
            if j < size:
                _visit(setup, state, births, j, schedule, rng)
            continue
        if state.marks[a.MOVING]:
            unlink_all(setup, state, rng)
            state.marks[a.MOVING] = 0
        if setup.recent < setup.horizon and tries and not state.marks[a.EXPANDED]:
            list_members(setup, state)
            simulate(setup, state, False, rng)
            if state.marks[a.N_CONTACTS] >= len(state.times):
                return
            expand(setup, state, rng)
        if not list_pairs(setup, state, rng):
            return
        counters[MOVE], counters[SWEEP] = 0, (counters[SWEEP] + 1) % schedule.n_sweeps
        state.marks[a.ROUND] += 1
        ends_draw = counters[SWEEP] == 0
        counters[DRAW] += ends_draw
        work += cost * n_members
        if schedule.stage == HISTORIES_ALONE:
            continue
        full = counters[SWEEP] % schedule.full_every == 0
        if full and setup.n_kernel_parameters >= 0:
            sort_members(setup, state)
        relaxed = setup.fixed_lengths[a.DELAY] == a.UNCERTAIN
        for kind in range(FULL if full and relaxed else QUICK, FULL + full):
            tune, record = schedule.stage == WARMING, results.statistics[draw]
            move_parameters(setup, state, sampler, kind, (relaxed or kind == QUICK, tune), rng, record)
        counted = schedule.stage == COUNTING and counters[SWEEP] % schedule.count_every == 0
        if counted:
            results.undetected[draw] = _count(setup, state, infections, rng)
        for p in range(results.position.shape[1]):
            results.position[draw, p] = sampler.phase[POSITION, p]
            results.gradient[draw, p] = sampler.phase[GRADIENT, p]


@subroutine(allocates=False, inline=True)
def _visit(
    setup: Setup, state: State, births: Births, j: int, schedule: Schedule, rng: np.random.Generator
) -> None:
    """Recent contacts hold their targets until they are renewed."""
    partner, recent = np.int64(births.partners[j]), state.history[:, a.RECENT]
    together = partner >= 0 and recent[partner] == setup.n_steps and rng.random() < _TOGETHER
    # A partner's move would change the rate of the tickets that are dealt beside it.
    rate = births.rates[USUAL, j] if together else ticket_rate(births, j)
    n = take_tickets(state, births, j, rate, rng) if schedule.stage != HISTORIES_ALONE else 0
    if (n or schedule.scanned[j]) and recent[j] == setup.n_steps:
        tickets, could_spread = n / rate if n else 0.0, can_spread(setup, state, j)
        if together:
            partner_could = can_spread(setup, state, partner)
            move_with_partner(setup, state, births, j, tickets, rng)
            note_birth(setup, state, births, partner, partner_could)
        else:
            conditional = begin_move(setup, state, j, False, rng)
            redraw(setup, state, births, j, conditional, tickets, state.marks[a.ROUND], rng)
            end_move(setup, state, j, rng)
        note_birth(setup, state, births, j, could_spread)
    return_tickets(births, j, n, rate, rng)


@subroutine(allocates=False, inline=True)
def _count(setup: Setup, state: State, infections: np.ndarray, rng: np.random.Generator) -> int:
    """Complete the history and add it to `infections`. Gives the number undetected."""
    undetected = 0
    if setup.horizon < setup.n_steps:
        simulate(setup, state, True, rng)
    for k in range(len(state.totals) + 1):
        late = k == len(state.totals)
        who = (
            state.people[a.LATE_ONES, : state.marks[a.N_LATE]]
            if late
            else state.people[a.ROSTER, roster(setup, state, k)]
        )
        for i in who:
            step = min(state.history[i, a.LATE if late else a.INFECTED], state.history[i, a.RECENT])
            if step < setup.n_steps:
                undetected += 1 - setup.people[i, a.IS_FOUND]
                infections[i, step] += 1
    return undetected

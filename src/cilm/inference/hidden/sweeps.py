"""The compiled loop of the sampler. A draw is several sweeps, and a sweep is:

1. Sum out the recent infections, link the far contacts, and draw the counts for births and deaths.
2. Visit the individuals in order, and move each one's history.
3. Give each far contact a single source again, and bring the recent infections back.
4. Draw the rejected and blocked contacts and any decoys, and move the parameters.
5. Simulate the late infections, and count the history.

The loop can stop between any two visits, and go on later from its `Cursor`. That lets Python show progress, obey
Ctrl-C, and make more room in a list.
"""

from typing import NamedTuple

import numpy as np

from cilm.inference.hidden.moves.birth_death import (
    Births,
    can_cause_births,
    draw_counts,
    mean_count,
    next_to_visit,
    note_history,
    return_count,
    take_total,
)
from cilm.inference.hidden.moves.gibbs import begin_move, end_move
from cilm.inference.hidden.moves.hamiltonian import Hamiltonian, move_parameters
from cilm.inference.hidden.moves.overrelaxation import AFRESH, REFLECTED, ROTATED
from cilm.inference.hidden.moves.pair import move_pair
from cilm.inference.hidden.moves.single import NO_BIRTH_OR_DEATH, move_one
from cilm.likelihood.incremental.active_set import cluster_range, list_active, sort_by_risk_end
from cilm.likelihood.incremental.arrays.setup import UNCERTAIN, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.decoys import Decoys, add_decoys
from cilm.likelihood.incremental.contacts.forward import simulate_forward
from cilm.likelihood.incremental.contacts.links import has_room_for_links, link_all, unlink_all
from cilm.likelihood.incremental.contacts.listing import list_contacts
from cilm.likelihood.incremental.contacts.recent import collapse, expand
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.runtime.arrays import Bools, Floats, Ints, as_int
from cilm.runtime.compiled import compiled, subroutine

# The stages of a chain. In the last, a sweep makes only Gibbs and pair moves, and leaves the parameters alone.
TUNING, SAMPLING, HISTORIES_ALONE = range(3)

_WORK_BETWEEN_RETURNS = 20_000_000  # in pairs, which is a fraction of a second
_NEAR_PATCHES = 4  # roughly how many a visit passes over
_WITH_PARTNER = 0.5  # the share of its moves that one who has a partner makes with it


class Schedule(NamedTuple):
    """What the sweeps are to do."""

    is_scanned: Bools
    """By individual, whether it gets a Gibbs move in every sweep."""
    n_sweeps: int
    """In each draw."""
    full_every: int
    """One sweep in so many moves all the parameters. It divides `n_sweeps`."""
    count_every: int
    """One sweep in so many is counted. It divides `n_sweeps`."""
    stage: int


class Cursor(NamedTuple):
    """How far the loop has got. Each is one number."""

    draw: Ints
    sweep: Ints
    individual: Ints
    is_visiting: Bools
    """Whether the state is in the form that the moves of histories need."""
    manner: Ints
    """How this sweep's times are over-relaxed. Sweeps reflect them and rotate them in turn."""


class Tools(NamedTuple):
    """What one chain's moves need, besides the state."""

    births: Births
    partner: np.ndarray
    """By individual, the one with whom it makes pair moves, or NOBODY."""
    hamiltonian: Hamiltonian
    decoys: Decoys
    cursor: Cursor


class Results(NamedTuple):
    """What is recorded, by draw."""

    position: Floats
    gradient: Floats
    statistics: Floats
    undetected: Ints


@compiled(allocates=False)
def advance(
    setup: Setup,
    state: State,
    tools: Tools,
    schedule: Schedule,
    results: Results,
    infections: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Go on until `results` are full, a fraction of a second has passed, or a list needs more room.

    `infections` counts, by individual and step, the histories in which it was infected then.
    """
    cursor, size = tools.cursor, len(schedule.is_scanned)
    n_active, cost = _estimate_work(setup, state)
    work = 0
    while cursor.draw[0] < len(results.undetected) and work < _WORK_BETWEEN_RETURNS:
        work += cost
        if cursor.individual[0] < size:
            if not cursor.is_visiting[0] and not _begin_visits(setup, state, tools, schedule, rng):
                return
            if not has_room_for_links(state):
                return
            has_births = schedule.stage != HISTORIES_ALONE
            j = next_to_visit(tools.births, schedule.is_scanned, cursor.individual[0], has_births)
            cursor.individual[0] = j + 1
            if j < size:
                _visit(setup, state, tools, schedule, j, rng)
        else:
            if not _end_visits(setup, state, tools, schedule, rng):
                return
            _end_sweep(setup, state, tools, schedule, results, infections, rng)
            work += cost * n_active


@subroutine(allocates=False, inline=True)
def _estimate_work(setup: Setup, state: State) -> tuple[int, int]:
    """The number who are active, and roughly what one visit costs, in pairs."""
    n_active = 0
    for k in range(setup.clusters.n):
        n_active += state.active.n_in_node[k]
    cost = 10 * setup.time.n_steps + n_active // len(setup.tree.patches) * _NEAR_PATCHES
    if not setup.has.table or (setup.has.changing_weights and not setup.has.blocked_contacts):
        cost += len(setup.individuals.x)
    if setup.has.spark_between:
        cost += n_active + setup.clusters.n * setup.time.n_steps
    return n_active, cost * len(setup.time.epochs)


@subroutine(allocates=False, inline=True)
def _begin_visits(
    setup: Setup, state: State, tools: Tools, schedule: Schedule, rng: np.random.Generator
) -> bool:
    """Put the state in the form that the moves of histories need. It gives False if it needs more room."""
    if state.recent.is_expanded[0]:
        collapse(setup, state, rng)
    if not link_all(setup, state, rng):
        return False
    if schedule.stage != HISTORIES_ALONE:
        draw_counts(tools.births, rng)
    tools.cursor.is_visiting[0] = True
    return True


@subroutine(allocates=False, inline=True)
def _visit(
    setup: Setup, state: State, tools: Tools, schedule: Schedule, j: int, rng: np.random.Generator
) -> None:
    """Move j's history, alone or with its partner. One who has recent contacts keeps them until they are renewed."""
    births, partner, never = tools.births, as_int(tools.partner[j]), setup.time.n_steps
    is_paired = partner != NOBODY and state.recent.infected[partner] == never and rng.random() < _WITH_PARTNER
    # The mean of j's count must not change during its move. A partner's history could change all but its usual part.
    mean = births.means.usual[j] if is_paired else mean_count(births.means, j)
    total = 0 if schedule.stage == HISTORIES_ALONE else take_total(state, births, j, mean, rng)

    if (total > 0 or schedule.is_scanned[j]) and state.recent.infected[j] == never:
        total_over_mean = total / mean if total > 0 else NO_BIRTH_OR_DEATH
        could_cause_births = can_cause_births(setup, state, j)
        if is_paired:
            partner_could = can_cause_births(setup, state, partner)
            move_pair(setup, state, births, j, partner, total_over_mean, rng)
            note_history(setup, state, births, partner, partner_could)
        else:
            conditional = begin_move(setup, state, j, False, rng)
            move_one(setup, state, births, j, conditional, total_over_mean, tools.cursor.manner[0], rng)
            end_move(setup, state, j, rng)
        note_history(setup, state, births, j, could_cause_births)
    return_count(births, j, total, mean, rng)


@subroutine(allocates=False, inline=True)
def _end_visits(
    setup: Setup, state: State, tools: Tools, schedule: Schedule, rng: np.random.Generator
) -> bool:
    """Put the state in the form that the move of the parameters needs. It gives False if it needs more room."""
    cursor = tools.cursor
    if cursor.is_visiting[0]:
        unlink_all(setup, state, rng)
        cursor.is_visiting[0] = False
    has_marginalised, contacts = setup.time.recent < setup.time.horizon, state.recent.contacts
    if has_marginalised and schedule.stage != HISTORIES_ALONE and not state.recent.is_expanded[0]:
        list_active(setup, state)
        simulate_forward(setup, state, False, rng)
        if contacts.n[0] >= len(contacts.time):
            return False
        expand(setup, state, rng)
    if not list_contacts(setup, state, rng):
        return False
    if tools.decoys.multiple[0] > 0 and _is_full_move_due(cursor, schedule):
        return add_decoys(setup, state, tools.decoys, tools.hamiltonian.position, rng)
    return True


@subroutine(allocates=False, inline=True)
def _is_full_move_due(cursor: Cursor, schedule: Schedule) -> bool:
    """Whether the sweep in hand ends by moving all the parameters."""
    return schedule.stage != HISTORIES_ALONE and (cursor.sweep[0] + 1) % schedule.full_every == 0


@subroutine(allocates=False, inline=True)
def _end_sweep(
    setup: Setup,
    state: State,
    tools: Tools,
    schedule: Schedule,
    results: Results,
    infections: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Move the parameters and record the state. A draw's results are those of its last sweep."""
    cursor, sampler = tools.cursor, tools.hamiltonian
    draw, n_swept, is_full_due = cursor.draw[0], cursor.sweep[0] + 1, _is_full_move_due(cursor, schedule)
    cursor.individual[0] = 0
    cursor.sweep[0] = n_swept % schedule.n_sweeps
    cursor.manner[0] = REFLECTED if cursor.manner[0] in (AFRESH, ROTATED) else ROTATED
    if n_swept == schedule.n_sweeps:
        cursor.draw[0] += 1
    if schedule.stage == HISTORIES_ALONE:
        return

    # With detections the full move is over-relaxed, and takes the place of the quick one. Otherwise it follows it.
    has_delay = setup.fixed.delay == UNCERTAIN
    is_tuning, statistics = schedule.stage == TUNING, results.statistics[draw]
    if is_full_due and setup.has.kernel:
        sort_by_risk_end(setup, state)
    if not (is_full_due and has_delay):
        move_parameters(setup, state, sampler, False, True, is_tuning, rng, statistics)
    if is_full_due:
        move_parameters(setup, state, sampler, True, has_delay, is_tuning, rng, statistics)

    if schedule.stage == SAMPLING and n_swept % schedule.count_every == 0:
        results.undetected[draw] = _count_history(setup, state, infections, rng)
    for p in range(len(sampler.position)):
        results.position[draw, p] = sampler.position[p]
        results.gradient[draw, p] = sampler.gradient[p]


@subroutine(allocates=False, inline=True)
def _count_history(setup: Setup, state: State, infections: np.ndarray, rng: np.random.Generator) -> int:
    """Complete the history with its late infections, add it to `infections`, and give the number undetected."""
    if setup.time.horizon < setup.time.n_steps:
        simulate_forward(setup, state, True, rng)
    is_found, late = setup.record.is_found, state.late
    n_undetected = 0
    for k in range(setup.clusters.n):
        for i in state.active.by_cluster[cluster_range(setup, state, k)]:
            step = min(state.history.infected[i], state.recent.infected[i])
            if step < setup.time.n_steps:
                infections[i, step] += 1
                n_undetected += not is_found[i]
    for i in late.individual[: late.n[0]]:
        infections[i, late.infected[i]] += 1
        n_undetected += not is_found[i]
    return n_undetected

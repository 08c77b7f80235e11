"""Far contacts, which are sampled so that far pairs need not be summed. Nothing is approximated.

A source's far contacts are a Poisson process. So their density is exp(−its rate on everyone far), which the table
gives, times the rate of each contact. A contact with someone at risk infects, and is part of the history: each case
is either a near case or has a `far_source`. A contact with someone who is already infected or removed is *rejected*.

The rejected contacts are few. They are drawn afresh whenever a move needs them, and forgotten after it. Given them,
a move need only keep each one's source infectious at its time, and each one's target out of risk.
"""

import math

import numpy as np

from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.thinning import MOST_PICKS, kernel_exceeds, pick_far
from cilm.likelihood.incremental.weights import protected_susceptibility_at, transmissibility_at
from cilm.runtime.compiled import subroutine

RECEIVED, MADE, MADE_AND_LISTED = range(3)
"""Which of an individual's rejected contacts to draw. The last also adds them to `state.pairs`."""

END_OF_STEP = 1 - 1e-9
"""The latest that a contact can come within its step."""


@subroutine(allocates=False)
def add_pair(setup: Setup, state: State, source: int, target: int, step: int, is_blocked: bool) -> None:
    """List a contact for the parameters' density. Past the end of the arrays, contacts are only counted."""
    pairs, x, y = state.pairs, setup.individuals.x, setup.individuals.y
    q = min(pairs.n[0], len(pairs.distance) - 1)
    pairs.source[q] = source
    pairs.target[q] = target
    pairs.step[q] = step
    pairs.is_blocked[q] = is_blocked
    pairs.decoy_rate[q] = 0.0
    pairs.distance[q] = math.sqrt((x[source] - x[target]) ** 2 + (y[source] - y[target]) ** 2)
    pairs.n[0] += 1


@subroutine(allocates=False)
def draw_rejected(
    setup: Setup,
    state: State,
    j: int,
    which: int,
    line_length: float,
    start: float,
    end: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Draw the rejected contacts of an active individual, from time `start` until before step `end`.

    It gives the first and last of their times, or ∞ and −∞ if there are none. `line_length` is from `lay_out_far`.
    """
    first, last = np.inf, -np.inf
    if not (start < end and line_length != 0):
        return first, last
    slots, k, own = state.slots, setup.individuals.cluster[j], state.active.slot[j]
    levels, cumulative_level = state.cells.level[k], state.cells.cumulative_level[k]
    level_before = cumulative_level[int(start)] + (start - int(start)) * levels[int(start)]
    level_within = cumulative_level[end] - level_before

    # A contact's rate is level · S · T · K. This bounds S · T, and the line bounds K.
    if which == RECEIVED:
        most = state.far.most_transmissible[k] * slots.present_susceptibility[own]
    else:
        most = state.far.most_susceptible[k] * slots.transmissibility[own]
    spacing = 1 / (most * level_within)
    if not line_length / spacing < MOST_PICKS:
        state.far.is_unbounded[0] = True
        return first, last

    q, point = 0, spacing * rng.standard_exponential()
    while point < line_length:
        q, other = pick_far(setup, state, j, q, point)
        point += spacing * rng.standard_exponential()
        source, target = (other, own) if which == RECEIVED else (own, other)

        # The contact's time has a density in proportion to the level.
        level_reached, step = level_before + rng.random() * level_within, int(start)
        while step < end - 1 and cumulative_level[step + 1] <= level_reached:
            step += 1
        time = step + min((level_reached - cumulative_level[step]) / levels[step], END_OF_STEP)
        is_infectious = slots.infectious_start[source] <= step < slots.infectious_end[source]
        if not (is_infectious and time >= slots.rejects_from[target]):
            continue

        # Keep it with the chance S · T · K over its bound.
        least = rng.random() * most * state.far.node_bound[q]
        if setup.has.changing_weights:
            least /= transmissibility_at(setup, state, state.active.individual[source], step)
            least /= protected_susceptibility_at(setup, state, state.active.individual[target], step)
        else:
            least /= slots.transmissibility[source] * slots.present_susceptibility[target]
        if kernel_exceeds(setup, state, j, other, step, least):
            first, last = min(first, time), max(last, time)
            if which == MADE_AND_LISTED:
                add_pair(setup, state, j, state.active.individual[target], step, False)
    return first, last

"""The Gibbs move: drawing one individual's history from its conditional distribution, given the rest of the state.

Every move of a history starts with `begin_move`, which finds that distribution, and ends with `end_move`.
"""

import numpy as np

from cilm.inference.hidden.moves.overrelaxation import NO_VALUE, draw_overrelaxed
from cilm.likelihood.incremental.arrays.setup import UNCERTAIN, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.candidates import draw_far_source
from cilm.likelihood.incremental.contacts.links import link, take_offered_links, unlink
from cilm.likelihood.incremental.individual.change import OwnHistory, change_history, never_infected
from cilm.likelihood.incremental.individual.conditional import (
    Conditional,
    find_conditional,
    normalise,
    weigh_ends_given,
    weigh_infections_given,
    weigh_visible_given,
)
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.likelihood.incremental.record import last_test
from cilm.likelihood.incremental.sums.on_everyone import prefetch_rows
from cilm.runtime.arrays import as_int
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False)
def begin_move(setup: Setup, state: State, j: int, is_whole: bool, rng: np.random.Generator) -> Conditional:
    """Give j a single far source, if it has linked ones, and find its conditional. See `find_conditional`."""
    prefetch_rows(setup, state, j)
    if state.history.far_source[j] != NOBODY:
        state.history.far_source[j] = unlink(setup, state, j, rng)
    return find_conditional(setup, state, j, is_whole, rng)


@subroutine(allocates=False)
def end_move(setup: Setup, state: State, j: int, rng: np.random.Generator) -> None:
    """Put back the links that j has as a source, and those of its own far infection."""
    take_offered_links(state, j)
    if state.history.far_source[j] != NOBODY:
        link(setup, state, j, state.history.far_source[j], state.history.infected[j], rng)


@subroutine(allocates=False, inline=True)
def chance_of_infection(conditional: Conditional) -> float:
    return 1 / (1 + np.exp(-conditional.log_odds))


@subroutine(allocates=False)
def gibbs_move(
    setup: Setup, state: State, j: int, conditional: Conditional, manner: int, rng: np.random.Generator
) -> None:
    """Draw j's onset, or that it was never infected, and then its other times. `manner` is for `draw_overrelaxed`."""
    chance = chance_of_infection(conditional)
    if not chance > 0:
        remove_infection(setup, state, j)
        return

    # "Never" is treated as one more onset, after the last.
    first, never, chances = (
        conditional.first_onset,
        conditional.last_onset + 1,
        state.scratch.weights.by_onset,
    )
    for onset in range(first, never):
        chances[onset] *= chance
    chances[never] = 1 - chance
    present = state.history.onset[j] if state.history.infected[j] < setup.time.n_steps else never
    onset = draw_overrelaxed(chances, first, never, present, manner, rng)
    if onset == never:
        remove_infection(setup, state, j)
    else:
        infect_with_onset(setup, state, j, onset, conditional, manner, rng)


@subroutine(allocates=False)
def remove_infection(setup: Setup, state: State, j: int) -> None:
    """Make j one who was never infected, and who was at risk for as long as it was there."""
    is_so_already = (
        state.history.infected[j] == setup.time.n_steps
        and state.history.risk_end[j] > setup.individuals.last_present[j]
    )
    if not is_so_already:
        change_history(setup, state, j, never_infected(setup), False)


@subroutine(allocates=False)
def infect_with_onset(
    setup: Setup,
    state: State,
    j: int,
    onset: int,
    conditional: Conditional,
    manner: int,
    rng: np.random.Generator,
) -> None:
    """Give j an onset, and draw its other times and its source given that.

    If the onset is the one that it has now, the other times are over-relaxed from theirs.
    """
    history, fixed, chances = state.history, setup.fixed, state.scratch.weights.given_onset
    is_same_onset = history.infected[j] < setup.time.n_steps and history.onset[j] == onset
    last_present = setup.individuals.last_present[j]

    infected = onset - setup.record.latent[j]
    if fixed.latent == UNCERTAIN:
        first, last = weigh_infections_given(setup, state, j, onset)
        normalise(chances, first, last)
        present = history.infected[j] if is_same_onset else NO_VALUE
        infected = draw_overrelaxed(chances, first, last, present, manner, rng)

    last_infectious = min(onset + max(fixed.period, 0), last_present)
    if fixed.period == UNCERTAIN and onset < last_present:
        first, last = weigh_ends_given(setup, state, j, onset, conditional.constraints.infectious_last)
        normalise(chances, first, last)
        present = history.last_infectious[j] if is_same_onset else NO_VALUE
        last_infectious = draw_overrelaxed(chances, first, last, present, manner, rng)

    visible = min(onset + max(fixed.cryptic, 0), setup.time.n_steps)
    if fixed.cryptic == UNCERTAIN and onset <= last_test(setup, j):
        first, last = weigh_visible_given(setup, state, j, onset)
        normalise(chances, first, last)
        present = history.visible[j] if is_same_onset else NO_VALUE
        visible = draw_overrelaxed(chances, first, last, present, manner, rng)

    source, fraction = as_int(NOBODY), 0.0
    if rng.random() < state.scratch.weights.far_share[infected]:
        source = draw_far_source(setup, state, j, infected, rng)
        fraction = rng.random() * min(conditional.constraints.infected_by - infected, 1.0)
    change_history(
        setup, state, j, OwnHistory(infected, onset, last_infectious, visible, source, fraction), False
    )

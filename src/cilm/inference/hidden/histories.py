"""Moves of one individual's history.

Those likely to be infected are scanned in turn. The rest are too many for that, so their infections come and go
by the tries of `births.py`. Either way, the times come from the full conditional.
"""

import math

import numpy as np

from cilm.inference.hidden.births import CHANCE, PACED, Births
from cilm.inference.hidden.mirror import choose
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import UNCERTAIN, Setup, State
from cilm.likelihood.incremental.background import choose_kernel, epoch_of, fetch_rows
from cilm.likelihood.incremental.change import change_history
from cilm.likelihood.incremental.conditional import (
    Conditional,
    end_terms,
    infection_terms,
    normalise,
    visible_terms,
    weigh,
)
from cilm.likelihood.incremental.links import link, take_links, unlink
from cilm.likelihood.incremental.others import kernel_around
from cilm.likelihood.incremental.record import last_visit
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False)
def begin_move(setup: Setup, state: State, j: int, whole: bool, rng: np.random.Generator) -> Conditional:
    """See `weigh` for `whole`. Every move ends with `end_move`."""
    fetch_rows(setup, state, j)
    if state.history[j, a.SOURCE] >= 0:
        state.history[j, a.SOURCE] = unlink(setup, state, j, rng)
    return weigh(setup, state, j, whole, rng)


@subroutine(allocates=False)
def end_move(setup: Setup, state: State, j: int, rng: np.random.Generator) -> None:
    take_links(state, j)
    if state.history[j, a.SOURCE] >= 0:
        link(setup, state, j, state.history[j, a.SOURCE], state.history[j, a.INFECTED], rng)


@subroutine(allocates=False)
def redraw(
    setup: Setup,
    state: State,
    births: Births,
    j: int,
    conditional: Conditional,
    tickets: float,
    turn: int,
    rng: np.random.Generator,
) -> None:
    """With `tickets`, their number over their rate, it is a try at a birth or a death. `turn` is for `choose`."""
    log_odds, first, last = conditional.log_odds, conditional.first, conditional.last
    if log_odds != log_odds:
        return
    own, weights, n_steps = state.history[j], state.steps[a.BY_ONSET], setup.n_steps
    was_infected, never, paced = own[a.INFECTED] < n_steps, last + 1, 0.0
    chance = births.rates[CHANCE, j] = 1 / (1 + math.exp(-log_odds))
    for t in range(first, never if chance > 0 and not setup.people[j, a.IS_FOUND] else first):
        paced += weights[t] * births.pace[t]
    births.rates[PACED, j] = chance * paced
    if tickets:
        gain = log_odds + math.log(paced * tickets)
        accepted = -rng.standard_exponential() < (-gain if was_infected else gain)
        chance = 1.0 if accepted != was_infected else 0.0
    onset = never
    if chance > 0:
        for t in range(first, never):
            weights[t] *= births.pace[t] / paced if tickets else chance
        weights[never] = 1 - chance
        now = own[a.ONSET] if was_infected else -1 if tickets else never
        onset = choose(weights, first, never, now, turn, rng)
    if onset == never and own[a.LEAVES] > setup.people[j, a.LAST_THERE] and not was_infected:
        return
    times, source, fraction = (n_steps, n_steps, -1, n_steps), -1, 0.0
    if onset != never:
        same = was_infected and onset == own[a.ONSET]
        times = _draw_times(setup, state, j, (onset, conditional.infectious_at, turn), same, rng)
        if rng.random() < state.steps[a.FROM_AFAR, times[0]]:
            source = _draw_source(setup, state, j, times[0], rng)
            fraction = rng.random() * min(conditional.infected_by - times[0], 1.0)
    change_history(setup, state, j, times, source, fraction, False)


@subroutine(allocates=False, inline=True)
def _draw_source(setup: Setup, state: State, j: int, step: int, rng: np.random.Generator) -> int:
    """Among the candidates."""
    choose_kernel(setup, state, setup.people[j, a.CLUSTER], epoch_of(setup, step))
    kernel_around(setup, state, j, 0)
    row, source, total = state.kernel.values[state.kernel.output :], -1, 0.0
    for q in range(state.marks[a.N_AROUND]):
        place, weight = state.people[a.AROUND, q], state.rows[a.CANDIDATE_WEIGHTS, q] * row[q]
        if state.spans[a.STARTING, place] <= step < state.spans[a.ENDING, place]:
            total += weight
            source = state.people[a.MEMBERS, place] if rng.random() * total < weight else source
    return source


@subroutine(allocates=False, inline=True)
def _draw_times(
    setup: Setup, state: State, j: int, given: tuple[int, int, int], same: bool, rng: np.random.Generator
) -> tuple[int, int, int, int]:
    """Given its onset, a step at which it is infectious, and the turn. With the `same` onset, the rest are mirrored."""
    onset, infectious_at, turn = given
    person, own, steps, fixed = setup.people[j], state.history[j], state.steps, setup.fixed_lengths
    there, visited, terms = person[a.LAST_THERE], last_visit(setup, j), steps[a.TERMS]
    infected, ended = onset - person[a.LAG], min(onset + max(fixed[a.PERIOD], 0), there)
    visible = min(onset + max(fixed[a.CRYPTIC], 0), setup.n_steps)
    if fixed[a.LATENT] == UNCERTAIN:
        first, last = infection_terms(steps, state.lengths[a.LATENT], state.longest[a.LATENT], person, onset)
        normalise(terms, first, last)
        infected = choose(terms, first, last, own[a.INFECTED] if same else -1, turn, rng)
    if fixed[a.PERIOD] == UNCERTAIN and onset < there:
        first, last = end_terms(
            steps, state.lengths[a.PERIOD], state.longest[a.PERIOD], (infectious_at, there), onset
        )
        normalise(terms, first, last)
        ended = choose(terms, first, last, own[a.LAST_INFECTIOUS] if same else -1, turn, rng)
    if fixed[a.CRYPTIC] == UNCERTAIN and onset <= visited:
        first, last = visible_terms(steps, state.lengths[a.CRYPTIC], visited, onset)
        normalise(terms, first, last)
        visible = choose(terms, first, last, own[a.VISIBLE] if same else -1, turn, rng)
    return infected, onset, ended, visible

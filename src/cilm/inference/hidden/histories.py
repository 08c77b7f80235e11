"""Moves of one individual's history.

Those likely to be infected are scanned in turn. The rest are too many for that, so their infections come and go
by births and deaths. A birth is tried at each one's usual odds, as learned in the warm-up, and also beside those
that are born already. Either way, the times come from the full conditional. Infections too late to have infected
anyone matter less to the parameters, so they come and go less often.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import UNCERTAIN, Setup, State
from cilm.likelihood.incremental.background import choose_kernel
from cilm.likelihood.incremental.change import change_history
from cilm.likelihood.incremental.conditional import (
    end_terms,
    infection_terms,
    normalise,
    visible_terms,
    weigh,
)
from cilm.likelihood.incremental.others import kernel_around
from cilm.likelihood.incremental.record import last_visit
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

SCAN, BIRTH, DEATH = range(3)
# The rows of `Births.rates`. CHANCE is that of being infected, as last worked out, and PACED is that by `pace`.
USUAL, RUNNING, CHANCE, PACED = range(4)
# The rows of `Births.lists`. BESIDE counts the entries that name each one in the infectious born's neighbours.
BORN, PLACE, BESIDE = range(3)
_LOCAL = 0.5  # births tried beside each of the born, for each try of its death
_JITTER = 0.05


class Births(NamedTuple):
    rates: Floats
    """USUAL is 0 for those that are scanned, or cannot be infected. A last column stands for nobody."""
    pace: Floats
    """By onset: the share of tries that go ahead."""
    lists: Ints
    n_born: Ints
    neighbours: np.ndarray
    """A row for each individual. −1 is nobody."""


@subroutine(allocates=False)
def _choose(weights: Floats, first: int, last: int, now: int, sweep: int, rng: np.random.Generator) -> int:
    """From probabilities. The quantile of `now` is mirrored, or in odd sweeps moved round by a half, and jittered.

    That leaves their distribution as it is. Such over-relaxation carries the times, and the durations' means and
    shapes with them, along their ridges instead of letting them diffuse.
    """
    level = rng.random()
    if first <= now <= last:
        level *= weights[now]
        for t in range(now + 1, last + 1):
            level += weights[t]
        level = (1.5 - level) % 1.0 if sweep % 2 else level
        level = abs(level + _JITTER * (2 * rng.random() - 1))
        level = min(level, 2 - level)
    chosen = now
    for t in range(first, last + 1):
        if weights[t] > 0:
            chosen, level = t, level - weights[t]
            if level < 0:
                break
    return chosen


@subroutine(allocates=False, inline=True)
def _can_infect(setup: Setup, state: State, j: int) -> bool:
    return state.history[j, a.START] < setup.horizon


@subroutine(allocates=False, inline=True)
def choose_individual(
    setup: Setup, state: State, births: Births, rng: np.random.Generator
) -> tuple[int, int]:
    """For a birth or a death. It is −1 if the move cannot be made."""
    n_born, rates, neighbours = births.n_born[0], births.rates, births.neighbours
    if rng.random() < 0.5:
        j = births.lists[BORN, int(rng.random() * n_born)]
        return j if n_born and rng.random() < births.pace[state.history[j, a.ONSET]] else -1, DEATH
    level = rng.random() * (rates[RUNNING, -1] + _LOCAL * n_born)
    if level < _LOCAL * n_born:
        born = births.lists[BORN, int(rng.random() * n_born)]
        j = (
            neighbours[born, int(rng.random() * neighbours.shape[1])]
            if _can_infect(setup, state, born)
            else -1
        )
    else:
        j, after = 0, rates.shape[1] - 1
        while j < after:
            middle = (j + after) // 2
            j, after = (
                (middle + 1, after) if rates[RUNNING, middle] <= level - _LOCAL * n_born else (j, middle)
            )
    return j if j >= 0 and rates[USUAL, j] > 0 and births.lists[PLACE, j] < 0 else -1, BIRTH


@subroutine(allocates=False)
def _proposal_ratio(births: Births, j: int, n_others: int) -> float:
    """The chance of choosing j for death if it is born, over that of choosing it for birth if it is not."""
    own = births.rates[USUAL, j] + _LOCAL * births.lists[BESIDE, j] / births.neighbours.shape[1]
    return (births.rates[RUNNING, -1] + _LOCAL * n_others) / (own * (n_others + 1))


@subroutine(allocates=False)
def _note(births: Births, j: int, change: int, change_beside: int) -> None:
    lists = births.lists
    if change > 0:
        lists[BORN, births.n_born[0]], lists[PLACE, j] = j, births.n_born[0]
    elif change < 0:
        last = lists[BORN, births.n_born[0] - 1]
        lists[BORN, lists[PLACE, j]], lists[PLACE, last] = last, lists[PLACE, j]
        lists[PLACE, j] = -1
    births.n_born[0] += change
    for i in births.neighbours[j, : births.neighbours.shape[1] * abs(change_beside)]:
        if i >= 0:
            lists[BESIDE, i] += change_beside


@subroutine(allocates=False, inline=True)
def move_history(
    setup: Setup, state: State, births: Births, j: int, kind: int, rng: np.random.Generator
) -> None:
    if state.history[j, a.RECENT] < setup.n_steps:  # its contacts hold it until they are renewed
        return
    conditional = weigh(setup, state, j, rng)
    log_odds, first, last = conditional.log_odds, conditional.first, conditional.last
    if log_odds != log_odds:
        return
    own, weights, n_steps = state.history[j], state.steps[a.BY_ONSET], setup.n_steps
    was_infected, never = own[a.INFECTED] < n_steps, last + 1
    chance = births.rates[CHANCE, j] = 1 / (1 + math.exp(-log_odds))
    paced, could_infect = 0.0, _can_infect(setup, state, j)
    for t in range(first, never if chance > 0 and not setup.people[j, a.IS_FOUND] else first):
        paced += weights[t] * births.pace[t]
    births.rates[PACED, j] = chance * paced
    if kind != SCAN:
        gain = log_odds + math.log(paced * _proposal_ratio(births, j, births.n_born[0] - was_infected))
        accepted = -rng.standard_exponential() < (gain if kind == BIRTH else -gain)
        chance = 1.0 if accepted != was_infected else 0.0
    onset = never
    if chance > 0:
        for t in range(first, never):
            weights[t] *= chance if kind == SCAN else births.pace[t] / paced
        weights[never] = 1 - chance
        now = own[a.ONSET] if was_infected else never if kind == SCAN else -1
        onset = _choose(weights, first, never, now, state.marks[a.ROUND], rng)
    if onset == never and not was_infected:
        return
    times, source, fraction = (n_steps, n_steps, -1, n_steps), -1, 0.0
    if onset != never:
        same = was_infected and onset == own[a.ONSET]
        times = _draw_times(setup, state, j, (onset, conditional.infectious_at), same, rng)
        if rng.random() < state.steps[a.FROM_AFAR, times[0]]:
            source = _draw_source(setup, state, j, times[0], rng)
            fraction = rng.random() * min(conditional.infected_by - times[0], 1.0)
    change_history(setup, state, j, times, source, fraction)
    if births.rates[USUAL, j] > 0:
        change_beside = np.int64(_can_infect(setup, state, j)) - could_infect
        _note(births, j, np.int64(onset != never) - was_infected, change_beside)


@subroutine(allocates=False, inline=True)
def _draw_source(setup: Setup, state: State, j: int, step: int, rng: np.random.Generator) -> int:
    """Among the candidates."""
    choose_kernel(
        setup, state, setup.people[j, a.CLUSTER], step - setup.first if len(setup.epochs) > 2 else 0
    )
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
    setup: Setup, state: State, j: int, given: tuple[int, int], same: bool, rng: np.random.Generator
) -> tuple[int, int, int, int]:
    """Given its onset, and a step at which it is infectious. With the `same` onset, the others are mirrored."""
    (onset, infectious_at), sweep = given, state.marks[a.ROUND]
    person, own, steps, fixed = setup.people[j], state.history[j], state.steps, setup.fixed_lengths
    there, visited, terms = person[a.LAST_THERE], last_visit(setup, j), steps[a.TERMS]
    infected, ended = onset - person[a.LAG], min(onset + max(fixed[a.PERIOD], 0), there)
    visible = min(onset + max(fixed[a.CRYPTIC], 0), setup.n_steps)
    if fixed[a.LATENT] == UNCERTAIN:
        first, last = infection_terms(steps, state.lengths[a.LATENT], state.longest[a.LATENT], person, onset)
        normalise(terms, first, last)
        infected = _choose(terms, first, last, own[a.INFECTED] if same else -1, sweep, rng)
    if fixed[a.PERIOD] == UNCERTAIN and onset < there:
        first, last = end_terms(
            steps, state.lengths[a.PERIOD], state.longest[a.PERIOD], (infectious_at, there), onset
        )
        normalise(terms, first, last)
        ended = _choose(terms, first, last, own[a.LAST_INFECTIOUS] if same else -1, sweep, rng)
    if fixed[a.CRYPTIC] == UNCERTAIN and onset <= visited:
        first, last = visible_terms(steps, state.lengths[a.CRYPTIC], visited, onset)
        normalise(terms, first, last)
        visible = _choose(terms, first, last, own[a.VISIBLE] if same else -1, sweep, rng)
    return infected, onset, ended, visible

"""Moves of one individual's history.

Those likely to be infected are scanned in turn. The rest are too many for that, so their infections come and go
by births and deaths. A birth is tried at each one's usual odds, as learned in the warm-up, and also beside those
that are born already. Either way, the times come from the full conditional.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import UNCERTAIN, Setup, State
from cilm.likelihood.incremental.change import change_history
from cilm.likelihood.incremental.conditional import (
    end_terms,
    infection_terms,
    normalise,
    visible_terms,
    weigh,
)
from cilm.likelihood.incremental.record import last_visit
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

SCAN, BIRTH, DEATH = range(3)
# The rows of `Births.rates`. CHANCE is that of being infected, as last worked out.
USUAL, RUNNING, CHANCE = range(3)
# The rows of `Births.lists`. BESIDE counts the entries that name each one in the born's rows of neighbours.
BORN, PLACE, BESIDE = range(3)
_LOCAL = 0.3  # births tried beside each of the born, for each try of its death
_AFRESH = 0.05


class Births(NamedTuple):
    rates: Floats
    """USUAL is 0 for those that are scanned, or cannot be infected."""
    lists: Ints
    n_born: Ints
    neighbours: np.ndarray
    """A row for each individual. −1 is nobody."""


@subroutine(allocates=False)
def _choose(weights: Floats, first: int, last: int, now: int, rng: np.random.Generator) -> int:
    """From probabilities. Most often it mirrors the quantile of `now`, which leaves their distribution as it is.

    Such over-relaxation carries the times, and the durations' means with them, along their ridge instead of
    letting them diffuse.
    """
    level = rng.random()
    if first <= now <= last and rng.random() > _AFRESH:
        level *= weights[now]
        for t in range(now + 1, last + 1):
            level += weights[t]
    chosen = now
    for t in range(first, last + 1):
        if weights[t] > 0:
            chosen, level = t, level - weights[t]
            if level < 0:
                break
    return chosen


@subroutine(allocates=False, inline=True)
def choose_individual(births: Births, rng: np.random.Generator) -> tuple[int, int]:
    """For a birth or a death. It is −1 if the move cannot be made."""
    n_born, rates, neighbours = births.n_born[0], births.rates, births.neighbours
    if rng.random() < 0.5:
        return births.lists[BORN, int(rng.random() * n_born)] if n_born else -1, DEATH
    level = rng.random() * (rates[RUNNING, -1] + _LOCAL * n_born)
    if level < _LOCAL * n_born:
        born = births.lists[BORN, int(rng.random() * n_born)]
        j = neighbours[born, int(rng.random() * neighbours.shape[1])] + 0
    else:
        j, after = 0, rates.shape[1] - 1
        while j < after:
            middle = (j + after) // 2
            j, after = (
                (middle + 1, after) if rates[RUNNING, middle] <= level - _LOCAL * n_born else (j, middle)
            )
    return j if j >= 0 and rates[USUAL, j] > 0 and births.lists[PLACE, j] < 0 else -1, BIRTH


@subroutine(allocates=False)
def _log_proposal_ratio(births: Births, j: int, n_others: int) -> float:
    """The chance of choosing j for death if it is born, over that of choosing it for birth if it is not."""
    own = births.rates[USUAL, j] + _LOCAL * births.lists[BESIDE, j] / births.neighbours.shape[1]
    return math.log((births.rates[RUNNING, -1] + _LOCAL * n_others) / (own * (n_others + 1)))


@subroutine(allocates=False)
def _note(births: Births, j: int, born: bool) -> None:
    lists = births.lists
    if born:
        lists[BORN, births.n_born[0]], lists[PLACE, j] = j, births.n_born[0]
    else:
        last = lists[BORN, births.n_born[0] - 1]
        lists[BORN, lists[PLACE, j]], lists[PLACE, last] = last, lists[PLACE, j]
        lists[PLACE, j] = -1
    births.n_born[0] += 1 if born else -1
    for i in births.neighbours[j]:
        if i >= 0:
            lists[BESIDE, i] += 1 if born else -1


@subroutine(allocates=False, inline=True)
def move_history(
    setup: Setup, state: State, births: Births, j: int, kind: int, rng: np.random.Generator
) -> None:
    log_odds, first, last = weigh(setup, state, j)
    if log_odds != log_odds:
        return
    own, weights, n_steps = state.history[j], state.steps[a.BY_ONSET], setup.n_steps
    was_infected, never = own[a.INFECTED] < n_steps, last + 1
    chance = births.rates[CHANCE, j] = 1 / (1 + math.exp(-log_odds))
    if kind != SCAN:
        gain = log_odds + _log_proposal_ratio(births, j, births.n_born[0] - was_infected)
        accepted = -rng.standard_exponential() < (gain if kind == BIRTH else -gain)
        chance = 1.0 if accepted != was_infected else 0.0
    onset = never
    if chance > 0:
        for t in range(first, never):
            weights[t] *= chance
        weights[never] = 1 - chance
        now = own[a.ONSET] if was_infected else never if kind == SCAN else np.int64(-1)
        onset = _choose(weights, first, never, now, rng)
    if onset == never and not was_infected:
        return
    times = (n_steps, n_steps, np.int64(-1), n_steps)
    if onset != never:
        times = _draw_times(setup, state, j, onset, was_infected and onset == own[a.ONSET], rng)
    change_history(setup, state, j, times, rng)
    if births.rates[USUAL, j] > 0 and was_infected == (onset == never):
        _note(births, j, not was_infected)


@subroutine(allocates=False, inline=True)
def _draw_times(
    setup: Setup, state: State, j: int, onset: int, same: bool, rng: np.random.Generator
) -> tuple[int, int, int, int]:
    """Given its onset. If that is the `same` as before, the others are mirrored too."""
    person, own, steps, fixed = setup.people[j], state.history[j], state.steps, setup.fixed_lengths
    there, visited, terms = person[a.LAST_THERE], last_visit(setup, j), steps[a.TERMS]
    infected, ended = onset - person[a.LAG], min(onset + max(fixed[a.PERIOD], 0), there)
    visible = min(onset + max(fixed[a.CRYPTIC], 0), setup.n_steps)
    if fixed[a.LATENT] == UNCERTAIN:
        first, last = infection_terms(steps, state.lengths[a.LATENT], state.longest[a.LATENT], person, onset)
        normalise(terms, first, last)
        infected = _choose(terms, first, last, own[a.INFECTED] if same else -1, rng)
    if fixed[a.PERIOD] == UNCERTAIN and onset < there:
        first, last = end_terms(steps, state.lengths[a.PERIOD], state.longest[a.PERIOD], there, onset)
        normalise(terms, first, last)
        ended = _choose(terms, first, last, own[a.LAST_INFECTIOUS] if same else -1, rng)
    if fixed[a.CRYPTIC] == UNCERTAIN and onset <= visited:
        first, last = visible_terms(steps, state.lengths[a.CRYPTIC], visited, onset)
        normalise(terms, first, last)
        visible = _choose(terms, first, last, own[a.VISIBLE] if same else -1, rng)
    return infected, onset, ended, visible

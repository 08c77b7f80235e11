"""The chance of each history that one individual could have, given everyone else's.

Its infection, its onset, and then the ends of its infectious and cryptic periods form a chain, so each can be
summed out in turn. Weights are logarithms until `normalise` makes probabilities of them.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.calculus.vector_math import exp, log, saturate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import (
    AT_LEAST,
    EXACTLY,
    UNCERTAIN,
    Setup,
    State,
    is_there,
    part,
    weight_at,
)
from cilm.likelihood.incremental.far import draw_wasted, sum_far
from cilm.likelihood.incremental.links import offer_links
from cilm.likelihood.incremental.others import measure_others
from cilm.likelihood.incremental.record import last_visit
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine

_THOROUGH = 0.1  # the share of moves that try every delay


class Conditional(NamedTuple):
    log_odds: float
    """That it was infected. NaN if it cannot be moved."""
    log_total: float
    """The weight of all its histories, over that of its being absent. It holds only if the `whole` was weighed."""
    first: int
    last: int
    """The range of BY_ONSET that has the chance of each onset if it was."""
    infected_by: float
    infectious_at: int
    """What its far contacts demand."""


@subroutine(allocates=False, reorder=True)
def normalise(row: Floats, first: int, last: int) -> float:
    """Gives the log of the total weight, which is −∞ or NaN if there is none."""
    weights, n, most, total = row[first:], last - first + 1, -np.inf, 0.0
    for i in range(n):
        most = weights[i] if weights[i] > most else most
    if most == -np.inf:
        return most
    for i in range(n):
        weights[i] = exp(weights[i] - most)
    for i in range(n):
        total += weights[i]
    for i in range(n):
        weights[i] *= 1 / total
    return most + math.log(total)


@subroutine(allocates=False)
def infection_terms(
    steps: Floats, lengths: Floats, longest: int, person: Ints, onset: int
) -> tuple[int, int]:
    """For an uncertain latent period. Like the next two, it fills a range of TERMS, and gives that range."""
    last, later = min(person[a.INFECTED_BY], onset), onset == lengths.shape[1] - 2
    first = max(person[a.INFECTED_FROM], last - longest)
    for t in range(first, last + 1):
        steps[a.TERMS, t] = steps[a.BY_INFECTION, t] + lengths[AT_LEAST if later else EXACTLY, onset - t]
    return first, last


@subroutine(allocates=False)
def end_terms(
    steps: Floats, lengths: Floats, longest: int, ends: tuple[int, int], onset: int
) -> tuple[int, int]:
    """For the last infectious step, where the period is uncertain. It lies between the `ends`."""
    first, there = max(onset + 1, ends[0]), ends[1]
    last = min(there, onset + 1 + longest)
    for t in range(first, last + 1):
        chance = lengths[AT_LEAST if t == there else EXACTLY, t - onset - 1]
        steps[a.TERMS, t] = steps[a.GAIN, t] - steps[a.GAIN, onset] + chance
    return first, last


@subroutine(allocates=False)
def visible_terms(steps: Floats, lengths: Floats, visited: int, onset: int) -> tuple[int, int]:
    """For the step from which it shows, where the cryptic period is uncertain."""
    for t in range(onset, visited + 2):
        chance = lengths[AT_LEAST if t > visited else EXACTLY, t - onset]
        steps[a.TERMS, t] = steps[a.BY_VISIBLE, t] + chance
    return onset, visited + 1


@subroutine(allocates=False, inline=True)
def _weigh_infections(setup: Setup, state: State, j: int, since: int, deadline: float) -> float:
    """Fill in BY_INFECTION, and make FROM_AFAR the share of it that is far. Gives the weight of escaping."""
    person, steps, cells = setup.people[j], state.steps, state.cells
    k, rates, weights, n = person[a.CLUSTER], steps[a.TERMS], steps[a.BY_INFECTION], person[a.INFECTED_BY] + 1
    s = state.values[setup.parts[a.S] + person[a.S_CLASS]]
    z = state.values[setup.parts[a.Z] + person[a.OTHER_CLASS]]
    level, spark_level, between = cells[a.LEVEL, k], cells[a.SPARK_LEVEL, k], cells[a.BETWEEN, k]
    own, far, floor = steps[a.OWN], steps[a.FROM_AFAR], steps[a.FLOOR]
    for t in range(n):
        rates[t] = s * level[t] * own[t] + z * spark_level[t] * between[t] + floor[t]
        far[t] *= s * level[t] * min(deadline - t, 1.0)
    for t in range(n if len(setup.classes) else 0):
        s, z = weight_at(setup, state, a.S, j, t), weight_at(setup, state, a.Z, j, t)
        rates[t] = s * level[t] * own[t] + z * spark_level[t] * between[t] + floor[t]
    for t in range(setup.first):
        seeding = state.values[setup.parts[a.OF_RECORD] + a.SEEDING] * is_there(setup, j, t)
        rates[t], far[t] = seeding + a.IMPOSSIBLE, 0.0
    if setup.spark == a.MOVING_CENTROIDS:  # it has moved its own cluster's centroid
        for t in range(state.history[j, a.START], state.history[j, a.END]):
            z = weight_at(setup, state, a.Z, j, t)
            rates[t] = max(rates[t] - z * spark_level[t] * cells[a.CHANGE, k, t], floor[t])
    padded = (n - since + 3) // 4 * 4
    near, shares, logs = rates[since:], far[since:], weights[since:]
    for t in range(padded):
        logs[t] = saturate(near[t])
    for t in range(padded):
        shares[t] *= 1 - logs[t]
        logs[t] += shares[t]
        shares[t] /= logs[t]
    for t in range(padded):
        logs[t] = log(logs[t])
    hazard = 0.0
    for t in range(n):
        weights[t] = weights[t] - hazard if t <= deadline and is_there(setup, j, t) else -np.inf
        hazard += rates[t]
    for t in range(setup.recent, n if person[a.IS_PLAIN] else 0):
        hazard -= steps[a.QUIET, t] * s * level[t] * own[t]
    return -hazard if deadline == np.inf else -np.inf


@subroutine(allocates=False, inline=True)
def _weigh_results(setup: Setup, state: State, j: int) -> None:
    """Fill in BY_VISIBLE: the chance of its test results, if it shows from each step."""
    values, weights = state.values[part(setup, a.OF_RECORD)], state.steps[a.BY_VISIBLE]
    sensitivity, specificity = values[a.SENSITIVITY], values[a.SPECIFICITY]
    unseen, seen = (log(specificity), log(1 - specificity)), (log(1 - sensitivity), log(sensitivity))
    first, end, tests = setup.people[j, a.TESTS], setup.people[j, a.TESTS_END], setup.tests
    test, total = first, 0.0
    for t in range(setup.n_steps + 1):
        while test < end and tests[test, 0] < t:
            test, total = test + 1, total + (unseen[1] if tests[test, 1] else unseen[0])
        weights[t] = total
    test, total = end - 1, 0.0
    for t in range(setup.n_steps, -1, -1):
        while test >= first and tests[test, 0] >= t:
            test, total = test - 1, total + (seen[1] if tests[test, 1] else seen[0])
        weights[t] += total


@subroutine(allocates=False, inline=True)
def _demands(
    setup: Setup, state: State, j: int, span: tuple[int, int], far: float, rng: np.random.Generator
) -> tuple[float, int, int]:
    """From far and recent contacts: the time by which it is infected, and two steps at which it is infectious."""
    own, deadline = state.history[j], np.inf
    first, last = offer_links(setup, state, j, span, rng)
    first, last = min(first, own[a.PINNED_FROM]), max(last, own[a.PINNED_TO])
    for side in range(2 if own[a.PLACE] >= 0 and far != 0 else 0):
        made = float(own[a.START]), min(own[a.END], span[1] + 1)
        times = made if side else (state.terms[a.GONE, own[a.PLACE]], setup.people[j, a.INFECTED_BY] + 1)
        earliest, latest = draw_wasted(setup, state, j, far, times, (side == 1, side < 0), rng)
        if not side:
            deadline = earliest
        elif earliest < np.inf:
            first, last = min(first, int(earliest)), max(last, int(latest))
    return deadline, first, last


@subroutine(allocates=False, inline=True)
def weigh(setup: Setup, state: State, j: int, whole: bool, rng: np.random.Generator) -> Conditional:
    """Unless the `whole` is wanted, it leaves out what all j's histories share, and often the unusual ones."""
    person, steps, lengths, n_steps = setup.people[j], state.steps, state.lengths, setup.n_steps
    first, last, there = person[a.ONSET_FROM], person[a.ONSET_BY], person[a.LAST_THERE]
    period, watched = setup.fixed_lengths[a.PERIOD], person[a.WATCHED_UNTIL]
    # Most moves leave out unusual delays, to save time. One that has such a delay then stays as it is.
    usual = not whole and setup.fixed_lengths[a.LATENT] != UNCERTAIN and rng.random() > _THOROUGH
    first = max(first, min(watched, last) - state.longest[a.USUAL_DELAY if usual else a.DELAY])
    if usual and state.history[j, a.ONSET] < first and state.history[j, a.INFECTED] < n_steps:
        return Conditional(np.nan, np.nan, first, last, np.inf, -1)
    since = max(first - person[a.LAG], 0) if usual else 0
    # After this step, all its histories are alike to the others.
    until = (
        there
        if whole or period == UNCERTAIN
        else last
        if person[a.ONSET_FROM] + period >= there
        else last + period
    )
    until, far = min(min(until, there), setup.horizon - 1), sum_far(setup, state, j)
    deadline, infectious_from, infectious_at = _demands(setup, state, j, (since, until), far, rng)
    measure_others(setup, state, j, (since, until), far, rng)
    never = _weigh_infections(setup, state, j, since, deadline)
    never = never if person[a.MAY_ESCAPE] and infectious_at < 0 else -np.inf
    weights, gain, terms = steps[a.BY_ONSET], steps[a.GAIN], steps[a.TERMS]
    first, last = (
        first if period == UNCERTAIN else max(first, infectious_at - period),
        min(last, infectious_from - 1),
    )

    if person[a.IS_PLAIN]:
        last = min(last, setup.recent - 1 + person[a.LAG])

    if setup.fixed_lengths[a.LATENT] == UNCERTAIN:
        last = min(last, max(first, person[a.INFECTED_BY]) + state.longest[a.LATENT])
        for onset in range(first, last + 1):
            span = infection_terms(steps, lengths[a.LATENT], state.longest[a.LATENT], person, onset)
            weights[onset] = normalise(terms, span[0], span[1])
    else:
        for onset in range(first, last + 1):
            weights[onset] = steps[a.BY_INFECTION, onset - person[a.LAG]]

    unseen = 1 - person[a.IS_DETECTED]
    for onset in range(first, min(last, watched) + 1):
        weights[onset] += lengths[a.DELAY, unseen, watched - onset + unseen]

    for onset in range(first, min(last + 1, there)):
        if period == UNCERTAIN:
            span = end_terms(steps, lengths[a.PERIOD], state.longest[a.PERIOD], (infectious_at, there), onset)
            weights[onset] += normalise(terms, span[0], span[1])
        else:
            weights[onset] += gain[min(onset + period, there)] - gain[onset]

    if person[a.TESTS] < person[a.TESTS_END]:
        _weigh_results(setup, state, j)
        cryptic, visited = setup.fixed_lengths[a.CRYPTIC], last_visit(setup, j)
        never += steps[a.BY_VISIBLE, n_steps]
        for onset in range(first, last + 1):
            if cryptic == UNCERTAIN and onset <= visited:
                span = visible_terms(steps, lengths[a.CRYPTIC], visited, onset)
                weights[onset] += normalise(terms, span[0], span[1])
            else:
                weights[onset] += steps[a.BY_VISIBLE, min(onset + max(cryptic, 0), n_steps)]
    infected = normalise(weights, first, last)
    return Conditional(infected - never, np.logaddexp(infected, never), first, last, deadline, infectious_at)

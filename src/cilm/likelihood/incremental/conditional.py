"""The chance of each history that one individual could have, given everyone else's.

Its infection, its onset, and then the ends of its infectious and cryptic periods form a chain, so each can be
summed out in turn. Weights are logarithms until `normalise` makes probabilities of them.
"""

import math

import numpy as np

from cilm.calculus.vector_math import exp, log, saturate
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import AT_LEAST, EXACTLY, UNCERTAIN, Setup, State, part
from cilm.likelihood.incremental.others import infectious_span, measure_others
from cilm.likelihood.incremental.record import last_visit
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine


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
def end_terms(steps: Floats, lengths: Floats, longest: int, there: int, onset: int) -> tuple[int, int]:
    """For the last infectious step, where the period is uncertain."""
    last = min(there, onset + 1 + longest)
    for t in range(onset + 1, last + 1):
        chance = lengths[AT_LEAST if t == there else EXACTLY, t - onset - 1]
        steps[a.TERMS, t] = steps[a.GAIN, t] - steps[a.GAIN, onset] + chance
    return onset + 1, last


@subroutine(allocates=False)
def visible_terms(steps: Floats, lengths: Floats, visited: int, onset: int) -> tuple[int, int]:
    """For the step from which it shows, where the cryptic period is uncertain."""
    for t in range(onset, visited + 2):
        chance = lengths[AT_LEAST if t > visited else EXACTLY, t - onset]
        steps[a.TERMS, t] = steps[a.BY_VISIBLE, t] + chance
    return onset, visited + 1


@subroutine(allocates=False, inline=True)
def _weigh_infections(setup: Setup, state: State, j: int) -> float:
    """Fill in BY_INFECTION, from its own rates. Gives the weight of escaping throughout."""
    person, steps, cells, n_steps = setup.people[j], state.steps, state.cells, setup.n_steps
    k, rates, weights = person[a.CLUSTER], steps[a.TERMS], steps[a.BY_INFECTION]
    s = state.values[setup.parts[a.S] + person[a.S_CLASS]]
    z = state.values[setup.parts[a.Z] + person[a.OTHER_CLASS]]
    level, spark_level, between = cells[a.LEVEL, k], cells[a.SPARK_LEVEL, k], cells[a.BETWEEN, k]
    own, floor, seeding = steps[a.OWN], steps[a.FLOOR], state.values[setup.parts[a.OF_RECORD] + a.SEEDING]
    for t in range(n_steps):
        rates[t] = s * level[t] * own[t] + z * spark_level[t] * between[t] + floor[t]
    for t in range(setup.first):
        rates[t] = seeding + a.IMPOSSIBLE
    if setup.spark == a.MOVING_CENTROIDS:  # it has moved its own cluster's centroid
        start, end = infectious_span(setup, state.history[j, a.ONSET], state.history[j, a.LAST_INFECTIOUS])
        for t in range(start, end):
            rates[t] = max(rates[t] - z * spark_level[t] * cells[a.CHANGE, k, t], floor[t])
    for t in range(n_steps):
        weights[t] = log(saturate(rates[t]))
    hazard = 0.0
    for t in range(person[a.LAST_THERE] + 1):
        weights[t] -= hazard
        hazard += rates[t]
    return -hazard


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
def weigh(setup: Setup, state: State, j: int) -> tuple[float, int, int]:
    """The log odds that j was infected, and a range of BY_ONSET that has the chance of each onset if it was.

    The odds are NaN if it has no possible history.
    """
    measure_others(setup, state, j)
    person, steps, lengths, n_steps = setup.people[j], state.steps, state.lengths, setup.n_steps
    never, weights, gain, terms = (
        _weigh_infections(setup, state, j),
        steps[a.BY_ONSET],
        steps[a.GAIN],
        steps[a.TERMS],
    )
    first, last, there, watched = (
        person[a.ONSET_FROM],
        person[a.ONSET_BY],
        person[a.LAST_THERE],
        person[a.WATCHED_UNTIL],
    )
    first = max(first, min(watched, last) - state.longest[a.DELAY])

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

    period = setup.fixed_lengths[a.PERIOD]
    for onset in range(first, min(last + 1, there)):
        if period == UNCERTAIN:
            span = end_terms(steps, lengths[a.PERIOD], state.longest[a.PERIOD], there, onset)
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
    return normalise(weights, first, last) - (never if person[a.MAY_ESCAPE] else -np.inf), first, last

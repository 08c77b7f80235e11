"""The chance of the record and of the durations given a history, and of the infections in the lookback."""

import math

import numpy as np

from cilm.calculus.vector_math import log
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import AT_LEAST, EXACTLY, Setup, State, clear, part, roster
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_NEGLIGIBLE = -60.0  # the log of a duration's probability, past which longer ones are not tried
_UNUSUAL = -6.5  # the same, for most moves
_NUDGE = 1e-6
_SEEDED, _NOT_SEEDED, _TRUE_POSITIVES, _FALSE_NEGATIVES = range(4)


@subroutine(allocates=False)
def fill_lengths(mean: float, shape: float, lengths: Floats) -> None:
    """The negative binomial's log probabilities. They follow from P(k + 1) / P(k) = p · (shape + k) / (k + 1)."""
    exactly, at_least, n, p = lengths[EXACTLY], lengths[AT_LEAST], lengths.shape[1], mean / (mean + shape)
    for k in range(n):
        at_least[k] = p * (shape + k) / (k + 1)
    for k in range(n):
        exactly[k] = log(at_least[k])
    running = -shape * math.log1p(mean / shape)
    term, below = math.exp(running), 0.0
    for k in range(n):
        running, exactly[k] = running + exactly[k], running
        below, term = below + term, term * at_least[k]
    # Going down, at_least[k] becomes P(X ≥ k) / P(X = k).
    ratio, term = (1 - below) * math.exp(-running), 1.0
    if 1 - below < 1e-3:
        ratio = 0.0
        for k in range(n, n + 100_000):
            ratio, term = ratio + term, term * (p * (shape + k) / (k + 1))
            if term < 1e-14 * ratio:
                break
    for k in range(n - 1, -1, -1):
        ratio = at_least[k] = 1 + at_least[k] * ratio
    for k in range(n):
        total = exactly[k] + log(at_least[k])
        at_least[k] = total if total < 0.0 else 0.0


@subroutine(allocates=False, inline=True)
def last_visit(setup: Setup, i: int) -> int:
    """Past this step it does not matter when i's infection would show."""
    tested = setup.people[i, a.TESTS] < setup.people[i, a.TESTS_END]
    return setup.tests[setup.people[i, a.TESTS_END] - 1, 0] if tested else -1


@subroutine(allocates=False, inline=True)
def count_record(setup: Setup, state: State) -> None:
    """Count the history's durations, finished and unfinished, and its test results."""
    counts, people, n_steps = state.counts, setup.people, setup.n_steps
    for duration in range(len(counts)):
        clear(counts[duration, EXACTLY], counts.shape[2])
        clear(counts[duration, AT_LEAST], counts.shape[2])
    others = counts[-1, 0]
    for k in range(len(state.totals)):
        for i in state.people[a.ROSTER, roster(setup, state, k)]:
            infected, onset = state.history[i, a.INFECTED], state.history[i, a.ONSET]
            if infected == n_steps:
                waited = n_steps - state.history[i, a.RECENT] - setup.fixed_lengths[a.LATENT]
                counts[a.DELAY, AT_LEAST, max(waited, 0)] += state.history[i, a.RECENT] < n_steps
                continue
            ended, visible = state.history[i, a.LAST_INFECTIOUS], state.history[i, a.VISIBLE]
            there, watched, visited = (
                people[i, a.LAST_THERE],
                people[i, a.WATCHED_UNTIL],
                last_visit(setup, i),
            )
            if infected < setup.first:
                others[_SEEDED] += 1
                for t in range(infected, min(there + 1, setup.first)):
                    others[_NOT_SEEDED] -= a.is_there(setup, i, t)
            if onset <= watched:
                unseen = 1 - people[i, a.IS_DETECTED]
                counts[a.DELAY, unseen, watched - onset + unseen] += 1
            counts[a.LATENT, np.int64(onset >= n_steps), min(onset, n_steps) - infected] += 1
            if onset < there:
                counts[a.PERIOD, np.int64(ended == there), ended - onset - 1] += 1
            if onset <= visited:
                counts[a.CRYPTIC, np.int64(visible > visited), min(visible, visited + 1) - onset] += 1
            for test in range(people[i, a.TESTS], people[i, a.TESTS_END]):
                if setup.tests[test, 0] >= visible:
                    others[_TRUE_POSITIVES if setup.tests[test, 1] else _FALSE_NEGATIVES] += 1
    others[_NOT_SEEDED] += setup.steps_in_lookback


@subroutine(allocates=False)
def _of_duration(mean: float, shape: float, lengths: Floats, counts: Floats) -> float:
    fill_lengths(mean, shape, lengths)
    total = 0.0
    for kind in range(2):
        for k in range(lengths.shape[1]):
            total += counts[kind, k] * lengths[kind, k] if counts[kind, k] else 0.0
    return total


@subroutine(allocates=False)
def _of_trials(chance: float, hits: float, misses: float) -> tuple[float, float]:
    """The binomial's log-likelihood, and its slope."""
    value, slope = (hits * math.log(chance), hits / chance) if hits else (0.0, 0.0)
    return (value + misses * math.log1p(-chance), slope - misses / (1 - chance)) if misses else (value, slope)


@subroutine(allocates=False, inline=True)
def record_likelihood(setup: Setup, state: State) -> float:
    """From the counts. It sets `lengths` and the adjoints. A slope only steers the sampler, so a rough one will do."""
    values, adjoints = state.values[part(setup, a.OF_RECORD)], state.adjoints[part(setup, a.OF_RECORD)]
    others, total = state.counts[-1, 0], 0.0
    for duration in range(len(state.lengths)):
        if setup.fixed_lengths[duration] != a.UNCERTAIN:
            continue
        mean, shape = values[2 * duration], values[2 * duration + 1]
        lengths, counts = state.lengths[duration], state.counts[duration]
        longer = _of_duration(mean * (1 + _NUDGE), shape, lengths, counts)
        steadier = _of_duration(mean, shape * (1 + _NUDGE), lengths, counts)
        value = _of_duration(mean, shape, lengths, counts)
        adjoints[2 * duration] = (longer - value) / (mean * _NUDGE)
        adjoints[2 * duration + 1] = (steadier - value) / (shape * _NUDGE)
        total += value
        longest = lengths.shape[1] - 1
        while longest > 0 and lengths[AT_LEAST, longest] < _NEGLIGIBLE:
            longest -= 1
        state.longest[duration] = longest
        while duration == a.DELAY and longest > 0 and lengths[AT_LEAST, longest] < _UNUSUAL:
            longest -= 1
        state.longest[a.USUAL_DELAY] = longest if duration == a.DELAY else state.longest[a.USUAL_DELAY]

    seeding, seeded = values[a.SEEDING], others[_SEEDED]
    total -= seeding * others[_NOT_SEEDED]
    adjoints[a.SEEDING] = -others[_NOT_SEEDED]
    if seeded:
        total += seeded * math.log(a.IMPOSSIBLE - math.expm1(-seeding))
        adjoints[a.SEEDING] += seeded / math.expm1(seeding + a.IMPOSSIBLE)
    true_positives, false_negatives = others[_TRUE_POSITIVES], others[_FALSE_NEGATIVES]
    true_negatives = len(setup.tests) - setup.n_positive - false_negatives
    of_cases, adjoints[a.SENSITIVITY] = _of_trials(values[a.SENSITIVITY], true_positives, false_negatives)
    of_others, adjoints[a.SPECIFICITY] = _of_trials(
        values[a.SPECIFICITY], true_negatives, setup.n_positive - true_positives
    )
    return total + of_cases + of_others

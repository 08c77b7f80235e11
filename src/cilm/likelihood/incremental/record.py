"""The terms of the density that need no pairs: the durations, the detections, the tests and the seeding.

Given a history, they depend on it only through a few counts. So the history is counted once, and each value of the
parameters then costs almost nothing.
"""

import numpy as np

from cilm.likelihood.incremental.active_set import cluster_range
from cilm.likelihood.incremental.arrays.setup import UNCERTAIN, Setup
from cilm.likelihood.incremental.arrays.state import Duration, State
from cilm.likelihood.incremental.delays import count_delay, delay_log_likelihood
from cilm.likelihood.incremental.negative_binomial import (
    NEGLIGIBLE,
    longest_above,
    tabulate_negative_binomial,
)
from cilm.likelihood.incremental.numerics import IMPOSSIBLE, clear
from cilm.likelihood.incremental.weights import is_there
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_NUDGE = 1e-6  # the relative step of a finite difference


@subroutine(allocates=False, inline=True)
def has_tests(setup: Setup, i: int) -> bool:
    return setup.tests.starts[i] < setup.tests.starts[i + 1]


@subroutine(allocates=False, inline=True)
def last_test(setup: Setup, i: int) -> int:
    """The step of i's last test or survey, or −1. After it, it does not matter when i's infection would show."""
    return setup.tests.step[setup.tests.starts[i + 1] - 1] if has_tests(setup, i) else -1


@subroutine(allocates=False)
def count_record(setup: Setup, state: State) -> None:
    """Count the history's durations, its infections in the lookback, and the results of its tests."""
    durations, tallies, n_steps = state.durations, state.tallies, setup.time.n_steps
    durations.delay_counts.n[0] = 0
    _clear_counts(durations.latent)
    _clear_counts(durations.period)
    _clear_counts(durations.cryptic)
    tallies.n_seeded[0] = 0.0
    tallies.n_not_seeded[0] = setup.steps_in_lookback
    tallies.n_true_positives[0] = 0.0
    tallies.n_false_negatives[0] = 0.0
    for k in range(setup.clusters.n):
        for i in state.active.by_cluster[cluster_range(setup, state, k)]:
            if state.history.infected[i] < n_steps:
                _count_seeding(setup, state, i)
                _count_durations(setup, state, i)
                _count_results(setup, state, i)
            elif state.recent.infected[i] < n_steps:
                count_delay(setup, state, i, state.recent.infected[i] + setup.fixed.latent)


@subroutine(allocates=False)
def _clear_counts(duration: Duration) -> None:
    clear(duration.n_exactly, len(duration.n_exactly))
    clear(duration.n_at_least, len(duration.n_at_least))


@subroutine(allocates=False, inline=True)
def _count_seeding(setup: Setup, state: State, i: int) -> None:
    """One that is infected in the lookback does not escape the rest of it."""
    infected, window_start = state.history.infected[i], setup.time.window_start
    if infected < window_start:
        state.tallies.n_seeded[0] += 1
        for t in range(infected, min(setup.individuals.last_present[i] + 1, window_start)):
            if is_there(setup, i, t):
                state.tallies.n_not_seeded[0] -= 1


@subroutine(allocates=False, inline=True)
def _count_length(duration: Duration, length: int, is_censored: bool) -> None:
    if is_censored:
        duration.n_at_least[length] += 1
    else:
        duration.n_exactly[length] += 1


@subroutine(allocates=False, inline=True)
def _count_durations(setup: Setup, state: State, i: int) -> None:
    """A duration is censored if it had not ended by the last step at which its end could matter."""
    durations, history, n_steps = state.durations, state.history, setup.time.n_steps
    onset = history.onset[i]
    _count_length(durations.latent, min(onset, n_steps) - history.infected[i], onset >= n_steps)

    count_delay(setup, state, i, onset)

    last_infectious, last_present = history.last_infectious[i], setup.individuals.last_present[i]
    if onset < last_present:
        _count_length(durations.period, last_infectious - onset - 1, last_infectious == last_present)

    visible, tested_until = history.visible[i], last_test(setup, i)
    if onset <= tested_until:
        _count_length(durations.cryptic, min(visible, tested_until + 1) - onset, visible > tested_until)


@subroutine(allocates=False, inline=True)
def _count_results(setup: Setup, state: State, i: int) -> None:
    """Count the tests of i that came when its infection could show."""
    tests = setup.tests
    for test in range(tests.starts[i], tests.starts[i + 1]):
        if tests.step[test] < state.history.visible[i]:
            continue
        if tests.is_positive[test]:
            state.tallies.n_true_positives[0] += 1
        else:
            state.tallies.n_false_negatives[0] += 1


@subroutine(allocates=False, inline=True)
def record_log_likelihood(setup: Setup, state: State) -> float:
    """The log of the chance of what was counted. It also tabulates the durations, and sets the derivatives."""
    fixed, durations, values, d_values = setup.fixed, state.durations, state.values, state.d_values
    total = 0.0
    if fixed.delay == UNCERTAIN:
        total += delay_log_likelihood(setup, state)
    if fixed.latent == UNCERTAIN:
        total += _of_duration(durations.latent, values.latent, d_values.latent)
    if fixed.period == UNCERTAIN:
        total += _of_duration(durations.period, values.period, d_values.period)
    if fixed.cryptic == UNCERTAIN:
        total += _of_duration(durations.cryptic, values.cryptic, d_values.cryptic)

    # Each step of the lookback is escaped with the chance exp(−seeding).
    tallies, seeding = state.tallies, values.seeding[0]
    total -= seeding * tallies.n_not_seeded[0]
    d_values.seeding[0] = -tallies.n_not_seeded[0]
    if tallies.n_seeded[0]:
        total += tallies.n_seeded[0] * np.log(IMPOSSIBLE - np.expm1(-seeding))
        d_values.seeding[0] += tallies.n_seeded[0] / np.expm1(seeding + IMPOSSIBLE)

    true_positives, false_negatives = tallies.n_true_positives[0], tallies.n_false_negatives[0]
    false_positives = setup.tests.n_positive - true_positives
    true_negatives = len(setup.tests.step) - setup.tests.n_positive - false_negatives
    total += _of_trials(values.sensitivity, d_values.sensitivity, true_positives, false_negatives)
    total += _of_trials(values.specificity, d_values.specificity, true_negatives, false_positives)
    return total


@subroutine(allocates=False)
def _of_trials(chance: Floats, d_chance: Floats, hits: float, misses: float) -> float:
    """The binomial log-likelihood of one chance. It sets the derivative too."""
    total = 0.0
    d_chance[0] = 0.0
    if hits:
        total += hits * np.log(chance[0])
        d_chance[0] += hits / chance[0]
    if misses:
        total += misses * np.log1p(-chance[0])
        d_chance[0] -= misses / (1 - chance[0])
    return total


@subroutine(allocates=False)
def _of_duration(duration: Duration, parameters: Floats, d_parameters: Floats) -> float:
    """The log-likelihood of a duration's counts. It leaves the duration tabulated at its parameters.

    The derivatives only steer the sampler, so finite differences will do.
    """
    mean, shape = parameters[0], parameters[1]
    at_longer_mean = _of_counts(duration, mean * (1 + _NUDGE), shape)
    at_larger_shape = _of_counts(duration, mean, shape * (1 + _NUDGE))
    value = _of_counts(duration, mean, shape)
    d_parameters[0] = (at_longer_mean - value) / (mean * _NUDGE)
    d_parameters[1] = (at_larger_shape - value) / (shape * _NUDGE)

    duration.longest[0] = longest_above(duration.log_at_least, NEGLIGIBLE)
    return value


@subroutine(allocates=False)
def _of_counts(duration: Duration, mean: float, shape: float) -> float:
    tabulate_negative_binomial(mean, shape, duration.log_exactly, duration.log_at_least)
    total = 0.0
    for length, count in enumerate(duration.n_exactly):
        total += count * duration.log_exactly[length] if count else 0.0
    for length, count in enumerate(duration.n_at_least):
        total += count * duration.log_at_least[length] if count else 0.0
    return total

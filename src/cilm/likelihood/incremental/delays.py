"""The delay from onset to detection: the chance of each individual's detection, or of its going undetected.

The delay is negative binomial. Its mean can differ between classes of individuals, and its shape cannot. A detection
that falls due on a closed step is recorded at the next open one. So the record gives each delay a range:

    detected        from  due_from − onset  to  detected − onset
    not detected    more than  watched_until − onset
"""

import math
from typing import NamedTuple

from cilm.calculus.vector_math import exp, log
from cilm.likelihood.incremental.arrays.setup import UNCERTAIN, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.negative_binomial import (
    LEAST_TAIL_TERM,
    MOST_TAIL_TERMS,
    NEGLIGIBLE,
    SMALL_TAIL,
    longest_above,
    tabulate_negative_binomial,
)
from cilm.likelihood.incremental.numerics import NOBODY, clear
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine

UNENDED = -1
"""In place of the longest that a delay can be, for one who has not been detected."""

_UNUSUAL = -6.5  # the log of the chance of lasting so long, below which most moves do not try a delay


@subroutine(allocates=False)
def tabulate_delay(setup: Setup, state: State, delay_class: int) -> int:
    """Give the row of `durations.delay` that has a class's distribution, and fill that row in if it has not."""
    delays = state.durations.delay
    row = delay_class % len(delays.tabulated)
    if delays.tabulated[row] != delay_class and setup.fixed.delay == UNCERTAIN:
        mean, shape = state.values.delay_mean[delay_class], state.values.delay_shape[0]
        tabulate_negative_binomial(mean, shape, delays.log_exactly[row], delays.log_at_least[row])
        delays.longest[row] = longest_above(delays.log_at_least[row], NEGLIGIBLE)
        delays.longest_usual[row] = longest_above(delays.log_at_least[row], _UNUSUAL)
        delays.tabulated[row] = delay_class
    return row


@subroutine(allocates=False, inline=True)
def weigh_detection(setup: Setup, state: State, j: int, by_onset: Floats, first: int, last: int) -> None:
    """Add the log chance of j's detection, or of its going undetected, to the weight of each onset."""
    record, row = setup.record, tabulate_delay(setup, state, setup.record.delay_class[j])
    log_exactly, log_at_least = (
        state.durations.delay.log_exactly[row],
        state.durations.delay.log_at_least[row],
    )
    watched_until, due_from = record.watched_until[j], record.due_from[j]
    end = min(last, watched_until) + 1
    if not record.is_detected[j]:
        for onset in range(first, end):
            by_onset[onset] += log_at_least[watched_until - onset + 1]
    elif due_from == watched_until:
        for onset in range(first, end):
            by_onset[onset] += log_exactly[watched_until - onset]
    else:
        chances = state.scratch.by_step[0]  # by length
        for length in range(watched_until - first + 1):
            chances[length] = exp(log_exactly[length])
        for onset in range(first, end):
            chance = 0.0
            for length in range(max(due_from - onset, 0), watched_until - onset + 1):
                chance += chances[length]
            by_onset[onset] += log(chance)


@subroutine(allocates=False)
def count_delay(setup: Setup, state: State, i: int, onset: int) -> None:
    """Add the range of an infected individual's delay to `durations.delay_counts`."""
    record, counts = setup.record, state.durations.delay_counts
    since_onset, own_class = record.watched_until[i] - onset, record.delay_class[i]
    if since_onset < 0:
        return
    shortest, longest = since_onset + 1, as_int(UNENDED)
    if record.is_detected[i]:
        shortest, longest = max(record.due_from[i] - onset, 0), since_onset

    key = (509 * own_class + 7 * shortest + longest + 1) & (len(counts.last_like) - 1)
    row = counts.last_like[key]
    is_repeat = (
        row < counts.n[0]
        and counts.delay_class[row] == own_class
        and counts.shortest[row] == shortest
        and counts.longest[row] == longest
    )
    if not is_repeat:
        row = counts.n[0]
        counts.n[0] += 1
        counts.last_like[key] = row
        counts.delay_class[row] = own_class
        counts.shortest[row] = shortest
        counts.longest[row] = longest
        counts.n_alike[row] = 0.0
    counts.n_alike[row] += 1


class _Distribution(NamedTuple):
    """A negative binomial, for which P(k + 1) / P(k) = p · (shape + k) / (k + 1)."""

    mean: float
    shape: float
    p: float
    log_p: float
    log_spread: float
    """log(1 + mean / shape). P(0) is exp(−shape times this)."""


class _Within(NamedTuple):
    """The chance of a range of lengths k, and the means within it of k and of H(k) = Σ 1 / (shape + m) over m < k."""

    log_chance: float
    length: float
    harmonic: float


@subroutine(allocates=False, inline=True)
def _distribution(mean: float, shape: float) -> _Distribution:
    p = mean / (mean + shape)
    return _Distribution(mean, shape, p, math.log(p), math.log1p(mean / shape))


@subroutine(allocates=False)
def delay_log_likelihood(setup: Setup, state: State) -> float:
    """The log of the chance of the counted ranges. It sets the derivatives, and marks the tables as out of date.

    The derivatives of log P(k) are linear in k and H(k), so those of a range's log chance need only their means.
    """
    counts, values, d_values = state.durations.delay_counts, state.values, state.d_values
    for row in range(len(state.durations.delay.tabulated)):
        state.durations.delay.tabulated[row] = NOBODY
    shape = values.delay_shape[0]
    _tabulate_shape(setup, state, shape)

    total, own_class = 0.0, as_int(0)
    own = _distribution(values.delay_mean[0], shape)
    for row in range(counts.n[0]):
        if counts.delay_class[row] != own_class:
            own_class = counts.delay_class[row]
            own = _distribution(values.delay_mean[own_class], shape)
        if counts.longest[row] == UNENDED:
            within = _at_least(state, own, counts.shortest[row])
        else:
            within = _between(state, own, counts.shortest[row], counts.longest[row])
        count, excess = counts.n_alike[row], (within.length - own.mean) / (own.mean + shape)
        total += count * within.log_chance
        d_values.delay_mean[own_class] += count * excess * shape / own.mean
        d_values.delay_shape[0] += count * (within.harmonic - own.log_spread - excess)
    return total


@subroutine(allocates=False, inline=True)
def _tabulate_shape(setup: Setup, state: State, shape: float) -> None:
    """Fill `scratch.by_step` with what depends on the shape alone, by length k.

    Those are (shape + k) / (k + 1), the log of the product of these before k, and H(k).
    """
    counts, (ratios, log_products, harmonics) = state.durations.delay_counts, state.scratch.by_step
    n = as_int(0)
    for row in range(counts.n[0]):
        n = max(n, counts.shortest[row], counts.longest[row])
    clear(log_products, 1)
    clear(harmonics, 1)
    for k in range(n + 1):
        ratios[k] = (shape + k) / (k + 1)
        harmonics[k + 1] = 1 / (shape + k)
    for k in range(n + 1):
        log_products[k + 1] = log(ratios[k])
    for k in range(n):
        log_products[k + 1] += log_products[k]
        harmonics[k + 1] += harmonics[k]


@subroutine(allocates=False, inline=True)
def _log_exactly(state: State, own: _Distribution, length: int) -> float:
    return state.scratch.by_step[1][length] + length * own.log_p - own.shape * own.log_spread


@subroutine(allocates=False, inline=True)
def _between(state: State, own: _Distribution, shortest: int, longest: int) -> _Within:
    """For the lengths from `shortest` to `longest`."""
    ratios, _, harmonics = state.scratch.by_step
    log_chance = _log_exactly(state, own, shortest)
    if shortest == longest:
        return _Within(log_chance, float(shortest), harmonics[shortest])
    weight, total, lengths, harmonic = 1.0, 0.0, 0.0, 0.0  # Weights are relative to that of the shortest.
    for k in range(shortest, longest + 1):
        total += weight
        lengths += weight * k
        harmonic += weight * harmonics[k]
        weight *= own.p * ratios[k]
    return _Within(log_chance + math.log(total), lengths / total, harmonic / total)


@subroutine(allocates=False, inline=True)
def _at_least(state: State, own: _Distribution, shortest: int) -> _Within:
    """For the lengths from `shortest` on, as what the shorter ones leave. The whole mean of H is `log_spread`."""
    shorter = _between(state, own, as_int(0), shortest - 1)
    below = math.exp(shorter.log_chance)
    if 1 - below >= SMALL_TAIL:
        length = (own.mean - below * shorter.length) / (1 - below)
        harmonic = (own.log_spread - below * shorter.harmonic) / (1 - below)
        return _Within(math.log1p(-below), length, harmonic)

    weight, total, lengths, harmonic = 1.0, 0.0, 0.0, 0.0
    own_harmonic = state.scratch.by_step[2][shortest]
    for k in range(shortest, shortest + MOST_TAIL_TERMS):
        total += weight
        lengths += weight * k
        harmonic += weight * own_harmonic
        weight *= own.p * (own.shape + k) / (k + 1)
        own_harmonic += 1 / (own.shape + k)
        if not weight >= LEAST_TAIL_TERM * total:
            break
    return _Within(_log_exactly(state, own, shortest) + math.log(total), lengths / total, harmonic / total)

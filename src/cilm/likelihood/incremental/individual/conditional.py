"""The chance of each history that one individual, j, could have, given everything else in the state.

With infection e, onset o, last infectious step r and first visible step v, its weight is the product of

    the chance that j escapes until step e and is infected then      `by_infection`
    the chance of the latent period o − e
    the chance of its detection, or of none, given o
    the chance of the infectious period r − o, and exp(the others' gain over those steps)      `effects.py`
    the chance of the cryptic period v − o, and of its test results given v      `by_visible`

Given o, the other three times are independent. So each is summed out in turn, which leaves `by_onset`.

Everything else includes the auxiliary variables. They may set a time by which j must be infected, and steps at which
it must be infectious. Weights are logarithms until `normalise` turns them into probabilities.
"""

from typing import NamedTuple

import numpy as np

from cilm.calculus.vector_math import exp, log, saturate
from cilm.likelihood.incremental.active_set import is_active
from cilm.likelihood.incremental.arrays.setup import UNCERTAIN, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.blocked import draw_blocked
from cilm.likelihood.incremental.contacts.far import MADE, RECEIVED, draw_rejected
from cilm.likelihood.incremental.contacts.links import offer_links
from cilm.likelihood.incremental.contacts.thinning import lay_out_far
from cilm.likelihood.incremental.delays import tabulate_delay, weigh_detection
from cilm.likelihood.incremental.individual.effects import measure_effects
from cilm.likelihood.incremental.numerics import IMPOSSIBLE, round_up
from cilm.likelihood.incremental.record import has_tests, last_test
from cilm.likelihood.incremental.weights import note_own_weights
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine

_THOROUGH = 0.1  # the share of moves that try every delay, and not only the usual ones


class Constraints(NamedTuple):
    """What the contacts in the state demand of j's history."""

    infected_by: float
    """The time of the first rejected contact that it receives, which would otherwise have infected it. Or ∞."""
    infectious_first: int
    infectious_last: int
    """The first and last steps at which some contact needs j as its source. With none, the last is −1."""


class Conditional(NamedTuple):
    """j's conditional distribution. The chance of each onset, if it was infected, is in `scratch.weights.by_onset`."""

    log_odds: float
    """That it was infected at all. It is NaN if j cannot be moved this time."""
    log_total: float
    """The weight of all its histories, over that of its not being in the population. It needs `is_whole`."""
    first_onset: int
    last_onset: int
    constraints: Constraints


@subroutine(allocates=False, inline=True)
def find_conditional(
    setup: Setup, state: State, j: int, is_whole: bool, rng: np.random.Generator
) -> Conditional:
    """Draw the auxiliary variables that j's move needs, and weigh its histories.

    Unless `is_whole`, this saves time in two ways. It leaves out the factors that all j's histories share. And most of
    the time it leaves out those with an unusually long delay, in which case one who has such a delay stays as it is.
    """
    record, delay, n_steps = setup.record, state.durations.delay, setup.time.n_steps
    usual_only = not is_whole and setup.fixed.latent != UNCERTAIN and rng.random() > _THOROUGH
    row = tabulate_delay(setup, state, record.delay_class[j])
    longest_delay = delay.longest_usual[row] if usual_only else delay.longest[row]
    last = record.onset_last[j]
    first = max(record.onset_first[j], min(record.due_from[j], last) - longest_delay)
    if usual_only and state.history.onset[j] < first and state.history.infected[j] < n_steps:
        return Conditional(np.nan, np.nan, first, last, Constraints(np.inf, n_steps, as_int(-1)))

    since = max(first - record.latent[j], 0) if usual_only else 0
    until = _last_step_that_matters(setup, j, is_whole)
    note_own_weights(setup, state, j)
    line_length = lay_out_far(setup, state, j)
    constraints = _draw_constraints(setup, state, j, since, until, line_length, rng)
    measure_effects(setup, state, j, since, until, line_length, rng)

    log_never = _weigh_infections(setup, state, j, since, constraints.infected_by)
    if not record.may_escape[j] or constraints.infectious_last >= 0:
        log_never = -np.inf
    if has_tests(setup, j):
        _weigh_test_results(setup, state, j)
        log_never += state.scratch.weights.by_visible[n_steps]

    last = min(last, constraints.infectious_first - 1)
    if setup.fixed.period != UNCERTAIN:
        first = max(first, constraints.infectious_last - setup.fixed.period)
    if record.is_marginalised[j]:  # Its later infections are in `state.recent`, and count here as never.
        last = min(last, setup.time.recent - 1 + record.latent[j])
    if setup.fixed.latent == UNCERTAIN:
        last = min(last, max(first, record.infected_last[j]) + state.durations.latent.longest[0])
    _weigh_onsets(setup, state, j, first, last, constraints.infectious_last)
    log_infected = normalise(state.scratch.weights.by_onset, first, last)
    return Conditional(
        log_infected - log_never, np.logaddexp(log_infected, log_never), first, last, constraints
    )


@subroutine(allocates=False, inline=True)
def _last_step_that_matters(setup: Setup, j: int, is_whole: bool) -> int:
    """After this step, whether j is infectious is the same in all its histories, or bears on nobody."""
    period, last_present = setup.fixed.period, setup.individuals.last_present[j]
    if is_whole or period == UNCERTAIN:
        until = last_present
    elif setup.record.onset_first[j] + period >= last_present:  # It is removed before its period can end.
        until = setup.record.onset_last[j]
    else:
        until = setup.record.onset_last[j] + period
    return min(until, last_present, setup.time.horizon - 1)


@subroutine(allocates=False, inline=True)
def _draw_constraints(
    setup: Setup, state: State, j: int, since: int, until: int, line_length: float, rng: np.random.Generator
) -> Constraints:
    """Draw j's links and its rejected and blocked contacts, and say what they and the recent contacts demand."""
    first, last = offer_links(setup, state, j, since, until, rng)
    first, last = min(first, state.recent.needed_first[j]), max(last, state.recent.needed_last[j])
    if setup.has.blocked_contacts:
        begin, stop = state.history.infectious_start[j], min(state.history.infectious_end[j], until + 1)
        first_blocked, last_blocked = draw_blocked(setup, state, j, begin, stop, 1.0, False, rng)
        first, last = min(first, first_blocked), max(last, last_blocked)
    if not is_active(state, j) or line_length == 0:
        return Constraints(np.inf, first, last)

    start, end = state.slots.rejects_from[state.active.slot[j]], setup.record.infected_last[j] + 1
    infected_by, _ = draw_rejected(setup, state, j, RECEIVED, line_length, start, end, rng)
    start, end = float(state.history.infectious_start[j]), min(state.history.infectious_end[j], until + 1)
    earliest, latest = draw_rejected(setup, state, j, MADE, line_length, start, end, rng)
    if earliest < np.inf:
        first, last = min(first, int(earliest)), max(last, int(latest))
    return Constraints(infected_by, first, last)


@subroutine(allocates=False, inline=True)
def _find_rates(setup: Setup, state: State, j: int, infected_by: float) -> None:
    """Fill in `weights.near_rate` and `weights.far_rate`."""
    cells, effects, weights = state.cells, state.scratch.effects, state.scratch.weights
    k, n = setup.individuals.cluster[j], setup.record.infected_last[j] + 1
    level, spark_level, between, floor = (
        cells.level[k],
        cells.spark_level[k],
        cells.between[k],
        state.rate_floor,
    )
    near_rate, far_rate = weights.near_rate, weights.far_rate
    near_pressure, far_pressure = effects.near_pressure, effects.far_pressure

    own = state.scratch.own
    susceptibility, spark_weight = own.susceptibility, own.spark_weight
    for t in range(n):
        by_spark = spark_weight[t] * spark_level[t] * between[t]
        near_rate[t] = susceptibility[t] * level[t] * near_pressure[t] + by_spark + floor[t]
    for t in range(n):
        far_rate[t] = far_pressure[t] * (susceptibility[t] * level[t] * min(infected_by - t, 1.0))
    for t in range(setup.time.window_start):
        near_rate[t] = state.values.seeding[0] * own.is_there[t] + IMPOSSIBLE
        far_rate[t] = 0.0

    # Where j is now infectious it has moved its own cluster's centroid, which it would not if it were at risk then.
    if setup.has.moving_centroids:
        change = state.scratch.switched_spark.change
        for t in range(state.history.infectious_start[j], state.history.infectious_end[j]):
            own_part = spark_weight[t] * spark_level[t] * change[k, t]
            near_rate[t] = max(near_rate[t] - own_part, floor[t])


@subroutine(allocates=False, inline=True)
def _weigh_infections(setup: Setup, state: State, j: int, since: int, infected_by: float) -> float:
    """Fill in `by_infection` and `far_share` from step `since` on, and give the log weight of escaping throughout.

    Infection in step t has the weight 1 − exp(−near rate) from a near source, and exp(−near rate) · far rate from a far
    one. Escaping it has the weight exp(−near rate). The far rate has no such factor here, since each source's own
    density has it for everyone, whether at risk or not.
    """
    _find_rates(setup, state, j, infected_by)
    weights, n = state.scratch.weights, setup.record.infected_last[j] + 1
    near_rates, far_rates = weights.near_rate[since:], weights.far_rate[since:]
    chances, far_shares = weights.by_infection[since:], weights.far_share[since:]
    n_vectorised = round_up(n - since, 4)
    for q in range(n_vectorised):  # Each of these three loops is simple enough to vectorise.
        chances[q] = saturate(near_rates[q])  # 1 − exp(−rate)
    for q in range(n_vectorised):
        from_near = chances[q]
        from_far = (1 - from_near) * far_rates[q]
        chances[q] = from_near + from_far
        far_shares[q] = from_far / (from_near + from_far)
    for q in range(n_vectorised):
        chances[q] = log(chances[q])

    by_infection, near_rate, is_there = weights.by_infection, weights.near_rate, state.scratch.own.is_there
    hazard = 0.0
    for t in range(n):
        is_possible = t <= infected_by and is_there[t] > 0
        by_infection[t] = by_infection[t] - hazard if is_possible else -np.inf
        hazard += near_rate[t]

    # A marginalised individual need not escape the recent contacts that would go unseen. See `contacts/recent.py`.
    if setup.record.is_marginalised[j]:
        s, level = state.scratch.own.susceptibility[0], state.cells.level[setup.individuals.cluster[j]]
        for t in range(setup.time.recent, n):
            hazard -= (
                state.recent.chance_undetected[t] * s * level[t] * state.scratch.effects.near_pressure[t]
            )
    return -hazard if infected_by == np.inf else -np.inf


@subroutine(allocates=False, inline=True)
def _weigh_test_results(setup: Setup, state: State, j: int) -> None:
    """Fill in `by_visible`. Tests before that step follow the specificity, and the rest the sensitivity."""
    tests, by_visible = setup.tests, state.scratch.weights.by_visible
    sensitivity, specificity = state.values.sensitivity[0], state.values.specificity[0]
    true_negative, false_positive = log(specificity), log(1 - specificity)
    false_negative, true_positive = log(1 - sensitivity), log(sensitivity)
    first, end = tests.starts[j], tests.starts[j + 1]
    test, total = first, 0.0
    for t in range(setup.time.n_steps + 1):
        while test < end and tests.step[test] < t:
            total += false_positive if tests.is_positive[test] else true_negative
            test += 1
        by_visible[t] = total
    test, total = end - 1, 0.0
    for t in range(setup.time.n_steps, -1, -1):
        while test >= first and tests.step[test] >= t:
            total += true_positive if tests.is_positive[test] else false_negative
            test -= 1
        by_visible[t] += total


@subroutine(allocates=False, inline=True)
def _weigh_onsets(setup: Setup, state: State, j: int, first: int, last: int, infectious_last: int) -> None:
    """Fill in `by_onset` with log weights, from onset `first` to `last`."""
    weights, fixed, record = state.scratch.weights, setup.fixed, setup.record
    by_onset, given_onset = weights.by_onset, weights.given_onset

    # The infection, and the latent period
    if fixed.latent == UNCERTAIN:
        for onset in range(first, last + 1):
            earliest, latest = weigh_infections_given(setup, state, j, onset)
            by_onset[onset] = normalise(given_onset, earliest, latest)
    else:
        by_infection, latent = weights.by_infection, record.latent[j]
        for onset in range(first, last + 1):
            by_onset[onset] = by_infection[onset - latent]

    weigh_detection(setup, state, j, by_onset, first, last)

    # The infectious period, and what it does to the others
    gain, last_present = state.scratch.effects.cumulative_gain, setup.individuals.last_present[j]
    for onset in range(first, min(last + 1, last_present)):
        if fixed.period == UNCERTAIN:
            earliest, latest = weigh_ends_given(setup, state, j, onset, infectious_last)
            by_onset[onset] += normalise(given_onset, earliest, latest)
        else:
            by_onset[onset] += gain[min(onset + fixed.period, last_present)] - gain[onset]

    # The cryptic period, and its test results
    if has_tests(setup, j):
        for onset in range(first, last + 1):
            if fixed.cryptic == UNCERTAIN and onset <= last_test(setup, j):
                earliest, latest = weigh_visible_given(setup, state, j, onset)
                by_onset[onset] += normalise(given_onset, earliest, latest)
            else:
                by_onset[onset] += weights.by_visible[min(onset + max(fixed.cryptic, 0), setup.time.n_steps)]


@subroutine(allocates=False)
def weigh_infections_given(setup: Setup, state: State, j: int, onset: int) -> tuple[int, int]:
    """For an uncertain latent period, fill in `given_onset` for each step of infection. It gives the first and last."""
    weights, latent = state.scratch.weights, state.durations.latent
    last = min(setup.record.infected_last[j], onset)
    first = max(setup.record.infected_first[j], last - latent.longest[0])
    log_chances = latent.log_at_least if onset == setup.time.n_steps else latent.log_exactly
    for t in range(first, last + 1):
        weights.given_onset[t] = weights.by_infection[t] + log_chances[onset - t]
    return first, last


@subroutine(allocates=False)
def weigh_ends_given(setup: Setup, state: State, j: int, onset: int, at_least_until: int) -> tuple[int, int]:
    """For an uncertain period, fill in `given_onset` for each last infectious step. It gives the first and last."""
    gain, period = state.scratch.effects.cumulative_gain, state.durations.period
    log_exactly, log_at_least = period.log_exactly, period.log_at_least
    last_present = setup.individuals.last_present[j]
    first, last = max(onset + 1, at_least_until), min(last_present, onset + 1 + period.longest[0])
    for t in range(first, last + 1):
        log_chance = log_at_least[t - onset - 1] if t == last_present else log_exactly[t - onset - 1]
        state.scratch.weights.given_onset[t] = gain[t] - gain[onset] + log_chance
    return first, last


@subroutine(allocates=False)
def weigh_visible_given(setup: Setup, state: State, j: int, onset: int) -> tuple[int, int]:
    """For an uncertain cryptic period, fill in `given_onset` for each first visible step. It gives the first and last.

    The step after j's last test stands for all later ones.
    """
    weights, cryptic, tested_until = state.scratch.weights, state.durations.cryptic, last_test(setup, j)
    for t in range(onset, tested_until + 2):
        log_chance = cryptic.log_at_least[t - onset] if t > tested_until else cryptic.log_exactly[t - onset]
        weights.given_onset[t] = weights.by_visible[t] + log_chance
    return onset, tested_until + 1


@subroutine(allocates=False, reorder=True)
def normalise(row: Floats, first: int, last: int) -> float:
    """Turn a range of log weights into probabilities, and give the log of their total. With none, that is −∞ or NaN."""
    weights, n = row[first:], last - first + 1
    most = -np.inf
    for i in range(n):
        most = weights[i] if weights[i] > most else most
    if most == -np.inf:
        return most
    for i in range(n):
        weights[i] = exp(weights[i] - most)
    total = 0.0
    for i in range(n):
        total += weights[i]
    for i in range(n):
        weights[i] *= 1 / total
    return most + np.log(total)

"""The record of a simulated epidemic with hidden times: detections, tests, and the removals that follow."""

import numpy as np

from cilm.data.history import is_infectious
from cilm.runtime.arrays import Floats, Ints, as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.durations import draw_duration
from cilm.simulation.random_numbers import CRYPTIC, DATED, DELAY, REMOVAL, TEST, uniform
from cilm.simulation.start import DETECTIONS, INFECTIONS, POSITIVES, Watch
from cilm.simulation.state import N_ACTIVE, N_NOTICED, NOT_MADE, Epidemic, Sightings

subroutine(is_infectious, allocates=False, inline=True)


@subroutine(allocates=False)
def begin_record(watch: Watch, state: Epidemic, first: int) -> None:
    seen = state.seen
    state.counters[N_NOTICED] = 0
    for i in range(len(watch.recorded)):
        state.signal[i], state.gone[i] = np.inf, watch.gone[i]
        state.removed[i] = min(state.removed[i], watch.gone[i])
        seen.recorded[i], seen.noticed[i] = watch.recorded[i], np.inf
        seen.shows[i], seen.lapses[i] = watch.shows[i], watch.lapses[i]
        if watch.noticed[i] < first:
            _notice(seen, state.counters, i, watch.noticed[i])
        if watch.recorded[i] < first:
            _record(watch, state, i, watch.recorded[i], float(first))


@subroutine(allocates=False)
def follow_cases(watch: Watch, state: Epidemic, n_new: int, first: int) -> None:
    """Draw what is to come for the newest cases, given that it did not come before the step `first`."""
    seen, keys, end = state.seen, state.keys, state.counters[N_ACTIVE]
    for i in state.active[end - n_new : end]:
        infected, onset = state.infected[i], state.onset[i]
        if seen.shows[i] == np.inf:
            seen.shows[i] = onset + draw_duration(watch.cryptic, first - onset, uniform(keys[CRYPTIC], i))
        stated = onset if np.isnan(watch.stated_latent) else infected + watch.stated_latent
        if stated >= first and uniform(keys[DATED], i) < watch.dated:
            _notice(seen, state.counters, i, stated)
            seen.lapses[i] = stated + watch.stated_period
        if seen.recorded[i] == np.inf and watch.kind == DETECTIONS:
            detect(
                watch, state, i, onset + draw_duration(watch.delay, first - onset, uniform(keys[DELAY], i))
            )
        elif seen.recorded[i] == np.inf and watch.kind != POSITIVES:
            _record(watch, state, i, infected if watch.kind == INFECTIONS else onset, float(first))
        state.signal[i] = seen.recorded[i] if watch.kind == DETECTIONS else seen.shows[i]


@subroutine(allocates=False)
def detect(watch: Watch, state: Epidemic, i: int, when: float) -> None:
    """This may bring forward a detection that is still to come."""
    state.signal[i] = when
    _notice(state.seen, state.counters, i, when)
    _record(watch, state, i, when, when)


@subroutine(allocates=False)
def _record(watch: Watch, state: Epidemic, i: int, when: float, first: float) -> None:
    """With the removal that follows, at the step `first` or later."""
    state.seen.recorded[i] = when
    remove(state, i, when + draw_duration(watch.removal, first - when, uniform(state.keys[REMOVAL], i)))


@subroutine(allocates=False)
def make_visits(watch: Watch, state: Epidemic, first: int, t: int) -> int:
    """Test those who are visited in step t, unless the simulation has removed them. Returns how many were due."""
    seen, begin, end = state.seen, watch.visit_starts[t - first], watch.visit_starts[t - first + 1]
    for visit in range(begin, end):
        i = watch.visited[visit]
        if state.gone[i] < min(t, watch.gone[i]):
            seen.results[visit] = NOT_MADE
            continue
        chance = watch.sensitivity if seen.shows[i] <= t else 1 - watch.specificity
        positive = uniform(state.keys[TEST], visit) < chance
        seen.results[visit] = positive
        if positive:
            _notice(seen, state.counters, i, float(t))
            if watch.kind == POSITIVES and seen.recorded[i] == np.inf:
                _record(watch, state, i, float(t), float(t))
    return end - begin


@subroutine(allocates=False)
def count_noticed(state: Epidemic, cluster: Ints, counts: Floats, t: int) -> None:
    """By cluster, the number that an alarm follows, as in `Observation.noticed`."""
    seen = state.seen
    for k in range(len(counts)):
        counts[k] = 0.0
    for i in seen.listed[: state.counters[N_NOTICED]]:
        counts[cluster[i]] += is_infectious(seen.noticed[i], min(seen.lapses[i], state.gone[i]), t)


@subroutine(allocates=False)
def count_recorded(kind: int, state: Epidemic, first: int, by_step: Ints, by_individual: Ints) -> None:
    for i in range(len(state.seen.recorded)):
        when = state.seen.recorded[i]
        if first <= when < first + len(by_step) and (when <= state.gone[i] or kind == POSITIVES):
            by_step[as_int(when) - first] += 1
            if len(by_individual):
                by_individual[i] += 1


@subroutine(allocates=False)
def _notice(seen: Sightings, counters: Ints, i: int, when: float) -> None:
    if when < seen.noticed[i]:
        if seen.noticed[i] == np.inf:
            seen.listed[counters[N_NOTICED]] = i
            counters[N_NOTICED] += 1
        seen.noticed[i] = when


@subroutine(allocates=False, inline=True)
def remove(state: Epidemic, i: int, when: float) -> None:
    state.gone[i], state.removed[i] = min(state.gone[i], when), min(state.removed[i], when)

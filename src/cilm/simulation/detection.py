"""The record of a simulated epidemic with hidden times: detections, tests, and the removals that follow."""

import numpy as np

from cilm.data.history import is_infectious
from cilm.runtime.arrays import Floats, Ints, as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.durations import draw_duration
from cilm.simulation.start import DETECTIONS, INFECTIONS, POSITIVES, Watch
from cilm.simulation.state import N_ACTIVE, N_NOTICED, NOT_MADE, Epidemic, Sightings

subroutine(is_infectious, allocates=False, inline=True)


@subroutine(allocates=False)
def begin_record(watch: Watch, state: Epidemic, first: int, rng: np.random.Generator) -> None:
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
            when = watch.recorded[i]
            _remove(state.gone, state.removed, i, when + draw_duration(watch.removal, first - when, rng))


@subroutine(allocates=False)
def follow_cases(
    watch: Watch, state: Epidemic, n_new: int, period: float, first: int, rng: np.random.Generator
) -> None:
    """Draw what is to come for the newest cases, given that it did not come before the step `first`."""
    seen, end = state.seen, state.counters[N_ACTIVE]
    for i in state.active[end - n_new : end]:
        infected, onset = state.infected[i], state.onset[i]
        if seen.shows[i] == np.inf:
            seen.shows[i] = onset + draw_duration(watch.cryptic, first - onset, rng)
        stated = onset if np.isnan(watch.stated_latent) else infected + watch.stated_latent
        if stated >= first and rng.random() < watch.dated:
            _notice(seen, state.counters, i, stated)
            seen.lapses[i] = stated + watch.stated_period
        if seen.recorded[i] == np.inf and watch.kind != POSITIVES:
            when = infected if watch.kind == INFECTIONS else onset
            if watch.kind == DETECTIONS:
                when += draw_duration(watch.delay, first - onset, rng)
                _notice(seen, state.counters, i, when)
            seen.recorded[i] = when
            _remove(state.gone, state.removed, i, when + draw_duration(watch.removal, first - when, rng))
        state.signal[i] = seen.recorded[i] if watch.kind == DETECTIONS else seen.shows[i]
        _remove(state.gone, state.removed, i, max(state.signal[i] + period, first - 1))


@subroutine(allocates=False)
def make_visits(watch: Watch, state: Epidemic, first: int, t: int, rng: np.random.Generator) -> int:
    """Test those who are visited in step t, unless the simulation has removed them. Returns how many were due."""
    seen, begin, end = state.seen, watch.visit_starts[t - first], watch.visit_starts[t - first + 1]
    for visit in range(begin, end):
        i = watch.visited[visit]
        if state.gone[i] < min(t, watch.gone[i]):
            seen.results[visit] = NOT_MADE
            continue
        positive = rng.random() < (watch.sensitivity if seen.shows[i] <= t else 1 - watch.specificity)
        seen.results[visit] = positive
        if positive:
            _notice(seen, state.counters, i, float(t))
            if watch.kind == POSITIVES and seen.recorded[i] == np.inf:
                seen.recorded[i] = t
                _remove(state.gone, state.removed, i, t + draw_duration(watch.removal, 0.0, rng))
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
            by_individual[i] += 1


@subroutine(allocates=False)
def _notice(seen: Sightings, counters: Ints, i: int, when: float) -> None:
    if when < seen.noticed[i]:
        if seen.noticed[i] == np.inf:
            seen.listed[counters[N_NOTICED]] = i
            counters[N_NOTICED] += 1
        seen.noticed[i] = when


@subroutine(allocates=False)
def _remove(gone: Floats, removed: Floats, i: int, when: float) -> None:
    gone[i], removed[i] = min(gone[i], when), min(removed[i], when)

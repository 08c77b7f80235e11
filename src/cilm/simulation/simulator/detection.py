"""The record of a simulated epidemic with hidden times: detections, tests, and the removals that follow them."""

import numpy as np

from cilm.data.history import is_infectious
from cilm.runtime.arrays import Floats, Ints, as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.durations import draw_duration, draw_negative_binomial, draw_wait_for_removal
from cilm.simulation.simulator.individuals import append, own_uniform, remove
from cilm.simulation.simulator.random_numbers import CRYPTIC, DATED, DELAY, REMOVAL, TEST, uniform
from cilm.simulation.simulator.state import NOT_MADE, Epidemic, SimulatedRecord
from cilm.simulation.start import DETECTIONS, INFECTIONS, POSITIVES, Surveillance

# This lets compiled code call the plain function, so that "infectious" has one definition.
subroutine(is_infectious, allocates=False, inline=True)


@subroutine(allocates=False)
def begin_record(model: CompiledModel, surveillance: Surveillance, state: Epidemic, first: int) -> None:
    """Copy what was recorded before the step `first`, and draw the removals that are still to follow it."""
    record, times, so_far = state.record, state.times, surveillance.so_far
    departure = model.flocks.departure
    record.noticed.length[0] = 0
    for i in range(len(so_far.recorded)):
        times.trigger[i] = so_far.recorded[i] if surveillance.follows_positives else np.inf
        times.known_removal[i] = times.removal_due[i] = np.inf
        remove(times, i, min(so_far.removed[i], departure[i]) if len(departure) else so_far.removed[i])
        record.recorded[i] = so_far.recorded[i]
        record.due[i] = so_far.recorded[i]
        record.detectable[i] = so_far.detectable[i]
        record.alarm_from[i] = np.inf
        record.alarm_until[i] = so_far.alarm_until[i]
        if so_far.alarm_from[i] < first:
            _notice(record, i, so_far.alarm_from[i])
        if so_far.recorded[i] < first:
            if so_far.removed[i] < np.inf:  # It is past, or planned.
                times.removal_due[i] = so_far.removed[i]
            else:
                _record_case(surveillance, state, i, so_far.recorded[i], float(first))


@subroutine(allocates=False)
def draw_records(
    model: CompiledModel, surveillance: Surveillance, state: Epidemic, n_new: int, first: int
) -> None:
    """Draw what will be recorded of the newest active cases, given that it was not before the step `first`."""
    record, active, kind = state.record, state.cases.active, surveillance.kind
    for i in active.who[active.length[0] - n_new : active.length[0]]:
        infected, onset = state.times.infected[i], state.times.onset[i]
        if record.detectable[i] == np.inf:
            cryptic = draw_duration(surveillance.cryptic, first - onset, own_uniform(state, CRYPTIC, i))
            record.detectable[i] = onset + cryptic

        stated_onset = (
            onset if np.isnan(surveillance.stated_latent) else infected + surveillance.stated_latent
        )
        if stated_onset >= first and own_uniform(state, DATED, i) < surveillance.share_dated:
            _notice(record, i, stated_onset)
            record.alarm_until[i] = stated_onset + surveillance.stated_period

        if record.recorded[i] == np.inf:
            if kind == DETECTIONS:
                detect(surveillance, state, i, onset + _draw_delay(model, surveillance, state, i))
            elif kind != POSITIVES:  # Those are left to `make_visits`.
                _record_case(surveillance, state, i, infected if kind == INFECTIONS else onset, float(first))
        goes_by_record = kind == DETECTIONS or surveillance.follows_positives
        state.times.trigger[i] = record.recorded[i] if goes_by_record else record.detectable[i]


@subroutine(allocates=False, inline=True)
def _draw_delay(model: CompiledModel, surveillance: Surveillance, state: Epidemic, i: int) -> float:
    """Draw the steps from a case's onset until its detection falls due, given that none is on record."""
    least, u = surveillance.due_from - state.times.onset[i], own_uniform(state, DELAY, i)
    if len(model.delay_class) == 0:
        return draw_duration(surveillance.delay, least, u)
    values = state.epidemic_values
    return draw_negative_binomial(values.delay_means[model.delay_class[i]], values.delay_shape[0], least, u)


@subroutine(allocates=False)
def detect(surveillance: Surveillance, state: Epidemic, i: int, due: float) -> None:
    """Set the step at which a case's detection falls due. This may bring forward one that was still to come."""
    step = due
    if due - surveillance.due_from < len(surveillance.next_open):
        step = surveillance.next_open[as_int(due) - surveillance.due_from]
    state.record.due[i] = due
    state.times.trigger[i] = step
    _notice(state.record, i, step)
    _record_case(surveillance, state, i, step, step)


@subroutine(allocates=False)
def make_visits(surveillance: Surveillance, state: Epidemic, first: int, t: int) -> int:
    """Test those who are visited in step t, unless the simulation has removed them, and count those that were due."""
    record, visits = state.record, surveillance.visits
    first_visit, end_visit = visits.starts[t - first], visits.starts[t - first + 1]
    for visit in range(first_visit, end_visit):
        i = visits.who[visit]
        if state.times.known_removal[i] < min(t, surveillance.so_far.removed[i]):
            record.results[visit] = NOT_MADE
            continue
        chance = surveillance.sensitivity if record.detectable[i] <= t else 1 - surveillance.specificity
        is_positive = uniform(state.keys[TEST], visit) < chance
        record.results[visit] = is_positive
        if is_positive:
            _notice(record, i, float(t))
            if surveillance.kind == POSITIVES and record.recorded[i] == np.inf:
                _record_case(surveillance, state, i, float(t), float(t))
                if surveillance.follows_positives:
                    state.times.trigger[i] = t
    return end_visit - first_visit


@subroutine(allocates=False)
def count_noticed(state: Epidemic, cluster: Ints, counts: Floats, t: int) -> None:
    """Add to each cluster's count the known cases that an alarm follows at step t, as in `Observation.noticed`."""
    record = state.record
    for i in record.noticed.who[: record.noticed.length[0]]:
        until = min(record.alarm_until[i], state.times.known_removal[i])
        counts[cluster[i]] += is_infectious(record.alarm_from[i], until, t)


@subroutine(allocates=False, inline=True)
def was_recorded(kind: int, state: Epidemic, i: int, first: int, last: int) -> bool:
    """Whether a finished epidemic recorded an individual as a case, in the steps from `first` to `last`."""
    step = state.record.recorded[i]
    came_to_pass = step <= state.times.known_removal[i] or kind == POSITIVES
    return came_to_pass and first <= step <= last


@subroutine(allocates=False)
def _record_case(surveillance: Surveillance, state: Epidemic, i: int, step: float, earliest: float) -> None:
    """Record a case at a step, and draw the removal that follows, given that it is at `earliest` or later."""
    state.record.recorded[i] = step
    wait = draw_wait_for_removal(surveillance.removal, earliest - step, own_uniform(state, REMOVAL, i))
    state.times.removal_due[i] = step + wait
    remove(state.times, i, step + wait)


@subroutine(allocates=False)
def _notice(record: SimulatedRecord, i: int, step: float) -> None:
    """Have an alarm count an individual from a step on, unless it already does from an earlier one."""
    if step < record.alarm_from[i]:
        if record.alarm_from[i] == np.inf:
            append(record.noticed, i)
        record.alarm_from[i] = step

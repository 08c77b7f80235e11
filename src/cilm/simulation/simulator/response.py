"""Carrying out a policy: the order in which its measures act, and those that act on the cases themselves."""

import numpy as np

from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.policy import CONTINUES, OPENS, RENEWS, Phases, Policy
from cilm.simulation.simulator.case_removal import list_due_cases, remove_cases_with_teams
from cilm.simulation.simulator.detection import detect
from cilm.simulation.simulator.individuals import own_uniform, remove
from cilm.simulation.simulator.random_numbers import ROUNDING
from cilm.simulation.simulator.rings import (
    drop_queue,
    join_queue,
    queue_ring,
    reorder_queue,
    serve_queue,
    vaccinate,
)
from cilm.simulation.simulator.state import Epidemic, Times
from cilm.simulation.simulator.zones import declare_zone, enforce_zones, lift_zones, redraw_zones
from cilm.simulation.start import DETECTIONS, Start, Surveillance


@subroutine(allocates=False)
def resume_response(policy: Policy, model: CompiledModel, start: Start, state: Epidemic) -> None:
    """Before the first round, take over what the response in force had done, and the rings that it had not finished."""
    phases, so_far, place = policy.phases, policy.so_far, model.forest.place
    followed, rings, followed_at = so_far.followed, so_far.rings, state.controlled.followed_at
    for programme in range(policy.n_programmes):
        state.queue.n_served[programme] = 0
        for i in range(len(place)):
            followed_at[programme, i] = np.inf
    for row in range(len(followed.case)):
        followed_at[followed.programme[row], place[followed.case[row]]] = followed.step[row]
    for row in range(len(so_far.vaccinated)):
        vaccinate(so_far.efficacy[row], model.forest, state, place[so_far.vaccinated[row]], -np.inf)

    # Those who wait were put in the queue by the phase that was in force when their rings fell due.
    for p in range(len(phases.start)):
        for ring in range(len(rings.case)):
            if phases.programme[p] == rings.programme[ring] and phases.entry[p] == OPENS:
                members = rings.members[rings.starts[ring] : rings.starts[ring + 1]]
                listed = state.scratch.nearby[: len(members)]
                for number in range(len(members)):
                    listed[number] = place[members[number]]
                case = place[rings.case[ring]]
                join_queue(policy, p, model, state, case, listed, rings.step[ring], start.first - 1)


@subroutine(allocates=False)
def respond(
    policy: Policy, model: CompiledModel, start: Start, state: Epidemic, t: int, backlog: Ints
) -> None:
    """Make one round of the measures, at the end of step t. It takes effect from the next, whose capacity it uses.

    A phase's first round is just before its first step. A programme has one more at the end of its last step, or
    of the simulation. The number left waiting goes in `backlog`, by step, unless that is empty.
    """
    phases = policy.phases
    lift_zones(state.controlled)
    state.controlled.outside_factor[0] = 1.0
    for p in range(len(phases.start)):
        if t == phases.start[p] - 1 and t < start.last and phases.entry[p] != CONTINUES:
            _meet_earlier_cases(phases, p, start.surveillance, state, t)

    for p in range(len(phases.start)):
        first_round = max(phases.start[p], start.first) - 1
        last_step = min(phases.end[p], start.last)
        is_last_round = t == last_step and (t == phases.programme_end[p] or t == start.last)
        if first_round < last_step and (first_round <= t < last_step or is_last_round):
            _make_round(policy, p, model, start, state, t, t == first_round, is_last_round)
    if len(backlog) and t < start.last:
        backlog[t + 1 - start.first] = state.queue.waiting.length[0]


@subroutine(allocates=False)
def _meet_earlier_cases(phases: Phases, p: int, surveillance: Surveillance, state: Epidemic, t: int) -> None:
    """Choose which of the earlier cases a phase follows, as it starts after step t.

    They are those that are still infectious, whatever the delay, or else a slower response would cover more. The
    response in force goes by what can be seen of that, as it does in a fit.
    """
    times, followed_at = state.times, state.controlled.followed_at[phases.programme[p]]
    watched = state.cases.watched
    for j in watched.who[: watched.length[0]]:
        gone = times.removed[j]
        if phases.is_response[p]:
            gone = min(times.known_removal[j], times.trigger[j] + surveillance.stated_period)
        is_over = times.trigger[j] < t and gone <= t
        if phases.entry[p] == OPENS and is_over and followed_at[j] == np.inf:
            followed_at[j] = -np.inf
        elif phases.entry[p] == RENEWS and not is_over:
            followed_at[j] = np.inf


@subroutine(allocates=False)
def _make_round(
    policy: Policy,
    p: int,
    model: CompiledModel,
    start: Start,
    state: Epidemic,
    t: int,
    is_first_round: bool,
    is_last_round: bool,
) -> None:
    """Carry out the measures of phase p at the end of step t."""
    phases, times, surveillance = policy.phases, state.times, start.surveillance
    followed_at = state.controlled.followed_at[phases.programme[p]]
    speed, period, sooner = phases.detection_speed[p], phases.period[p], phases.sooner[p]
    delay = phases.delay[p]
    has_rings = max(phases.cull_radius[p], phases.vaccinate_radius[p]) >= 0
    has_zones = phases.has_zones[p] and not is_last_round
    if has_zones:
        enforce_zones(phases, p, state)
        if is_first_round:
            redraw_zones(phases, p, model.forest, state, t)
    if has_rings and is_first_round:
        reorder_queue(phases, p, model.forest, state)
    if not is_last_round:
        state.controlled.outside_factor[0] *= 1 - phases.spark_effect[p]

    watched = state.cases.watched
    for j in watched.who[: watched.length[0]]:
        if speed != 1:
            _hasten_detection(speed, phases.end[p], surveillance, state, j, t, is_first_round)
        trigger = times.trigger[j]
        if trigger + delay <= t and followed_at[j] == np.inf and trigger <= times.known_removal[j]:
            followed_at[j] = t
            if has_rings:
                queue_ring(policy, p, model, state, j, t)
            if has_zones:
                declare_zone(phases, p, model.forest, state, j, float(t))
        if phases.is_response[p] and trigger + period <= phases.end[p]:
            times.removal_due[j] = min(times.removal_due[j], trigger + period)
        if trigger + period <= t or (sooner > 0 and trigger <= t and times.removal_due[j] - sooner <= t):
            remove(times, j, float(t))
    if has_rings or phases.cases_first[p]:
        _send_teams(policy, p, model, start, state, t, is_last_round)


@subroutine(allocates=False)
def _send_teams(
    policy: Policy, p: int, model: CompiledModel, start: Start, state: Epidemic, t: int, is_last_round: bool
) -> None:
    """Spend a round's capacity on the queue, and on any cases that share it, before the queue or after it.

    There is one more round than there are steps, so the last shares its capacity with the round before it. A
    response that outlasts the simulation must not seem to slacken at its end, so that shares with the first instead.
    """
    phases, queue, programme = policy.phases, state.queue, policy.phases.programme[p]
    capacity, is_before_start = phases.capacity[p], t < start.first
    booked, place_of_round = policy.so_far.n_booked, t - (start.first - 1)
    if programme < booked.shape[0] and place_of_round < booked.shape[1]:
        capacity -= booked[programme, place_of_round]

    for_rings = capacity - queue.n_served[programme] if is_last_round else capacity
    if phases.cases_first[p]:
        for_rings -= remove_cases_with_teams(model, start, state, capacity, t)
    elif phases.rings_first[p]:
        n_settled, _ = list_due_cases(model, start, state, t)
        for_rings -= n_settled
    n_served = serve_queue(policy, p, model.forest, state, for_rings, t)
    if phases.rings_first[p]:
        remove_cases_with_teams(model, start, state, capacity - n_served, t)

    outlasts_simulation = phases.is_response[p] and phases.programme_end[p] > start.last
    if is_before_start or not outlasts_simulation:
        queue.n_served[programme] = n_served
    if is_last_round:
        drop_queue(programme, queue)


@subroutine(allocates=False, inline=True)
def is_awaited(policy: Policy, times: Times, j: int, t: int) -> bool:
    """Whether a measure is still to follow a case, at step t or later."""
    awaits_removal = policy.watches_removals and max(times.trigger[j], t) <= times.known_removal[j]
    return awaits_removal or awaits_ring_or_zone(policy, times, j, t)


@subroutine(allocates=False, inline=True)
def awaits_ring_or_zone(policy: Policy, times: Times, j: int, t: int) -> bool:
    """Whether a case may still get a ring or a zone, at the end of step t or later."""
    return times.trigger[j] <= times.known_removal[j] and t <= times.trigger[j] + policy.longest_delay


@subroutine(allocates=False, inline=True)
def _hasten_detection(
    speed: float,
    end: float,
    surveillance: Surveillance,
    state: Epidemic,
    j: int,
    t: int,
    is_first_round: bool,
) -> None:
    """Shorten a case's wait for its detection or, where detections are not recorded, for its removal.

    That is done once for each case: at its onset, or in the first round if its onset came before.
    """
    times = state.times
    if not (times.onset[j] == t or (is_first_round and times.onset[j] < t)):
        return
    has_detections = surveillance.kind == DETECTIONS
    wait = (state.record.due[j] if has_detections else times.removed[j]) - t
    # The wait passes `speed` times as fast until the measure's `end`, and at its own pace after that.
    shorter = max(wait / speed, wait - (end - t) * (speed - 1))
    # Rounding at random keeps the mean. In the first round, step t is already past.
    shorter = max(np.floor(shorter + own_uniform(state, ROUNDING, j)), 1.0 if is_first_round else 0.0)
    if shorter < wait < np.inf:
        if has_detections:
            detect(surveillance, state, j, t + shorter)
        else:
            times.removal_due[j] = t + shorter
            remove(times, j, t + shorter)

"""Carrying out a policy: the order in which its measures act, and those that act on the cases themselves."""

import numpy as np

from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.policy import Policy
from cilm.simulation.simulator.detection import detect
from cilm.simulation.simulator.random_numbers import ROUNDING, uniform
from cilm.simulation.simulator.rings import queue_ring, serve_queue
from cilm.simulation.simulator.state import Epidemic, Times, remove
from cilm.simulation.simulator.zones import declare_zone
from cilm.simulation.start import DETECTIONS, Start, Surveillance


@subroutine(allocates=False)
def respond(
    policy: Policy, model: CompiledModel, start: Start, state: Epidemic, t: int, backlog: Ints
) -> None:
    """Make one round of the measures, at the end of step t. It takes effect from the next, whose capacity it uses.

    The first round is just before the policy's first step. Of the earlier cases, it follows only those that are
    still infectious, whatever the delay, or else a slower response would cover more. The last round is at the end
    of the policy's last step, and has only the capacity that this step left.

    The number left waiting goes in `backlog`, by step, unless that is empty.
    """
    first_round = max(policy.start, start.first) - 1
    last_round = min(policy.end, start.last)
    if not (first_round <= t <= last_round and first_round < last_round):
        return
    is_first_round = t == first_round
    has_rings = max(policy.cull.radius, policy.vaccination.radius) >= 0
    has_zones = policy.zone.effect > 0 or len(policy.ban.networks) > 0

    times, active, was_over = state.times, state.cases.active, state.controlled.was_over
    for j in active.who[: active.length[0]]:
        if policy.detection.speed != 1:
            _hasten_detection(policy, start.surveillance, state, j, t, is_first_round)
        trigger = times.trigger[j]
        if is_first_round and trigger < t and times.removed[j] <= t:
            was_over[j] = True
        due = trigger + policy.delay
        is_due = due == t or (is_first_round and due < t)
        if is_due and trigger <= times.known_removal[j] and not was_over[j]:
            if has_rings:
                queue_ring(policy, model, state, j, t)
            if has_zones:
                declare_zone(policy, model.forest, state, j, t)
        if trigger + policy.removal.period <= t:
            remove(times, j, float(t))

    queue, capacity = state.queue, policy.queue.capacity
    if t == last_round:
        capacity -= queue.n_served[0]
    queue.n_served[0] = serve_queue(policy.vaccination, model.forest, state, capacity, t)
    if t == last_round:
        queue.waiting.length[0] = 0
    elif len(backlog):
        backlog[t + 1 - start.first] = queue.waiting.length[0]


@subroutine(allocates=False, inline=True)
def is_awaited(policy: Policy, times: Times, j: int, t: int) -> bool:
    """Whether a measure is still to follow a case, at step t or later."""
    will_trigger = times.trigger[j] <= times.known_removal[j]
    awaits_ring_or_zone = t <= times.trigger[j] + policy.delay
    awaits_removal = policy.removal.period < np.inf and t <= times.known_removal[j]
    return will_trigger and (awaits_ring_or_zone or awaits_removal)


@subroutine(allocates=False, inline=True)
def _hasten_detection(
    policy: Policy, surveillance: Surveillance, state: Epidemic, j: int, t: int, is_first_round: bool
) -> None:
    """Shorten a case's wait for its detection or, where detections are not recorded, for its removal.

    That is done once for each case: at its onset, or in the first round if its onset came before.
    """
    times, speed = state.times, policy.detection.speed
    if not (times.onset[j] == t or (is_first_round and times.onset[j] < t)):
        return
    has_detections = surveillance.kind == DETECTIONS
    wait = (times.trigger[j] if has_detections else times.removed[j]) - t
    # The wait passes `speed` times as fast until the policy ends, and at its own pace after that.
    shorter = max(wait / speed, wait - (policy.end - t) * (speed - 1))
    # Rounding at random keeps the mean. In the first round, step t is already past.
    shorter = max(np.floor(shorter + uniform(state.keys[ROUNDING], j)), 1.0 if is_first_round else 0.0)
    if shorter < wait < np.inf:
        if has_detections:
            detect(surveillance, state, j, t + shorter)
        else:
            remove(times, j, t + shorter)

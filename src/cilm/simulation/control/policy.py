"""A scenario's measures as compiled code takes them, and the order in which they act."""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.cases import FasterDetection, Removal, hasten, remove_if_due
from cilm.simulation.control.queue import Queue, join_queue, serve
from cilm.simulation.control.rings import RingCull, RingVaccination
from cilm.simulation.control.zones import ContactBan, Zone, declare_zone
from cilm.simulation.start import Start
from cilm.simulation.state import N_ACTIVE, N_SERVED, N_WAITING, Epidemic


class Policy(NamedTuple):
    """By default it does nothing."""

    start: float = math.inf
    end: float = math.inf
    """The first and last steps in which it is in force."""
    delay: float = 0.0
    detection: FasterDetection = FasterDetection()
    removal: Removal = Removal()
    cull: RingCull = RingCull()
    vaccination: RingVaccination = RingVaccination()
    queue: Queue = Queue()
    zone: Zone = Zone()
    ban: ContactBan = ContactBan()
    prices: Floats = np.zeros((0, 3))
    """Of a case, a cull and a vaccination, for each individual in the outbreak's order. Empty if there are none."""


@subroutine(allocates=False)
def respond(
    policy: Policy, model: CompiledModel, start: Start, state: Epidemic, t: int, backlog: Ints
) -> None:
    """Act at the end of step t, with effect from the next, whose capacity is used.

    The first round is just before the policy's first step. Of the earlier cases, only those still infectious then
    are followed, whatever the delay, or a slower response would cover more.
    The last round has only the capacity that its own step left.
    """
    opens, closes = max(policy.start, start.first) - 1, min(policy.end, start.last)
    if not (opens <= t <= closes and opens < closes):
        return
    for j in state.active[: state.counters[N_ACTIVE]]:
        hasten(policy.detection, start.watch, state, j, t, t == opens, policy.end)
        due = state.signal[j] + policy.delay
        state.is_past[j] |= t == opens and state.signal[j] < t and state.removed[j] <= t
        if state.signal[j] <= state.gone[j] and not state.is_past[j] and (due == t or due < t == opens):
            if max(policy.cull.radius, policy.vaccination.radius) >= 0:
                join_queue(policy.queue, policy.cull, policy.vaccination, model, state, j, t)
            if policy.zone.effect > 0 or len(policy.ban.networks):
                declare_zone(policy.zone, model.forest, state, j, t, policy.end)
        remove_if_due(policy.removal, state, j, t)
    most = policy.queue.capacity - (state.counters[N_SERVED] if t == closes else 0)
    state.counters[N_SERVED] = serve(policy.vaccination, model.forest, state, most, t)
    if t == closes:
        state.counters[N_WAITING] = 0
    elif len(backlog):
        backlog[t + 1 - start.first] = state.counters[N_WAITING]


@subroutine(allocates=False, inline=True)
def is_awaited(policy: Policy, state: Epidemic, j: int, t: int) -> bool:
    """Whether a measure is still to follow a case, at step t or later."""
    removes = policy.removal.period < np.inf and t <= state.gone[j]
    return state.signal[j] <= state.gone[j] and (t <= state.signal[j] + policy.delay or removes)

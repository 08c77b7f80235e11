"""Ring culling and ring vaccination, and the queue in which those in rings wait for a team.

Lists are filtered in place and without a branch: an entry is always written, and is counted only if it stays.
"""

import math

import numpy as np

from cilm.likelihood.kernel_bounds import kernel_at_each
from cilm.model.control.measures import BY_COLUMN, HIGHEST_RISK, NEAREST, RingVaccination
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Ints, as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.policy import Policy
from cilm.simulation.simulator.forest import Forest, find_within, squared_distance
from cilm.simulation.simulator.random_numbers import PLACE_IN_QUEUE, VACCINE, uniform
from cilm.simulation.simulator.state import (
    CULL,
    NO_TASK,
    VACCINATE,
    Epidemic,
    WaitingList,
    append,
    end_susceptibility,
    remove,
)


@subroutine(allocates=False, inline=True)
def queue_ring(policy: Policy, model: CompiledModel, state: Epidemic, j: int, t: int) -> None:
    """Add those in a case's rings to the queue. One who is in several rings waits once, from the time of the first."""
    forest, rules, queue, ring = model.forest, policy.queue, state.queue, state.scratch.nearby
    x, y = forest.x[j], forest.y[j]
    squared_cull_radius = policy.cull.radius**2 if policy.cull.radius >= 0 else -1.0
    radius = max(policy.cull.radius, policy.vaccination.radius)

    n_in_ring = 0
    for place in range(find_within(forest, j, radius, state.scratch.nodes, ring)):
        i = np.uint64(ring[place])
        task = CULL if squared_distance(forest, i, x, y) <= squared_cull_radius else VACCINATE
        is_eligible = len(rules.eligible) == 0 or rules.eligible[forest.order[i]]
        ring[n_in_ring] = i
        n_in_ring += _is_needed(task, state, i, t) & is_eligible

    for place in range(n_in_ring):
        i = np.uint64(ring[place])
        squared = squared_distance(forest, i, x, y)
        if queue.task[i] == NO_TASK:
            append(queue.waiting, as_int(i))
            queue.priority[i] = -rules.column[forest.order[i]] if rules.order == BY_COLUMN else 0.0
            queue.since[i] = t
            queue.squared_distance[i] = squared
        queue.task[i] = max(queue.task[i], CULL if squared <= squared_cull_radius else VACCINATE)
        queue.squared_distance[i] = min(queue.squared_distance[i], squared)
        if rules.order == NEAREST:
            queue.priority[i] = queue.squared_distance[i]
    if rules.order == HIGHEST_RISK:
        _prioritise_by_risk(model, state, j, ring[:n_in_ring])


@subroutine(allocates=False, inline=True)
def _prioritise_by_risk(model: CompiledModel, state: Epidemic, j: int, ring: Ints) -> None:
    """Move each member of a case's ring forward in the queue by S(i) · T(j) · K(distance).

    It takes no account of whether i is infected, which no team could know.
    """
    forest, bounds, episodes = model.forest, model.bounds, state.susceptibles.episode
    transmissibility = state.epidemic_values.transmissibility[j if episodes[j] == ABSENT else episodes[j]]
    n_parameters = state.kernels.parameters.shape[1]
    first_parameter = forest.cluster[j] * n_parameters if model.n_kernels > 1 else 0
    parameters = state.step_values.kernel_parameters[first_parameter : first_parameter + n_parameters]

    # The kernel's tape takes as many distances at once as there are bins.
    values, batch_size = state.kernels.values, len(bounds.near)
    for first in range(0, len(ring), batch_size):
        batch = ring[first : first + batch_size]
        for place, i in enumerate(batch):
            values[place] = math.sqrt(squared_distance(forest, np.uint64(i), forest.x[j], forest.y[j]))
        kernel_at_each(bounds, parameters, values, len(batch))
        for place, i in enumerate(batch):
            weight = transmissibility * state.epidemic_values.susceptibility[episodes[i]]
            if weight > 0:  # The kernel may be infinite.
                kernel = values[bounds.output + place] if model.n_kernels else 1.0
                state.queue.priority[i] -= weight * kernel


@subroutine(allocates=False)
def serve_queue(
    vaccination: RingVaccination, forest: Forest, state: Epidemic, capacity: float, t: int
) -> int:
    """Cull or vaccinate those at the front of the queue, and return how many.

    Those who no longer need a team leave the queue, and take none of the capacity.
    """
    queue, waiting = state.queue, state.queue.waiting.who
    n_waiting = 0
    for listed in waiting[: queue.waiting.length[0]]:
        i = np.uint64(listed)
        is_needed = _is_needed(queue.task[i], state, i, t)
        queue.task[i] = queue.task[i] if is_needed else NO_TASK
        waiting[np.uint64(n_waiting)] = i
        n_waiting += is_needed

    n_served = int(min(capacity, n_waiting))
    if 0 < n_served < n_waiting:
        # Bring the best to the front. It is a heap of the best so far, with the worst of them on top.
        front, key = waiting[:n_served], state.keys[PLACE_IN_QUEUE]
        for place in range(n_served // 2 - 1, -1, -1):
            _sift_down(queue, key, front, place)
        for place in range(n_served, n_waiting):
            if _goes_before(queue, key, waiting[place], front[0]):
                front[0], waiting[place] = waiting[place], front[0]
                _sift_down(queue, key, front, 0)

    for i in waiting[:n_served]:
        if queue.task[i] == CULL:
            _cull(forest, state, i, t)
        else:
            _vaccinate(vaccination, forest, state, i)
        queue.task[i] = NO_TASK

    # The order of the list does not matter, so its last entries fill the gap.
    for place in range(min(n_served, n_waiting - n_served)):
        waiting[place] = waiting[n_waiting - 1 - place]
    queue.waiting.length[0] = n_waiting - n_served
    return n_served


@subroutine(allocates=False)
def _cull(forest: Forest, state: Epidemic, i: int, t: int) -> None:
    state.controlled.culled[i] = True
    remove(state.times, i, float(t))
    end_susceptibility(forest, state, i)


@subroutine(allocates=False)
def _vaccinate(vaccination: RingVaccination, forest: Forest, state: Epidemic, i: int) -> None:
    """The vaccine is all-or-nothing, and does not help one who is already infected."""
    state.controlled.vaccinated[i] = True
    if uniform(state.keys[VACCINE], i) < vaccination.efficacy:
        end_susceptibility(forest, state, i)


@subroutine(allocates=False, inline=True)
def _is_needed(task: int, state: Epidemic, i: np.uint64, t: int) -> bool:
    """Whether a team would carry out a task, going by what can be seen at step t."""
    is_present = (state.times.known_removal[i] > t) & (state.susceptibles.episode[i] != ABSENT)
    can_be_vaccinated = (state.times.trigger[i] > t) & (not state.controlled.vaccinated[i])
    return is_present & ((task == CULL) | can_be_vaccinated)


@subroutine(allocates=False)
def _sift_down(queue: WaitingList, key: np.uint64, heap: Ints, place: int) -> None:
    """Move one entry down a binary heap until neither of its children goes after it."""
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap):
            child += _goes_before(queue, key, heap[child], heap[child + 1])
        if not _goes_before(queue, key, heap[place], heap[child]):
            return
        heap[place], heap[child] = heap[child], heap[place]
        place = child


@subroutine(allocates=False, inline=True)
def _goes_before(queue: WaitingList, key: np.uint64, one: int, other: int) -> bool:
    """Whether one individual is served before another. Ties are broken at random, alike in every scenario."""
    a, b = np.uint64(one), np.uint64(other)
    if queue.priority[a] != queue.priority[b]:
        return queue.priority[a] < queue.priority[b]
    if queue.since[a] != queue.since[b]:
        return queue.since[a] < queue.since[b]
    if queue.squared_distance[a] != queue.squared_distance[b]:
        return queue.squared_distance[a] < queue.squared_distance[b]
    return uniform(key, one) < uniform(key, other)

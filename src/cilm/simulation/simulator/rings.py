"""Ring culling and ring vaccination, and the queue in which those in rings wait for a team.

Lists are filtered in place and without a branch: an entry is always written, and is counted only if it stays.
"""

import math

import numpy as np

from cilm.likelihood.kernel_bounds import kernel_at_each
from cilm.model.control.measures import BY_COLUMN, HIGHEST_RISK, NEAREST
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Ints, as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.policy import Phases, Policy
from cilm.simulation.simulator.forest import Forest, find_within, squared_distance
from cilm.simulation.simulator.individuals import append, end_susceptibility, own_uniform, remove
from cilm.simulation.simulator.random_numbers import PLACE_IN_QUEUE, VACCINE, uniform
from cilm.simulation.simulator.state import CULL, NO_TASK, VACCINATE, Epidemic, WaitingList


@subroutine(allocates=False, inline=True)
def queue_ring(policy: Policy, p: int, model: CompiledModel, state: Epidemic, j: int, t: int) -> None:
    """Add those in the rings that phase p draws about a case to the queue."""
    radius = max(policy.phases.cull_radius[p], policy.phases.vaccinate_radius[p])
    n_found = find_within(model.forest, j, radius, state.scratch.nodes, state.scratch.nearby)
    join_queue(policy, p, model, state, j, state.scratch.nearby[:n_found], float(t), t)


@subroutine(allocates=False)
def join_queue(
    policy: Policy, p: int, model: CompiledModel, state: Epidemic, j: int, ring: Ints, due: float, t: int
) -> None:
    """Queue those of a case's `ring`, which fell due at some step, who need a team at step t. It overwrites `ring`.

    One who is in several rings waits once, from the time of the first. One who waits for another programme's
    vaccine goes over to this one if it is to cull.
    """
    forest, phases, queue = model.forest, policy.phases, state.queue
    x, y, programme, order = forest.x[j], forest.y[j], phases.programme[p], phases.order[p]
    squared_cull_radius = phases.cull_radius[p] ** 2 if phases.cull_radius[p] >= 0 else -1.0
    eligible, is_alone, weighs_risk = phases.eligible[p], policy.n_programmes == 1, policy.weighs_risk

    n_in_ring = 0
    for place in range(len(ring)):
        i = np.uint64(ring[place])
        task = CULL if squared_distance(forest, i, x, y) <= squared_cull_radius else VACCINATE
        is_eligible = len(eligible) == 0 or eligible[forest.order[i]]
        is_free = is_alone or queue.task[i] < task or queue.programme[i] == programme
        ring[n_in_ring] = i
        n_in_ring += _is_needed(task, state, i, t) & is_eligible & is_free

    for place in range(n_in_ring):
        i = np.uint64(ring[place])
        squared = squared_distance(forest, i, x, y)
        if queue.task[i] == NO_TASK:
            append(queue.waiting, as_int(i))
        if queue.task[i] == NO_TASK or not (is_alone or queue.programme[i] == programme):
            queue.programme[i] = programme
            queue.since[i] = due
            queue.squared_distance[i] = squared
            if weighs_risk:
                queue.risk[i] = 0.0
        queue.task[i] = max(queue.task[i], CULL if squared <= squared_cull_radius else VACCINATE)
        queue.squared_distance[i] = min(queue.squared_distance[i], squared)
        queue.priority[i] = _priority(phases, p, order, forest, queue, i)
    if weighs_risk:
        _add_risk(model, state, j, ring[:n_in_ring])
        for place in range(n_in_ring):
            i = np.uint64(ring[place])
            queue.priority[i] = _priority(phases, p, order, forest, queue, i)


@subroutine(allocates=False)
def reorder_queue(phases: Phases, p: int, forest: Forest, state: Epidemic) -> None:
    """As phase p starts, put those whom its programme left waiting in its own order. It drops any task it lacks."""
    queue = state.queue
    for listed in queue.waiting.who[: queue.waiting.length[0]]:
        i = np.uint64(listed)
        if queue.programme[i] == phases.programme[p]:
            queue.priority[i] = _priority(phases, p, phases.order[p], forest, queue, i)
            radius = phases.cull_radius[p] if queue.task[i] == CULL else phases.vaccinate_radius[p]
            if radius < 0:
                queue.task[i] = NO_TASK
    unlist_idle(queue)


@subroutine(allocates=False)
def drop_queue(programme: int, queue: WaitingList) -> None:
    """Let go of those who are still waiting as a programme ends."""
    for i in queue.waiting.who[: queue.waiting.length[0]]:
        if queue.programme[i] == programme:
            queue.task[i] = NO_TASK
    unlist_idle(queue)


@subroutine(allocates=False)
def unlist_idle(queue: WaitingList) -> None:
    """Take those who have no task off the list."""
    waiting, n_waiting = queue.waiting.who, 0
    for i in waiting[: queue.waiting.length[0]]:
        waiting[n_waiting] = i
        n_waiting += queue.task[i] != NO_TASK
    queue.waiting.length[0] = n_waiting


@subroutine(allocates=False, inline=True)
def _priority(phases: Phases, p: int, order: int, forest: Forest, queue: WaitingList, i: np.uint64) -> float:
    """An individual's place in the queue of phase p, which has this `order`. The least goes first."""
    if order == NEAREST:
        return queue.squared_distance[i]
    if order == HIGHEST_RISK:
        return -queue.risk[i]
    if order == BY_COLUMN:
        return -phases.column[p, forest.order[i]]
    return 0.0


@subroutine(allocates=False, inline=True)
def _add_risk(model: CompiledModel, state: Epidemic, j: int, ring: Ints) -> None:
    """Add S(i) · T(j) · K(distance) to the risk of each member of a case's ring.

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
                state.queue.risk[i] += weight * kernel


@subroutine(allocates=False)
def serve_queue(policy: Policy, p: int, forest: Forest, state: Epidemic, capacity: float, t: int) -> int:
    """Cull or vaccinate those at the front of the queue of phase p, and return how many.

    Those who no longer need a team leave the queue, and take none of the capacity.
    """
    queue, waiting = state.queue, state.queue.waiting.who
    n_listed = 0
    for listed in waiting[: queue.waiting.length[0]]:
        i = np.uint64(listed)
        is_needed = _is_needed(queue.task[i], state, i, t)
        queue.task[i] = queue.task[i] if is_needed else NO_TASK
        waiting[np.uint64(n_listed)] = i
        n_listed += is_needed

    # All programmes share one list, so this one's are brought to its front.
    n_waiting = n_listed
    if policy.n_programmes > 1:
        n_waiting = 0
        for place in range(n_listed):
            if queue.programme[waiting[place]] == policy.phases.programme[p]:
                waiting[n_waiting], waiting[place] = waiting[place], waiting[n_waiting]
                n_waiting += 1

    n_served = int(min(max(capacity, 0.0), n_waiting))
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
            vaccinate(policy.phases.efficacy[p], forest, state, i, float(t))
        queue.task[i] = NO_TASK

    # The order of the list does not matter, so its last entries fill the gap.
    for place in range(min(n_served, n_listed - n_served)):
        waiting[place] = waiting[n_listed - 1 - place]
    queue.waiting.length[0] = n_listed - n_served
    return n_served


@subroutine(allocates=False)
def _cull(forest: Forest, state: Epidemic, i: int, t: int) -> None:
    state.controlled.culled[i] = True
    remove(state.times, i, float(t))
    end_susceptibility(forest, state, i)


@subroutine(allocates=False)
def vaccinate(efficacy: float, forest: Forest, state: Epidemic, i: int, step: float) -> None:
    """The vaccine is all-or-nothing, and does not help one who is already infected."""
    state.controlled.vaccinated[i] = True
    state.controlled.vaccinated_at[i] = step
    if own_uniform(state, VACCINE, i) < efficacy:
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

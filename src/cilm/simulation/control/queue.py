"""The queue in which those in rings wait for a team."""

import math
from typing import NamedTuple

import numpy as np

from cilm.likelihood.kernel_bounds import kernel_at
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation import compiled_model as parts
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.rings import (
    CULL,
    NOTHING,
    VACCINATION,
    RingCull,
    RingVaccination,
    cull,
    is_needed,
    vaccinate,
)
from cilm.simulation.forest import Forest, find_within
from cilm.simulation.random_numbers import PLACE_IN_QUEUE, uniform
from cilm.simulation.state import N_WAITING, Epidemic, span

OLDEST, NEAREST, RISK, COLUMN = range(4)
ORDERS = {OLDEST: "oldest", NEAREST: "nearest", RISK: "highest risk"}
_PRIORITY, _SINCE, _DISTANCE = range(3)  # the columns of `Epidemic.ranks`: the least goes first


class Queue(NamedTuple):
    """Individuals are in the outbreak's order."""

    capacity: float = math.inf
    order: int = OLDEST
    column: Floats = np.zeros(0)
    """For the order COLUMN. The highest goes first."""
    eligible: Bools = np.zeros(0, bool)
    """Empty if everyone is."""


def read_priority(text: str | None) -> tuple[int, str, int]:
    """The order and, for COLUMN, its name and −1 if the lowest go first. 'column:risk' is a column of that name."""
    text = text or ORDERS[OLDEST]
    named = {"risk": RISK} | {words: order for order, words in ORDERS.items()}
    order = named.get(text.strip().lower().removesuffix(" first"), COLUMN)
    return order, text.strip().removeprefix("-").removeprefix("column:"), -1 if text.strip()[0] == "-" else 1


@subroutine(allocates=False)
def join_queue(
    queue: Queue,
    ring: RingCull,
    vaccination: RingVaccination,
    model: CompiledModel,
    state: Epidemic,
    j: int,
    t: int,
) -> None:
    """Add those in a case's rings. One who is in several rings waits once, from the time of the first."""
    forest, radius = model.forest, max(ring.radius, vaccination.radius)
    for i in state.nearby[: find_within(forest, j, radius, state.pending, state.nearby)]:
        squared = (forest.x[i] - forest.x[j]) ** 2 + (forest.y[i] - forest.y[j]) ** 2
        task = CULL if ring.radius >= 0 and squared <= ring.radius**2 else VACCINATION
        if not is_needed(task, state, i, t) or (len(queue.eligible) and not queue.eligible[forest.order[i]]):
            continue
        rank = state.ranks[i]
        if state.task[i] == NOTHING:
            state.waiting[state.counters[N_WAITING]] = i
            state.counters[N_WAITING] += 1
            rank[_PRIORITY] = -queue.column[forest.order[i]] if queue.order == COLUMN else 0.0
            rank[_SINCE], rank[_DISTANCE] = t, squared
        state.task[i], rank[_DISTANCE] = max(state.task[i], task), min(rank[_DISTANCE], squared)
        if queue.order == NEAREST:
            rank[_PRIORITY] = rank[_DISTANCE]
        elif queue.order == RISK:
            rank[_PRIORITY] -= _pair_rate(model, state, j, i, math.sqrt(squared))


@subroutine(allocates=False)
def _pair_rate(model: CompiledModel, state: Epidemic, j: int, i: int, distance: float) -> float:
    """S(i) · T(j) · K(distance). It takes no account of whether i is infected, which no team could know."""
    values, formula = state.epidemic_values, model.each_epidemic
    rate = values[formula.parts[parts.SUSCEPTIBILITY, 0] + state.episode[i]]
    rate *= values[
        formula.parts[parts.TRANSMISSIBILITY, 0] + (j if state.episode[j] == ABSENT else state.episode[j])
    ]
    if model.n_kernels and rate > 0:
        size, kernel = state.tabled.shape[1], model.forest.cluster[j] if model.n_kernels > 1 else 0
        parameters = state.step_values[span(model.each_step, parts.KERNEL_PARAMETERS)]
        rate *= kernel_at(
            model.bounds, parameters[kernel * size : (kernel + 1) * size], state.kernel_values[0], distance
        )
    return rate


@subroutine(allocates=False)
def serve(vaccination: RingVaccination, forest: Forest, state: Epidemic, most: float, t: int) -> int:
    """Deal with those at the front, and return how many. Anyone who needs it no longer leaves, and takes no time."""
    waiting, key, n = state.waiting, state.keys[PLACE_IN_QUEUE], 0
    for i in waiting[: state.counters[N_WAITING]]:
        if is_needed(state.task[i], state, i, t):
            waiting[n] = i
            n += 1
        else:
            state.task[i] = NOTHING
    served, in_order = int(min(most, n)), 0 < most < n
    for place in range(n // 2 - 1 if in_order else -1, -1, -1):
        _sink(state.ranks, key, waiting[:n], place)
    for _ in range(served):
        n -= 1
        i, waiting[0] = waiting[0], waiting[n]
        if in_order:
            _sink(state.ranks, key, waiting[:n], np.int64(0))
        if state.task[i] == CULL:
            cull(forest, state, i, t)
        else:
            vaccinate(vaccination, forest, state, i)
        state.task[i] = NOTHING
    state.counters[N_WAITING] = n
    return served


@subroutine(allocates=False)
def _sink(ranks: Floats, key: np.uint64, heap: Ints, place: int) -> None:
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap) and _goes_before(ranks, key, heap[child + 1], heap[child]):
            child += 1
        if not _goes_before(ranks, key, heap[child], heap[place]):
            return
        heap[place], heap[child], place = heap[child], heap[place], child


@subroutine(allocates=False)
def _goes_before(ranks: Floats, key: np.uint64, one: int, other: int) -> bool:
    for k in range(ranks.shape[1]):
        if ranks[one, k] != ranks[other, k]:
            return ranks[one, k] < ranks[other, k]
    return uniform(key, one) < uniform(key, other)

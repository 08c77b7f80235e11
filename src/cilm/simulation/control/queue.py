"""The queue in which those in rings wait for a team."""

import math
from typing import NamedTuple

import numpy as np

from cilm.likelihood.kernel_bounds import kernel_at_each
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
    order = named.get(text.strip().lower().replace("_", " ").removesuffix(" first"), COLUMN)
    return order, text.strip().removeprefix("-").removeprefix("column:"), -1 if text.strip()[0] == "-" else 1


@subroutine(allocates=False, inline=True)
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
    forest, nearby, ranks, n = model.forest, state.nearby, state.ranks, 0
    x, y, culled_within = forest.x[j], forest.y[j], ring.radius**2 if ring.radius >= 0 else -1.0
    for place in range(find_within(forest, j, max(ring.radius, vaccination.radius), state.pending, nearby)):
        i = nearby[n] = np.uint64(nearby[place])
        task = CULL if (forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2 <= culled_within else VACCINATION
        n += is_needed(task, state, i, t) & (len(queue.eligible) == 0 or queue.eligible[forest.order[i]])
    for place in range(n):
        i = np.uint64(nearby[place])
        squared = (forest.x[i] - x) ** 2 + (forest.y[i] - y) ** 2
        if state.task[i] == NOTHING:
            state.waiting[state.counters[N_WAITING]] = i
            state.counters[N_WAITING] += 1
            ranks[i, _PRIORITY] = -queue.column[forest.order[i]] if queue.order == COLUMN else 0.0
            ranks[i, _SINCE], ranks[i, _DISTANCE] = t, squared
        state.task[i] = max(state.task[i], CULL if squared <= culled_within else VACCINATION)
        ranks[i, _DISTANCE] = min(ranks[i, _DISTANCE], squared)
        if queue.order == NEAREST:
            ranks[i, _PRIORITY] = ranks[i, _DISTANCE]
    if queue.order == RISK:
        _add_risks(model, state, j, nearby[:n])


@subroutine(allocates=False, inline=True)
def _add_risks(model: CompiledModel, state: Epidemic, j: int, ring: Ints) -> None:
    """S(i) · T(j) · K(distance). It takes no account of whether i is infected, which no team could know."""
    forest, bounds, values, formula = model.forest, model.bounds, state.kernel_values[0], model.each_epidemic
    susceptibility = state.epidemic_values[span(formula, parts.SUSCEPTIBILITY)]
    episode = j if state.episode[j] == ABSENT else state.episode[j]
    force = state.epidemic_values[formula.parts[parts.TRANSMISSIBILITY, 0] + episode]
    size, kernel = state.tabled.shape[1], forest.cluster[j] if model.n_kernels > 1 else 0
    parameters = state.step_values[span(model.each_step, parts.KERNEL_PARAMETERS)][kernel * size :][:size]
    for first in range(0, len(ring), len(bounds.near)):
        some = ring[first : first + len(bounds.near)]
        for place, i in enumerate(some):
            values[place] = math.sqrt((forest.x[i] - forest.x[j]) ** 2 + (forest.y[i] - forest.y[j]) ** 2)
        kernel_at_each(bounds, parameters, values, len(some))
        for place, i in enumerate(some):
            rate = force * susceptibility[state.episode[i]]
            if rate > 0:
                state.ranks[i, _PRIORITY] -= rate * (
                    values[bounds.output + place] if model.n_kernels else 1.0
                )


@subroutine(allocates=False)
def serve(vaccination: RingVaccination, forest: Forest, state: Epidemic, most: float, t: int) -> int:
    """Deal with those at the front, and return how many. Those with no need of a team leave, and take no time."""
    waiting, key, n = state.waiting, state.keys[PLACE_IN_QUEUE], 0
    for listed in waiting[: state.counters[N_WAITING]]:
        i = np.uint64(listed)
        needed = is_needed(state.task[i], state, i, t)
        waiting[np.uint64(n)], state.task[i] = i, state.task[i] if needed else NOTHING
        n += needed
    served, ranks = int(min(most, n)), state.ranks
    if 0 < served < n:
        # The first `served` places become a heap of the best so far, with the worst of them on top.
        for place in range(served // 2 - 1, -1, -1):
            _sink(ranks, key, waiting[:served], place)
        for place in range(served, n):
            if _goes_before(ranks, key, waiting[place], waiting[0]):
                waiting[0], waiting[place] = waiting[place], waiting[0]
                _sink(ranks, key, waiting[:served], 0)
    for i in waiting[:served]:
        if state.task[i] == CULL:
            cull(forest, state, i, t)
        else:
            vaccinate(vaccination, forest, state, i)
        state.task[i] = NOTHING
    for place in range(min(served, n - served)):
        waiting[place] = waiting[n - 1 - place]
    state.counters[N_WAITING] = n - served
    return served


@subroutine(allocates=False)
def _sink(ranks: Floats, key: np.uint64, heap: Ints, place: int) -> None:
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        if child + 1 < len(heap):
            child += _goes_before(ranks, key, heap[child], heap[child + 1])
        if not _goes_before(ranks, key, heap[place], heap[child]):
            return
        heap[place], heap[child], place = heap[child], heap[place], child


@subroutine(allocates=False, inline=True)
def _goes_before(ranks: Floats, key: np.uint64, one: int, other: int) -> bool:
    for k in range(_DISTANCE + 1):
        ours, theirs = ranks[np.uint64(one), k], ranks[np.uint64(other), k]
        if ours != theirs:
            return ours < theirs
    return uniform(key, one) < uniform(key, other)

"""Removing cases with the teams that also work through the rings, as `cases_first` and `rings_first` ask."""

import numpy as np

from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.simulator.individuals import is_replaced, own_uniform
from cilm.simulation.simulator.random_numbers import TURN_OF_CASE
from cilm.simulation.simulator.state import Epidemic
from cilm.simulation.start import EXACT, Start

_MOST_HALVINGS = 100  # far more than it takes to part any two turns


@subroutine(allocates=False)
def remove_cases_with_teams(
    model: CompiledModel, start: Start, state: Epidemic, capacity: float, t: int
) -> int:
    """Count the cases whose removal takes a team in step t. Any beyond the capacity wait a step, the newest first."""
    times, due = state.times, state.scratch.nearby
    n_settled, n_due = list_due_cases(model, start, state, t)
    room = int(min(max(capacity - n_settled, 0.0), n_due))
    if room < n_due:
        cut = _cut_between_turns(state, due[:n_due], room, t)
        for j in due[:n_due]:
            if _turn(state, j) >= cut:
                is_known = start.surveillance.kind == EXACT
                times.known_removal[j] = t + 1
                times.removed[j] = t + 1 if is_known else min(times.period_end[j], t + 1)
    return n_settled + room


@subroutine(allocates=False)
def list_due_cases(model: CompiledModel, start: Start, state: Epidemic, t: int) -> tuple[int, int]:
    """Count the cases due for removal in step t that cannot wait, and those that can, which go in `scratch.nearby`."""
    times, watched = state.times, state.cases.watched
    n_settled = n_due = 0
    for j in watched.who[: watched.length[0]]:
        if times.trigger[j] <= t and times.known_removal[j] == t and not state.controlled.culled[j]:
            if _can_wait(model, start, state, j, t):
                state.scratch.nearby[n_due] = j
                n_due += 1
            else:
                n_settled += 1
    return n_settled, n_due


@subroutine(allocates=False, inline=True)
def _can_wait(model: CompiledModel, start: Start, state: Epidemic, j: int, t: int) -> bool:
    """Whether a removal can be put off. It cannot if the record has it, the flock leaves, or a declared period ends."""
    if len(model.flocks.departure) and model.flocks.departure[j] == t and not is_replaced(state, j):
        return False
    if start.surveillance.kind == EXACT:
        return start.removed[j] != t and t < state.times.onset[j] + start.stages.longest_period
    return start.surveillance.so_far.removed[j] != t


@subroutine(allocates=False, inline=True)
def _turn(state: Epidemic, j: int) -> float:
    """A number that puts cases in the order in which they were found, and by lot within a step."""
    return state.times.trigger[j] + own_uniform(state, TURN_OF_CASE, j)


@subroutine(allocates=False)
def _cut_between_turns(state: Epidemic, cases: Ints, n_before: int, t: int) -> float:
    """Find by bisection a number that has just so many of the cases' turns below it."""
    low, high = np.inf, t + 1.0
    for j in cases:
        low = min(low, state.times.trigger[j])
    cut = low
    for _ in range(_MOST_HALVINGS):
        n_below = 0
        for j in cases:
            n_below += _turn(state, j) < cut
        if n_below == n_before:
            break
        if n_below < n_before:
            low = cut
        else:
            high = cut
        cut = (low + high) / 2
    return cut

"""Keeping the lists of when each active individual is infectious, and is spared. See `arrays.state.Stretches`.

Where weights change in time, these take the place of the single steps and weights in the slots.
"""

from cilm.likelihood.incremental.active_set import patch_range
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State, Stretches
from cilm.likelihood.incremental.numerics import unsigned
from cilm.likelihood.incremental.runs import run_at
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def stretch_range(setup: Setup, stretches: Stretches, patch: int) -> tuple[int, int]:
    """Where a patch's stretches start and end. No episode has more than one in a list, so there is always room."""
    first = setup.episodes.starts[setup.tree.first[patch]]
    return first, first + stretches.n[patch]


@subroutine(allocates=False)
def _add(
    setup: Setup, stretches: Stretches, i: int, episode: int, start: int, end: int, weight: float
) -> None:
    """List the part of one of i's episodes that lies from `start` until before `end`, if there is any."""
    start = max(start, setup.episodes.start[episode], setup.time.window_start)
    end = min(end, setup.episodes.end[episode], setup.time.horizon)
    if start >= end:
        return
    patch = setup.individuals.patch[i]
    _, q = stretch_range(setup, stretches, patch)
    stretches.individual[q] = i
    stretches.episode[q] = episode
    stretches.start[q] = start
    stretches.end[q] = end
    stretches.weight[q] = weight
    stretches.d_weight[q] = 0.0
    stretches.n[patch] += 1


@subroutine(allocates=False)
def _remove(setup: Setup, stretches: Stretches, i: int) -> None:
    """Take i's stretches off a list. The last of its patch fills each gap."""
    patch, individuals = setup.individuals.patch[i], stretches.individual
    first, end = stretch_range(setup, stretches, patch)
    for q in range(end - 1, first - 1, -1):
        if individuals[unsigned(q)] == i:
            stretches.n[patch] -= 1
            last = first + stretches.n[patch]
            individuals[q] = individuals[last]
            stretches.episode[q] = stretches.episode[last]
            stretches.start[q] = stretches.start[last]
            stretches.end[q] = stretches.end[last]
            stretches.weight[q] = stretches.weight[last]


@subroutine(allocates=False)
def _add_own(setup: Setup, state: State, i: int) -> None:
    episodes, history, values = setup.episodes, state.history, state.values
    for e in range(episodes.starts[i], episodes.starts[i + 1]):
        transmissibility = values.transmissibility[episodes.t_class[e]]
        susceptibility = values.susceptibility[episodes.s_class[e]] * values.zone[episodes.zone[e]]
        _add(
            setup,
            state.infectious,
            i,
            e,
            history.infectious_start[i],
            history.infectious_end[i],
            transmissibility,
        )
        _add(setup, state.spared, i, e, history.risk_end[i], setup.time.horizon, susceptibility)


@subroutine(allocates=False)
def list_stretches(setup: Setup, state: State, k: int) -> None:
    """Make a cluster's lists afresh, at the present parameters."""
    for patch in setup.tree.patches[patch_range(setup, k)]:
        state.infectious.n[patch] = 0
        state.spared.n[patch] = 0
        first_slot = setup.tree.first_slot[patch]
        for i in state.active.individual[first_slot : first_slot + state.active.n_in_node[patch]]:
            _add_own(setup, state, i)


@subroutine(allocates=False)
def relist_stretches(setup: Setup, state: State, j: int) -> None:
    """Bring the lists up to date, after j's history has changed."""
    _remove(setup, state.infectious, j)
    _remove(setup, state.spared, j)
    _add_own(setup, state, j)


@subroutine(allocates=False)
def add_stretches(setup: Setup, state: State, stretches: Stretches, sign: float, changes: Floats) -> None:
    """Add  sign · weight · K  over the steps of each stretch of the listed, as changes at its start and its end.

    Only patches must have been listed, and `kernel.outputs` must have the kernel to each of their individuals.
    """
    runs, slots, kernels = state.scratch.runs, state.active.slot, state.kernel.outputs
    individuals, weights = stretches.individual, stretches.weight
    starts, ends = stretches.start, stretches.end
    for number in range(runs.n[0]):
        first_slot, listed, length = run_at(runs, number)
        first, end = stretch_range(setup, stretches, runs.key[number])
        for q in range(unsigned(first), unsigned(end)):
            place = unsigned(slots[unsigned(individuals[q])]) - first_slot
            if place < length:
                term = sign * weights[q] * kernels[listed + place]
                changes[unsigned(starts[q])] += term
                changes[unsigned(ends[q])] -= term

"""Keeping the lists of when each active individual is infectious, and is spared. See `arrays.state.Stretches`.

Where weights change in time, these take the place of the single steps and weights in the slots.
"""

from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State, Stretches
from cilm.likelihood.incremental.numerics import unsigned
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def stretch_range(setup: Setup, stretches: Stretches, k: int) -> tuple[int, int]:
    """Where cluster k's stretches start and end. No episode has more than one in a list, so there is always room."""
    first = setup.episodes.starts[setup.tree.first[k]]
    return first, first + stretches.n[k]


@subroutine(allocates=False)
def _add(
    setup: Setup, stretches: Stretches, i: int, episode: int, start: int, end: int, weight: float
) -> None:
    """List the part of one of i's episodes that lies from `start` until before `end`, if there is any."""
    start = max(start, setup.episodes.start[episode], setup.time.window_start)
    end = min(end, setup.episodes.end[episode], setup.time.horizon)
    if start >= end:
        return
    k = setup.individuals.cluster[i]
    _, q = stretch_range(setup, stretches, k)
    stretches.individual[q] = i
    stretches.episode[q] = episode
    stretches.start[q] = start
    stretches.end[q] = end
    stretches.weight[q] = weight
    stretches.d_weight[q] = 0.0
    stretches.n[k] += 1


@subroutine(allocates=False)
def _remove(setup: Setup, stretches: Stretches, i: int) -> None:
    """Take i's stretches off a list. The last of its cluster fills each gap."""
    k, individuals = setup.individuals.cluster[i], stretches.individual
    first, end = stretch_range(setup, stretches, k)
    for q in range(end - 1, first - 1, -1):
        if individuals[unsigned(q)] == i:
            stretches.n[k] -= 1
            last = first + stretches.n[k]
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
    state.infectious.n[k] = 0
    state.spared.n[k] = 0
    first_slot = setup.tree.first_slot[k]
    for i in state.active.individual[first_slot : first_slot + state.active.n_in_node[k]]:
        _add_own(setup, state, i)


@subroutine(allocates=False)
def relist_stretches(setup: Setup, state: State, j: int) -> None:
    """Bring the lists up to date, after j's history has changed."""
    _remove(setup, state.infectious, j)
    _remove(setup, state.spared, j)
    _add_own(setup, state, j)


@subroutine(allocates=False)
def add_stretches(
    setup: Setup, state: State, stretches: Stretches, k: int, sign: float, changes: Floats
) -> None:
    """Add  sign · weight · K  over the steps of each of a cluster's stretches, as changes at its start and its end.

    `kernel.outputs` must have the kernel to each of the listed. Any who are not listed are left out.
    """
    slots, kernels = state.active.slot, state.kernel.outputs
    first_slot, n_listed = setup.tree.first_slot[k], state.scratch.runs.n_listed[0]
    individuals, starts, ends, weights = (
        stretches.individual,
        stretches.start,
        stretches.end,
        stretches.weight,
    )
    first, end = stretch_range(setup, stretches, k)
    for q in range(unsigned(first), unsigned(end)):
        listed = slots[unsigned(individuals[q])] - first_slot
        if listed < n_listed:
            term = sign * weights[q] * kernels[unsigned(listed)]
            changes[unsigned(starts[q])] += term
            changes[unsigned(ends[q])] -= term

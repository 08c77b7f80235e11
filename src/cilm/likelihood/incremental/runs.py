"""Listing the active individuals that one individual bears on. See `arrays.scratch.Runs`.

A pass over them has this form, in which `slot + i` is a slot and `listed + i` is its place among the listed:

    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
"""

import numpy as np

from cilm.likelihood.incremental.arrays.scratch import Runs
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.numerics import VECTOR, round_up, unsigned
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def clear_runs(runs: Runs) -> None:
    runs.n[0] = 0
    runs.n_listed[0] = 0


@subroutine(allocates=False, inline=True)
def add_run(runs: Runs, key: int, first_slot: int, length: int) -> int:
    """List a range of slots, and give the number of its run."""
    number = runs.n[0]
    runs.key[number] = key
    runs.first_slot[number] = first_slot
    runs.offset[number] = runs.n_listed[0]
    runs.length[number] = length
    runs.n[0] += 1
    runs.n_listed[0] += length
    return number


@subroutine(allocates=False, inline=True)
def run_at(runs: Runs, number: int) -> tuple[int, int, int]:
    """A run's first slot, its first place among the listed, and its length. All are unsigned."""
    return unsigned(runs.first_slot[number]), unsigned(runs.offset[number]), unsigned(runs.length[number])


@subroutine(allocates=False, inline=True)
def has_key(runs: Runs, number: int, key: int) -> bool:
    """Whether there is a run of this number, and it has this key."""
    return number < runs.n[0] and runs.key[number] == key


@subroutine(allocates=False, inline=True)
def list_patch(setup: Setup, state: State, patch: int, until: int) -> None:
    """List a patch, as far as its last individual whose risk ends by step `until`."""
    runs, risk_end = state.scratch.runs, state.slots.risk_end
    first, n = setup.tree.first_slot[patch], state.active.n_in_node[patch]
    while n > 0 and risk_end[unsigned(first + n - 1)] > until:
        n -= 1
    if n > 0:
        runs.of_patch[patch] = add_run(runs, patch, first, round_up(n, VECTOR))


@subroutine(allocates=False)
def list_near(setup: Setup, state: State, j: int, until: int) -> None:
    """Start the list afresh, with the patches that are near j."""
    around, patch = setup.neighbourhoods, setup.individuals.patch[j]
    clear_runs(state.scratch.runs)
    for other in around.nodes[around.near_start[patch] : around.far_start[patch]]:
        list_patch(setup, state, other, until)


@subroutine(allocates=False)
def measure_listed(setup: Setup, state: State, j: int) -> None:
    """Give the kernel the distances from j to the listed. Those to j's own site and to a vacant slot are NaN."""
    runs, distances = state.scratch.runs, state.kernel.inputs
    xs, ys = state.slots.x, state.slots.y
    x, y = setup.individuals.x[j], setup.individuals.y[j]
    for number in range(runs.n[0]):
        slot, listed, length = run_at(runs, number)
        for i in range(length):
            distances[listed + i] = np.sqrt((xs[slot + i] - x) ** 2 + (ys[slot + i] - y) ** 2)
        own = state.active.slot[j] - runs.first_slot[number]
        if 0 <= own < runs.length[number]:
            distances[runs.offset[number] + own] = np.nan
        if setup.has.shared_sites:
            sites, own_site = state.slots.site, float(setup.individuals.site[j])
            for i in range(length):
                distances[listed + i] = np.nan if sites[slot + i] == own_site else distances[listed + i]

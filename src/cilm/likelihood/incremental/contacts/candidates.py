"""Choosing an individual's far source from a few candidates, so that the far pressure on it need not be summed.

The candidates are a Poisson sample of the far individuals. Each has the weight T · K over its expected number of
picks, so the weights sum to an unbiased estimate of the far pressure. The present source is always among them. That
makes the choice exact, as in conditional importance sampling (Andrieu, Doucet and Holenstein 2010).
"""

import numpy as np

from cilm.calculus.row_formula import apply
from cilm.likelihood.incremental.active_set import squared_distance
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.thinning import far_range, pick_far
from cilm.likelihood.incremental.numerics import NOBODY, VECTOR, round_up, unsigned
from cilm.likelihood.incremental.weights import choose_kernel, epoch_of, transmissibility_at
from cilm.runtime.compiled import subroutine

MOST_CANDIDATES = 512


@subroutine(allocates=False, inline=True)
def draw_candidates(setup: Setup, state: State, j: int, line_length: float, rng: np.random.Generator) -> None:
    """Fill in `scratch.candidates` for j. `line_length` is from `lay_out_far`."""
    candidates, slots, bounds = state.scratch.candidates, state.slots, state.far.node_bound
    candidates.n[0] = 0
    if not 0 < line_length < np.inf:
        return
    spacing = line_length / state.far.n_candidates[j]  # So one with a bound b expects b / spacing picks.
    n, source = 0, state.history.far_source[j]
    if source != NOBODY:
        for q, node in enumerate(setup.neighbourhoods.nodes[far_range(setup, j)]):
            if 0 <= source - setup.tree.first[node] < setup.tree.size[node]:
                slot = state.active.slot[source]
                candidates.slot[0] = slot
                candidates.weight[0] = spacing / bounds[q]
                n = 1
                break

    q, point = 0, spacing * rng.standard_exponential()
    latest_infection = setup.record.infected_last[j]
    while point < line_length and n < MOST_CANDIDATES:
        q, slot = pick_far(setup, state, j, q, point)
        candidates.slot[n] = slot
        candidates.weight[n] = spacing / bounds[q]
        n += slots.infectious_start[slot] <= latest_infection  # Any other is overwritten by the next.
        point += spacing * rng.standard_exponential()
    candidates.n[0] = n


@subroutine(allocates=False, inline=True)
def kernel_with_candidates(setup: Setup, state: State, j: int, n_before: int) -> None:
    """Apply the chosen kernel to its first `n_before` inputs, and after those to j's distances to the candidates."""
    candidates, distances = state.scratch.candidates, state.kernel.inputs[n_before:]
    x, y = setup.individuals.x[j], setup.individuals.y[j]
    for q in range(candidates.n[0]):
        distances[q] = np.sqrt(squared_distance(state.slots, unsigned(candidates.slot[q]), x, y))
    apply(state.kernel.compiled, round_up(n_before + candidates.n[0], VECTOR))


@subroutine(allocates=False, inline=True)
def draw_far_source(setup: Setup, state: State, j: int, step: int, rng: np.random.Generator) -> int:
    """Choose one of the candidates who are infectious at a step, in proportion to its weight."""
    candidates, slots = state.scratch.candidates, state.slots
    choose_kernel(state, setup.individuals.cluster[j], epoch_of(setup, step))
    kernel_with_candidates(setup, state, j, 0)
    source, total = NOBODY, 0.0
    for q in range(candidates.n[0]):
        slot, weight = candidates.slot[q], candidates.weight[q] * state.kernel.outputs[q]
        if slots.infectious_start[slot] <= step < slots.infectious_end[slot]:
            weight *= transmissibility_at(setup, state, state.active.individual[slot], step)
            total += weight
            if rng.random() * total < weight:
                source = state.active.individual[slot]
    return source

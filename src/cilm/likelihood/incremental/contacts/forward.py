"""Simulating forward from the present history: the fresh contacts that `recent.py` needs, and the late infections.

Each individual resists each source up to an exponential threshold of hazard. Where the hazard has a small bound, the
few whose thresholds lie below it are found by skipping, and the rest are never visited.
"""

from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental.active_set import cluster_range
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.far import END_OF_STEP
from cilm.likelihood.incremental.contacts.recent import PROPOSED, RESERVE, add_contact
from cilm.likelihood.incremental.contacts.thinning import (
    WORTH_OPENING,
    kernel_bound_at,
    kernel_unless_below,
    squared_gap,
)
from cilm.likelihood.incremental.numerics import NOBODY, greatest
from cilm.likelihood.incremental.sums.networks import contact_weight, open_steps
from cilm.likelihood.incremental.weights import (
    n_epochs,
    protected_susceptibility_at,
    spark_weight_at,
    susceptibility_at,
    transmissibility_at,
)
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine

_CERTAIN = 50.0  # a hazard that is above every threshold
_MOST_CONTACTS = 2_000  # of one pair


class _Steps(NamedTuple):
    start: int
    end: int


@compiled(allocates=False)
def simulate_forward(setup: Setup, state: State, is_late: bool, rng: np.random.Generator) -> None:
    """Draw the infections from the horizon on if `is_late`, and otherwise add two fresh sets of recent contacts.

    `active.by_cluster` must be up to date.
    """
    time, history, late = setup.time, state.history, state.late
    steps = _Steps(time.horizon, time.n_steps) if is_late else _Steps(time.recent, time.horizon)
    for i in late.individual[: late.n[0]]:
        late.infected[i] = time.n_steps
    late.n[0] = 0

    most_spark_weight = greatest(state.values.spark_weight)
    for k in range(setup.clusters.n):
        _by_spark(setup, state, k, steps, most_spark_weight, rng)
        for j in state.active.by_cluster[cluster_range(setup, state, k)]:
            start, end = history.infectious_start[j], history.infectious_end[j]
            if state.recent.infected[j] < time.n_steps:
                start = state.recent.infected[j] + setup.record.latent[j] + 1
                end = start + setup.fixed.period
            start, end = max(start, steps.start), min(end, steps.end)
            if start >= end:
                continue
            if setup.has.kernel:
                for epoch in range(n_epochs(setup)):
                    # Each call takes steps in which both the kernel and the weights stay the same.
                    stop = min(end, time.epochs[epoch + 1])
                    stride = 1 if setup.has.changing_weights else time.n_steps
                    for t in range(max(start, time.epochs[epoch]), stop, stride):
                        _by_distance(setup, state, j, _Steps(t, min(t + stride, stop)), rng)
            _by_networks(setup, state, j, _Steps(start, end), rng)


@subroutine(allocates=False)
def _infect_late(setup: Setup, state: State, i: int, step: int) -> None:
    """Infect i at a step from the horizon on, unless it was infected or removed before."""
    late, n_steps = state.late, setup.time.n_steps
    if min(state.history.infected[i], state.recent.infected[i]) < n_steps:
        return
    if step <= setup.individuals.last_present[i] and step < late.infected[i]:
        if late.infected[i] == n_steps:
            late.individual[late.n[0]] = i
            late.n[0] += 1
        late.infected[i] = step


@subroutine(allocates=False)
def _step_reached(cumulative_level: Floats, steps: _Steps, needed: float) -> int:
    """The step in which the levels add up to what is needed. If they never do, it is past any window."""
    for t in range(steps.start, steps.end):
        if cumulative_level[t + 1] - cumulative_level[steps.start] > needed:
            return t
    return len(cumulative_level)


@subroutine(allocates=False, inline=True)
def _by_distance(setup: Setup, state: State, j: int, steps: _Steps, rng: np.random.Generator) -> None:
    """Go down the tree from source j's cluster, and try each individual whose threshold lies below the bound."""
    tree, k = setup.tree, setup.individuals.cluster[j]
    xs, ys = setup.individuals.x, setup.individuals.y
    x, y = xs[j], ys[j]
    # Two sets of recent contacts are drawn as one, at twice the rate.
    n_sets = 2 if steps.start < setup.time.horizon else 1
    strength = transmissibility_at(setup, state, j, steps.start) * n_sets
    levels = state.cells.cumulative_level[k, steps.end] - state.cells.cumulative_level[k, steps.start]
    most = strength * levels * state.far.most_susceptible_site[k]

    stack, depth = state.scratch.indices, 1
    stack[0] = k
    point = rng.standard_exponential()
    while depth > 0 and most > 0:
        depth -= 1
        node = stack[depth]
        size, left = tree.size[node], tree.left[node]
        bound = min(most * kernel_bound_at(setup, state, k, squared_gap(tree.boxes, node, x, y)), _CERTAIN)
        if bound * size > WORTH_OPENING and left >= 0:
            stack[depth] = left
            stack[depth + 1] = left + 1
            depth += 2
            continue
        # The node's individuals lie end to end, each on a stretch as long as the bound.
        while point < bound * size:
            q = min(int(point / bound), size - 1)
            i, threshold = tree.first[node] + q, point - q * bound
            point = (q + 1) * bound + rng.standard_exponential()
            squared = (xs[i] - x) ** 2 + (ys[i] - y) ** 2
            if not threshold < most * kernel_bound_at(setup, state, k, squared):
                continue
            if state.history.infected[i] < setup.time.n_steps:
                continue
            is_late = steps.start >= setup.time.horizon
            if not (is_late or setup.record.is_marginalised[i]):
                continue
            scale = strength * protected_susceptibility_at(setup, state, i, steps.start)
            threshold /= scale
            kernel = kernel_unless_below(setup, state, k, steps.start, squared, threshold / levels)
            if kernel > 0 and is_late:
                step = _step_reached(state.cells.cumulative_level[k], steps, threshold / kernel)
                _infect_late(setup, state, i, step)
            elif kernel > 0:
                _add_contacts(setup, state, j, i, steps, threshold / kernel, 1 / (scale * kernel), rng)
        point -= bound * size  # What is left over is still exponential.


@subroutine(allocates=False, inline=True)
def _add_contacts(
    setup: Setup,
    state: State,
    j: int,
    i: int,
    steps: _Steps,
    needed: float,
    gap: float,
    rng: np.random.Generator,
) -> None:
    """Add all the contacts from j to i, each to one of the two sets at random.

    The first comes when the levels add up to what is `needed`, and the rest follow at a mean `gap`.
    """
    cumulative = state.cells.cumulative_level[setup.individuals.cluster[j]]
    for _ in range(_MOST_CONTACTS):
        step = _step_reached(cumulative, steps, needed)
        if step >= steps.end:
            return
        fraction = (needed + cumulative[steps.start] - cumulative[step]) / (
            cumulative[step + 1] - cumulative[step]
        )
        status = PROPOSED if rng.random() < 0.5 else RESERVE
        add_contact(state.recent.contacts, j, i, step + min(max(fraction, 0.0), END_OF_STEP), status)
        needed += gap * rng.standard_exponential()
    state.far.is_unbounded[0] = True


@subroutine(allocates=False, inline=True)
def _by_spark(
    setup: Setup, state: State, k: int, steps: _Steps, most_spark_weight: float, rng: np.random.Generator
) -> None:
    """The same for the spark. Its contacts are never marked as unseen, so they need no RESERVE set."""
    first, size = setup.tree.first[k], setup.tree.size[k]
    for t in range(steps.start, steps.end):
        spark = state.cells.spark_level[k, t] * state.cells.between[k, t]
        bound, point = min(spark * most_spark_weight, _CERTAIN), rng.standard_exponential()
        while point < bound * size:
            q = min(int(point / bound), size - 1)
            i, threshold = first + q, point - q * bound
            rate = spark * spark_weight_at(setup, state, i, t)
            if threshold < rate and t >= setup.time.horizon:
                _infect_late(setup, state, i, t)
            elif setup.record.is_marginalised[i] and state.history.infected[i] == setup.time.n_steps:
                while threshold < rate:
                    add_contact(
                        state.recent.contacts, NOBODY, i, t + min(threshold / rate, END_OF_STEP), PROPOSED
                    )
                    threshold += rng.standard_exponential()
            point = (q + 1) * bound + rng.standard_exponential()


@subroutine(allocates=False, inline=True)
def _by_networks(setup: Setup, state: State, j: int, steps: _Steps, rng: np.random.Generator) -> None:
    """The late infections through j's contacts. With networks, nobody is marginalised."""
    edges, cumulative = setup.edges_out, state.cells.cumulative_level[setup.individuals.cluster[j]]
    for edge in range(edges.starts[j], edges.starts[j + 1]):
        i = edges.other[edge]
        needed = rng.standard_exponential() / contact_weight(state, edges, edge)
        start, end = open_steps(edges, edge, steps.start, steps.end)
        for t in range(start, end):
            weights = transmissibility_at(setup, state, j, t) * susceptibility_at(setup, state, i, t)
            needed -= weights * (cumulative[t + 1] - cumulative[t])
            if needed < 0:
                _infect_late(setup, state, i, t)

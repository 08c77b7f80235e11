"""Blocked contacts, which are sampled so that distant empty or protected sites need not be summed. This is exact.

The table gives a source's pressure on every site as if it were in use, and outside any zone. For the nearest sites the
excess is taken off again. For the rest it stays, and stands for contacts that came to nothing: a Poisson process with
the rate  level · T · S · (1 − z) · K,  where z is 0 at an empty site. Its density is exp(−that rate's total), which is
the excess, times the rate of each contact.

They infect nobody, and do not depend on their targets' histories. They are drawn afresh whenever a move needs them,
and forgotten after it. Given them, a move need only keep their source infectious at their steps.
"""

import numpy as np

from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.far import add_pair
from cilm.likelihood.incremental.contacts.thinning import (
    MOST_PICKS,
    WORTH_OPENING,
    kernel_bound_at,
    kernel_unless_below,
    squared_gap,
)
from cilm.likelihood.incremental.sums.changing_weights import note_infectiousness
from cilm.likelihood.incremental.weights import site_zone_at
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine

_NOT_BLOCKED = -1  # in place of a step


@subroutine(allocates=False)
def draw_blocked(
    setup: Setup,
    state: State,
    j: int,
    start: int,
    end: int,
    multiple: float,
    is_listed: bool,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Draw j's blocked contacts from step `start` until before `end`. If `is_listed`, they go into `state.pairs`.

    It gives the first and last of their steps. With none, the first is past any window and the last is −1.
    Their rate is taken `multiple` times, which is 1 except for decoys.
    """
    first, last = 2 * setup.time.n_steps, as_int(-1)
    individuals, tree, k = setup.individuals, setup.tree, setup.individuals.cluster[j]
    beyond = setup.sites.nearest.squared_radius[individuals.site[j]]
    if start >= end or beyond == np.inf:
        return first, last
    force = state.scratch.by_step[0]  # multiple · level · T, by step
    note_infectiousness(setup, state, j, start, end, force)
    total_force = 0.0
    for t in range(start, end):
        force[t] *= multiple * state.cells.level[k, t]
        total_force += force[t]
    most = total_force * state.far.most_susceptible_site[k]

    # Thinning: go down the tree, and lay each node's individuals end to end, each on a stretch as long as its bound.
    stack, depth = state.scratch.indices, 1
    stack[0] = k
    point = rng.standard_exponential()
    while depth > 0 and most > 0:
        depth -= 1
        node = stack[depth]
        size, left = tree.size[node], tree.left[node]
        gap = squared_gap(tree.boxes, node, individuals.x[j], individuals.y[j])
        bound = most * kernel_bound_at(setup, state, k, max(gap, beyond))
        if bound * size > WORTH_OPENING and left >= 0:
            stack[depth] = left
            stack[depth + 1] = left + 1
            depth += 2
            continue
        if not bound * size < MOST_PICKS:
            state.far.is_unbounded[0] = True
            break
        while point < bound * size:
            q = min(int(point / bound), size - 1)
            i, threshold = tree.first[node] + q, (point - q * bound) / total_force
            point += rng.standard_exponential()
            step = _try_pick(setup, state, j, i, threshold, force, start, end, total_force, rng)
            if step != _NOT_BLOCKED:
                first, last = min(first, step), max(last, step)
                if is_listed:
                    add_pair(setup, state, j, i, step, True)
        point -= bound * size  # What is left over is still exponential.
    return first, last


@subroutine(allocates=False, inline=True)
def _try_pick(
    setup: Setup,
    state: State,
    j: int,
    i: int,
    threshold: float,
    force: Floats,
    start: int,
    end: int,
    total_force: float,
    rng: np.random.Generator,
) -> int:
    """Draw a step for a pick of i, in proportion to the force. Give it if S · (1 − z) · K passes the threshold."""
    individuals, k = setup.individuals, setup.individuals.cluster[j]
    squared = (individuals.x[i] - individuals.x[j]) ** 2 + (individuals.y[i] - individuals.y[j]) ** 2
    is_summed = squared < setup.sites.nearest.squared_radius[individuals.site[j]]
    if is_summed or not individuals.is_counted[i]:
        return as_int(_NOT_BLOCKED)
    site = individuals.site[i]
    least_kernel = threshold / state.values.susceptibility[setup.sites.s_class[site]]
    if not least_kernel < kernel_bound_at(setup, state, k, squared):
        return as_int(_NOT_BLOCKED)

    step, force_left = start, rng.random() * total_force - force[start]
    while force_left >= 0 and step < end - 1:
        step += 1
        force_left -= force[step]
    blocked_share = 1 - state.values.zone[site_zone_at(setup, site, step)]
    if not (blocked_share > 0 and force[step] > 0):
        return as_int(_NOT_BLOCKED)
    least_kernel /= blocked_share
    is_blocked = kernel_unless_below(setup, state, k, step, squared, least_kernel) > least_kernel
    return step if is_blocked else as_int(_NOT_BLOCKED)

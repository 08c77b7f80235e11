"""Decoys, which are mixed in with the blocked contacts so that those do not hold the parameters still. This is exact.

Blocked contacts are drawn at a rate b(θ). Given them, θ can hardly move, since their number reveals that rate, and
with it a zone's effect. Decoys are a second Poisson process, whose rate d is a multiple of b at some fixed reference
parameters. The state holds the points of both, but not which is which. Together they have the density

    exp(−Σ b(θ)) · exp(−Σ d) · Π (b(θ) + d).

The first factor is the excess in the table, as before. The second does not depend on θ, so it need not be known.
The third holds θ only 1 / (1 + multiple) as tightly as Π b(θ) did.

Decoys are drawn for one move of the parameters, given the history, and are then forgotten.
"""

from typing import NamedTuple

import numpy as np

from cilm.likelihood.incremental.active_set import cluster_range
from cilm.likelihood.incremental.arrays.contacts import DECOYS, N_LISTS
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.blocked import draw_blocked
from cilm.likelihood.incremental.density import set_parameters
from cilm.likelihood.incremental.sums.listed_contacts import weigh_listed
from cilm.likelihood.incremental.sums.near_pairs import infectious_in_epoch
from cilm.likelihood.incremental.weights import choose_kernel, n_epochs
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine


class Decoys(NamedTuple):
    """What sets the decoys' rate. It is learned in the warm-up, and any values would give the same posterior."""

    reference: Floats
    """Typical parameters, in the sampler's coordinates."""
    multiple: Floats
    """One number: the decoys for each blocked contact, at those parameters. With 0 there are none."""


@subroutine(allocates=False)
def add_decoys(
    setup: Setup, state: State, decoys: Decoys, position: Floats, rng: np.random.Generator
) -> bool:
    """Add decoys to the contacts that have just been listed at `position`. It gives False if they did not all fit."""
    pairs = state.pairs
    set_parameters(setup, state, decoys.reference)
    _draw(setup, state, decoys.multiple[0], rng)
    have_fitted = pairs.n[0] < len(pairs.distance)
    if have_fitted:
        _note_rates(setup, state, decoys.multiple[0])
    pairs.has_decoys[0] = have_fitted
    set_parameters(setup, state, position)
    return have_fitted


@subroutine(allocates=False, inline=True)
def _draw(setup: Setup, state: State, multiple: float, rng: np.random.Generator) -> None:
    """Fill in the list of decoys. The state must be at the reference parameters."""
    pairs = state.pairs
    for k in range(setup.clusters.n):
        for epoch in range(n_epochs(setup)):
            pairs.starts[DECOYS, k, epoch] = pairs.n[0]
            for j in state.active.by_cluster[cluster_range(setup, state, k)]:
                start, end = infectious_in_epoch(setup, state, j, epoch)
                draw_blocked(setup, state, j, start, end, multiple, True, rng)
            pairs.ends[DECOYS, k, epoch] = pairs.n[0]


@subroutine(allocates=False, inline=True)
def _note_rates(setup: Setup, state: State, multiple: float) -> None:
    """Give every blocked contact and decoy its `decoy_rate`. The state must be at the reference parameters."""
    pairs = state.pairs
    for k in range(setup.clusters.n):
        for epoch in range(n_epochs(setup)):
            choose_kernel(state, k, epoch)
            for which in range(N_LISTS):
                start, end = pairs.starts[which, k, epoch], pairs.ends[which, k, epoch]
                weigh_listed(setup, state, start, end)
                for q in range(start, end):
                    if pairs.is_blocked[q]:
                        pairs.decoy_rate[q] = multiple * state.cells.level[k, pairs.step[q]] * pairs.weight[q]

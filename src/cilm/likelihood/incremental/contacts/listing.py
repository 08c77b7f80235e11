"""Listing every far, recent and blocked contact, which the parameters' density needs."""

import numpy as np

from cilm.likelihood.incremental.active_set import cluster_range, list_active
from cilm.likelihood.incremental.arrays.contacts import CONTACTS, DECOYS
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.blocked import draw_blocked
from cilm.likelihood.incremental.contacts.far import MADE_AND_LISTED, add_pair, draw_rejected
from cilm.likelihood.incremental.contacts.thinning import lay_out_far
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.likelihood.incremental.sums.near_pairs import infectious_in_epoch
from cilm.likelihood.incremental.weights import n_epochs
from cilm.runtime.arrays import as_int
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def list_contacts(setup: Setup, state: State, rng: np.random.Generator) -> bool:
    """Fill in `state.pairs`, with fresh rejected and blocked contacts. It gives False if they did not all fit."""
    pairs, recent = state.pairs, state.recent.contacts
    pairs.n[0] = 0
    pairs.has_decoys[0] = False
    list_active(setup, state)
    if not setup.has.kernel:
        return True
    for k in range(setup.clusters.n):
        for epoch in range(n_epochs(setup)):
            first, end = setup.time.epochs[epoch], min(setup.time.epochs[epoch + 1], setup.time.horizon)
            pairs.starts[CONTACTS, k, epoch] = pairs.n[0]
            if not setup.tree.is_patch[k]:  # A cluster that is one patch has nothing far.
                for j in state.active.by_cluster[cluster_range(setup, state, k)]:
                    source, infected = state.history.far_source[j], state.history.infected[j]
                    if source != NOBODY and first <= infected < end:
                        add_pair(setup, state, source, j, infected, False)
                    _list_rejected(setup, state, j, epoch, rng)
            if setup.has.blocked_contacts:
                for j in state.active.by_cluster[cluster_range(setup, state, k)]:
                    start, stop = infectious_in_epoch(setup, state, j, epoch)
                    draw_blocked(setup, state, j, start, stop, 1.0, True, rng)
            for q in range(recent.n[0]):
                source, target, step = (
                    as_int(recent.source[q]),
                    as_int(recent.target[q]),
                    as_int(recent.step[q]),
                )
                if source != NOBODY and first <= step < end and setup.individuals.cluster[target] == k:
                    add_pair(setup, state, source, target, step, False)
            pairs.ends[CONTACTS, k, epoch] = pairs.n[0]
            pairs.starts[DECOYS, k, epoch] = pairs.ends[DECOYS, k, epoch] = 0
    return pairs.n[0] < len(pairs.distance)


@subroutine(allocates=False, inline=True)
def _list_rejected(setup: Setup, state: State, j: int, epoch: int, rng: np.random.Generator) -> None:
    start, end = infectious_in_epoch(setup, state, j, epoch)
    if start < end:
        draw_rejected(setup, state, j, MADE_AND_LISTED, lay_out_far(setup, state, j), float(start), end, rng)

"""Recent infections of the undetected, which are too late to have infected anyone on record, and are mostly summed out.

Left in the history, each would hold its source's times fixed. So for a *marginalised* individual, of whom it is only
known that it was not detected, the state holds the contacts that reach it from step `recent` to the horizon. The first
infects it, and must have led to no detection, which has the chance `chance_undetected`.

The state has two forms. In the *expanded* form all these contacts are listed, and the parameters move given them.
The histories move in the *collapsed* form. To reach it, each near contact is marked as *unseen* with that same chance,
and the first always is. An individual whose contacts are all marked is forgotten. Summing over what it might have had
lowers each near source's rate on it by the share `chance_undetected`. The few others keep their contacts.
"""

import numpy as np

from cilm.likelihood.incremental.active_set import activate, deactivate, is_active
from cilm.likelihood.incremental.arrays.contacts import RecentContacts
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.thinning import are_near
from cilm.likelihood.incremental.delays import tabulate_delay
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.runtime.arrays import as_int
from cilm.runtime.compiled import subroutine

# A contact's status. PROPOSED and RESERVE are the two fresh sets that `expand` chooses from. One that is LINKED has
# links in place of a single source.
KEPT, PROPOSED, RESERVE, DROPPED, LINKED = range(5)


@subroutine(allocates=False)
def add_contact(contacts: RecentContacts, source: int, target: int, time: float, status: int) -> None:
    """List a recent contact. Past the end of the arrays, contacts are only counted."""
    q = min(contacts.n[0], len(contacts.time) - 1)
    contacts.source[q] = source
    contacts.target[q] = target
    contacts.step[q] = int(time)
    contacts.time[q] = time
    contacts.status[q] = status
    contacts.n[0] += 1


@subroutine(allocates=False)
def _draw_mark(setup: Setup, state: State, q: int, rng: np.random.Generator) -> bool:
    """Whether a contact is marked as unseen. Only a near one can be. The first is known to have been unseen."""
    recent, contacts = state.recent, state.recent.contacts
    source, target = as_int(contacts.source[q]), as_int(contacts.target[q])
    if source == NOBODY or not are_near(setup, target, source):
        return False
    if contacts.time[q] == recent.first_time[target]:
        return True
    return rng.random() < recent.chance_undetected[contacts.step[q]]


@subroutine(allocates=False)
def _remove_dropped(setup: Setup, state: State) -> None:
    """Remove the DROPPED contacts. The targets of the rest are active, and infected by their first."""
    recent, contacts, n_steps = state.recent, state.recent.contacts, setup.time.n_steps
    targets = contacts.target[: contacts.n[0]]
    for i in targets:
        recent.infected[i] = n_steps
        recent.first_time[i] = np.inf
    for q, i in enumerate(targets):
        if contacts.status[q] != DROPPED and contacts.time[q] < recent.first_time[i]:
            recent.infected[i] = contacts.step[q]
            recent.first_time[i] = contacts.time[q]

    n_kept = 0
    for q in range(len(targets)):
        target = as_int(targets[q])
        is_infected = recent.infected[target] < n_steps
        if is_infected and not is_active(state, target):
            activate(setup, state, target)
        elif is_active(state, target) and not is_infected:
            deactivate(setup, state, target)
        if contacts.status[q] != DROPPED:
            contacts.source[n_kept] = contacts.source[q]
            contacts.target[n_kept] = target
            contacts.step[n_kept] = contacts.step[q]
            contacts.time[n_kept] = contacts.time[q]
            contacts.status[n_kept] = KEPT
            n_kept += 1
    contacts.n[0] = n_kept


@subroutine(allocates=False, inline=True)
def collapse(setup: Setup, state: State, rng: np.random.Generator) -> None:
    """Mark the contacts, and forget each individual whose contacts are all marked as unseen."""
    recent, contacts, time = state.recent, state.recent.contacts, setup.time
    for t in range(time.recent, time.horizon):
        row = tabulate_delay(
            setup, state, as_int(0)
        )  # Where anyone is marginalised, there is only one class.
        steps_watched = max(time.last_open + 1 - t - setup.fixed.latent, 0)
        recent.chance_undetected[t] = np.exp(state.durations.delay.log_at_least[row, steps_watched])

    targets, has_unmarked = contacts.target[: contacts.n[0]], state.scratch.flags
    for i in targets:
        has_unmarked[i] = False
    for q, i in enumerate(targets):
        if not _draw_mark(setup, state, q, rng):
            has_unmarked[i] = True
    for q, i in enumerate(targets):
        contacts.status[q] = KEPT if has_unmarked[i] else DROPPED
    _remove_dropped(setup, state)
    recent.is_expanded[0] = False


@subroutine(allocates=False, inline=True)
def expand(setup: Setup, state: State, rng: np.random.Generator) -> None:
    """Give every marginalised individual its contacts again, from the two fresh sets that have been added.

    It takes its PROPOSED contacts unless they would have got it detected. That is one round of rejection sampling
    from its conditional. If the round fails, it keeps the contacts that it had. If those were forgotten, they are
    drawn from their own conditional, by taking the RESERVE contacts that are marked as unseen.
    """
    recent, contacts, n_steps = state.recent, state.recent.contacts, setup.time.n_steps
    targets, takes_proposed = contacts.target[: contacts.n[0]], state.scratch.flags
    for q, i in enumerate(targets):
        takes_proposed[i] = True
        recent.first_time[i] = np.inf
        if contacts.source[q] != NOBODY:
            recent.needed_first[contacts.source[q]] = 2 * n_steps
            recent.needed_last[contacts.source[q]] = -1

    # Each contact that is the earliest so far decides afresh, so the last word is that of the first in time.
    for q, i in enumerate(targets):
        if contacts.status[q] == PROPOSED and contacts.time[q] < recent.first_time[i]:
            recent.first_time[i] = contacts.time[q]
            takes_proposed[i] = rng.random() < recent.chance_undetected[contacts.step[q]]

    for q, i in enumerate(targets):
        if takes_proposed[i]:
            is_kept = contacts.status[q] == PROPOSED
        elif contacts.status[q] == RESERVE:
            was_forgotten = recent.infected[i] == n_steps
            is_kept = was_forgotten and _draw_mark(setup, state, q, rng)
        else:
            is_kept = contacts.status[q] != PROPOSED
        contacts.status[q] = KEPT if is_kept else DROPPED
    _remove_dropped(setup, state)
    recent.is_expanded[0] = True

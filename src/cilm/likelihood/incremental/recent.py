"""Recent infections of the undetected, too late to have infected anyone on record, which are mostly summed out.

Left in the history, each would tie its source down. So for a *plain* individual, of whom only its silence is known,
the history holds the contacts that reach it from step `recent` to the horizon. The first infects it, and must be
*quiet*: it has the chance QUIET of leading to no detection by today. Parameters move given all these contacts.

For the moves of histories they are collapsed. Those whose contacts are all quiet and near are forgotten, and a
source's pressure on them falls by the quiet share. The few others keep their contacts, which pin the sources.
"""

import math

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import FROM, KIND, STEP, TO, Setup, State
from cilm.likelihood.incremental.far import are_near
from cilm.likelihood.incremental.members import set_member
from cilm.runtime.compiled import subroutine

KEPT, PROPOSED, SPARE, DROPPED, LINKED = range(5)


@subroutine(allocates=False)
def add_contact(state: State, source: int, target: int, time: float, kind: int) -> None:
    """A `source` of −1 is the spark. Past the end of the arrays they are only counted."""
    n = min(state.marks[a.N_CONTACTS], len(state.times) - 1)
    state.contacts[n, FROM], state.contacts[n, TO], state.contacts[n, KIND] = source, target, kind
    state.contacts[n, STEP], state.times[n] = int(time), time
    state.marks[a.N_CONTACTS] += 1


@subroutine(allocates=False, inline=True)
def _is_quiet(setup: Setup, state: State, q: int, rng: np.random.Generator) -> bool:
    """Only a near contact can be. The first has already had its chance."""
    source, target = np.int64(state.contacts[q, FROM]), np.int64(state.contacts[q, TO])
    if source < 0 or not are_near(setup, target, source):
        return False
    first = state.times[q] == state.sums[target, a.FIRST_CONTACT]
    return first or rng.random() < state.steps[a.QUIET, state.contacts[q, STEP]]


@subroutine(allocates=False)
def _settle(setup: Setup, state: State) -> None:
    """Remove the DROPPED contacts. The targets of the rest are members, with their steps in RECENT."""
    contacts, history, n, kept = state.contacts, state.history, state.marks[a.N_CONTACTS], 0
    for q in range(n):
        history[contacts[q, TO], a.RECENT], state.sums[contacts[q, TO], a.FIRST_CONTACT] = (
            setup.n_steps,
            np.inf,
        )
    for q in range(n):
        i = contacts[q, TO]
        if contacts[q, KIND] != DROPPED and state.times[q] < state.sums[i, a.FIRST_CONTACT]:
            history[i, a.RECENT], state.sums[i, a.FIRST_CONTACT] = contacts[q, STEP], state.times[q]
    for q in range(n):
        i = np.int64(contacts[q, TO])
        if (history[i, a.RECENT] < setup.n_steps) != (history[i, a.PLACE] >= 0):
            set_member(setup, state, i, history[i, a.PLACE] < 0)
        if contacts[q, KIND] != DROPPED:
            contacts[kept, FROM], contacts[kept, TO], contacts[kept, STEP] = (
                contacts[q, FROM],
                i,
                contacts[q, STEP],
            )
            contacts[kept, KIND], state.times[kept], kept = KEPT, state.times[q], kept + 1
    state.marks[a.N_CONTACTS] = kept


@subroutine(allocates=False, inline=True)
def collapse(setup: Setup, state: State, rng: np.random.Generator) -> None:
    contacts, history, n = state.contacts, state.history, state.marks[a.N_CONTACTS]
    for t in range(setup.recent, setup.horizon):
        waited = setup.n_steps - t - setup.fixed_lengths[a.LATENT]
        state.steps[a.QUIET, t] = math.exp(state.lengths[a.DELAY, a.AT_LEAST, max(waited, 0)])
    for q in range(n):
        history[contacts[q, TO], a.FLAG] = 0
    for q in range(n):
        history[contacts[q, TO], a.FLAG] |= not _is_quiet(setup, state, q, rng)
    for q in range(n):
        contacts[q, KIND] = KEPT if history[contacts[q, TO], a.FLAG] else DROPPED
    _settle(setup, state)
    state.marks[a.EXPANDED] = 0


@subroutine(allocates=False, inline=True)
def expand(setup: Setup, state: State, rng: np.random.Generator) -> None:
    """From two fresh sets of contacts. An individual takes its PROPOSED ones unless they would get it detected.

    Then it keeps its own or, if they were forgotten, takes the quiet ones of the SPARE set.
    """
    contacts, history, sums, n = state.contacts, state.history, state.sums, state.marks[a.N_CONTACTS]
    for q in range(n):
        history[contacts[q, TO], a.FLAG], sums[contacts[q, TO], a.FIRST_CONTACT] = 1, np.inf
        if contacts[q, FROM] >= 0:
            history[contacts[q, FROM], a.PINNED_FROM] = 2 * setup.n_steps
            history[contacts[q, FROM], a.PINNED_TO] = -1
    for q in range(n):
        i = contacts[q, TO]
        if contacts[q, KIND] == PROPOSED and state.times[q] < sums[i, a.FIRST_CONTACT]:
            sums[i, a.FIRST_CONTACT] = state.times[q]
            history[i, a.FLAG] = rng.random() < state.steps[a.QUIET, contacts[q, STEP]]
    for q in range(n):
        i, kind = contacts[q, TO], contacts[q, KIND]
        wanted = (kind == PROPOSED) == (history[i, a.FLAG] == 1)
        if wanted and kind == SPARE:
            wanted = history[i, a.RECENT] == setup.n_steps and _is_quiet(setup, state, q, rng)
        contacts[q, KIND] = KEPT if wanted else DROPPED
    _settle(setup, state)
    state.marks[a.EXPANDED] = 1

"""Links, which keep a far contact from tying its source down while histories move.

Besides its source, such a contact is linked at random to far members who are infectious at its step: to each at a
rate in proportion to its term of the pressure. Any of the linked is then equally likely to be the source, so the
contact's factor in the density is their number. A source that stops being infectious costs it only one of them.

Links to a member who is not infectious then have no effect, so they are drawn only when a move needs them.
A member has at most one linked contact: its far infection, or the first of its recent far contacts.
"""

import numpy as np

from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.arrays import FROM, KIND, STEP, TO, Setup, State, part, roster, weight_at
from cilm.likelihood.incremental.far import (
    MOST_CONTACTS,
    are_near,
    far_nodes,
    next_member,
    passes,
    place_by_rank,
    sum_far,
)
from cilm.likelihood.incremental.listing import list_members
from cilm.likelihood.incremental.members import count_in
from cilm.likelihood.incremental.recent import KEPT, LINKED
from cilm.likelihood.kernel_bounds import bin_of
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine

_NEXT_FROM, _NEXT_TO = STEP, KIND  # in `State.links`
# The TO of a link whose contact is gone is _LAPSED. If its source gave it up, it is _TAKEN less the target.
_LAPSED, _TAKEN = -1, -2
_PICKS = 150.0  # of far members for a contact, by a bound that is about three times too high
_BUSIEST = 16  # times as many, at most, in any one patch


@subroutine(allocates=False, inline=True)
def _likely_pressure(setup: Setup, ceilings: Floats, patch: int) -> float:
    """A bound on the kernel's sum over the likely members who are far from a patch."""
    own, total = setup.boxes[patch], 0.0
    for node in setup.lists[setup.tree[patch, a.FAR] : setup.tree[patch, a.FAR_END]]:
        box = setup.boxes[node]
        across, along = max(box[0] - own[2], own[0] - box[2], 0.0), max(box[1] - own[3], own[1] - box[3], 0.0)
        total += setup.likely[node] * ceilings[bin_of(across**2 + along**2, setup.bounds.first_key)]
    return total


@subroutine(allocates=False, inline=True)
def _set_rates(setup: Setup, state: State) -> None:
    """From the parameters alone: the links' density must not depend on the history."""
    strongest = 0.0
    for strength in state.values[part(setup, a.T)]:
        strongest = max(strongest, strength)
    for k in range(len(state.totals)):
        patches = setup.lists[setup.clusters[k, a.FIRST_PATCH] : setup.clusters[k + 1, a.FIRST_PATCH]]
        total = most = 0.0
        for patch in patches:
            own = _likely_pressure(setup, state.ceilings[k], patch)
            total, most = total + own, max(most, own)
        rate = _PICKS / (strongest * max(total / len(patches), most / _BUSIEST))
        state.totals[k, a.LINK_RATE] = rate if rate < np.inf else 0.0


@subroutine(allocates=False, inline=True)
def has_room(state: State) -> bool:
    return 2 * state.marks[a.N_LINKS] <= len(state.links)


@subroutine(allocates=False)
def _add(state: State, source: int, target: int) -> None:
    n, links, history = state.marks[a.N_LINKS], state.links, state.history
    state.marks[a.UNBOUNDED] |= n == len(links)
    if n < len(links):
        state.marks[a.N_LINKS] += 1
        links[n, FROM], links[n, _NEXT_FROM] = source, history[source, a.LINKS_FROM]
        links[n, TO], links[n, _NEXT_TO] = target, history[target, a.LINKS_TO]
        history[source, a.LINKS_FROM] = history[target, a.LINKS_TO] = n
        history[target, a.N_LINKED] += 1


@subroutine(allocates=False)
def link(setup: Setup, state: State, i: int, source: int, step: int, rng: np.random.Generator) -> None:
    """A member's far contact, to its source and to others."""
    terms, spans, totals = state.terms, state.spans, state.totals[setup.people[i, a.CLUSTER]]
    patch, own = setup.people[i, a.PATCH], state.history[i]
    own[a.LINKED_AT], own[a.LINKED_PLACE] = step, setup.tree[patch, a.FIRST_PLACE] + state.n_linked[patch]
    state.people[a.LINKED_ONES, own[a.LINKED_PLACE]] = i
    count_in(setup, state.n_linked, patch, 1)
    _add(state, source, i)
    total, spacing = sum_far(setup, state, i), 1 / (totals[a.LINK_RATE] * totals[a.MOST_T])
    q, level = 0, spacing * rng.standard_exponential()
    if total / spacing > MOST_CONTACTS:
        state.marks[a.UNBOUNDED], level = 1, total
    while level < total:
        q, p = next_member(setup, state, i, q, level)
        level += spacing * rng.standard_exponential()
        if (spans[a.STARTING, p] <= step) & (step < spans[a.ENDING, p]):
            least = rng.random() * state.rows[a.FAR_CEILINGS, q] * totals[a.MOST_T] / terms[a.OWN_T, p]
            if passes(setup, state, i, p, step, least):
                _add(state, state.people[a.MEMBERS, p], i)


@subroutine(allocates=False)
def unlink(setup: Setup, state: State, i: int, rng: np.random.Generator) -> int:
    """Remove the links of a member's contact, and give one of them as its source."""
    links, own, patch, source = state.links, state.history[i], setup.people[i, a.PATCH], -1
    number, left = own[a.LINKS_TO], int(rng.random() * own[a.N_LINKED])
    while number >= 0:
        if links[number, TO] >= 0:
            source, left, links[number, TO] = links[number, FROM] if left == 0 else source, left - 1, _LAPSED
        number = links[number, _NEXT_TO]
    own[a.LINKS_TO], own[a.N_LINKED] = -1, 0
    count_in(setup, state.n_linked, patch, -1)
    last = state.people[a.LINKED_ONES, setup.tree[patch, a.FIRST_PLACE] + state.n_linked[patch]]
    state.people[a.LINKED_ONES, own[a.LINKED_PLACE]] = last
    state.history[last, a.LINKED_PLACE] = own[a.LINKED_PLACE]
    return source


@subroutine(allocates=False, inline=True)
def link_all(setup: Setup, state: State, rng: np.random.Generator) -> bool:
    """Before the histories move. The recent contacts that get no links pin their sources.

    False if it ran short of room. Another call then does the rest.
    """
    history, contacts = state.history, state.contacts
    _set_rates(setup, state)
    list_members(setup, state)
    for k in range(len(state.totals)):
        for i in state.people[a.ROSTER, roster(setup, state, k)]:
            if history[i, a.SOURCE] >= 0 and history[i, a.LINKS_TO] < 0 and has_room(state):
                link(setup, state, i, history[i, a.SOURCE], history[i, a.INFECTED], rng)
    for q in range(state.marks[a.N_CONTACTS]):
        j, i, step = np.int64(contacts[q, FROM]), np.int64(contacts[q, TO]), np.int64(contacts[q, STEP])
        if j < 0 or contacts[q, KIND] == LINKED or not has_room(state):
            continue
        if history[i, a.LINKS_TO] < 0 and not are_near(setup, i, j):
            contacts[q, KIND] = LINKED
            link(setup, state, i, j, step, rng)
        else:
            history[j, a.PINNED_FROM] = min(history[j, a.PINNED_FROM], step)
            history[j, a.PINNED_TO] = max(history[j, a.PINNED_TO], step)
    return has_room(state)


@subroutine(allocates=False, inline=True)
def unlink_all(setup: Setup, state: State, rng: np.random.Generator) -> None:
    """After they have moved."""
    history, contacts, links = state.history, state.contacts, state.links
    for q in range(state.marks[a.N_CONTACTS]):
        if contacts[q, KIND] == LINKED:
            contacts[q, FROM], contacts[q, KIND] = unlink(setup, state, np.int64(contacts[q, TO]), rng), KEPT
    for number in range(state.marks[a.N_LINKS]):
        i, history[links[number, FROM], a.LINKS_FROM] = np.int64(links[number, TO]), -1
        if i >= 0:
            history[i, a.SOURCE] = unlink(setup, state, i, rng)
    state.marks[a.N_LINKS] = 0


@subroutine(allocates=False, inline=True)
def _offer(state: State, i: int) -> None:
    n = state.marks[a.N_OFFERED]
    state.marks[a.UNBOUNDED] |= n == len(state.offered)
    if n < len(state.offered):
        state.offered[n], state.marks[a.N_OFFERED] = i, n + 1


@subroutine(allocates=False, inline=True)
def _offer_new(setup: Setup, state: State, j: int, span: tuple[int, int], rng: np.random.Generator) -> None:
    """At the steps of a span in which j is not infectious."""
    nodes, own = setup.lists[far_nodes(setup, j)], state.history[j]
    rate = state.totals[setup.people[j, a.CLUSTER], a.LINK_RATE] * weight_at(setup, state, a.T, j, 0)
    level = rng.standard_exponential()
    for q in range(len(nodes) if rate > 0 else 0):
        ceiling, n = state.rows[a.FAR_CEILINGS, q], state.n_linked[nodes[q]]
        while level < n * rate * ceiling:
            rank = min(int(level / (rate * ceiling)), n - 1)
            i = state.people[a.LINKED_ONES, place_by_rank(setup, state.n_linked, nodes[q], rank)]
            level, step = level + rng.standard_exponential(), state.history[i, a.LINKED_AT]
            wanted = (span[0] <= step) & (step <= span[1]) & ((step < own[a.START]) | (own[a.END] <= step))
            if wanted and passes(setup, state, j, state.history[i, a.PLACE], step, rng.random() * ceiling):
                _offer(state, i)
        level -= n * rate * ceiling


@subroutine(allocates=False, inline=True)
def offer_links(
    setup: Setup, state: State, j: int, span: tuple[int, int], rng: np.random.Generator
) -> tuple[int, int]:
    """Take j's links away, and list their targets as `offered`, with some new ones. It must follow `sum_far`.

    `offered_ratios` has what each multiplies the density by. It gives the first and last steps at which a contact has
    no other link, so that j must be infectious.
    """
    history, links, first, last = state.history, state.links, 2 * setup.n_steps, -1
    number, history[j, a.LINKS_FROM] = history[j, a.LINKS_FROM], -1
    while number >= 0:
        i = np.int64(links[number, TO])
        if i >= 0:
            _offer(state, i)
            history[i, a.N_LINKED], links[number, TO] = history[i, a.N_LINKED] - 1, _TAKEN - i
        number = links[number, _NEXT_FROM]
    _offer_new(setup, state, j, span, rng)
    offered = state.offered[: state.marks[a.N_OFFERED]]
    for q, i in enumerate(offered):  # one may be offered twice
        others, step = history[i, a.N_LINKED], history[i, a.LINKED_AT]
        history[i, a.N_LINKED], state.offered_ratios[q] = others + 1, 1 + 1 / max(others, 1)
        first, last = (first, last) if others else (min(first, step), max(last, step))
    for i in offered:
        history[i, a.N_LINKED] -= 1
    return first, last


@subroutine(allocates=False, inline=True)
def take_links(state: State, j: int) -> None:
    """Of those offered, the ones at steps at which j is now infectious."""
    for i in state.offered[: state.marks[a.N_OFFERED]]:
        if state.history[j, a.START] <= state.history[i, a.LINKED_AT] < state.history[j, a.END]:
            _add(state, j, i)
    state.marks[a.N_OFFERED] = 0


@subroutine(allocates=False, inline=True)
def restore_links(state: State, number: int) -> None:
    """In place of those offered, the ones that an earlier `offer_links` took from the list that began here."""
    state.marks[a.N_OFFERED] = 0
    while number >= 0:
        if state.links[number, TO] <= _TAKEN:
            _offer(state, _TAKEN - np.int64(state.links[number, TO]))
        number = state.links[number, _NEXT_FROM]

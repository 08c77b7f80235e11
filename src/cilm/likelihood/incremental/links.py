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
from cilm.likelihood.incremental.far import MOST_CONTACTS, are_near, next_member, passes, sum_far
from cilm.likelihood.incremental.listing import list_members
from cilm.likelihood.incremental.members import place_of
from cilm.likelihood.incremental.recent import KEPT, LINKED
from cilm.likelihood.kernel_bounds import bin_of
from cilm.runtime.compiled import subroutine

_NEXT_FROM, _NEXT_TO = STEP, KIND  # in `State.links`, where a TO of −1 marks one that is gone
_PICKS = 100.0  # of far members in a move, by a bound that is several times too high
_BUSIEST = 16  # times as many, at most, in any one patch


@subroutine(allocates=False, inline=True)
def _set_rates(setup: Setup, state: State) -> None:
    """From the parameters alone: the links' density must not depend on the history."""
    tree, boxes, strongest = setup.tree, setup.boxes, 0.0
    for strength in state.values[part(setup, a.T)]:
        strongest = max(strongest, strength)
    for k in range(len(state.totals)):
        first, end, total, most = (
            setup.clusters[k, a.FIRST_PATCH],
            setup.clusters[k + 1, a.FIRST_PATCH],
            0.0,
            0.0,
        )
        for patch in setup.lists[first:end]:
            own = 0.0
            for node in setup.lists[tree[patch, a.FAR] : tree[patch, a.FAR_END]]:
                squared = 0.0
                for axis in range(2):
                    gap = max(
                        boxes[node, axis] - boxes[patch, 2 + axis], boxes[patch, axis] - boxes[node, 2 + axis]
                    )
                    squared += max(gap, 0.0) ** 2
                own += setup.likely[node] * state.ceilings[k, bin_of(squared, setup.bounds.first_key)]
            total, most = total + own, max(most, own)
        rate = _PICKS / (strongest * max(total / (end - first), most / _BUSIEST))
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
        links[n, FROM], links[n, _NEXT_FROM], history[source, a.LINKS_FROM] = (
            source,
            history[source, a.LINKS_FROM],
            n,
        )
        links[n, TO], links[n, _NEXT_TO], history[target, a.LINKS_TO] = target, history[target, a.LINKS_TO], n
        state.terms[a.N_LINKED, place_of(state, target)] += 1


@subroutine(allocates=False)
def link(setup: Setup, state: State, i: int, source: int, step: int, rng: np.random.Generator) -> None:
    """A member's far contact, to its source and to others."""
    terms, spans, totals = state.terms, state.spans, state.totals[setup.people[i, a.CLUSTER]]
    terms[a.LINKED_AT, place_of(state, i)] = step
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
def unlink(state: State, i: int, rng: np.random.Generator) -> int:
    """Remove the links of a member's contact, and give one of them as its source."""
    links, place, source = state.links, place_of(state, i), -1
    number, left = state.history[i, a.LINKS_TO], int(rng.random() * state.terms[a.N_LINKED, place])
    while number >= 0:
        if links[number, TO] >= 0:
            source, left = links[number, FROM] if left == 0 else source, left - 1
        links[number, TO], number = -1, links[number, _NEXT_TO]
    state.history[i, a.LINKS_TO], state.terms[a.N_LINKED, place], state.terms[a.LINKED_AT, place] = -1, 0, -1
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
def unlink_all(state: State, rng: np.random.Generator) -> None:
    """After they have moved."""
    history, contacts, links = state.history, state.contacts, state.links
    for q in range(state.marks[a.N_CONTACTS]):
        if contacts[q, KIND] == LINKED:
            contacts[q, FROM], contacts[q, KIND] = unlink(state, np.int64(contacts[q, TO]), rng), KEPT
    for number in range(state.marks[a.N_LINKS]):
        i, history[links[number, FROM], a.LINKS_FROM] = np.int64(links[number, TO]), -1
        if i >= 0:
            history[i, a.SOURCE] = unlink(state, i, rng)
    state.marks[a.N_LINKS] = 0


@subroutine(allocates=False, inline=True)
def offer_links(
    setup: Setup, state: State, j: int, total: float, span: tuple[int, int], rng: np.random.Generator
) -> tuple[int, int]:
    """Take j's links away, and list them as OFFERED, with new ones at the other steps of a span.

    OFFERED_RATIOS has what each multiplies the density by. It gives the first and last steps at which a contact has
    no other link, so that j must be infectious. `total` is from `sum_far`.
    """
    own, links, terms, marks = state.history[j], state.links, state.terms, state.marks
    offered, ratios = state.people[a.OFFERED], state.rows[a.OFFERED_RATIOS]
    n, number, first, last = 0, own[a.LINKS_FROM], 2 * setup.n_steps, -1
    while number >= 0 and n < len(offered):
        if links[number, TO] >= 0:
            offered[n], n = state.history[links[number, TO], a.PLACE], n + 1
            terms[a.N_LINKED, offered[n - 1]] -= 1
        links[number, TO], number = -1, links[number, _NEXT_FROM]
    own[a.LINKS_FROM] = -1
    spacing = 1 / (state.totals[setup.people[j, a.CLUSTER], a.LINK_RATE] * weight_at(setup, state, a.T, j, 0))
    q, level = 0, spacing * rng.standard_exponential() if marks[a.N_LINKS] else np.inf
    while level < total and n < len(offered) and total / spacing < MOST_CONTACTS:
        q, p = next_member(setup, state, j, q, level)
        level, step = level + spacing * rng.standard_exponential(), int(terms[a.LINKED_AT, p])
        if (span[0] <= step) & (step <= span[1]) & ((step < own[a.START]) | (own[a.END] <= step)):
            offered[n] = p
            n += passes(setup, state, j, p, step, rng.random() * state.rows[a.FAR_CEILINGS, q])
    marks[a.N_OFFERED], marks[a.UNBOUNDED] = n, marks[a.UNBOUNDED] | (level < total) | (number >= 0)
    for q in range(n):
        others, step = terms[a.N_LINKED, offered[q]], int(terms[a.LINKED_AT, offered[q]])
        terms[a.N_LINKED, offered[q]], ratios[q] = others + 1, 1 + 1 / others if others else 1.0
        first, last = (first, last) if others else (min(first, step), max(last, step))
    for q in range(n):
        terms[a.N_LINKED, offered[q]] -= 1
        state.people[a.OFFERED_STEPS, q] = terms[a.LINKED_AT, offered[q]]
        offered[q] = state.people[a.MEMBERS, offered[q]]  # places can change
    return first, last


@subroutine(allocates=False, inline=True)
def take_links(state: State, j: int) -> None:
    """Of those offered, the ones at steps at which j is now infectious."""
    for q in range(state.marks[a.N_OFFERED]):
        if state.history[j, a.START] <= state.people[a.OFFERED_STEPS, q] < state.history[j, a.END]:
            _add(state, j, state.people[a.OFFERED, q])
    state.marks[a.N_OFFERED] = 0

"""Links, which keep a far contact from holding its source's times fixed while the histories move.

Besides its source, such a contact is *linked* to a Poisson sample of the far individuals who are infectious at its
step, each at a rate in proportion to T · K. Given the links, any of the linked is equally likely to be the source. So
the source can be summed out, and the contact's factor in the density is just its number of links. A source that stops
being infectious then costs it one link, and not the whole density.

A link to someone who is not infectious has no effect, so such links are drawn only when a move needs them. They are
*offered* to the individual in hand, who keeps those at the steps in which it ends up infectious.
"""

import numpy as np

from cilm.likelihood.incremental.active_set import cluster_range, count_in_nodes, list_active, patch_range
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.contacts.recent import KEPT, LINKED
from cilm.likelihood.incremental.contacts.thinning import (
    MOST_PICKS,
    are_near,
    far_range,
    kernel_bound_at,
    kernel_exceeds,
    lay_out_far,
    pick_far,
    slot_by_rank,
)
from cilm.likelihood.incremental.numerics import NOBODY, greatest
from cilm.likelihood.incremental.weights import greatest_weights, transmissibility_at
from cilm.runtime.arrays import as_int
from cilm.runtime.compiled import subroutine

# A link's status. It has lapsed if its contact was unlinked, and is withdrawn if its source gave it up in a move.
_LIVE, _LAPSED, _WITHDRAWN = range(3)
_PICKS = 150.0  # for each contact of a typical patch, by a bound that is about three times too high
_BUSIEST = 16  # No patch gets more than this many times as many picks.


@subroutine(allocates=False, inline=True)
def _expected_far_bound(setup: Setup, state: State, k: int, patch: int) -> float:
    """A bound on the kernel's sum over the active individuals who are expected to be far from a patch."""
    boxes, around = setup.tree.boxes, setup.neighbourhoods
    total = 0.0
    for node in around.nodes[around.far_start[patch] : around.far_end[patch]]:
        across = max(boxes.west[node] - boxes.east[patch], boxes.west[patch] - boxes.east[node], 0.0)
        along = max(boxes.south[node] - boxes.north[patch], boxes.south[patch] - boxes.north[node], 0.0)
        total += setup.tree.expected_active[node] * kernel_bound_at(setup, state, k, across**2 + along**2)
    return total


@subroutine(allocates=False, inline=True)
def _set_link_rates(setup: Setup, state: State) -> None:
    """Choose how dense the links are. That may depend on the parameters, but it must not depend on the history."""
    most_transmissible = greatest(state.values.transmissibility)
    for k in range(setup.clusters.n):
        patches = setup.tree.patches[patch_range(setup, k)]
        total = most = 0.0
        for patch in patches:
            bound = _expected_far_bound(setup, state, k, patch)
            total += bound
            most = max(most, bound)
        rate = _PICKS / (most_transmissible * max(total / len(patches), most / _BUSIEST))
        state.links.rate[k] = rate if rate < np.inf else 0.0


@subroutine(allocates=False, inline=True)
def has_room_for_links(state: State) -> bool:
    """Whether half of the list is still free, which is far more than one move needs."""
    links = state.links.links
    return 2 * links.n[0] <= len(links.source)


@subroutine(allocates=False)
def _add_link(state: State, source: int, target: int) -> None:
    links = state.links.links
    number = links.n[0]
    if number == len(links.source):
        state.far.is_unbounded[0] = True
        return
    links.n[0] += 1
    links.source[number] = source
    links.target[number] = target
    links.status[number] = _LIVE
    links.next_of_source[number] = links.first_of_source[source]
    links.next_of_target[number] = links.first_of_target[target]
    links.first_of_source[source] = number
    links.first_of_target[target] = number
    state.links.contacts.n_links[target] += 1


@subroutine(allocates=False)
def link(setup: Setup, state: State, i: int, source: int, step: int, rng: np.random.Generator) -> None:
    """Link the far contact that i received at a step to its source, and to a sample of the other infectious."""
    contacts, slots = state.links.contacts, state.slots
    k, patch = setup.individuals.cluster[i], setup.individuals.patch[i]
    contacts.step[i] = step
    contacts.slot[i] = setup.tree.first_slot[patch] + contacts.n_in_node[patch]
    contacts.individual[contacts.slot[i]] = i
    count_in_nodes(setup, contacts.n_in_node, patch, 1)
    _add_link(state, source, i)

    line_length, most = lay_out_far(setup, state, i), state.far.most_transmissible[k]
    spacing = 1 / (state.links.rate[k] * most)
    q, point = 0, spacing * rng.standard_exponential()
    if line_length / spacing > MOST_PICKS:
        state.far.is_unbounded[0] = True
        return
    while point < line_length:
        q, slot = pick_far(setup, state, i, q, point)
        point += spacing * rng.standard_exponential()
        if (slots.infectious_start[slot] <= step) & (step < slots.infectious_end[slot]):
            transmissibility = slots.transmissibility[slot]
            if setup.has.changing_weights:
                transmissibility = transmissibility_at(setup, state, state.active.individual[slot], step)
            least = rng.random() * state.far.node_bound[q] * most / transmissibility
            if kernel_exceeds(setup, state, i, slot, step, least):
                _add_link(state, state.active.individual[slot], i)


@subroutine(allocates=False)
def unlink(setup: Setup, state: State, i: int, rng: np.random.Generator) -> int:
    """Remove the links of i's contact, and give one of the linked, chosen uniformly, as its source."""
    links, contacts, patch = state.links.links, state.links.contacts, setup.individuals.patch[i]
    source, n_to_pass = NOBODY, int(rng.random() * contacts.n_links[i])
    number = links.first_of_target[i]
    while number != NOBODY:
        if links.status[number] == _LIVE:
            links.status[number] = _LAPSED
            if n_to_pass == 0:
                source = as_int(links.source[number])
            n_to_pass -= 1
        number = links.next_of_target[number]
    links.first_of_target[i] = NOBODY
    contacts.n_links[i] = 0

    # The patch's last linked contact fills the gap.
    count_in_nodes(setup, contacts.n_in_node, patch, -1)
    last = contacts.individual[setup.tree.first_slot[patch] + contacts.n_in_node[patch]]
    contacts.individual[contacts.slot[i]] = last
    contacts.slot[last] = contacts.slot[i]
    return source


@subroutine(allocates=False, inline=True)
def link_all(setup: Setup, state: State, rng: np.random.Generator) -> bool:
    """Link the far contacts, before the histories move. It gives False if it needs more room to finish.

    Each individual has at most one linked contact: its far infection, or the first listed of its recent far contacts.
    Any other recent contact simply needs its source to stay infectious at its step.
    """
    history, recent, contacts = state.history, state.recent, state.recent.contacts
    first_link = state.links.links.first_of_target
    _set_link_rates(setup, state)
    list_active(setup, state)
    for k in range(setup.clusters.n):
        for i in state.active.by_cluster[cluster_range(setup, state, k)]:
            if history.far_source[i] != NOBODY and first_link[i] == NOBODY and has_room_for_links(state):
                link(setup, state, i, history.far_source[i], history.infected[i], rng)
    for q in range(contacts.n[0]):
        source, i, step = as_int(contacts.source[q]), as_int(contacts.target[q]), as_int(contacts.step[q])
        if source == NOBODY or contacts.status[q] == LINKED or not has_room_for_links(state):
            continue
        if first_link[i] == NOBODY and not are_near(setup, i, source):
            contacts.status[q] = LINKED
            link(setup, state, i, source, step, rng)
        else:
            recent.needed_first[source] = min(recent.needed_first[source], step)
            recent.needed_last[source] = max(recent.needed_last[source], step)
    return has_room_for_links(state)


@subroutine(allocates=False, inline=True)
def unlink_all(setup: Setup, state: State, rng: np.random.Generator) -> None:
    """Give every linked contact a single source again, after the histories have moved."""
    contacts, links = state.recent.contacts, state.links.links
    for q in range(contacts.n[0]):
        if contacts.status[q] == LINKED:
            contacts.source[q] = unlink(setup, state, as_int(contacts.target[q]), rng)
            contacts.status[q] = KEPT
    for number in range(links.n[0]):
        links.first_of_source[links.source[number]] = NOBODY
        if links.status[number] == _LIVE:
            i = as_int(links.target[number])
            state.history.far_source[i] = unlink(setup, state, i, rng)
    links.n[0] = 0


@subroutine(allocates=False, inline=True)
def _offer(state: State, target: int) -> None:
    offers = state.links.offers
    if offers.n[0] == len(offers.target):
        state.far.is_unbounded[0] = True
    else:
        offers.target[offers.n[0]] = target
        offers.n[0] += 1


@subroutine(allocates=False, inline=True)
def _offer_new(setup: Setup, state: State, j: int, since: int, until: int, rng: np.random.Generator) -> None:
    """Draw the links that j has at the steps, from `since` to `until`, in which it is not now infectious."""
    contacts = state.links.contacts
    start, end = state.history.infectious_start[j], state.history.infectious_end[j]
    _, most = greatest_weights(setup, state, j)
    rate = state.links.rate[setup.individuals.cluster[j]] * most
    point = rng.standard_exponential()
    if not rate > 0:
        return
    for q, node in enumerate(setup.neighbourhoods.nodes[far_range(setup, j)]):
        bound, n = state.far.node_bound[q], contacts.n_in_node[node]
        while point < n * rate * bound:
            rank = min(int(point / (rate * bound)), n - 1)
            i = contacts.individual[slot_by_rank(setup, contacts.n_in_node, node, rank)]
            point += rng.standard_exponential()
            step = contacts.step[i]
            is_wanted = (since <= step) & (step <= until) & ((step < start) | (end <= step))
            if not is_wanted:
                continue
            least = rng.random() * bound * most / state.scratch.own.transmissibility[step]
            if kernel_exceeds(setup, state, j, state.active.slot[i], step, least):
                _offer(state, i)
        point -= n * rate * bound  # What is left over is still exponential.


@subroutine(allocates=False, inline=True)
def offer_links(
    setup: Setup, state: State, j: int, since: int, until: int, rng: np.random.Generator
) -> tuple[int, int]:
    """Withdraw j's links, and offer them to it again with those that it would have at other steps.

    It gives the first and last steps at which a contact has no other link, so that j must be infectious then.
    It must follow `note_own_weights` and `lay_out_far`.
    """
    links, contacts, offers = state.links.links, state.links.contacts, state.links.offers
    number = links.first_of_source[j]
    links.first_of_source[j] = NOBODY
    while number != NOBODY:
        if links.status[number] == _LIVE:
            links.status[number] = _WITHDRAWN
            contacts.n_links[links.target[number]] -= 1
            _offer(state, as_int(links.target[number]))
        number = links.next_of_source[number]
    _offer_new(setup, state, j, since, until, rng)

    # A link takes its contact's factor from n to n + 1. One contact may be offered twice, so each is counted in turn.
    needed_first, needed_last = 2 * setup.time.n_steps, -1
    targets = offers.target[: offers.n[0]]
    for q, i in enumerate(targets):
        n_others = contacts.n_links[i]
        contacts.n_links[i] += 1
        offers.ratio[q] = 1 + 1 / max(n_others, 1)
        if n_others == 0:
            needed_first, needed_last = (
                min(needed_first, contacts.step[i]),
                max(needed_last, contacts.step[i]),
            )
    for i in targets:
        contacts.n_links[i] -= 1
    return needed_first, needed_last


@subroutine(allocates=False, inline=True)
def take_offered_links(state: State, j: int) -> None:
    """Give j the offered links that are at steps in which it is now infectious."""
    offers, history = state.links.offers, state.history
    for i in offers.target[: offers.n[0]]:
        if history.infectious_start[j] <= state.links.contacts.step[i] < history.infectious_end[j]:
            _add_link(state, j, i)
    offers.n[0] = 0


@subroutine(allocates=False, inline=True)
def offer_withdrawn_links(state: State, first_link: int) -> None:
    """To undo a move: replace the offers by the links that were withdrawn from the chain that began here."""
    links = state.links.links
    state.links.offers.n[0] = 0
    number = first_link
    while number != NOBODY:
        if links.status[number] == _WITHDRAWN:
            _offer(state, as_int(links.target[number]))
        number = links.next_of_source[number]

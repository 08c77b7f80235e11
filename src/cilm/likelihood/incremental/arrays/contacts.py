"""The arrays of the auxiliary variables. The files of `contacts/` explain them.

A list that can grow has a count `n`. Compiled code cannot make it longer, so it notes that there was too little room
and returns. `building.state.with_room` then makes more.
"""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints

N_LISTS = 2
CONTACTS, DECOYS = range(N_LISTS)
"""The two lists that `Pairs` holds, one after the other."""


class FarContacts(NamedTuple):
    """The upper bounds against which far contacts are drawn by thinning."""

    kernel_bound: Floats
    """By cluster and bin of distance, a bound on the kernel there and beyond."""
    most_susceptible: Floats
    most_transmissible: Floats
    """By cluster, bounds on S and T among the active."""
    most_susceptible_site: Floats
    """By cluster, a bound on S among everyone."""
    node_bound: Floats
    """By far node of the individual in hand: a bound on the kernel between it and anyone there."""
    cumulative_bound: Floats
    """By the same nodes, the running sum of that bound times the number who are active there."""
    n_candidates: Ints
    """By individual, about how many candidates for its far source are drawn in a move."""
    is_unbounded: Bools
    """One flag, which says that a bound was too loose to be used. The fit then starts again with no far pairs."""


class Pairs(NamedTuple):
    """The far, recent or blocked contacts whose rates the parameters' density multiplies, as listed for each move."""

    n: Ints
    source: np.ndarray
    target: np.ndarray
    step: np.ndarray
    distance: Floats
    is_blocked: Bools
    """It is true of decoys too."""
    weight: Floats
    """The pair's rate over the level, at the present parameters."""
    decoy_rate: Floats
    """The rate of decoys between the pair, which is 0 unless it is blocked and there are some."""
    has_decoys: Bools
    """One value: whether decoys were drawn for this move."""
    starts: Ints
    ends: Ints
    """By list, cluster and epoch, the range of its pairs."""
    log_rates: Floats
    """By cluster, Σ log weight over its pairs that have no `decoy_rate`."""


class LinkList(NamedTuple):
    """The links, by number. Each is in two chains: that of its source, and that of its target."""

    n: Ints
    source: np.ndarray
    target: np.ndarray
    status: np.ndarray
    """One of those that `contacts/links.py` lists."""
    next_of_source: np.ndarray
    next_of_target: np.ndarray
    first_of_source: Ints
    first_of_target: Ints
    """By individual, where its chains start, or NOBODY."""


class LinkedContacts(NamedTuple):
    """The far contacts that have links. An individual receives at most one, so they are by individual."""

    step: Ints
    n_links: Ints
    slot: Ints
    """Its place in `individual`."""
    individual: Ints
    """Those who have such a contact, side by side from each patch's first slot on."""
    n_in_node: Ints
    """By node of the tree, how many of them it holds."""


class Offers(NamedTuple):
    """The contacts to which the individual in hand would be linked, if it were infectious at their steps."""

    n: Ints
    target: Ints
    ratio: Floats
    """What each link would multiply the density by."""


class Links(NamedTuple):
    """The other possible sources of each far contact. They exist only while the histories move."""

    links: LinkList
    contacts: LinkedContacts
    offers: Offers
    rate: Floats
    """By cluster, the mean number of links to a source for each unit of T · K."""


class RecentContacts(NamedTuple):
    """The contacts that marginalised individuals receive from step `recent` to the horizon."""

    n: Ints
    source: np.ndarray
    """NOBODY for the spark."""
    target: np.ndarray
    step: np.ndarray
    time: Floats
    """The step, plus how far into it the contact came."""
    status: np.ndarray
    """One of those that `contacts/recent.py` lists."""


class Recent(NamedTuple):
    """The recent infections of marginalised individuals."""

    contacts: RecentContacts
    infected: Ints
    """By individual, the step of its first contact, or n_steps."""
    first_time: Floats
    """By individual, the time of that contact."""
    needed_first: Ints
    needed_last: Ints
    """By individual, the first and last steps at which a contact with no links needs it to be infectious."""
    chance_undetected: Floats
    """By step, the chance that an infection then is not detected by the window's end."""
    is_expanded: Bools
    """One flag: whether all the contacts are listed, or only those that could not be summed out."""


class LateInfections(NamedTuple):
    """The infections from the horizon on, as they were last simulated."""

    n: Ints
    individual: Ints
    infected: Ints
    """By individual, the step, or n_steps."""

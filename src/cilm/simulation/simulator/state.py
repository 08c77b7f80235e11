"""The arrays that change as an epidemic runs. Each task has its own, and reuses them from one epidemic to the next.

Unless a shape is given, an array has an entry for each individual, in the forest's order. A number that changes
is an array of shape (1,).
"""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.compiled_model import EpidemicValues, StepValues

NOT_MADE = -1  # the result of a test that was due, of one who had been removed
SEARCH_STRIDE = 5  # the interleaved arrays of `LastSearches`

# What an individual in a ring waits for. A higher one overrides a lower.
NO_TASK = 0
VACCINATE = 1
CULL = 2


class IndexList(NamedTuple):
    """A list of individuals that can grow without allocating. Its entries are `who[: length[0]]`."""

    who: Ints
    length: Ints
    """Shape (1,)."""


class Progress(NamedTuple):
    """How far a run has come, so that it can go on after a pause. Each has the shape (1,)."""

    draw: Ints
    """The number of epidemics that are finished."""
    step: Ints
    """The number of steps that are finished in the present one."""
    has_invalid_rate: Bools
    """Whether a rate of infection was negative, or not a number."""


class Times(NamedTuple):
    """The steps of each individual's events. Those to come are drawn ahead, and infinity is never."""

    infected: Floats
    onset: Floats
    removed: Floats
    """An individual is infectious after its onset, up to and including this step."""
    known_removal: Floats
    """Removal as others see it, which a hidden period's end is not. With known times, it is `removed` itself."""
    removal_due: Floats
    """For a case, when its own wait for removal ends, even if its flock leaves or a measure removes it before."""
    period_end: Floats
    """With hidden times, when a case would stop being infectious if nobody removed it. Otherwise it is empty."""
    trigger: Floats
    """The event that control measures follow, such as detection. With known times, it is `onset` itself."""


class Weights(NamedTuple):
    """The rates of the thresholds that a source meets. They never change, so all scenarios have the same thresholds."""

    of_each: Floats
    """The highest S(i) in the simulation, or 0 for one who is left out."""
    of_node: Floats
    """Shape (nodes,): the total of each node's members."""
    most_share: Floats
    most_share_in_node: Floats
    """The highest shares of those weights that a search allows for. They are the present ones, or else all 1."""


class Susceptibles(NamedTuple):
    """Who can be infected, and how readily. The susceptibility S(i) in force is its weight times `share[i]`."""

    episode: Ints
    """The spell of unchanging covariates that each is in, or ABSENT."""
    n_changes_made: Ints
    """Shape (1,): how many of the model's `changes` of episode have come to pass."""
    is_susceptible: Bools
    """Whether each could be infected, were it present."""
    weights: Weights
    """Of those who are at risk at the start."""
    share: Floats
    """How much of its weight is in force. It is 0 while absent, and once no longer susceptible."""
    spark_weight: Floats
    """What multiplies each one's rate of infection by the spark."""
    resistance: Floats
    """How much more of that rate each can take before it is infected, as in Sellke's construction."""
    node_share: Floats
    """Shape (nodes,): at least the highest share among each node's members."""


class Cases(NamedTuple):
    """The lists that spare each step a pass over the whole population."""

    active: IndexList
    """The cases that can still affect anything: the latent, the infectious, and those that a measure will follow."""
    watched: IndexList
    """Those whom measures may follow: the active or, if they follow positive tests, the record's `noticed`."""
    infectious: IndexList
    """Those who are infectious and present in this step."""
    force: Floats
    """By place in `infectious`: the level of transmission times the transmissibility T(j)."""
    reached: IndexList
    """Those whom infection has reached in this step. They become cases at its end."""
    is_reached: Bools


class SimulatedRecord(NamedTuple):
    """What is recorded of an epidemic with hidden times. With known times, these are empty.

    The first four steps mean what they do in `RecordSoFar`.
    """

    recorded: Floats
    """It is drawn ahead, and comes to pass only if the individual is not known to be removed by then."""
    detectable: Floats
    alarm_from: Floats
    alarm_until: Floats
    due: Floats
    """When its detection falls due. If that step is closed, it is `recorded` later."""
    noticed: IndexList
    """Those who have a step in `alarm_from`."""
    results: Ints
    """Shape (visits,): 1 for a positive test, 0 for a negative one, or NOT_MADE."""


class Controlled(NamedTuple):
    """What the control measures have done to each individual."""

    culled: Bools
    """Whether it was culled in a ring."""
    vaccinated: Bools
    vaccinated_at: Floats
    """For those who are, the step at whose end that was done. Minus infinity is before the simulation."""
    zoned_until: Floats
    """The last step at which it is in a zone."""
    followed_at: Floats
    """Shape (programmes, individuals): the step at whose end a case got its ring or zone.

    It is infinity until then, and minus infinity for a case that was over before the programme began.
    """
    zone_factor: Floats
    """Shape (1,): what multiplies the rate of infection by distance within a zone, in the present step."""
    is_banned: Bools
    """Shape (networks,): whether zones stop each network's contacts in the present step."""
    outside_factor: Floats
    """Shape (1,): what multiplies the rate of infection from outside, in the present step."""


class Restocked(NamedTuple):
    """Those who have come back by restocking. See `restocking.py`."""

    returned: IndexList
    is_replaced: Bools
    """Whether a new individual has taken the place of one that was removed. It takes over its entry in every array."""
    was_infected: Bools
    """For those who are replaced, whether the one before was infected in the simulation."""
    earlier_followed_at: Floats
    """For those who are replaced, `Controlled.followed_at` of the one before, whose zone may still stand."""
    weights: Weights
    """Of those who are replaced and were not at risk at the start. Apart, they move nobody else's thresholds."""


class WaitingList(NamedTuple):
    """Those in rings who wait for a team. They go by `priority`, `since` and `squared_distance`, least first."""

    waiting: IndexList
    task: np.ndarray
    """What each waits for: NO_TASK, VACCINATE or CULL."""
    priority: Floats
    since: Floats
    """The step at which each joined."""
    squared_distance: Floats
    """To the nearest case whose ring holds it."""
    programme: Ints
    """Whose teams each waits for."""
    risk: Floats
    """The sum of S(i) · T(j) · K(distance) over the cases whose rings hold it, if any queue goes by that."""
    n_served: Ints
    """Shape (programmes,): how many of its last round's capacity each has used ahead of time."""


class Kernels(NamedTuple):
    """The kernels in force: none, one for all, or one for each cluster."""

    parameters: Floats
    """Shape (kernels, parameters): those for which each table was filled."""
    tables: Floats
    """Shape (kernels, 2, bins): upper bounds on each kernel by distance, as in `likelihood/kernel_bounds.py`."""
    values: Floats
    """Room to run the kernel's tape at a distance."""
    lower_values: Floats
    upper_values: Floats
    """Room to run it on intervals of distance."""


class Proposals(NamedTuple):
    """Infectious contacts by distance that are proposed for the steps of a block. See `distance.py`.

    The arrays are a ring buffer, whose length is a power of 2. The newest entries overwrite the oldest.
    """

    target: Ints
    place_in_block: Ints
    force_needed: Floats
    """The contact is accepted if the source's force, times the target's share at that step, is above this."""
    n_made: Ints
    """Shape (1,): how many have ever been proposed."""


class LastSearches(NamedTuple):
    """For each source, where the proposals from its last searches of the tree are, and whether they are valid.

    The first five are interleaved, and have `n_blocks` entries for each source, which its blocks take in turn.
    """

    first_proposal: Ints
    end_proposal: Ints
    block: Ints
    force_bound: Floats
    """The highest force that the search allowed for."""
    version: Ints
    """The value of `current_version` at the time, or of `shared_version` for a search that scenarios share."""
    n_blocks: int
    """It is 1 if no search is shared."""
    current_version: Ints
    """Shape (1,). It goes up whenever a kernel changes or anyone's share may have risen, which voids a search."""
    shared_version: Ints
    """Shape (1,). It is below 0, and goes down whenever a kernel changes or another epidemic begins."""
    shared_until: Ints
    """Shape (1,). Once so many proposals have ever been made, this epidemic starts no more shared searches."""
    shared_weights: Weights
    """The weights of those at risk at the start, with every share taken as 1."""


class Centroids(NamedTuple):
    """The mean position of each cluster's infectious, for a spark that follows them. Shape (clusters,)."""

    x: Floats
    y: Floats
    n_infectious: Floats


class Scratch(NamedTuple):
    """Room for searches of the forest. Nothing in it outlasts one search."""

    nodes: Ints
    """Shape (nodes + 2,): those that are still to be opened."""
    thresholds: Floats
    """The same shape: the lowest threshold in each of them."""
    nearby: Ints
    """Those found in a ring or a zone."""


class Epidemic(NamedTuple):
    """The whole state of one simulated epidemic."""

    progress: Progress
    keys: np.ndarray
    """Shape (purposes,): the keys of its random numbers."""
    times: Times
    susceptibles: Susceptibles
    cases: Cases
    record: SimulatedRecord
    controlled: Controlled
    restocked: Restocked
    queue: WaitingList
    epidemic_values: EpidemicValues
    step_values: StepValues
    centroids: Centroids
    kernels: Kernels
    proposals: Proposals
    searches: LastSearches
    scratch: Scratch

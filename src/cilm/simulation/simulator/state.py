"""The arrays that change as an epidemic runs. Each task has its own, and reuses them from one epidemic to the next.

Unless a shape is given, an array has an entry for each individual, in the forest's order. A number that changes
is an array of shape (1,).
"""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CompiledModel, EpidemicValues, StepValues
from cilm.simulation.simulator.forest import NO_PARENT, Forest, update_maximum
from cilm.simulation.simulator.interleaved import interleaved
from cilm.simulation.simulator.random_numbers import N_PURPOSES, uniform
from cilm.simulation.start import EXACT, Surveillance

NOT_MADE = -1  # the result of a test that was due, of one who had been removed
SEARCH_STRIDE = 5  # the interleaved arrays of `LastSearches`
_BLOCKS_SHARED = 4  # of each source, whose searches are kept for other scenarios. It is a power of 2.
_ROOM_TO_SHARE = 16  # times the usual room for proposals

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


def make_epidemic(
    model: CompiledModel, surveillance: Surveillance, n_programmes: int = 0, shares_searches: bool = False
) -> Epidemic:
    """Allocate the state. Each epidemic fills it in as it begins.

    With `shares_searches`, searches are kept for the same epidemic's other scenarios, if those are run next.
    """
    size, n_nodes = len(model.forest.order), len(model.forest.nodes.parent)
    n_clusters = model.forest.n_clusters
    epidemic_values = EpidemicValues(*model.each_epidemic.fresh_values())
    step_values = StepValues(*model.each_step.fresh_values())
    record = _make_record(len(surveillance.so_far.recorded), len(surveillance.visits.who))
    active = _empty_list(size)
    share, node_share = np.empty(size), np.zeros(n_nodes)
    weights = Weights(np.empty(size), np.empty(n_nodes), share, node_share)
    return Epidemic(
        progress=Progress(draw=_counter(), step=_counter(), has_invalid_rate=np.zeros(1, bool)),
        keys=np.zeros(N_PURPOSES, np.uint64),
        times=_make_times(size, surveillance.kind == EXACT),
        susceptibles=Susceptibles(
            episode=np.empty(size, np.int64),
            n_changes_made=_counter(),
            is_susceptible=np.empty(size, bool),
            weights=weights,
            share=share,
            spark_weight=np.empty(size),
            resistance=np.zeros(size),
            node_share=node_share,
        ),
        cases=Cases(
            active=active,
            watched=record.noticed if surveillance.follows_positives else active,
            infectious=_empty_list(size),
            force=np.empty(size),
            reached=_empty_list(size),
            is_reached=np.zeros(size, bool),
        ),
        record=record,
        controlled=Controlled(
            culled=np.empty(size, bool),
            vaccinated=np.empty(size, bool),
            vaccinated_at=np.empty(size),
            zoned_until=np.empty(size),
            followed_at=np.empty((n_programmes, size)),
            zone_factor=np.ones(1),
            is_banned=np.zeros(len(epidemic_values.network_weights), bool),
            outside_factor=np.ones(1),
        ),
        restocked=Restocked(
            returned=_empty_list(size),
            is_replaced=np.zeros(size, bool),
            was_infected=np.empty(size, bool),
            earlier_followed_at=np.empty((n_programmes, size)),
            weights=weights._replace(of_each=np.zeros(size), of_node=np.zeros(n_nodes)),
        ),
        queue=WaitingList(
            waiting=_empty_list(size),
            task=np.empty(size, np.int8),
            **interleaved(size, priority=float, since=float, squared_distance=float),
            programme=np.empty(size, np.int32),
            risk=np.empty(size),
            n_served=np.zeros(n_programmes, np.int64),
        ),
        epidemic_values=epidemic_values,
        step_values=step_values,
        centroids=Centroids(
            x=np.empty(n_clusters), y=np.empty(n_clusters), n_infectious=np.empty(n_clusters)
        ),
        kernels=_make_kernels(model, len(step_values.kernel_parameters)),
        proposals=make_proposals((1 << size.bit_length()) * (_ROOM_TO_SHARE if shares_searches else 1)),
        searches=_make_searches(weights, shares_searches),
        scratch=Scratch(
            nodes=np.empty(n_nodes + 2, np.int64),
            thresholds=np.empty(n_nodes + 2),
            nearby=np.empty(size, np.int64),
        ),
    )


def make_proposals(room: int) -> Proposals:
    """`room` must be a power of 2. With too little, searches are repeated, and the epidemics stay the same."""
    return Proposals(
        target=np.empty(room, np.int64),
        place_in_block=np.empty(room, np.int64),
        force_needed=np.empty(room),
        n_made=_counter(),
    )


def _make_searches(weights: Weights, are_shared: bool) -> LastSearches:
    size, n_blocks = len(weights.of_each), _BLOCKS_SHARED if are_shared else 1
    if are_shared:
        weights = weights._replace(most_share=np.ones(size), most_share_in_node=np.ones(len(weights.of_node)))
    return LastSearches(
        **interleaved(
            size * n_blocks,
            first_proposal=np.int64,
            end_proposal=np.int64,
            block=np.int64,
            force_bound=float,
            version=np.int64,
        ),
        n_blocks=n_blocks,
        current_version=_counter(),
        shared_version=_counter(),
        shared_until=_counter(),
        shared_weights=weights,
    )


def _counter() -> Ints:
    return np.zeros(1, np.int64)


def _empty_list(room: int) -> IndexList:
    return IndexList(np.empty(room, np.int64), _counter())


def _make_times(size: int, are_known: bool) -> Times:
    onset, removed = np.empty(size), np.empty(size)
    return Times(
        infected=np.empty(size),
        onset=onset,
        removed=removed,
        known_removal=removed if are_known else np.empty(size),
        removal_due=np.empty(size),
        period_end=np.empty(0 if are_known else size),
        trigger=onset if are_known else np.empty(size),
    )


def _make_record(size: int, n_visits: int) -> SimulatedRecord:
    return SimulatedRecord(
        recorded=np.empty(size),
        detectable=np.empty(size),
        alarm_from=np.empty(size),
        alarm_until=np.empty(size),
        due=np.empty(size),
        noticed=_empty_list(size),
        results=np.empty(n_visits, np.int64),
    )


def _make_kernels(model: CompiledModel, n_parameters_in_all: int) -> Kernels:
    """NaN marks the tables as not yet filled."""
    n_kernels, bounds = model.n_kernels, model.bounds
    return Kernels(
        parameters=np.full((n_kernels, n_parameters_in_all // max(n_kernels, 1)), np.nan),
        tables=np.full((n_kernels, 2, len(bounds.near)), np.nan),
        values=bounds.blank.copy(),
        lower_values=bounds.blank.copy(),
        upper_values=bounds.blank.copy(),
    )


@subroutine(allocates=False, inline=True)
def append(listed: IndexList, i: int) -> None:
    listed.who[listed.length[0]] = i
    listed.length[0] += 1


@subroutine(allocates=False, inline=True)
def is_replaced(state: Epidemic, i: int) -> bool:
    """Whether restocking has put a new individual in the place of i. Until there is any, no array is read."""
    return state.restocked.returned.length[0] > 0 and state.restocked.is_replaced[i]


@subroutine(allocates=False, inline=True)
def identity(state: Epidemic, i: int) -> int:
    """The number by which an individual's random numbers are looked up. A replacement has its own."""
    return i + len(state.times.infected) * is_replaced(state, i)


@subroutine(allocates=False, inline=True)
def own_uniform(state: Epidemic, purpose: int, i: int) -> float:
    """An individual's uniform number for one purpose."""
    return uniform(state.keys[purpose], identity(state, i))


@subroutine(allocates=False, inline=True)
def weight_of(state: Epidemic, i: int) -> float:
    """An individual's highest S(i) in the simulation, from whichever of the two sets of weights holds it."""
    weight = state.susceptibles.weights.of_each[i]
    return weight if weight > 0 else state.restocked.weights.of_each[i]


@subroutine(allocates=False)
def set_susceptibility(forest: Forest, state: Epidemic, i: int, share: float, spark_weight: float) -> None:
    """Change how readily an individual is infected, and keep the bounds of the nodes above it up to date."""
    susceptibles = state.susceptibles
    has_risen = share > susceptibles.share[i]
    susceptibles.share[i] = share
    susceptibles.spark_weight[i] = spark_weight
    if len(state.kernels.tables) == 0:  # Only spread by distance reads the nodes.
        return
    node = forest.leaf[i]
    if has_risen:
        while node != NO_PARENT and susceptibles.node_share[node] < share:
            susceptibles.node_share[node] = share
            node = forest.nodes.parent[node]
        return
    while node != NO_PARENT and update_maximum(
        forest.nodes, susceptibles.share, susceptibles.node_share, node
    ):
        node = forest.nodes.parent[node]


@subroutine(allocates=False, inline=True)
def end_susceptibility(forest: Forest, state: Epidemic, i: int) -> None:
    """Put an individual beyond infection for good, as it is infected, culled or protected."""
    state.susceptibles.is_susceptible[i] = False
    set_susceptibility(forest, state, i, 0.0, 0.0)


@subroutine(allocates=False, inline=True)
def remove(times: Times, i: int, step: float) -> None:
    """Remove an individual at a step, for all to see, unless it is removed sooner."""
    times.known_removal[i] = min(times.known_removal[i], step)
    times.removed[i] = min(times.removed[i], step)


@subroutine(allocates=False, inline=True)
def reach(state: Epidemic, i: int) -> None:
    """Note that infection has reached an individual in this step, so that no other source tries it."""
    append(state.cases.reached, i)
    state.cases.is_reached[i] = True
    state.susceptibles.share[i] = 0.0

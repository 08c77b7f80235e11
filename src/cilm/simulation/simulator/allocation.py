"""Making room for the state of a simulated epidemic."""

import numpy as np

from cilm.runtime.arrays import Ints
from cilm.simulation.compiled_model import CompiledModel, EpidemicValues, StepValues
from cilm.simulation.simulator.interleaved import interleaved
from cilm.simulation.simulator.random_numbers import N_PURPOSES
from cilm.simulation.simulator.state import (
    Cases,
    Centroids,
    Controlled,
    Epidemic,
    IndexList,
    Kernels,
    LastSearches,
    Progress,
    Proposals,
    Restocked,
    Scratch,
    SimulatedRecord,
    Susceptibles,
    Times,
    WaitingList,
    Weights,
)
from cilm.simulation.start import EXACT, Surveillance

_BLOCKS_SHARED = 4  # of each source, whose searches are kept for other scenarios. It is a power of 2.
_ROOM_TO_SHARE = 16  # times the usual room for proposals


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

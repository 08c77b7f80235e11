"""The pressures and exposures that come through the contacts of networks. These are few, and are all summed."""

from cilm.likelihood.incremental.active_set import cluster_range, is_near_case, slot_of
from cilm.likelihood.incremental.arrays.setup import Edges, Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.weights import (
    add_to_class,
    s_class_at,
    susceptibility_at,
    t_class_at,
    transmissibility_at,
)
from cilm.runtime.compiled import subroutine


@subroutine(allocates=False, inline=True)
def open_steps(edges: Edges, edge: int, start: int, end: int) -> tuple[int, int]:
    """Of the steps from `start` until before `end`, the start and end of those in which a contact holds."""
    return max(start, edges.opens[edge]), min(end, edges.closes[edge])


@subroutine(allocates=False, inline=True)
def contact_weight(state: State, edges: Edges, edge: int) -> float:
    """What a contact adds to the kernel between its two ends."""
    return state.values.network[edges.network[edge]] * edges.weight[edge]


@subroutine(allocates=False, inline=True)
def _steps_at_risk(setup: Setup, state: State, j: int, edge: int) -> tuple[int, int]:
    """The start and end of the steps in which a contact from j bears on its target's escapes or infection."""
    history, i = state.history, setup.edges_out.other[edge]
    risk_end = history.risk_end[i] + 1 if is_near_case(state, i) else history.risk_end[i]
    end = min(history.infectious_end[j], setup.time.horizon, risk_end)
    return open_steps(setup.edges_out, edge, history.infectious_start[j], end)


@subroutine(allocates=False, inline=True)
def sum_networks(setup: Setup, state: State, k: int) -> None:
    """Add the contacts of one cluster's sources to the cases' pressures and the cells' exposures."""
    edges = setup.edges_out
    for j in state.active.by_cluster[cluster_range(setup, state, k)]:
        for edge in range(edges.starts[j], edges.starts[j + 1]):
            i, weight = edges.other[edge], contact_weight(state, edges, edge)
            start, end = _steps_at_risk(setup, state, j, edge)
            for t in range(start, end):
                transmissibility = transmissibility_at(setup, state, j, t)
                if t == state.history.risk_end[i]:
                    state.cases.pressure[slot_of(state, i)] += transmissibility * weight
                else:
                    state.cells.exposure[k, t] += (
                        susceptibility_at(setup, state, i, t) * transmissibility * weight
                    )


@subroutine(allocates=False, inline=True)
def differentiate_networks(setup: Setup, state: State, k: int) -> None:
    """Pass derivatives back through `sum_networks`, to S, T and the networks' weights."""
    edges, cases, d_values = setup.edges_out, state.cases, state.d_values
    for j in state.active.by_cluster[cluster_range(setup, state, k)]:
        for edge in range(edges.starts[j], edges.starts[j + 1]):
            i, weight = edges.other[edge], contact_weight(state, edges, edge)
            start, end = _steps_at_risk(setup, state, j, edge)
            for t in range(start, end):
                transmissibility = transmissibility_at(setup, state, j, t)
                if t == state.history.risk_end[i]:
                    d_pressure = cases.d_rate[slot_of(state, i)] * cases.scale[slot_of(state, i)]
                else:
                    level = state.cells.level[k, t]
                    d_pressure = -susceptibility_at(setup, state, i, t) * level
                    d_susceptibility = -transmissibility * weight * level
                    add_to_class(d_values.susceptibility, s_class_at(setup, i, t), d_susceptibility)
                d_values.network[edges.network[edge]] += transmissibility * edges.weight[edge] * d_pressure
                add_to_class(d_values.transmissibility, t_class_at(setup, j, t), weight * d_pressure)

"""Whom infection reaches in one step: by the spark, along networks, and by distance.

An individual escapes with probability exp(−rate), and its rate is a sum of terms. That is the chance of escaping
each term in turn, so each route and each source is tried on its own, against an exponential threshold. The
thresholds are the same in every scenario.
"""

import numpy as np

from cilm.runtime.arrays import as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import CONSTANT_SPARK, NO_SPARK, CompiledModel, Contacts
from cilm.simulation.simulator.distance import spread_by_distance
from cilm.simulation.simulator.individuals import identity, reach, weight_of
from cilm.simulation.simulator.random_numbers import CONTACT, uniform
from cilm.simulation.simulator.state import Epidemic
from cilm.simulation.simulator.thresholds import draw_threshold, source_key
from cilm.simulation.simulator.zones import is_banned, zone_factor

_BATCH = 512  # individuals who are tried against the spark together


@subroutine(allocates=False)
def transmit(model: CompiledModel, state: Epidemic, block_length: int, t: int) -> None:
    """List in `state.cases.reached` those whom infection reaches in step t."""
    if model.spark != NO_SPARK:
        _spread_by_spark(model, state, t)
    if len(model.contacts.target):
        _spread_by_contact(model.contacts, state, t)
    if model.n_kernels:
        spread_by_distance(model, state, block_length, t)


@subroutine(allocates=False)
def _spread_by_spark(model: CompiledModel, state: Epidemic, t: int) -> None:
    """Wear down each individual's resistance by its rate from the spark. Infection reaches it when none is left."""
    values, nodes, n_clusters = state.step_values, model.forest.nodes, model.forest.n_clusters
    spark_weight, resistance = state.susceptibles.spark_weight, state.susceptibles.resistance
    is_from_outside = model.spark == CONSTANT_SPARK
    for k in range(n_clusters):
        pressure = state.controlled.outside_factor[0]
        if not is_from_outside:
            pressure = 0.0
            for other in range(n_clusters):
                if other != k and values.loads[other] > 0:
                    pressure += values.spark_strength[other] * values.spark_decay[k * n_clusters + other]
        pressure *= values.spark_level[k]
        state.progress.has_invalid_rate[0] |= not pressure >= 0
        if not pressure > 0:
            continue
        # Zones cut spread between clusters, which is by distance, and not infection from outside.
        is_zoned = not is_from_outside and state.controlled.zone_factor[0] < 1
        for first in range(nodes.first_member[k], nodes.end_member[k], _BATCH):
            batch = range(np.uint64(first), np.uint64(min(first + _BATCH, nodes.end_member[k])))
            # Few are reached, so they are only counted at first, in a loop that can vectorise.
            n_reached = 0
            for i in batch:
                factor = zone_factor(state.controlled, as_int(i), t) if is_zoned else 1.0
                is_at_risk, rate = spark_weight[i] > 0, pressure * spark_weight[i] * factor
                resistance[i] -= rate if is_at_risk else 0.0
                n_reached += is_at_risk & (resistance[i] < 0)
            if n_reached:
                for i in batch:
                    if spark_weight[i] > 0 and resistance[i] < 0:
                        reach(state, as_int(i))


@subroutine(allocates=False)
def _spread_by_contact(contacts: Contacts, state: Epidemic, t: int) -> None:
    """Try each edge that leads from one of the infectious in step t."""
    cases, susceptibles = state.cases, state.susceptibles
    network_weights = state.epidemic_values.network_weights
    for place in range(cases.infectious.length[0]):
        j = cases.infectious.who[place]
        key = source_key(state.keys[CONTACT], identity(state, j), t - as_int(state.times.onset[j]))
        for edge in range(contacts.starts[j], contacts.starts[j + 1]):
            i, network = contacts.target[edge], contacts.network[edge]
            share = susceptibles.share[i]
            if share > 0 and contacts.first[edge] <= t <= contacts.last[edge]:
                pressure = cases.force[place] * share * network_weights[network] * contacts.weight[edge]
                threshold = draw_threshold(0.0, weight_of(state, i), pressure, uniform(key, edge))
                if threshold < pressure and not is_banned(state.controlled, network, j, i, t):
                    reach(state, i)

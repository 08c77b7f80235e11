"""Restocking: at one step, the culled and the empty come back, and are at risk again.

One that has been culled is *replaced*. What became of it is counted, and a new individual with the same covariates
takes over its entry in every array, and stays to the end. One that is only away comes back early, and later leaves
as its spells say. Under clean restocking, an empty farm gets its next flock early if it has one to come, and
otherwise its last is replaced.
"""

import math

import numpy as np

from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import NO_FLOCK, CompiledModel
from cilm.simulation.control.policy import Policy
from cilm.simulation.simulator.counting import count_individual, is_new_case
from cilm.simulation.simulator.forest import update_total
from cilm.simulation.simulator.individuals import append, own_uniform
from cilm.simulation.simulator.random_numbers import SPARK
from cilm.simulation.simulator.rates import enter_episode
from cilm.simulation.simulator.response import awaits_ring_or_zone
from cilm.simulation.simulator.rings import unlist_idle
from cilm.simulation.simulator.state import NO_TASK, Epidemic, IndexList
from cilm.simulation.start import Start
from cilm.simulation.tally import Tally


@subroutine(allocates=False)
def forget_restocking(state: Epidemic) -> None:
    """As an epidemic begins, undo any restocking of the one before."""
    restocked = state.restocked
    for i in restocked.returned.who[: restocked.returned.length[0]]:
        restocked.is_replaced[i] = False
        restocked.weights.of_each[i] = 0.0
    restocked.returned.length[0] = 0


@subroutine(allocates=False)
def restock(
    policy: Policy, model: CompiledModel, start: Start, state: Epidemic, tally: Tally, row: int, t: int
) -> None:
    """Bring back those who are culled or empty at step t, so that they are at risk from that step on."""
    returned = state.restocked.returned
    if len(model.flocks.previous):
        _list_for_empty_farms(policy, model, start, state, t)
    else:
        for i in range(len(state.times.infected)):
            if _is_culled(policy, model, start, state, i, t):
                _list_unless_awaited(policy, state, i, t)
            elif state.susceptibles.episode[i] == ABSENT:
                append(returned, i)

    for i in returned.who[: returned.length[0]]:
        has_left = len(model.flocks.departure) > 0 and model.flocks.departure[i] < t
        if has_left or _is_culled(policy, model, start, state, i, t):
            count_individual(model, start, policy, state, tally, row, i)
            _replace(start, state, i)
    _unlist_replaced(state, state.cases.active)
    _unlist_replaced(state, state.record.noticed)
    unlist_idle(state.queue)
    _weigh_replaced(model, start, state)
    _enter_latest_episodes(model, state)
    state.searches.current_version[0] += 1


@subroutine(allocates=False, inline=True)
def _is_culled(policy: Policy, model: CompiledModel, start: Start, state: Epidemic, i: int, t: int) -> bool:
    """Whether an individual was removed before step t, and did not just come to the end of a declared period."""
    removed = state.times.known_removal[i]
    has_run_its_course = removed >= state.times.onset[i] + start.stages.longest_period
    return removed < t and not (has_run_its_course and policy.restocking.recovers[model.forest.order[i]])


@subroutine(allocates=False, inline=True)
def _list_unless_awaited(policy: Policy, state: Epidemic, i: int, t: int) -> None:
    """List one to be replaced, unless it is a case whose own ring or zone is still to come."""
    if not awaits_ring_or_zone(policy, state.times, i, t):
        append(state.restocked.returned, i)


@subroutine(allocates=False)
def _list_for_empty_farms(
    policy: Policy, model: CompiledModel, start: Start, state: Epidemic, t: int
) -> None:
    """For each farm that has no flock at step t, list its next flock, or its last if none is to come."""
    place, flocks = model.forest.place, model.flocks
    is_settled = False
    for number, i in enumerate(place):  # The outbreak has its flocks in order of farm, and then of time.
        if flocks.previous[i] == NO_FLOCK:
            is_settled = False
        if is_settled:
            continue
        if flocks.departure[i] >= t and not _is_culled(policy, model, start, state, i, t):
            is_settled = True
            if state.susceptibles.episode[i] == ABSENT:
                append(state.restocked.returned, i)
        elif number + 1 == len(place) or flocks.previous[place[number + 1]] == NO_FLOCK:
            _list_unless_awaited(policy, state, i, t)


@subroutine(allocates=False)
def _replace(start: Start, state: Epidemic, i: int) -> None:
    """Put one that is uninfected, unvaccinated and unknown to every measure in the place of an individual."""
    times, record, controlled, restocked = state.times, state.record, state.controlled, state.restocked
    restocked.is_replaced[i] = True
    restocked.was_infected[i] = is_new_case(start, state, i)
    times.infected[i] = times.onset[i] = times.trigger[i] = np.inf
    times.removed[i] = times.known_removal[i] = times.removal_due[i] = np.inf
    if len(record.recorded):
        times.period_end[i] = record.recorded[i] = record.due[i] = record.detectable[i] = np.inf
        record.alarm_from[i] = record.alarm_until[i] = np.inf
    controlled.culled[i] = controlled.vaccinated[i] = False
    for programme in range(len(controlled.followed_at)):
        restocked.earlier_followed_at[programme, i] = controlled.followed_at[programme, i]
        controlled.followed_at[programme, i] = np.inf
    state.queue.task[i] = NO_TASK
    state.susceptibles.is_susceptible[i] = True
    state.susceptibles.resistance[i] = -math.log(1 - own_uniform(state, SPARK, i))


@subroutine(allocates=False)
def _unlist_replaced(state: Epidemic, listed: IndexList) -> None:
    n_kept = 0
    for i in listed.who[: listed.length[0]]:
        listed.who[n_kept] = i
        n_kept += not state.restocked.is_replaced[i]
    listed.length[0] = n_kept


@subroutine(allocates=False)
def _weigh_replaced(model: CompiledModel, start: Start, state: Epidemic) -> None:
    """Give each replacement that has no weight its highest susceptibility in any episode, among the second weights."""
    restocked, changes, nodes = state.restocked, model.changes, model.forest.nodes
    weight, first_weight = restocked.weights.of_each, state.susceptibles.weights.of_each
    susceptibility = state.epidemic_values.susceptibility
    for i in restocked.returned.who[: restocked.returned.length[0]]:
        if restocked.is_replaced[i] and first_weight[i] == 0:
            weight[i] = susceptibility[i]
    for change in range(len(changes.step)):
        i, episode = changes.who[change], changes.episode[change]
        is_entered = episode != ABSENT and changes.step[change] <= start.last
        if is_entered and restocked.is_replaced[i] and first_weight[i] == 0:
            weight[i] = max(weight[i], susceptibility[episode])
    for node in range(len(nodes.parent) - 1, -1, -1):  # children before their parents
        update_total(nodes, weight, restocked.weights.of_node, node)


@subroutine(allocates=False)
def _enter_latest_episodes(model: CompiledModel, state: Epidemic) -> None:
    """Make each who has returned present, with the covariates that it last had, or else with its first."""
    changes, returned, latest = model.changes, state.restocked.returned, state.scratch.nearby
    for i in returned.who[: returned.length[0]]:
        latest[i] = i
    for change in range(state.susceptibles.n_changes_made[0]):
        if changes.episode[change] != ABSENT:
            latest[changes.who[change]] = changes.episode[change]
    for i in returned.who[: returned.length[0]]:
        enter_episode(model, state, i, latest[i])

"""Working out the factors of the rate of infection, by running the model's tapes on the state of the epidemic."""

import math

import numpy as np

from cilm.calculus.machine import forward
from cilm.data.history import is_infectious
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import MOVING_CENTROIDS, CompiledModel
from cilm.simulation.control.policy import BaselineAlarm, Policy
from cilm.simulation.simulator.detection import count_noticed
from cilm.simulation.simulator.forest import cluster_of
from cilm.simulation.simulator.individuals import is_replaced, set_susceptibility, weight_of
from cilm.simulation.simulator.response import is_awaited
from cilm.simulation.simulator.state import Epidemic
from cilm.simulation.start import EXACT, Start


@subroutine(allocates=False)
def evaluate_epidemic(model: CompiledModel, point: Floats, state: Epidemic) -> None:
    """Work out the factors that depend only on the parameters, which are the first entries of `point`."""
    values, tape = state.epidemic_values, model.each_epidemic.tape
    for p in range(len(values.point)):
        values.point[p] = point[p]
        state.step_values.point[p] = point[p]
    forward(tape, values.all, 0, tape.n_main)
    is_valid = True
    for episode in range(len(values.susceptibility)):
        is_valid &= 0 <= values.susceptibility[episode] < np.inf
        is_valid &= 0 <= values.transmissibility[episode] < np.inf
        is_valid &= 0 <= values.spark_factor[episode] < np.inf
    state.progress.has_invalid_rate[0] |= not is_valid


@subroutine(allocates=False)
def evaluate_without_cases(model: CompiledModel, state: Epidemic, t: int) -> None:
    """Work out a step's factors as if nobody were infectious, and so with no alarm.

    A queue by risk needs the kernel's parameters before the first step has been evaluated.
    """
    values, tape = state.step_values, model.each_step.tape
    values.step[0] = t
    for inputs in (values.courses, values.alarm_counts, values.loads, values.centroid_distances):
        for place in range(len(inputs)):
            inputs[place] = 0.0
    forward(tape, values.all, 0, tape.n_main)


@subroutine(allocates=False)
def count_for_alarm(model: CompiledModel, start: Start, state: Epidemic, t: int) -> None:
    """Count the cases that an alarm follows in step t. They are those of the step before, so it must come first."""
    counts, active = state.step_values.alarm_counts, state.cases.active
    for k in range(len(counts)):
        counts[k] = 0.0
    if start.surveillance.kind == EXACT:
        for j in active.who[: active.length[0]]:
            was_present = state.susceptibles.episode[j] != ABSENT
            was_infectious = is_infectious(state.times.onset[j], state.times.removed[j], t - 1)
            counts[cluster_of(model.forest, j)] += was_present & was_infectious
    else:
        count_noticed(state, model.forest.cluster, counts, t - 1)


@subroutine(allocates=False)
def share_alarm(alarm: BaselineAlarm, state: Epidemic, step: int) -> None:
    """Keep the baseline's counts of a step for its scenarios or, in a scenario, use those in place of its own."""
    counts = state.step_values.alarm_counts
    for k in range(len(counts)):
        if alarm.is_baseline:
            alarm.counts[step, k] = counts[k]
        else:
            counts[k] = alarm.counts[step, k]


@subroutine(allocates=False)
def evaluate_step(
    model: CompiledModel, start: Start, policy: Policy, point: Floats, state: Epidemic, t: int
) -> None:
    """List those who are infectious in step t, and work out the factors that follow from them.

    After the parameters, `point` has the course of each route at each step, as `with_courses` lays them out.
    """
    values, tape, cases = state.step_values, model.each_step.tape, state.cases
    values.step[0] = t
    n_routes = len(values.courses)
    for route in range(n_routes):
        values.courses[route] = point[len(values.point) + (t - start.first) * n_routes + route]

    for k in range(len(values.loads)):
        values.loads[k] = 0.0
    _list_infectious(model, policy, state, t)
    if model.spark == MOVING_CENTROIDS:
        _move_centroids(model, state)
    forward(tape, values.all, 0, tape.n_main)
    for place in range(cases.infectious.length[0]):
        cases.force[place] *= values.level[cluster_of(model.forest, cases.infectious.who[place])]


@subroutine(allocates=False)
def change_episodes(model: CompiledModel, state: Epidemic, t: int) -> None:
    """Bring everyone's presence and susceptibility up to step t."""
    changes, susceptibles = model.changes, state.susceptibles
    change = susceptibles.n_changes_made[0]
    while change < len(changes.step) and changes.step[change] <= t:
        i, episode = changes.who[change], changes.episode[change]
        if episode != ABSENT or not is_replaced(state, i):  # The spell that ends was that of the one before.
            enter_episode(model, state, i, episode)
        change += 1
    susceptibles.n_changes_made[0] = change


@subroutine(allocates=False, inline=True)
def enter_episode(model: CompiledModel, state: Epidemic, i: int, episode: int) -> None:
    """Put an individual in an episode, or make it ABSENT, and give it the susceptibility that goes with that."""
    share, spark_weight = susceptibility_in(state, i, episode)
    state.susceptibles.episode[i] = episode
    state.searches.current_version[0] += share > state.susceptibles.share[i]
    set_susceptibility(model.forest, state, i, share, spark_weight)


@subroutine(allocates=False, inline=True)
def susceptibility_in(state: Epidemic, i: int, episode: int) -> tuple[float, float]:
    """An individual's `share` and `spark_weight` while it is in an episode, or is ABSENT."""
    if episode == ABSENT or not state.susceptibles.is_susceptible[i]:
        return 0.0, 0.0
    susceptibility = state.epidemic_values.susceptibility[episode]
    share = susceptibility / weight_of(state, i) if susceptibility > 0 else 0.0
    return share, state.epidemic_values.spark_factor[episode]


@subroutine(allocates=False, inline=True)
def _list_infectious(model: CompiledModel, policy: Policy, state: Epidemic, t: int) -> None:
    """List the infectious with their transmissibilities, and drop the active cases that no longer matter."""
    active, infectious, times = state.cases.active, state.cases.infectious, state.times
    isolation = state.epidemic_values.isolation[0]
    n_active = n_infectious = 0
    for j in active.who[: active.length[0]]:
        onset, removed = times.onset[j], times.removed[j]
        episode = state.susceptibles.episode[j]
        if is_infectious(onset, removed, t) and episode != ABSENT:
            transmissibility = state.epidemic_values.transmissibility[episode]
            if isolation > 0 and times.trigger[j] < t:
                transmissibility *= 1 - isolation
            state.step_values.loads[cluster_of(model.forest, j)] += transmissibility
            infectious.who[n_infectious] = j
            state.cases.force[n_infectious] = transmissibility
            n_infectious += 1
        if max(onset, t) <= removed or is_awaited(policy, times, j, t):
            active.who[n_active] = j
            n_active += 1
    active.length[0] = n_active
    infectious.length[0] = n_infectious


@subroutine(allocates=False)
def _move_centroids(model: CompiledModel, state: Epidemic) -> None:
    """Find the distances between the mean positions of the clusters' infectious.

    A cluster with nobody infectious keeps its ordinary centroid.
    """
    forest, infectious, n_clusters = model.forest, state.cases.infectious, model.forest.n_clusters
    x, y, n_infectious = state.centroids.x, state.centroids.y, state.centroids.n_infectious
    for k in range(n_clusters):
        x[k], y[k] = model.centroid_x[k], model.centroid_y[k]
        n_infectious[k] = 0.0
    for j in infectious.who[: infectious.length[0]]:
        k = cluster_of(forest, j)
        n_infectious[k] += 1
        x[k] += (forest.x[j] - x[k]) / n_infectious[k]  # a running mean
        y[k] += (forest.y[j] - y[k]) / n_infectious[k]
    distances = state.step_values.centroid_distances
    for k in range(n_clusters):
        for other in range(n_clusters):
            distances[k * n_clusters + other] = math.sqrt((x[k] - x[other]) ** 2 + (y[k] - y[other]) ** 2)

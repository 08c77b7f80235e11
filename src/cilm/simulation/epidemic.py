"""The simulator's loop over draws and steps."""

import math

import numpy as np

from cilm.calculus.machine import forward
from cilm.data.history import is_infectious
from cilm.likelihood.tabled.tree import END, START
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import compiled, subroutine
from cilm.runtime.errors import InputError
from cilm.runtime.parallel import checkpoint
from cilm.simulation import compiled_model as parts
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control import Policy
from cilm.simulation.detection import begin_record, count_noticed, count_recorded, follow_cases, make_visits
from cilm.simulation.durations import draw_duration, draw_removal
from cilm.simulation.forest import weigh
from cilm.simulation.rings import apply_rings
from cilm.simulation.start import EXACT, Start
from cilm.simulation.state import (
    DRAW,
    FAULT,
    N_ACTIVE,
    N_CHANGES,
    N_INFECTIOUS,
    N_STRUCK,
    STEP,
    Epidemic,
    Tally,
    make_epidemic,
    span,
)
from cilm.simulation.transmission import spark_cluster, spread_by_contact, spread_by_distance, update_table

_WORK_BETWEEN_CHECKPOINTS = 100_000  # in steps of one case


def run_epidemics(
    model: CompiledModel, start: Start, policy: Policy, points: Floats, rng: np.random.Generator
) -> tuple[Tally, Epidemic]:
    """One epidemic for each row of `points`, as `with_courses` gives them, and the state in which the last one ended.

    `start` and the results are in the forest's order. Progress is reported in steps.
    """
    n_draws, n_steps = len(points), start.last - start.first + 1
    tally = Tally.empty(n_draws, n_steps, len(start.infected), start.watch.kind != EXACT)
    state = make_epidemic(model, start.watch)
    points, reported = np.array(points, order="C"), 0
    while state.counters[DRAW] < n_draws:
        _advance(model, start, policy, points, state, tally, rng)
        if state.counters[FAULT]:
            raise InputError(
                "These parameters give a rate of infection that is negative, or not a number. Check their "
                "size, and that the kernel is 0 or more at every distance."
            )
        done = int(state.counters[DRAW] * n_steps + state.counters[STEP])
        checkpoint(done - reported)
        reported = done
    return tally, state


@compiled(allocates=False)
def _advance(
    model: CompiledModel,
    start: Start,
    policy: Policy,
    points: Floats,
    state: Epidemic,
    tally: Tally,
    rng: np.random.Generator,
) -> None:
    """Go on from the draw and step in the counters, for a fraction of a second."""
    counters, size, work = state.counters, len(state.weight), 0
    has_rings = max(policy.cull_radius, policy.vaccinate_radius) >= 0
    watch, hidden = start.watch, start.watch.kind != EXACT
    after_onset = np.inf if hidden else policy.period  # with hidden times, `follow_cases` applies it
    while counters[DRAW] < len(points) and work < _WORK_BETWEEN_CHECKPOINTS:
        draw, t = counters[DRAW], start.first + counters[STEP]
        if t == start.first:
            _begin(model, start, after_onset, points[draw], state, rng)
            if hidden:
                begin_record(watch, state, t, rng)
                follow_cases(watch, state, counters[N_ACTIVE], policy.period, t, rng)
        if has_rings:
            apply_rings(model.forest, state, policy, t - 1, t == start.first, rng)
        n_new = 0
        if counters[STEP] >= watch.lead_in:
            courses = state.step_values[span(model.each_step, parts.COURSES)]
            for route in range(len(courses)):
                courses[route] = points[draw, route - len(courses) * (start.last + 1 - t)]
            _take_census(model, state, policy.delay, hidden, t)
            _transmit(model, state, t, rng)
            n_new = tally.incidence[draw, t - start.first] = _admit(model, start, after_onset, state, t, rng)
        if hidden:
            follow_cases(watch, state, n_new, policy.period, start.first, rng)
            work += make_visits(watch, state, start.first, t, rng) // 16
        counters[STEP] += 1
        work += 1 + counters[N_ACTIVE] + (size + len(state.step_values)) // 256
        if t == start.last or (counters[N_ACTIVE] == 0 and model.spark != parts.CONSTANT and not hidden):
            if has_rings:
                apply_rings(model.forest, state, policy, t, np.bool_(False), rng)
            for i in range(size):
                if start.first <= state.infected[i] <= start.last:
                    tally.infections[i] += 1
                    tally.waits[i] += as_int(state.infected[i]) - start.first
                tally.culls[draw] += state.culled[i]
                tally.vaccinations[draw] += state.vaccinated[i]
            count_recorded(watch.kind, state, start.first, tally.detections[draw], tally.found)
            counters[DRAW], counters[STEP] = draw + 1, 0


@subroutine(allocates=False)
def _begin(
    model: CompiledModel,
    start: Start,
    after_onset: float,
    point: Floats,
    state: Epidemic,
    rng: np.random.Generator,
) -> None:
    formula, values = model.each_epidemic, state.epidemic_values
    for p in range(formula.parts[parts.POINT, 1]):
        values[p] = state.step_values[p] = point[p]
    forward(formula.tape, values, np.int64(0), formula.tape.n_main)
    susceptibility, spark_factor = (
        values[span(formula, parts.SUSCEPTIBILITY)],
        values[span(formula, parts.SPARK_FACTOR)],
    )
    transmissibility, n_active, sound = values[span(formula, parts.TRANSMISSIBILITY)], 0, True
    for i in range(len(susceptibility)):
        for factor in (susceptibility[i], transmissibility[i], spark_factor[i]):
            sound &= 0 <= factor < np.inf
    for i in range(len(state.weight)):
        state.episode[i], state.is_open[i] = i, start.at_risk[i]
        state.weight[i] = susceptibility[i] if start.at_risk[i] else 0.0
        state.spark_weight[i] = spark_factor[i] if start.at_risk[i] else 0.0
        onset, removed = start.onset[i], start.removed[i]
        if start.infected[i] < np.inf:
            if np.isnan(onset):
                onset = start.infected[i] + draw_duration(
                    start.stages.latent, start.first - start.infected[i], rng
                )
            if np.isnan(removed):
                removed = draw_removal(start.stages, start.infected[i], onset, float(start.first), rng)
            removed = min(removed, max(onset + after_onset, start.first - 1))
            state.active[n_active] = i
            n_active += 1
        state.infected[i], state.onset[i], state.removed[i] = start.infected[i], onset, removed
        state.culled[i], state.vaccinated[i] = False, False
    state.counters[N_ACTIVE], state.counters[N_CHANGES] = n_active, 0
    state.counters[FAULT] |= not sound
    for node in range(len(state.mass) - 1, -1, -1):
        weigh(model.forest.nodes, state.weight, state.mass, node)
    _change_episodes(model, state, start.first - 1)


@subroutine(allocates=False)
def _change_episodes(model: CompiledModel, state: Epidemic, t: int) -> None:
    """Bring everyone's presence and weights up to a step."""
    changes, formula, values = model.changes, model.each_epidemic, state.epidemic_values
    while state.counters[N_CHANGES] < len(changes.step) and changes.step[state.counters[N_CHANGES]] <= t:
        i, episode = changes.who[state.counters[N_CHANGES]], changes.episode[state.counters[N_CHANGES]]
        state.episode[i], at_risk = episode, state.is_open[i] and episode != ABSENT
        state.weight[i] = values[formula.parts[parts.SUSCEPTIBILITY, 0] + episode] if at_risk else 0.0
        state.spark_weight[i] = values[formula.parts[parts.SPARK_FACTOR, 0] + episode] if at_risk else 0.0
        _reweigh(model, state, i)
        state.counters[N_CHANGES] += 1


@subroutine(allocates=False, inline=True)
def _reweigh(model: CompiledModel, state: Epidemic, i: int) -> None:
    node = model.forest.leaf[i] if model.n_kernels else -1
    while node >= 0:
        weigh(model.forest.nodes, state.weight, state.mass, node)
        node = model.forest.parents[node]


@subroutine(allocates=False)
def _take_census(model: CompiledModel, state: Epidemic, delay: float, hidden: bool, t: int) -> None:
    """List the infectious, and work out the parts of the rate that follow from them."""
    formula, values, forest = model.each_step, state.step_values, model.forest
    counts, loads = values[span(formula, parts.COUNTS)], values[span(formula, parts.LOADS)]
    transmissibility = state.epidemic_values[span(model.each_epidemic, parts.TRANSMISSIBILITY)]
    for k in range(len(counts)):
        counts[k] = loads[k] = 0.0
    n_active = n_infectious = 0
    values[formula.parts[parts.NOW, 0]] = t
    for j in state.active[: state.counters[N_ACTIVE]]:
        there = state.episode[j] != ABSENT
        counts[forest.cluster[j]] += there and is_infectious(state.onset[j], state.removed[j], t - 1)
    _change_episodes(model, state, t)
    for j in state.active[: state.counters[N_ACTIVE]]:
        onset, removed, episode = state.onset[j], state.removed[j], state.episode[j]
        if is_infectious(onset, removed, t) and episode != ABSENT:
            loads[forest.cluster[j]] += transmissibility[episode]
            state.infectious[n_infectious], state.force[n_infectious] = j, transmissibility[episode]
            n_infectious += 1
        ring_to_come = state.signal[j] <= state.gone[j] and t <= state.signal[j] + delay
        if max(onset, t) <= removed or ring_to_come:
            state.active[n_active] = j
            n_active += 1
    state.counters[N_ACTIVE], state.counters[N_INFECTIOUS] = n_active, n_infectious
    if hidden:
        count_noticed(state, forest.cluster, counts, t - 1)
    if model.spark == parts.MOVING_CENTROIDS:
        _move_centroids(model, state)
    forward(formula.tape, values, np.int64(0), formula.tape.n_main)
    level = values[span(formula, parts.LEVEL)]
    for place in range(n_infectious):
        state.force[place] *= level[forest.cluster[state.infectious[place]]]


@subroutine(allocates=False)
def _move_centroids(model: CompiledModel, state: Epidemic) -> None:
    """A cluster with nobody infectious keeps its ordinary centroid."""
    centroids, forest, n = state.centroids, model.forest, len(state.centroids)
    for k in range(n):
        centroids[k, 0], centroids[k, 1], centroids[k, 2] = model.centroids[k, 0], model.centroids[k, 1], 0.0
    for j in state.infectious[: state.counters[N_INFECTIOUS]]:
        mean = centroids[forest.cluster[j]]
        mean[2] += 1
        mean[0] += (forest.x[j] - mean[0]) / mean[2]
        mean[1] += (forest.y[j] - mean[1]) / mean[2]
    distances = state.step_values[span(model.each_step, parts.DISTANCES)]
    for k in range(n):
        for other in range(n):
            across, along = centroids[k, 0] - centroids[other, 0], centroids[k, 1] - centroids[other, 1]
            distances[k * n + other] = math.sqrt(across**2 + along**2)


@subroutine(allocates=False)
def _transmit(model: CompiledModel, state: Epidemic, t: int, rng: np.random.Generator) -> None:
    formula, values, forest = model.each_step, state.step_values, model.forest
    loads, level = values[span(formula, parts.LOADS)], values[span(formula, parts.SPARK_LEVEL)]
    strength, decay, n = values[span(formula, parts.STRENGTH)], values[span(formula, parts.DECAY)], len(loads)
    state.counters[N_STRUCK] = 0
    for k in range(0 if model.spark == parts.NO_SPARK else n):
        scale = 1.0
        if model.spark != parts.CONSTANT:
            scale = 0.0
            for other in range(n):
                scale += strength[other] * decay[k * n + other] if other != k and loads[other] > 0 else 0.0
        scale *= level[k]
        state.counters[FAULT] |= not scale >= 0
        if scale > 0:
            root = forest.roots[k]
            spark_cluster(state, forest.nodes[root, START], forest.nodes[root, END], scale, rng)
    if len(model.contacts.target):
        networks = state.epidemic_values[span(model.each_epidemic, parts.NETWORK_WEIGHTS)]
        spread_by_contact(model.contacts, state, networks, t, rng)
    if model.n_kernels:
        for k in range(model.n_kernels):
            if model.n_kernels == 1 or loads[k] > 0:
                update_table(model.bounds, state, k, values[span(formula, parts.KERNEL_PARAMETERS)])
        spread_by_distance(forest, model.bounds, state, rng)


@subroutine(allocates=False)
def _admit(
    model: CompiledModel, start: Start, after_onset: float, state: Epidemic, t: int, rng: np.random.Generator
) -> int:
    """Make cases of those struck, unless they were culled earlier. Returns how many."""
    before = n_active = state.counters[N_ACTIVE]
    for i in state.struck[: state.counters[N_STRUCK]]:
        state.spark_weight[i], state.is_open[i] = 0.0, False
        _reweigh(model, state, i)
        if t <= state.removed[i]:
            onset = t + draw_duration(start.stages.latent, 0.0, rng)
            removed = draw_removal(start.stages, float(t), onset, float(t), rng)
            state.infected[i], state.onset[i] = t, onset
            state.removed[i] = min(state.removed[i], removed, onset + after_onset)
            state.active[n_active] = i
            n_active += 1
    state.counters[N_ACTIVE] = n_active
    return n_active - before

"""The simulator's loop over draws and steps."""

import math
from collections.abc import Sequence

import numpy as np

from cilm.calculus.machine import forward
from cilm.data.history import is_infectious
from cilm.data.outbreak import Window
from cilm.likelihood.tabled.tree import END, START
from cilm.model.covariates.episodes import ABSENT
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import compiled, subroutine
from cilm.runtime.errors import InputError
from cilm.runtime.parallel import checkpoint
from cilm.simulation import compiled_model as parts
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.policy import Policy, is_awaited, respond
from cilm.simulation.control.queue import RISK
from cilm.simulation.control.rings import NOTHING
from cilm.simulation.detection import begin_record, count_noticed, count_recorded, follow_cases, make_visits
from cilm.simulation.durations import draw_duration, draw_removal
from cilm.simulation.forest import cluster_of, find_top, weigh
from cilm.simulation.random_numbers import LATENT, N_PURPOSES, SPARK, branch, uniform
from cilm.simulation.start import EXACT, Start
from cilm.simulation.state import (
    DRAW,
    EDITION,
    FAULT,
    N_ACTIVE,
    N_CHANGES,
    N_INFECTIOUS,
    N_STRUCK,
    N_WAITING,
    STEP,
    Epidemic,
    Tally,
    end_risk,
    make_epidemic,
    set_risk,
    span,
)
from cilm.simulation.transmission import (
    MOST_IN_BLOCK,
    spark_cluster,
    spread_by_contact,
    spread_by_distance,
    update_table,
)

_WORK_BETWEEN_CHECKPOINTS = 100_000  # in steps of one case
_SCANNED = 200  # individuals for each new case, at most, for a scan of them all to be worth making


def empty_tallies(
    policies: Sequence[Policy], n_draws: int, n_steps: int, size: int, hidden: bool
) -> list[Tally]:
    """Only the first policy's follows each individual."""
    return [
        Tally.empty(n_draws, n_steps, size * (place == 0), hidden, policy.queue.capacity < np.inf)
        for place, policy in enumerate(policies)
    ]


def run_epidemics(
    model: CompiledModel,
    start: Start,
    policies: Sequence[Policy],
    points: Floats,
    rng: np.random.Generator,
    tallies: list[Tally] | None = None,
    first_row: int = 0,
) -> tuple[list[Tally], Epidemic]:
    """Under each policy, with the same random numbers: an epidemic for each row of `points`, from `with_courses`.

    Also the state in which the last one ended. `start` and the results are in the forest's order.
    Given `tallies` are filled from `first_row` on. Progress is reported in steps.
    """
    n_draws, n_steps = len(points), start.last - start.first + 1
    tallies = tallies or empty_tallies(
        policies, n_draws, n_steps, len(start.infected), start.watch.kind != EXACT
    )
    state, keys = make_epidemic(model, start.watch), rng.integers(2**64, size=n_draws, dtype=np.uint64)
    points = np.array(points, order="C")
    earlier = Window(start.first - tallies[0].earlier.shape[1], start.first - 1).count_each(start.infected)
    for policy, tally in zip(policies, tallies, strict=True):
        tally.earlier[first_row : first_row + n_draws], state.counters[DRAW], reported = earlier, 0, 0
        while state.counters[DRAW] < n_draws:
            _advance(model, start, policy, points, keys, state, tally, first_row)
            if state.counters[FAULT]:
                raise InputError(
                    "These parameters give a rate of infection that is negative, or not a number. Check their "
                    "size, and that the kernel is 0 or more at every distance."
                )
            done = int(state.counters[DRAW] * n_steps + state.counters[STEP])
            checkpoint(done - reported)
            reported = done
    return tallies, state


@compiled(allocates=False)
def _advance(
    model: CompiledModel,
    start: Start,
    policy: Policy,
    points: Floats,
    keys: np.ndarray,
    state: Epidemic,
    tally: Tally,
    first_row: int,
) -> None:
    """Go on from the draw and step in the counters, for a fraction of a second."""
    counters, size, work = state.counters, len(state.weight), 0
    watch, hidden = start.watch, start.watch.kind != EXACT
    # Three cases in four are infectious for no longer than this.
    block = as_int(max(min(draw_duration(start.stages.period, 0.0, 0.25), MOST_IN_BLOCK), 1.0))
    while counters[DRAW] < len(points) and work < _WORK_BETWEEN_CHECKPOINTS:
        draw, t = counters[DRAW], start.first + counters[STEP]
        row = first_row + draw
        if t == start.first:
            _begin(model, start, points[draw], keys[draw], state)
            if hidden:
                begin_record(watch, state, t)
                follow_cases(watch, state, counters[N_ACTIVE], t)
            if policy.queue.order == RISK:
                _before_any_alarm(model, state, t)
            tally.live_before[row] = _count_live(state, t - 1)
        respond(policy, model, start, state, t - 1, tally.backlog[row])
        n_new = 0
        if counters[STEP] >= watch.lead_in:
            courses = state.step_values[span(model.each_step, parts.COURSES)]
            for route in range(len(courses)):
                courses[route] = points[draw, route - len(courses) * (start.last + 1 - t)]
            _take_census(model, state, policy, hidden, t)
            _transmit(model, state, policy, block, t)
            n_new = tally.incidence[row, t - start.first] = _admit(model, start, state, t)
        if hidden:
            follow_cases(watch, state, n_new, start.first)
            work += make_visits(watch, state, start.first, t) // 16
        counters[STEP] += 1
        busy = counters[N_ACTIVE] + counters[N_WAITING]
        work += 1 + busy + (size + len(state.step_values)) // 256
        if t == start.last or (busy == 0 and model.spark != parts.CONSTANT and not hidden):
            respond(policy, model, start, state, t, tally.backlog[row])
            _add_up(model, start, policy.prices, state, tally, row)
            counters[DRAW], counters[STEP] = draw + 1, 0


@subroutine(allocates=False)
def _add_up(
    model: CompiledModel, start: Start, prices: Floats, state: Epidemic, tally: Tally, draw: int
) -> None:
    culls, vaccinations, spared, cost = 0, 0, 0, 0.0
    for i in range(len(state.infected)):
        is_new = start.first <= state.infected[i] <= start.last
        if is_new and len(tally.infections):
            tally.infections[i] += 1
            tally.waits[i] += as_int(state.infected[i]) - start.first
        culls += state.culled[i]
        vaccinations += state.vaccinated[i]
        spared += state.is_open[i] & (state.removed[i] > start.last)
        if len(prices) and (is_new or state.culled[i] or state.vaccinated[i]):
            price = prices[model.forest.order[i]]
            cost += price[0] * is_new + price[1] * state.culled[i] + price[2] * state.vaccinated[i]
    tally.culls[draw], tally.vaccinations[draw], tally.costs[draw] = culls, vaccinations, cost
    tally.spared[draw], tally.live[draw] = spared, _count_live(state, start.last)
    count_recorded(start.watch.kind, state, start.first, tally.detections[draw], tally.found)


@subroutine(allocates=False)
def _count_live(state: Epidemic, t: int) -> int:
    """The cases that are to be infectious after step t."""
    live = 0
    for j in state.active[: state.counters[N_ACTIVE]]:
        live += max(state.onset[j], t) < state.removed[j]
    return live


@subroutine(allocates=False)
def _begin(model: CompiledModel, start: Start, point: Floats, key: np.uint64, state: Epidemic) -> None:
    formula, values, keys, changes = model.each_epidemic, state.epidemic_values, state.keys, model.changes
    for purpose in range(N_PURPOSES):
        keys[purpose] = branch(key, purpose)
    for p in range(formula.parts[parts.POINT, 1]):
        values[p] = state.step_values[p] = point[p]
    forward(formula.tape, values, 0, formula.tape.n_main)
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
        state.share[i] = state.weight[i] > 0
        state.spark_weight[i] = spark_factor[i] if start.at_risk[i] else 0.0
        if model.spark != parts.NO_SPARK:
            state.resistance[i] = -math.log(1 - uniform(keys[SPARK], i))
        infected, onset, removed = start.infected[i], start.onset[i], start.removed[i]
        if infected < np.inf:
            if np.isnan(onset):
                lasted = start.first - infected
                onset = infected + draw_duration(start.stages.latent, lasted, uniform(keys[LATENT], i))
            if np.isnan(removed):
                removed = draw_removal(start.stages, infected, onset, float(start.first), keys, i)
            state.active[n_active] = i
            n_active += 1
        state.infected[i], state.onset[i], state.removed[i] = infected, onset, removed
        state.culled[i] = state.vaccinated[i] = state.is_past[i] = False
        state.task[i], state.zoned_until[i] = NOTHING, -np.inf
    for change in range(len(changes.step)):
        i, episode = changes.who[change], changes.episode[change]
        if (
            changes.step[change] <= start.last
            and episode != ABSENT
            and susceptibility[episode] > state.weight[i]
        ):
            state.weight[i] = susceptibility[episode] if start.at_risk[i] else 0.0
            state.share[i] = susceptibility[i] / state.weight[i] if start.at_risk[i] else 0.0
    state.counters[N_ACTIVE], state.counters[N_CHANGES], state.counters[N_WAITING] = n_active, 0, 0
    state.counters[FAULT] |= not sound
    state.counters[EDITION] += 1
    for node in range(len(state.mass) - 1, -1, -1):
        weigh(model.forest.nodes, state.weight, state.mass, node)
        find_top(model.forest.nodes, state.share, state.top_share, node)
    _change_episodes(model, state, start.first - 1)


@subroutine(allocates=False)
def _before_any_alarm(model: CompiledModel, state: Epidemic, t: int) -> None:
    """Work out the kernel's parameters, which a queue by risk needs before the first census."""
    formula, values = model.each_step, state.step_values
    for place in range(formula.parts[parts.NOW, 0], formula.parts[parts.DISTANCES, 1]):
        values[place] = 0.0
    values[formula.parts[parts.NOW, 0]] = t
    forward(formula.tape, values, 0, formula.tape.n_main)


@subroutine(allocates=False)
def _change_episodes(model: CompiledModel, state: Epidemic, t: int) -> None:
    """Bring everyone's presence and weights up to a step."""
    changes, formula, values = model.changes, model.each_epidemic, state.epidemic_values
    while state.counters[N_CHANGES] < len(changes.step) and changes.step[state.counters[N_CHANGES]] <= t:
        i, episode = changes.who[state.counters[N_CHANGES]], changes.episode[state.counters[N_CHANGES]]
        state.episode[i], at_risk = episode, state.is_open[i] and episode != ABSENT
        weight = values[formula.parts[parts.SUSCEPTIBILITY, 0] + episode] if at_risk else 0.0
        spark_weight = values[formula.parts[parts.SPARK_FACTOR, 0] + episode] if at_risk else 0.0
        set_risk(model.forest, state, i, weight / state.weight[i] if weight > 0 else 0.0, spark_weight)
        state.counters[N_CHANGES] += 1
        state.counters[EDITION] += 1


@subroutine(allocates=False)
def _take_census(model: CompiledModel, state: Epidemic, policy: Policy, hidden: bool, t: int) -> None:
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
        counts[cluster_of(forest, j)] += there & is_infectious(state.onset[j], state.removed[j], t - 1)
    _change_episodes(model, state, t)
    for j in state.active[: state.counters[N_ACTIVE]]:
        onset, removed, episode = state.onset[j], state.removed[j], state.episode[j]
        if is_infectious(onset, removed, t) and episode != ABSENT:
            loads[cluster_of(forest, j)] += transmissibility[episode]
            state.infectious[n_infectious], state.force[n_infectious] = j, transmissibility[episode]
            n_infectious += 1
        if max(onset, t) <= removed or is_awaited(policy, state, j, t):
            state.active[n_active] = j
            n_active += 1
    state.counters[N_ACTIVE], state.counters[N_INFECTIOUS] = n_active, n_infectious
    if hidden:
        count_noticed(state, forest.cluster, counts, t - 1)
    if model.spark == parts.MOVING_CENTROIDS:
        _move_centroids(model, state)
    forward(formula.tape, values, 0, formula.tape.n_main)
    level = values[span(formula, parts.LEVEL)]
    for place in range(n_infectious):
        state.force[place] *= level[cluster_of(forest, state.infectious[place])]


@subroutine(allocates=False)
def _move_centroids(model: CompiledModel, state: Epidemic) -> None:
    """A cluster with nobody infectious keeps its ordinary centroid."""
    centroids, forest, n = state.centroids, model.forest, len(state.centroids)
    for k in range(n):
        centroids[k, 0], centroids[k, 1], centroids[k, 2] = model.centroids[k, 0], model.centroids[k, 1], 0.0
    for j in state.infectious[: state.counters[N_INFECTIOUS]]:
        mean = centroids[cluster_of(forest, j)]
        mean[2] += 1
        mean[0] += (forest.x[j] - mean[0]) / mean[2]
        mean[1] += (forest.y[j] - mean[1]) / mean[2]
    distances = state.step_values[span(model.each_step, parts.DISTANCES)]
    for k in range(n):
        for other in range(n):
            across, along = centroids[k, 0] - centroids[other, 0], centroids[k, 1] - centroids[other, 1]
            distances[k * n + other] = math.sqrt(across**2 + along**2)


@subroutine(allocates=False)
def _transmit(model: CompiledModel, state: Epidemic, policy: Policy, block: int, t: int) -> None:
    formula, values, forest = model.each_step, state.step_values, model.forest
    loads, level = values[span(formula, parts.LOADS)], values[span(formula, parts.SPARK_LEVEL)]
    strength, decay, n = values[span(formula, parts.STRENGTH)], values[span(formula, parts.DECAY)], len(loads)
    state.counters[N_STRUCK] = 0
    # Spread between clusters is by distance, and infection from outside is not.
    zoned = model.spark != parts.CONSTANT
    for k in range(0 if model.spark == parts.NO_SPARK else n):
        scale = 1.0
        if model.spark != parts.CONSTANT:
            scale = 0.0
            for other in range(n):
                scale += strength[other] * decay[k * n + other] if other != k and loads[other] > 0 else 0.0
        scale *= level[k]
        state.counters[FAULT] |= not scale >= 0
        if scale > 0:
            spark_cluster(state, forest.nodes[k, START], forest.nodes[k, END], scale, policy.zone, zoned, t)
    if len(model.contacts.target):
        networks = state.epidemic_values[span(model.each_epidemic, parts.NETWORK_WEIGHTS)]
        spread_by_contact(model.contacts, state, networks, policy.ban, t)
    if model.n_kernels:
        for k in range(model.n_kernels):
            if model.n_kernels == 1 or loads[k] > 0:
                update_table(model.bounds, state, k, values[span(formula, parts.KERNEL_PARAMETERS)])
        spread_by_distance(forest, model.bounds, state, policy.zone, block, t)


@subroutine(allocates=False)
def _admit(model: CompiledModel, start: Start, state: Epidemic, t: int) -> int:
    """Make cases of those struck, unless they were culled earlier. Returns how many."""
    before = n_active = state.counters[N_ACTIVE]
    if state.counters[N_STRUCK] > len(state.struck) // _SCANNED:
        # In the forest's order, one source's walk finds in the cache what the last one read.
        n_struck = 0
        for i in range(len(state.struck)):
            state.struck[n_struck] = i
            n_struck += state.is_struck[i]
    for i in state.struck[: state.counters[N_STRUCK]]:
        state.is_struck[i] = False
        end_risk(model.forest, state, i)
        if t <= state.removed[i]:
            onset = t + draw_duration(start.stages.latent, 0.0, uniform(state.keys[LATENT], i))
            removed = draw_removal(start.stages, float(t), onset, float(t), state.keys, i)
            state.infected[i], state.onset[i], state.removed[i] = t, onset, min(state.removed[i], removed)
            state.active[n_active] = i
            n_active += 1
    state.counters[N_ACTIVE] = n_active
    return n_active - before

"""The simulator's loop over epidemics and their steps.

In each step, the control measures act on what was seen up to the step before, and individuals come and go. Then the
rates are worked out from those who are infectious, infection spreads, and the newly infected draw their latent and
infectious periods. With hidden times, they also draw when they will be recorded, and any tests that are due are made.
"""

import math

import numpy as np

from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import compiled, subroutine
from cilm.simulation.compiled_model import CONSTANT_SPARK, NO_SPARK, CompiledModel
from cilm.simulation.control.policy import Policy
from cilm.simulation.durations import Stages, draw_duration, draw_wait_for_removal
from cilm.simulation.simulator import random_numbers as purposes
from cilm.simulation.simulator.counting import add_up, count_live
from cilm.simulation.simulator.detection import begin_record, draw_records, make_visits
from cilm.simulation.simulator.distance import LONGEST_BLOCK, void_searches
from cilm.simulation.simulator.forest import update_maximum, update_total
from cilm.simulation.simulator.individuals import append, end_susceptibility, identity
from cilm.simulation.simulator.random_numbers import branch, uniform
from cilm.simulation.simulator.rates import (
    change_episodes,
    count_for_alarm,
    evaluate_epidemic,
    evaluate_step,
    evaluate_without_cases,
    share_alarm,
    susceptibility_in,
)
from cilm.simulation.simulator.response import respond, resume_response
from cilm.simulation.simulator.restocking import forget_restocking, restock
from cilm.simulation.simulator.state import NO_TASK, Epidemic
from cilm.simulation.simulator.transmission import transmit
from cilm.simulation.start import EXACT, Start
from cilm.simulation.tally import Tally

# Work is counted in steps of one case.
_WORK_BETWEEN_PAUSES = 100_000
_VISITS_PER_WORK = 16
_ARRAY_ENTRIES_PER_WORK = 256

_MOST_SCANNED_PER_CASE = 200  # individuals for each new case, for a scan of them all to be worth making


@compiled(allocates=False)
def advance(
    model: CompiledModel,
    start: Start,
    policy: Policy,
    points: Floats,
    keys: np.ndarray,
    state: Epidemic,
    tally: Tally,
    first_row: int,
) -> None:
    """Run an epidemic for each row of `points` and of `keys`, into the rows of `tally` from `first_row` on.

    It pauses after a fraction of a second, so that Python can report progress and obey Ctrl-C. Called again, it
    goes on from `state.progress`.
    """
    progress, surveillance = state.progress, start.surveillance
    is_hidden = surveillance.kind != EXACT
    # One search of the tree serves a block of steps. Three cases in four are infectious for no longer than this.
    block_length = as_int(max(min(draw_duration(start.stages.period, 0.0, 0.25), LONGEST_BLOCK), 1.0))
    upkeep = 1 + (len(model.forest.order) + len(state.step_values.all)) // _ARRAY_ENTRIES_PER_WORK
    work = 0
    while progress.draw[0] < len(points) and work < _WORK_BETWEEN_PAUSES:
        draw, step = progress.draw[0], progress.step[0]
        row = first_row + draw
        t = start.first + step

        if step == 0:
            _begin(model, start, points[draw], keys[draw], state)
            if is_hidden:
                begin_record(model, surveillance, state, t)
                draw_records(model, surveillance, state, state.cases.active.length[0], t)
            if policy.weighs_risk:
                evaluate_without_cases(model, state, t)
            resume_response(policy, model, start, state)
            tally.live_at_start[row] = count_live(state, t - 1)

        respond(policy, model, start, state, t - 1, tally.backlog[row])
        if step > 0:
            tally.live[row, step - 1] = count_live(state, t - 1)
        if model.follows_cases:
            count_for_alarm(model, start, state, t)
        if policy.baseline_alarm.is_used:
            share_alarm(policy.baseline_alarm, state, step)
        change_episodes(model, state, t)
        if t == policy.restocking.step:
            restock(policy, model, start, state, tally, row, t)
        n_new = 0
        if step >= surveillance.lead_in:
            evaluate_step(model, start, policy, points[draw], state, t)
            transmit(model, state, block_length, t)
            n_new = _infect_reached(model, start.stages, state, t)
            tally.incidence[row, step] = n_new
        if is_hidden:
            draw_records(model, surveillance, state, n_new, start.first)
            work += make_visits(surveillance, state, start.first, t) // _VISITS_PER_WORK
        progress.step[0] += 1

        n_pending = state.cases.active.length[0] + state.queue.waiting.length[0]
        work += upkeep + n_pending
        # Infection from outside can start it again, and with hidden times there may be more to record.
        has_died_out = n_pending == 0 and model.spark != CONSTANT_SPARK and not is_hidden
        if t == start.last or (has_died_out and not t < policy.restocking.step <= start.last):
            respond(policy, model, start, state, t, tally.backlog[row])
            tally.live[row, step] = count_live(state, t)
            add_up(model, start, policy, state, tally, row)
            progress.draw[0] += 1
            progress.step[0] = 0


@subroutine(allocates=False)
def _begin(model: CompiledModel, start: Start, point: Floats, key: np.uint64, state: Epidemic) -> None:
    """Set the state to that before the first step, with one draw of the parameters and new random numbers."""
    void_searches(state, state.keys[0] == branch(key, 0))
    for purpose in range(purposes.N_PURPOSES):
        state.keys[purpose] = branch(key, purpose)
    evaluate_epidemic(model, point, state)
    forget_restocking(state)
    _begin_cases(model, start, state)
    _begin_susceptibles(model, start, state)
    controlled = state.controlled
    for i in range(len(controlled.culled)):
        controlled.culled[i] = False
        controlled.vaccinated[i] = False
        state.queue.task[i] = NO_TASK
    state.queue.waiting.length[0] = 0


@subroutine(allocates=False)
def _begin_cases(model: CompiledModel, start: Start, state: Epidemic) -> None:
    """Copy the starting times, and draw those that are missing, given that they come at the first step or later."""
    times, keys = state.times, state.keys
    state.cases.active.length[0] = 0
    for i in range(len(times.infected)):
        infected, onset, removed = start.infected[i], start.onset[i], start.removed[i]
        if infected < np.inf:
            if np.isnan(onset):
                lasted = start.first - infected
                onset = infected + draw_duration(
                    start.stages.latent, lasted, uniform(keys[purposes.LATENT], i)
                )
            if np.isnan(removed):
                removed = _draw_removal(start.stages, infected, onset, float(start.first), keys, i)
            removed = min(removed, onset + start.stages.longest_period)
            times.removal_due[i] = removed
            append(state.cases.active, i)
        times.infected[i], times.onset[i], times.removed[i] = infected, onset, removed
    for i in range(len(times.period_end)):
        times.period_end[i] = times.removed[i]
    for i in range(len(model.flocks.departure)):  # A flock takes its infection with it.
        times.removed[i] = min(times.removed[i], model.flocks.departure[i])


@subroutine(allocates=False)
def _begin_susceptibles(model: CompiledModel, start: Start, state: Epidemic) -> None:
    """Put everyone in their episode of the step before the first, and weigh the nodes of the forest."""
    susceptibles, changes, nodes = state.susceptibles, model.changes, model.forest.nodes
    weight, share, episodes = susceptibles.weights.of_each, susceptibles.share, susceptibles.episode
    susceptibility, departure = state.epidemic_values.susceptibility, model.flocks.departure
    for i in range(len(weight)):
        at_risk = start.at_risk[i] and (len(departure) == 0 or departure[i] >= start.first)
        episodes[i] = i  # A first episode has its individual's number.
        susceptibles.is_susceptible[i] = at_risk
        weight[i] = susceptibility[i] if at_risk else 0.0

    # A weight is the highest susceptibility in any of an individual's episodes.
    n_made = 0
    for change in range(len(changes.step)):
        if changes.step[change] > start.last:
            break
        i, episode = changes.who[change], changes.episode[change]
        if changes.step[change] < start.first:
            episodes[i] = episode
            n_made += 1
        if episode >= len(weight) and susceptibles.is_susceptible[i]:
            weight[i] = max(weight[i], susceptibility[episode])
    susceptibles.n_changes_made[0] = n_made

    for i in range(len(weight)):
        share[i], susceptibles.spark_weight[i] = susceptibility_in(state, i, episodes[i])
    if model.spark != NO_SPARK:
        for i in range(len(weight)):
            if susceptibles.is_susceptible[i]:
                susceptibles.resistance[i] = -math.log(1 - uniform(state.keys[purposes.SPARK], i))
    for node in range(len(nodes.parent) - 1, -1, -1):  # children before their parents
        update_total(nodes, weight, susceptibles.weights.of_node, node)
        update_maximum(nodes, share, susceptibles.node_share, node)


@subroutine(allocates=False)
def _infect_reached(model: CompiledModel, stages: Stages, state: Epidemic, t: int) -> int:
    """Make cases of those whom infection reached in step t, unless they were removed before, and count them."""
    times, cases, reached = state.times, state.cases, state.cases.reached
    if reached.length[0] > len(reached.who) // _MOST_SCANNED_PER_CASE:
        # List them again in the forest's order, so that each one's search finds in the cache what the last read.
        n_listed = 0
        for i in range(len(reached.who)):
            reached.who[n_listed] = i
            n_listed += cases.is_reached[i]

    n_new = 0
    for i in reached.who[: reached.length[0]]:
        cases.is_reached[i] = False
        end_susceptibility(model.forest, state, i)
        if t <= times.removed[i]:
            number = identity(state, i)
            onset = t + draw_duration(stages.latent, 0.0, uniform(state.keys[purposes.LATENT], number))
            removed = _draw_removal(stages, float(t), onset, float(t), state.keys, number)
            times.infected[i], times.onset[i], times.removed[i] = t, onset, min(times.removed[i], removed)
            if len(times.period_end):
                times.period_end[i] = removed
            else:
                times.removal_due[i] = removed
            append(cases.active, i)
            n_new += 1
    reached.length[0] = 0
    return n_new


@subroutine(allocates=False)
def _draw_removal(
    stages: Stages, infected: float, onset: float, earliest: float, keys: np.ndarray, i: int
) -> float:
    """Draw the step of a case's removal, given that it is `earliest` or later."""
    may_be_culled_while_latent = onset > earliest and len(stages.cull.lengths) > 1
    if may_be_culled_while_latent:
        culled = infected + draw_duration(stages.cull, earliest - infected, uniform(keys[purposes.CULL], i))
        if culled < onset:
            return culled
    return onset + draw_wait_for_removal(stages.period, earliest - onset, uniform(keys[purposes.PERIOD], i))

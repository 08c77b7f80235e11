"""Entering what became of each individual in an epidemic's row of the `Tally`."""

import numpy as np

from cilm.runtime.arrays import as_int
from cilm.runtime.compiled import subroutine
from cilm.simulation.compiled_model import NO_FLOCK, CompiledModel
from cilm.simulation.control.policy import Policy
from cilm.simulation.simulator.detection import was_recorded
from cilm.simulation.simulator.individuals import is_replaced
from cilm.simulation.simulator.state import Epidemic
from cilm.simulation.start import EXACT, Start
from cilm.simulation.tally import CULLED, INFECTED, RECORDED, VACCINATED, Tally


@subroutine(allocates=False)
def add_up(
    model: CompiledModel, start: Start, policy: Policy, state: Epidemic, tally: Tally, row: int
) -> None:
    """Enter a finished epidemic in a row of the tally."""
    times, controlled, recorded = state.times, state.controlled, state.record.recorded
    n_at_risk = 0
    for i in range(len(times.infected)):
        n_at_risk += state.susceptibles.is_susceptible[i] & (times.removed[i] > start.last)
        is_recorded = len(recorded) > 0 and start.first <= recorded[i] <= start.last
        if is_new_case(start, state, i) | is_recorded | controlled.culled[i] | controlled.vaccinated[i]:
            count_individual(model, start, policy, state, tally, row, i)
    tally.at_risk_at_end[row] = n_at_risk

    returned = state.restocked.returned
    tally.restocked[row] = returned.length[0]
    for i in returned.who[: returned.length[0]]:
        tally.restocked_infected[row] += policy.restocking.step <= times.infected[i] <= start.last


@subroutine(allocates=False)
def count_individual(
    model: CompiledModel, start: Start, policy: Policy, state: Epidemic, tally: Tally, row: int, i: int
) -> None:
    """Add what became of one individual to a row. That is done once: at the end, or as restocking replaces it."""
    times, controlled, kind = state.times, state.controlled, start.surveillance.kind
    is_new = is_new_case(start, state, i)
    is_recorded = kind != EXACT and was_recorded(kind, state, i, start.first, start.last)
    is_culled = controlled.culled[i]
    is_vaccinated = controlled.vaccinated[i] and controlled.vaccinated_at[i] > -np.inf

    if is_new and len(tally.infections) and not _is_reinfection(model, start, state, i):
        tally.infections[i] += 1
        tally.steps_to_infection[i] += as_int(times.infected[i]) - start.first
    if is_recorded:
        tally.detections[row, as_int(state.record.recorded[i]) - start.first] += 1
        if len(tally.found):
            tally.found[i] += 1
    # The round just before the first step is counted with that step.
    if is_culled:
        tally.culls[row] += 1
        tally.uninfected_culls[row] += times.infected[i] == np.inf
        tally.culls_by_step[row, max(as_int(times.known_removal[i]) - start.first, 0)] += 1
    if is_vaccinated:
        tally.vaccinations[row] += 1
        tally.vaccinations_by_step[row, max(as_int(controlled.vaccinated_at[i]) - start.first, 0)] += 1

    place, prices = model.forest.order[i], policy.prices
    if len(prices.case):
        tally.costs[row] += (
            prices.case[place] * is_new
            + prices.cull[place] * is_culled
            + prices.vaccination[place] * is_vaccinated
        )
    for column in range(policy.groups.shape[1]):
        group = policy.groups[place, column]
        tally.by_group[row, INFECTED, group] += is_new
        tally.by_group[row, RECORDED, group] += is_recorded
        tally.by_group[row, CULLED, group] += is_culled
        tally.by_group[row, VACCINATED, group] += is_vaccinated


@subroutine(allocates=False, inline=True)
def is_new_case(start: Start, state: Epidemic, i: int) -> bool:
    """Whether an individual was infected within the simulated steps."""
    return (start.first <= state.times.infected[i]) & (state.times.infected[i] <= start.last)


@subroutine(allocates=False, inline=True)
def _is_reinfection(model: CompiledModel, start: Start, state: Epidemic, i: int) -> bool:
    """Whether an earlier flock of the same farm was also infected in the simulation. A farm's risk counts it once."""
    if is_replaced(state, i) and state.restocked.was_infected[i]:
        return True
    previous = model.flocks.previous
    earlier = previous[i] if len(previous) else NO_FLOCK
    while earlier != NO_FLOCK and not is_new_case(start, state, earlier):
        earlier = previous[earlier]
    return earlier != NO_FLOCK


@subroutine(allocates=False)
def count_live(state: Epidemic, t: int) -> int:
    """Count the cases that will be infectious at some step after t, unless a measure removes them first."""
    times, active = state.times, state.cases.active
    n_live = 0
    for j in active.who[: active.length[0]]:
        n_live += max(times.onset[j], t) < times.removed[j]
    return n_live

"""Zones about the cases, which cut spread by distance or stop contacts on networks."""

import numpy as np

from cilm.runtime.compiled import subroutine
from cilm.simulation.control.policy import Phases
from cilm.simulation.simulator.forest import Forest, find_within
from cilm.simulation.simulator.state import Controlled, Epidemic


@subroutine(allocates=False, inline=True)
def lift_zones(controlled: Controlled) -> None:
    """Let zones have no effect in the next step, unless a phase enforces them."""
    controlled.zone_factor[0] = 1.0
    for network in range(len(controlled.is_banned)):
        controlled.is_banned[network] = False


@subroutine(allocates=False, inline=True)
def enforce_zones(phases: Phases, p: int, state: Epidemic) -> None:
    """Give the zones the effect and the bans of phase p in the next step."""
    effect = phases.zone_effect[p]
    state.controlled.zone_factor[0] = 1 - (
        state.epidemic_values.zone_effect[0] if np.isnan(effect) else effect
    )
    for network in range(phases.banned.shape[1]):
        state.controlled.is_banned[network] = phases.banned[p, network]


@subroutine(allocates=False)
def declare_zone(phases: Phases, p: int, forest: Forest, state: Epidemic, j: int, step: float) -> None:
    """Put a case and those around it in a zone of phase p, from the end of a step."""
    scratch, zoned_until = state.scratch, state.controlled.zoned_until
    last_step = step + phases.zone_duration[p]
    zoned_until[j] = max(zoned_until[j], last_step)
    if phases.zone_radius[p] >= 0:
        n_found = find_within(forest, j, phases.zone_radius[p], scratch.nodes, scratch.nearby)
        for i in scratch.nearby[:n_found]:
            zoned_until[i] = max(zoned_until[i], last_step)


@subroutine(allocates=False)
def redraw_zones(phases: Phases, p: int, forest: Forest, state: Epidemic, t: int) -> None:
    """As phase p starts after step t, give its radius and duration to the zones that its programme has declared."""
    zoned_until, declared = state.controlled.zoned_until, state.controlled.followed_at[phases.programme[p]]
    for i in range(len(zoned_until)):
        zoned_until[i] = -np.inf
    if not phases.is_response[p]:  # A programme that a scenario adds has only the one phase.
        return
    for j in range(len(declared)):
        if -np.inf < declared[j] <= t and t < declared[j] + phases.zone_duration[p]:
            declare_zone(phases, p, forest, state, j, declared[j])
    restocked = state.restocked
    for j in restocked.returned.who[: restocked.returned.length[0]]:
        step = restocked.earlier_followed_at[phases.programme[p], j]
        if restocked.is_replaced[j] and -np.inf < step <= t and t < step + phases.zone_duration[p]:
            declare_zone(phases, p, forest, state, j, step)


@subroutine(allocates=False, inline=True)
def zone_factor(controlled: Controlled, i: int, t: int) -> float:
    """What an individual's rate of infection by distance is multiplied by in step t."""
    if controlled.zone_factor[0] < 1 and t <= controlled.zoned_until[i]:
        return controlled.zone_factor[0]
    return 1.0


@subroutine(allocates=False, inline=True)
def is_banned(controlled: Controlled, network: int, source: int, target: int, t: int) -> bool:
    """Whether a contact is stopped in step t, since its network is banned and one of its ends is in a zone."""
    is_in_zone = t <= max(controlled.zoned_until[source], controlled.zoned_until[target])
    return is_in_zone and controlled.is_banned[network]

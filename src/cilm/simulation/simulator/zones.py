"""Zones about the cases, which cut spread by distance or stop contacts on networks."""

from cilm.model.control.measures import ContactBan, Zone
from cilm.runtime.compiled import subroutine
from cilm.simulation.control.policy import Policy
from cilm.simulation.simulator.forest import Forest, find_within
from cilm.simulation.simulator.state import Controlled, Epidemic


@subroutine(allocates=False, inline=True)
def declare_zone(policy: Policy, forest: Forest, state: Epidemic, j: int, t: int) -> None:
    """Put a case and those around it in a zone, from the step after t.

    A later zone never ends sooner, so it takes the place of any before it.
    """
    zone, scratch, zoned_until = policy.zone, state.scratch, state.controlled.zoned_until
    last_step = min(t + zone.duration, policy.end)
    zoned_until[j] = last_step
    if zone.radius >= 0:
        n_found = find_within(forest, j, zone.radius, scratch.nodes, scratch.nearby)
        for i in scratch.nearby[:n_found]:
            zoned_until[i] = last_step


@subroutine(allocates=False, inline=True)
def zone_factor(zone: Zone, controlled: Controlled, i: int, t: int) -> float:
    """What an individual's rate of infection by distance is multiplied by in step t."""
    if zone.effect > 0 and t <= controlled.zoned_until[i]:
        return 1 - zone.effect
    return 1.0


@subroutine(allocates=False, inline=True)
def is_banned(
    ban: ContactBan, controlled: Controlled, network: int, source: int, target: int, t: int
) -> bool:
    """Whether a contact is stopped in step t, since its network is banned and one of its ends is in a zone."""
    is_in_zone = t <= max(controlled.zoned_until[source], controlled.zoned_until[target])
    return is_in_zone and len(ban.networks) > 0 and ban.networks[network]

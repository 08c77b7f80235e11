"""Zones about the cases, which cut spread by distance or stop network contacts."""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools
from cilm.runtime.compiled import subroutine
from cilm.simulation.control.phrases import Phrases
from cilm.simulation.forest import Forest, find_within
from cilm.simulation.state import Epidemic


class Zone(NamedTuple):
    radius: float = -1.0
    """Below 0, a zone holds only its own case."""
    effect: float = 0.0
    duration: float = math.inf

    def words(self, say: Phrases) -> str:
        return f"cut infection by distance by {100 * self.effect:g}% {self.place(say)}"

    def place(self, say: Phrases) -> str:
        where = say.within(self.radius) if self.radius >= 0 else "of each case"
        lasting = f"for {say.steps(self.duration)} " if self.duration < math.inf else ""
        return f"{where}, {lasting}from {say.when.removeprefix('at ')}"


@subroutine(allocates=False, inline=True)
def declare_zone(zone: Zone, forest: Forest, state: Epidemic, j: int, t: int, end: float) -> None:
    """A later zone never ends sooner, so it takes the place of any before it."""
    until = state.zoned_until[j] = min(t + zone.duration, end)
    if zone.radius >= 0:
        for i in state.nearby[: find_within(forest, j, zone.radius, state.pending, state.nearby)]:
            state.zoned_until[i] = until


@subroutine(allocates=False, inline=True)
def let_through(zone: Zone, state: Epidemic, i: int, t: int) -> float:
    """What an individual's rate of infection by distance is multiplied by."""
    return 1 - zone.effect if zone.effect > 0 and t <= state.zoned_until[i] else 1.0


class ContactBan(NamedTuple):
    """It stops every contact that has either end in a zone."""

    networks: Bools = np.zeros(0, bool)
    """Whether each is banned. Empty for no ban."""

    @staticmethod
    def words(say: Phrases, zone: Zone) -> str:
        which = f"“{say.network}”" if say.network else "network"
        return f"stop the {which} contacts {f'of {say.host.many} ' * (zone.radius >= 0)}{zone.place(say)}"


@subroutine(allocates=False, inline=True)
def is_banned(ban: ContactBan, state: Epidemic, network: int, source: int, target: int, t: int) -> bool:
    in_zone = t <= max(state.zoned_until[source], state.zoned_until[target])
    return in_zone and len(ban.networks) > 0 and ban.networks[network]

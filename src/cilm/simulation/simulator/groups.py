"""Counting a finished epidemic by the groups that the user asked for, such as species or counties."""

from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine
from cilm.simulation.simulator.detection import was_recorded
from cilm.simulation.simulator.state import Epidemic
from cilm.simulation.start import EXACT, Start
from cilm.simulation.tally import CULLED, INFECTED, RECORDED, VACCINATED


@subroutine(allocates=False)
def count_by_group(groups: Ints, order: Ints, start: Start, state: Epidemic, counts: Ints) -> None:
    """Fill in one epidemic's row of `Tally.by_group`. `groups` is as in `Policy`, and `order` is the forest's."""
    kind, controlled = start.surveillance.kind, state.controlled
    for i in range(len(groups)):
        is_new = start.first <= state.times.infected[i] <= start.last
        is_recorded = kind != EXACT and was_recorded(kind, state, i, start.first, start.last)
        if is_new or is_recorded or controlled.culled[i] or controlled.vaccinated[i]:
            for column in range(groups.shape[1]):
                group = groups[order[i], column]
                counts[INFECTED, group] += is_new
                counts[RECORDED, group] += is_recorded
                counts[CULLED, group] += controlled.culled[i]
                counts[VACCINATED, group] += controlled.vaccinated[i]

"""When each measure of a response is in force."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from cilm.data.calendar import Calendar
from cilm.model.control.control import Control
from cilm.runtime.errors import InputError, listing


class InForce(NamedTuple):
    """The first and last steps in which a measure is in force. An open end is infinite."""

    start: float
    end: float

    @classmethod
    def of(cls, control: Control, calendar: Calendar) -> "InForce":
        start = -math.inf if control.start is None else float(calendar.to_step(control.start))
        end = math.inf if control.end is None else float(calendar.to_step(control.end))
        if start > end:
            raise InputError(
                f"A control ends at {control.end}, before its start at {control.start}.",
                "Swap them.",
                code="control-ends-before-start",
            )
        return cls(start, end)


def dates_in_force(response: Sequence[Control], calendar: Calendar) -> list[InForce]:
    """The steps of each measure. Two that set the same thing at the same time are refused."""
    dates = [InForce.of(control, calendar) for control in response]
    for one, other in combinations(range(len(response)), 2):
        start = max(dates[one].start, dates[other].start)
        end = min(dates[one].end, dates[other].end)
        shared = [part for part in _parts_set(response[one]) if part in _parts_set(response[other])]
        if shared and start <= end:
            since = "from the beginning" if start == -math.inf else f"at {calendar.label(int(start))}"
            remedy = (
                "Give the earlier an end that is before the later one's start, as both of those steps count."
            )
            if response[one].has_zones and response[other].has_zones:
                remedy += " For a zone and a ban at the same time, write them as one measure."
            raise InputError(
                f"Measures {one + 1} and {other + 1} of the response both set {listing(shared)}, and both are in "
                f"force {since}.",
                remedy,
                code="conflicting-measures",
                options={"response": None},
            )
    return dates


def _parts_set(control: Control) -> list[str]:
    """The parts of a response that a measure sets, each of which can have only one rule at a time."""
    for_whom = f" for {control.only}" if control.only else ""
    is_set = {
        "zones or bans": control.has_zones,
        f"ring culls{for_whom}": control.cull_radius is not None,
        f"ring vaccination{for_whom}": control.vaccinate_radius is not None,
        "the removal of cases": control.period is not None,
    }
    return [part for part in is_set if is_set[part]]

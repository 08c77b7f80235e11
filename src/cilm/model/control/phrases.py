"""The phrases from which measures describe themselves."""

import math
from typing import NamedTuple

from cilm.data.host import AS_NAMED, Host
from cilm.text.cells import number
from cilm.text.wording import counted, length


class Phrases(NamedTuple):
    """The units and settings that the descriptions of one scenario's measures have in common."""

    host: Host
    """The words for the individuals, and for what is done to them."""
    distance_unit: str | None
    time_unit: str
    event: str
    """What the measures follow, such as 'onset'."""
    delay: int
    """The steps from that event to a ring or a zone."""
    only: str | None
    """The condition that those in rings must meet."""
    network: str | None
    """The one network whose contacts are stopped, if it is not all of them."""

    def steps(self, number: float) -> str:
        """Such as '3 days'."""
        return counted(int(number), self.time_unit)

    def within(self, radius: float) -> str:
        """Such as 'within 3 km of each case'."""
        distance = length(radius, self.distance_unit) if self.distance_unit else f"a distance of {radius:g}"
        return f"within {distance} of each case"

    @property
    def when(self) -> str:
        """Such as '2 days after its onset'."""
        if self.delay:
            return f"{self.steps(self.delay)} after its {self.event}"
        return f"at its {self.event}"

    def ring(self, radius: float) -> str:
        """Such as 'farms within 3 km of each case, at its onset'."""
        where_and_when = f"{self.within(radius)}, {self.when}"
        if self.only:
            return f"{self.host.many} with {self.only} {where_and_when}"
        if self.host != AS_NAMED:
            return f"{self.host.many} {where_and_when}"
        return where_and_when


def time_in_words(time: object) -> str:
    """Such as 'time 12' for a number, or '2026-01-05' for a date."""
    value = number(str(time))
    return str(time).removesuffix(" 00:00:00") if math.isnan(value) else f"time {value:g}"


def at_time(time: object) -> str:
    """Such as 'at time 12' for a number, or 'on 2026-01-05' for a date."""
    return f"{'on' if math.isnan(number(str(time))) else 'at'} {time_in_words(time)}"

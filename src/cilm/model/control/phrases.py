"""The phrases from which measures describe themselves."""

from typing import NamedTuple

from cilm.data.host import AS_NAMED, Host
from cilm.text.wording import counted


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
        distance = f"{radius:g} {self.distance_unit}" if self.distance_unit else f"a distance of {radius:g}"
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

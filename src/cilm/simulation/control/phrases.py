"""The pieces from which measures describe themselves."""

from typing import NamedTuple

from cilm.data.host import AS_NAMED, Host
from cilm.text.wording import counted


class Phrases(NamedTuple):
    host: Host
    distance_unit: str | None
    time_unit: str
    event: str
    """What the measures follow."""
    delay: int
    only: str | None
    network: str | None

    def steps(self, number: float) -> str:
        return counted(int(number), self.time_unit)

    def within(self, radius: float) -> str:
        distance = f"{radius:g} {self.distance_unit}" if self.distance_unit else f"a distance of {radius:g}"
        return f"within {distance} of each case"

    @property
    def when(self) -> str:
        return f"{f'{self.steps(self.delay)} after' if self.delay else 'at'} its {self.event}"

    def ring(self, radius: float) -> str:
        whom = (
            f"{self.host.many} with {self.only} "
            if self.only
            else f"{self.host.many} " * (self.host != AS_NAMED)
        )
        return f"{whom}{self.within(radius)}, {self.when}"

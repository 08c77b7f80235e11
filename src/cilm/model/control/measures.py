"""Each kind of control measure, with its settings as compiled code takes them, and its description in words.

With its default settings, a measure does nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.model.control.phrases import Phrases, at_time
from cilm.runtime.arrays import Bools, Floats

NO_RADIUS = -1.0

# Who goes first in the queue for a team.
OLDEST = 0  # those who have waited longest
NEAREST = 1  # those nearest to a case
HIGHEST_RISK = 2  # those with the highest rate of infection from the cases whose rings hold them
BY_COLUMN = 3  # those highest in a covariate

_ORDER_NAMES = {OLDEST: "oldest", NEAREST: "nearest", HIGHEST_RISK: "highest risk"}


class Removal(NamedTuple):
    """Cases are removed at most `period` steps after the event that measures follow."""

    period: float = math.inf

    def words(self, say: Phrases) -> str:
        when = f"at most {say.steps(self.period)} after {say.event}" if self.period else f"at {say.event}"
        return f"{say.host.remove.do} cases {when}"


class SoonerRemoval(NamedTuple):
    """Each case is removed `steps` sooner than it would be, but not before the event that measures follow."""

    steps: float = 0.0

    def words(self, say: Phrases) -> str:
        return f"{say.host.remove.do} cases {say.steps(self.steps)} sooner, but not before {say.event}"


class FasterDetection(NamedTuple):
    """The wait from a case's onset to its detection passes `speed` times as fast.

    Where detections are not recorded, a case counts as found when it is removed.
    """

    speed: float = 1.0

    def words(self, say: Phrases) -> str:
        verb = "detect" if say.event == "detection" else f"find and {say.host.remove.do}"
        times = "twice" if self.speed == 2 else f"{self.speed:g} times"
        return f"{verb} cases {times} as fast"


class RingCull(NamedTuple):
    """Everyone else within `radius` of a case is culled."""

    radius: float = NO_RADIUS

    def words(self, say: Phrases) -> str:
        return f"{say.host.cull.do} {say.ring(self.radius)}"


class RingVaccination(NamedTuple):
    """Everyone within `radius` of a case is vaccinated, and is protected with the probability `efficacy`."""

    radius: float = NO_RADIUS
    efficacy: float = 1.0

    def words(self, say: Phrases) -> str:
        verb, share = say.host.vaccinate.do, f"{100 * self.efficacy:g}%"
        result = f"with success in {share}" if verb == "protect" else f"protecting {share}"
        return f"{verb} {say.ring(self.radius)}, {result}"


class Zone(NamedTuple):
    """For `duration` steps, infection by distance is cut by the share `effect` within `radius` of a case."""

    radius: float = NO_RADIUS
    """With none, a zone holds only its own case."""
    effect: float = 0.0
    """It is NaN if the fit estimates it."""
    duration: float = math.inf

    def words(self, say: Phrases) -> str:
        share = "an estimated share" if math.isnan(self.effect) else f"{100 * self.effect:g}%"
        return f"cut infection by distance by {share} {self.where_and_when(say)}"

    def where_and_when(self, say: Phrases) -> str:
        """Such as 'within 3 km of each case, for 21 days from its onset'."""
        where = say.within(self.radius) if self.radius >= 0 else "of each case"
        when = f"from {say.when.removeprefix('at ')}"
        if self.duration < math.inf:
            when = f"for {say.steps(self.duration)} {when}"
        return f"{where}, {when}"


class ContactBan:
    """Every contact on some networks is stopped if either of its ends is in a zone."""

    @staticmethod
    def words(say: Phrases, zone: Zone) -> str:
        contacts = f"“{say.network}” contacts" if say.network else "network contacts"
        if zone.radius >= 0:
            contacts += f" of {say.host.many}"
        return f"stop the {contacts} {zone.where_and_when(say)}"


class OutsideProtection(NamedTuple):
    """The rate of infection from outside, which is the constant spark, is cut by the share `effect`."""

    effect: float = 0.0

    def words(self, say: Phrases) -> str:
        return f"cut infection from outside by {100 * self.effect:g}%"


class Restock(NamedTuple):
    """At one `time`, as the user gave it, the culled are replaced and the absent come back."""

    time: object

    def words(self, say: Phrases) -> str:
        return f"{say.host.restock} {at_time(self.time)}"


class Queue(NamedTuple):
    """The rules by which teams work through the rings. Individuals are in the outbreak's order."""

    capacity: float = math.inf
    """The most culls and vaccinations, together, in one step."""
    order: int = OLDEST
    column: Floats = np.zeros(0)
    """For the order BY_COLUMN, each individual's value. The highest goes first."""
    eligible: Bools = np.zeros(0, bool)
    """Whether rings apply to each individual. It is empty if they apply to all."""


class Priority(NamedTuple):
    """The order of the queue, as the user asked for it."""

    order: int
    column: str
    """The name of the covariate, for the order BY_COLUMN."""
    lowest_first: bool

    @classmethod
    def read(cls, text: str | None) -> "Priority":
        """Read text such as 'nearest', 'size' or '-size'. 'column:risk' means a column that is called risk."""
        text = (text or _ORDER_NAMES[OLDEST]).strip()
        orders = {name: order for order, name in _ORDER_NAMES.items()} | {"risk": HIGHEST_RISK}
        order = orders.get(text.lower().replace("_", " ").removesuffix(" first"), BY_COLUMN)
        return cls(order, text.removeprefix("-").removeprefix("column:"), lowest_first=text.startswith("-"))

    def words(self) -> str:
        """Such as 'nearest first'."""
        if self.order != BY_COLUMN:
            return f"{_ORDER_NAMES[self.order]} first"
        return f"{'lowest' if self.lowest_first else 'highest'} “{self.column}” first"

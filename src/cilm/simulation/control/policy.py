"""All the measures of one scenario, in steps and arrays, as compiled code takes them."""

from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Bools, Floats, Ints

# What a phase does, as it starts, about the cases from before it.
CONTINUES = 0  # nothing: it goes on with the work of the phase before
OPENS = 1  # it makes up for those that are not yet over, and will never follow the others
RENEWS = 2  # its rings reach others than before, so the cases that are not yet over get theirs again

_NO_INTS = np.zeros(0, np.int64)


class Prices(NamedTuple):
    """What each event costs, for each individual in the outbreak's order. They are empty if no costs were given."""

    case: Floats = np.zeros(0)
    cull: Floats = np.zeros(0)
    vaccination: Floats = np.zeros(0)


class Phases(NamedTuple):
    """A row for each stretch of steps in which some measures keep the same settings, in the order in which they act.

    A *programme* is a run of phases with no gap between them, such as a ring cull whose radius a scenario widens.
    It follows each case once, and its zones and its queue last from one phase to the next. Settings are as in
    `model/control/measures.py`, whose defaults do nothing.
    """

    start: Floats = np.zeros(0)
    end: Floats = np.zeros(0)
    """The first and last steps in which it is in force."""
    entry: Ints = _NO_INTS
    """CONTINUES, OPENS or RENEWS."""
    programme: Ints = _NO_INTS
    """The number of its programme. The response's have the same numbers in every scenario."""
    programme_end: Floats = np.zeros(0)
    is_response: Bools = np.zeros(0, bool)
    """Whether its programme is part of the response in force, and was not added by a scenario."""
    delay: Floats = np.zeros(0)
    """The steps from the event that measures follow to a case's ring or zone."""

    detection_speed: Floats = np.zeros(0)
    period: Floats = np.zeros(0)
    sooner: Floats = np.zeros(0)
    spark_effect: Floats = np.zeros(0)

    cull_radius: Floats = np.zeros(0)
    vaccinate_radius: Floats = np.zeros(0)
    efficacy: Floats = np.zeros(0)
    capacity: Floats = np.zeros(0)
    cases_first: Bools = np.zeros(0, bool)
    rings_first: Bools = np.zeros(0, bool)
    order: Ints = _NO_INTS
    column: Floats = np.zeros((0, 0))
    eligible: Bools = np.zeros((0, 0), bool)
    """Shape (phases, individuals), like `column`, in the outbreak's order. With no columns, all are eligible."""

    has_zones: Bools = np.zeros(0, bool)
    zone_radius: Floats = np.zeros(0)
    zone_effect: Floats = np.zeros(0)
    """It is NaN where each epidemic takes it from its own draw of the parameters."""
    zone_duration: Floats = np.zeros(0)
    banned: Bools = np.zeros((0, 0), bool)
    """Shape (phases, networks). It has no columns if nothing is ever banned."""


class Followed(NamedTuple):
    """A row for each case that one of the response's programmes had dealt with before a simulation."""

    programme: Ints = _NO_INTS
    case: Ints = _NO_INTS
    step: Floats = np.zeros(0)
    """The step at whose end it got its ring or zone, or minus infinity if it never will."""


class UnfinishedRings(NamedTuple):
    """The rings in which some are still waiting for a team as a simulation starts, by programme and step."""

    programme: Ints = _NO_INTS
    case: Ints = _NO_INTS
    step: Floats = np.zeros(0)
    """When each ring fell due."""
    starts: Ints = _NO_INTS
    """Shape (rings + 1,): where each one's part of `members` begins."""
    members: Ints = _NO_INTS


class ResponseSoFar(NamedTuple):
    """Where the response in force stands before a simulation's first step. Individuals are in the outbreak's order."""

    followed: Followed = Followed()
    rings: UnfinishedRings = UnfinishedRings()
    n_booked: Ints = np.zeros((0, 0), np.int64)
    """Shape (programmes, rounds): the ring culls on record that take capacity, from the step before the first on.

    Those of that step have been done, and any later ones are planned.
    """
    vaccinated: Ints = _NO_INTS
    efficacy: Floats = np.zeros(0)
    """That of the vaccine which each of them had, or 0 if a covariate of the model already gives its effect."""


class Restocking(NamedTuple):
    """When the culled and the empty come back. By default they never do."""

    step: float = np.inf
    """The first step at which they are at risk again."""
    recovers: Bools = np.zeros(0, bool)
    """In the outbreak's order: whether the end of a declared period leaves each case in its place, unculled."""


class BaselineAlarm(NamedTuple):
    """An alarm that takes the same course in every scenario as it took in the baseline.

    A search may add an alarm to foresee that an outbreak checks itself. Nothing shows that a measure which lowers the
    cases would also lower that check, and to assume so would hide much of what the measure averts.
    """

    is_used: bool = False
    is_baseline: bool = False
    """Whether this policy writes the counts, which the others then read."""
    counts: Floats = np.zeros((0, 0))
    """Shape (steps, clusters): the cases that the alarm followed in the last baseline. `Simulator` supplies it."""


class Policy(NamedTuple):
    """The measures in force in one scenario. By default there are none."""

    phases: Phases = Phases()
    n_programmes: int = 0
    longest_delay: float = 0.0
    watches_removals: bool = False
    """Whether any phase needs to know of a case until its removal is seen."""
    weighs_risk: bool = False
    """Whether any queue is in order of risk."""
    so_far: ResponseSoFar = ResponseSoFar()
    restocking: Restocking = Restocking()
    prices: Prices = Prices()
    groups: Ints = np.zeros((0, 0), np.int64)
    """Shape (individuals, columns), in the outbreak's order: the groups to count by, numbered across all columns."""
    baseline_alarm: BaselineAlarm = BaselineAlarm()

    @property
    def has_queue(self) -> bool:
        """Whether anyone can be left waiting for a team."""
        return bool((self.phases.capacity < np.inf).any())

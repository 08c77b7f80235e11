"""The search for the least capacity that makes a population 95% sure to be free of infection by some date.

Every capacity is tried on the prediction's own epidemics, as the scenario that a user would write for it.
"""

import math
from collections.abc import Callable, Mapping
from enum import Enum
from typing import Any, NamedTuple

import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.model.control.control import Control
from cilm.model.response.dates import InForce
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.errors import InputError, unknown
from cilm.runtime.limits import MAX_STEPS
from cilm.simulation.control.programmes import Part
from cilm.simulation.control.scenarios import BASELINE, Scenarios
from cilm.simulation.differences import CLEAR, design_effect, monte_carlo_error
from cilm.simulation.freedom import SURE
from cilm.simulation.tally import Tally

_TEAMS = ("capacity", "cases_first", "rings_first")


class Capacity(Enum):
    """What the search found."""

    FOUND = "found"
    NONE_IS_ENOUGH = "none-is-enough"
    """Even with no limit, the chance is clearly short of 95%."""
    TOO_CLOSE = "too-close"
    """With no limit it falls short, but by no more than Monte Carlo error could explain."""
    NOTHING_TO_VARY = "nothing-to-vary"
    """No measure has a limited capacity."""


class Trial(NamedTuple):
    """One capacity, and the chance of being free that it gave. With no limit, the capacity is infinite."""

    capacity: float
    chance_free: float
    error: float
    """The Monte Carlo standard error of that chance, for setting it against 95%."""

    @classmethod
    def of(cls, capacity: float, is_free: Bools, copies: Ints | None) -> "Trial":
        # A few epidemics that all end show no spread, so the error is at least that of a true chance of 95%.
        least = math.sqrt(design_effect(copies) * SURE * (1 - SURE) / len(is_free))
        error = max(monte_carlo_error(is_free, copies), least)
        return cls(capacity, float(is_free.mean()), error)

    @property
    def is_enough(self) -> bool:
        return self.chance_free >= SURE

    @property
    def is_clear(self) -> bool:
        """Whether the chance is further from 95% than Monte Carlo error could explain."""
        return abs(self.chance_free - SURE) > CLEAR * self.error


class CapacitySearch(NamedTuple):
    """The capacity that gives a 95% chance of being free of infection at the end of a step."""

    answer: Capacity
    step: int
    scenario: str | None = None
    """The scenario whose capacity was varied, which can be the baseline."""
    control: Control | None = None
    """With any of the capacities, this is a scenario that gives the same chance."""
    present: float = math.inf
    """The capacity that it has now."""
    needed: int | None = None
    """A capacity that is enough, where one less is not."""
    trials: tuple[Trial, ...] = ()
    """All those that were tried, from the least."""

    @property
    def tried(self) -> pd.DataFrame:
        """The trials as a table."""
        return pd.DataFrame(list(self.trials), columns=list(Trial._fields))

    def chance_with(self, capacity: float) -> float:
        """The chance of being free with one of the capacities that were tried."""
        return next(trial.chance_free for trial in self.trials if trial.capacity == capacity)


def steps_until(free_by: Any, last_known: int, calendar: Calendar) -> int:
    """How many steps a forecast needs in order to reach the user's `free_by`."""
    step = calendar.to_step(free_by)
    if step <= last_known:
        raise InputError(
            f"--free-by is {calendar.label(step)}, and the forecast starts at {calendar.label(last_known + 1)}.",
            "Give a --free-by from then on.",
            code="free-by-outside-forecast",
            options={"free_by": None},
        )
    if step - last_known > MAX_STEPS:
        raise InputError(
            f"--free-by is {step - last_known:,} steps ahead, past the limit of {MAX_STEPS:,}.",
            "Give an earlier --free-by, as a time like those in your file.",
            code="free-by-outside-forecast",
            options={"free_by": None},
        )
    return step - last_known


def free_by_step(free_by: Any, window: Window, calendar: Calendar) -> int:
    """The step of the user's `free_by`, which must lie within the forecast. By default it is the last."""
    if free_by is None:
        return window.last
    n_steps = steps_until(free_by, window.first - 1, calendar)
    step = window.first - 1 + n_steps
    if step > window.last:
        raise InputError(
            f"--free-by is {calendar.label(step)}, and the forecast ends at {calendar.label(window.last)}.",
            f"Give --steps {n_steps}, or an earlier --free-by.",
            code="free-by-outside-forecast",
            options={"steps": n_steps, "free_by": None},
        )
    return step


class Limited(NamedTuple):
    """The rings whose capacity is to be varied."""

    scenario: str
    control: Control
    capacity: float


class CapacityQuestion(NamedTuple):
    """The user's `free_by` and `capacity_of`, checked before anything is simulated."""

    step: int
    limited: Limited | None

    @classmethod
    def read(
        cls, free_by: Any, capacity_of: str | None, scenarios: Scenarios, window: Window, calendar: Calendar
    ) -> "CapacityQuestion":
        """By default the date is the window's end, and the scenario is the first that has a limited capacity."""
        step = free_by_step(free_by, window, calendar)
        rings = _rings_by_scenario(scenarios, Window(window.first, step), calendar)
        if capacity_of is None:
            return cls(step, next((each for each in rings.values() if each.capacity < math.inf), None))
        if capacity_of not in scenarios.policies:
            raise unknown("scenario", capacity_of, scenarios.policies)
        if capacity_of not in rings:
            raise InputError(
                f"Scenario {capacity_of!r} has no rings of its own by {calendar.label(step)}, so it has no capacity to "
                "vary.",
                "Give --capacity-of the name of a --control that has cull_radius or vaccinate_radius.",
                code="no-capacity-to-vary",
                options={"capacity_of": None, "controls": None},
            )
        return cls(step, rings[capacity_of])


def _rings_by_scenario(scenarios: Scenarios, window: Window, calendar: Calendar) -> dict[str, Limited]:
    """The rings of the baseline, and of each scenario that names any, if they are in force within a window."""

    def n_steps_in_force(control: Control) -> float:
        start, end = InForce.of(control, calendar)
        return min(end, window.last) - max(start, window.first) + 1

    rings = {}
    measures = [each for each in scenarios.response if each.has_rings and n_steps_in_force(each) > 0]
    if measures:
        measure = max(measures, key=lambda each: (each.capacity is not None, n_steps_in_force(each)))
        names = {*Part.RINGS.value, "end"}
        if InForce.of(measure, calendar).start > window.first:
            names.add("start")
        control = Control(**{name: value for name, value in measure.stated.items() if name in names})
        rings[BASELINE] = Limited(BASELINE, control, _capacity(control))
    for name, control in scenarios.controls.items():
        if control.has_rings and n_steps_in_force(control) > 0:
            control = _with_teams_kept(control, [*scenarios.changes(name), *scenarios.in_force(name)])
            rings[name] = Limited(name, control, _capacity(control))
    return rings


def _with_teams_kept(control: Control, carried_out: list[Control]) -> Control:
    """A scenario that states the teams which its rings keep from the response, and whom those go to first.

    `carried_out` are its measures as they are simulated, with those that differ from the baseline's first.
    """
    own = (each for each in carried_out if each.has_rings and each.measures.keys() & control.measures.keys())
    kept = {name: value for name, value in next(own, control).stated.items() if name in _TEAMS}
    return Control(**(control.stated | kept))


def _capacity(control: Control) -> float:
    return math.inf if control.capacity is None else control.capacity


def search_capacity(
    question: CapacityQuestion,
    tallies: Mapping[str, Tally],
    copies: Ints | None,
    window: Window,
    size: int,
    simulate: Callable[[Control], Tally],
) -> CapacitySearch:
    """Find the capacity that is needed, by doubling and then halving. If no limit falls short, that is the only run.

    `size` is that of the population, which is as good as no limit. `simulate` runs one more scenario on the
    epidemics of `tallies`, which are those that `copies` chose.
    """
    step, limited = question
    if limited is None:
        return CapacitySearch(Capacity.NOTHING_TO_VARY, step)
    scenario, control, present = limited
    column = step - window.first
    trials = {present: Trial.of(present, tallies[scenario].live[:, column] == 0, copies)}

    def is_enough(capacity: float) -> bool:
        if capacity not in trials:
            settings: dict[str, Any] = control.stated | {"capacity": int(min(capacity, size))}
            tally = simulate(Control(**settings))
            trials[capacity] = Trial.of(capacity, tally.live[:, column] == 0, copies)
        return trials[capacity].is_enough

    needed = None
    if is_enough(present) or is_enough(math.inf):
        answer, needed = Capacity.FOUND, _least(is_enough, 1 if present == math.inf else int(present), size)
    else:
        answer = Capacity.NONE_IS_ENOUGH if trials[math.inf].is_clear else Capacity.TOO_CLOSE
    return CapacitySearch(answer, step, scenario, control, present, needed, tuple(sorted(trials.values())))


def _least(is_enough: Callable[[float], bool], first_try: int, most: int) -> int:
    """A whole number that is enough, where one less is not. `most` must be enough."""
    too_few, enough = -1, first_try
    while not is_enough(enough) and enough < most:
        too_few, enough = enough, min(max(2 * enough, 1), most)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_few = middle
    return enough

"""The scenarios of one prediction: a baseline that carries on any response, and a change to it for each control."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.control.control import Control
from cilm.model.control.ranges import Time, value_in_words
from cilm.model.model import Model
from cilm.model.response.dates import InForce
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity
from cilm.simulation.control.binding import bind_control, bind_response, held_covariate_warnings
from cilm.simulation.control.costs import PRICED, prices_at, read_costs
from cilm.simulation.control.policy import Prices
from cilm.simulation.control.programmes import Phase
from cilm.simulation.control.situation import Situation

BASELINE = "baseline"
CASES_SOONER = "cases sooner"
RINGS_FIRST = "rings first"
"""The names of a report's two examples of where to send teams that have one capacity."""


class Range(NamedTuple):
    """The scenarios that come from one control with a range."""

    setting: str
    scenarios: dict[Time, str]
    """The scenario's name for each value of that setting."""


class Scenarios:
    """The user's controls and costs, checked against the model and the data.

    Attributes:
        controls: The measures of each scenario but the baseline. A range has become one scenario for each value.
        ranges: Those scenarios, by the name of the control that had the range.
        costs: Each as a number or a column's name, or None if none were given.
        policies: What the simulator carries out in each scenario. The baseline's is first.
        programmes: The measures from which each of those was made.
    """

    def __init__(
        self, controls: Any, costs: Any, model: Model, outbreak: Outbreak, window: Window, hidden: bool
    ) -> None:
        self._situation = Situation(model, outbreak, window, has_hidden_times=hidden)
        self._covariate_warnings: list[Notice] = []
        self.controls, self.ranges = _expand_ranges({} if controls is None else controls)
        self.costs = read_costs(costs)

        prices = Prices()
        if self.costs is not None:
            prices = prices_at(self.costs, outbreak, window.first)
            for event in PRICED:
                if isinstance(column := self.costs.get(event), str):
                    self._covariate_warnings += held_covariate_warnings(
                        [column], window.first, self._situation
                    )

        bound = {BASELINE: bind_response(self._situation)}
        for name, control in self.controls.items():
            if control.cost is not None and self.costs is None:
                raise InputError(
                    "A scenario's cost adds to those of its cases.",
                    "Give --costs too, as in case=10.",
                    code="cost-without-costs",
                    options={"costs": None},
                )
            bound[name] = bind_control(control, self._situation)
        self.policies = {name: each.policy._replace(prices=prices) for name, each in bound.items()}
        self.programmes = {name: each.programmes for name, each in bound.items()}
        self._covariate_warnings += [warning for each in bound.values() for warning in each.warnings]

    @property
    def response(self) -> tuple[Control, ...]:
        """Those measures of the model's response that are in force at any of the steps."""
        places = {each.measure for each in self.programmes[BASELINE] if self._in_window(each.phases)}
        return tuple(each for place, each in enumerate(self._situation.model.response) if place in places)

    def in_force(self, name: str) -> tuple[Control, ...]:
        """The measures that a scenario has at any of the steps, with those of the response. They have no dates."""
        phases = [phase for programme in self.programmes[name] for phase in programme.phases]
        return tuple(dict.fromkeys(phase.control for phase in self._in_window(phases)))

    def changes(self, name: str) -> tuple[Control, ...]:
        """The measures by which a scenario differs from the baseline, with the settings that they keep from it.

        They have no dates.
        """
        changes = []
        for programme, before in zip_longest(self.programmes[name], self.programmes[BASELINE]):
            if programme == before:
                continue
            controls = [phase.control for phase in self._in_window(programme.phases)]
            if len(programme.phases) > 1:  # Otherwise it is new, or only its dates have changed.
                controls = [control for control in controls if control != before.phases[0].control]
            changes += controls
        return tuple(dict.fromkeys(changes))

    def _in_window(self, phases: Iterable[Phase]) -> list[Phase]:
        first, last = self._situation.window
        return [phase for phase in phases if phase.start <= last and phase.end >= first]

    def warnings(self) -> list[Notice]:
        """Warn of each scenario that is not carried out quite as it was given."""
        about_each = (self._dates_warning(name) or self._repetition_note(name) for name in self.controls)
        about_restocking = map(self._restocking_warning, self.controls)
        return [
            *filter(None, about_each),
            *filter(None, about_restocking),
            *dict.fromkeys(self._covariate_warnings),
        ]

    def _repetition_note(self, name: str) -> Notice | None:
        if not self.response or self.changes(name):
            return None
        remedy = ""
        if self.controls[name].end is not None:
            remedy = "The response carries on after that end. To stop rings, give cull_radius=0 with a start."
        return Notice(
            f"Scenario {name!r} changes nothing in the response in force, so it is the same as the baseline.",
            remedy,
            code="scenario-repeats-response",
            severity=Severity.NOTE,
        )

    def _restocking_warning(self, name: str) -> Notice | None:
        calendar, (first, last) = self._situation.outbreak.calendar, self._situation.window
        if (time := self.controls[name].restock) is None:
            return None
        step = calendar.to_step(time)
        if step > last:
            return Notice(
                f"Scenario {name!r} restocks nobody, as {calendar.label(step)} is after the last step simulated, "
                f"{calendar.label(last)}.",
                "Give more --steps, to reach well past it.",
                code="control-outside-window",
                options={"steps": None},
            )
        if step < first:
            return Notice(
                f"Scenario {name!r} restocks at {calendar.label(first)}, as nothing earlier is simulated.",
                "restock is a time like those in your file, and not a number of steps to wait.",
                code="control-starts-early",
            )
        return None

    def _dates_warning(self, name: str) -> Notice | None:
        calendar = self._situation.outbreak.calendar
        dates = InForce.of(self.controls[name], calendar)
        first, last = self._situation.window
        if dates.start > last or dates.end < first:
            return Notice(
                f"Scenario {name!r} does nothing, as its dates lie outside those simulated, {calendar.label(first)} "
                f"to {calendar.label(last)}.",
                "Change them, or --steps.",
                code="control-outside-window",
                options={"steps": None},
            )
        if -math.inf < dates.start < first:
            return Notice(
                f"Scenario {name!r} starts at {calendar.label(first)}, as nothing earlier is simulated.",
                code="control-starts-early",
            )
        if calendar.step > 1 and (dates.start > first or dates.end < last):
            return Notice(
                f"Scenario {name!r} is in force for whole steps of {calendar.length}: from the one that starts at "
                f"{calendar.label(max(dates.start, first))}, through the one that starts at "
                f"{calendar.label(min(dates.end, last))}.",
                code="control-in-whole-steps",
                severity=Severity.NOTE,
            )
        return None


def _expand_ranges(controls: Any) -> tuple[dict[str, Control], dict[str, Range]]:
    """Check the user's controls, and put a scenario for each value in the place of each that has a range."""
    if not isinstance(controls, Mapping) or not all(isinstance(each, Control) for each in controls.values()):
        raise InputError(
            "Give controls by name, such as controls={'ring': cilm.Control(cull_radius=3)}.",
            code="wrong-type",
            options={"controls": None},
        )
    if BASELINE in controls:
        raise InputError(
            f"{BASELINE!r} names the scenario in which nothing is changed.",
            "Choose another name.",
            code="duplicate-scenarios",
        )
    scenarios: list[tuple[str, Control]] = []
    ranges = {}
    for key, control in controls.items():
        name, setting = str(key), control.ranged_setting
        if setting is None:
            scenarios.append((name, control))
            continue
        by_value = control.split_range()
        names = {value: _name_with_value(name, setting, value) for value in by_value}
        ranges[name] = Range(setting, names)
        scenarios += [(names[value], own) for value, own in by_value.items()]
    repeated = [name for name, count in Counter(name for name, _ in scenarios).items() if count > 1]
    if repeated:
        raise InputError(
            f"Two scenarios are called {repeated[0]!r}.",
            "Give each its own name.",
            code="duplicate-scenarios",
        )
    return dict(scenarios), ranges


def _name_with_value(name: str, setting: str, value: Time) -> str:
    """Such as 'ring (cull_radius=2)'. A name that is the settings themselves takes the value in place of the range."""
    assignment = f"{setting}={value_in_words(value)}"
    either_spelling = setting.replace("_", "[_-]")
    quoted_listed_or_bare = r"""("[^"]*"|'[^']*'|\[.*?]|[^,]*)"""
    replaced, n_found = re.subn(rf"\b{either_spelling}\s*=\s*{quoted_listed_or_bare}", assignment, name)
    return replaced if n_found else f"{name} ({assignment})"

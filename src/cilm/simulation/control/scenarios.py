"""The scenarios of one prediction: a baseline, and a policy for each of the user's controls."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.model.control.control import Control
from cilm.model.model import Model
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice, Severity
from cilm.simulation.control.binding import Situation, bind_control, held_covariate_warnings
from cilm.simulation.control.costs import PRICED, prices_at, read_costs
from cilm.simulation.control.policy import Policy, Prices

BASELINE = "baseline"


class Range(NamedTuple):
    """The scenarios that come from one control with a range."""

    setting: str
    scenarios: dict[float, str]
    """The scenario's name for each value of that setting."""


class Scenarios:
    """The user's controls and costs, checked against the model and the data.

    Attributes:
        controls: The measures of each scenario but the baseline. A range has become one scenario for each value.
        ranges: Those scenarios, by the name of the control that had the range.
        costs: Each as a number or a column's name, or None if none were given.
        policies: What the simulator carries out in each scenario. The baseline's is first.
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

        self.policies = {BASELINE: Policy(prices=prices)}
        for name, control in self.controls.items():
            if control.cost is not None and self.costs is None:
                raise InputError(
                    "A scenario's cost adds to those of its cases.",
                    "Give --costs too, as in case=10.",
                    code="cost-without-costs",
                    options={"costs": None},
                )
            bound = bind_control(control, self._situation)
            self.policies[name] = bound.policy._replace(prices=prices)
            self._covariate_warnings += bound.warnings

    def warnings(self) -> list[Notice]:
        """Warn of each scenario that is not carried out quite as it was given."""
        about_dates = (self._dates_warning(name) for name in self.controls)
        return [*filter(None, about_dates), *dict.fromkeys(self._covariate_warnings)]

    def _dates_warning(self, name: str) -> Notice | None:
        policy, calendar = self.policies[name], self._situation.outbreak.calendar
        first, last = self._situation.window
        if policy.start > last or policy.end < first:
            return Notice(
                f"Scenario {name!r} does nothing, as its dates lie outside those simulated, {calendar.label(first)} "
                f"to {calendar.label(last)}.",
                "Change them, or --steps.",
                code="control-outside-window",
                options={"steps": None},
            )
        if -math.inf < policy.start < first:
            return Notice(
                f"Scenario {name!r} starts at {calendar.label(first)}, as nothing earlier is simulated.",
                code="control-starts-early",
            )
        if calendar.step > 1 and (policy.start > first or policy.end < last):
            return Notice(
                f"Scenario {name!r} is in force for whole steps of {calendar.length}: from the one that starts at "
                f"{calendar.label(max(policy.start, first))}, through the one that starts at "
                f"{calendar.label(min(policy.end, last))}.",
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
            f"{BASELINE!r} names the scenario with no added control.",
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


def _name_with_value(name: str, setting: str, value: float) -> str:
    """Such as 'ring (cull_radius=2)'. A name that is the settings themselves takes the value in place of the range."""
    assignment = f"{setting}={value:.12g}"
    either_spelling = setting.replace("_", "[_-]")
    quoted_listed_or_bare = r"""("[^"]*"|'[^']*'|\[.*?]|[^,]*)"""
    replaced, n_found = re.subn(rf"\b{either_spelling}\s*=\s*{quoted_listed_or_bare}", assignment, name)
    return replaced if n_found else f"{name} ({assignment})"

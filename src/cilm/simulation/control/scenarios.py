"""From the user's controls and costs to policies, checked against the data and the model."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak, Window
from cilm.model.covariates.conditions import Condition, numbers_in
from cilm.model.covariates.rows import find_series
from cilm.model.model import Model
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, unknown
from cilm.simulation.control.control import Control, is_number
from cilm.simulation.control.policy import Policy
from cilm.simulation.control.queue import COLUMN, Queue, read_priority
from cilm.simulation.control.zones import ContactBan
from cilm.text.cells import number
from cilm.text.names import match

BASELINE = "baseline"
PRICED = ("case", "cull", "vaccination")


class Range(NamedTuple):
    setting: str
    scenarios: dict[float, str]
    """The name for each of its values."""


class Scenarios:
    """Ranges become one scenario for each value. Covariates are read when a measure starts."""

    def __init__(
        self, controls: Any, costs: Any, model: Model, outbreak: Outbreak, window: Window, hidden: bool
    ) -> None:
        self._model, self._outbreak, self._window, self.hidden = model, outbreak, window, hidden
        self.controls, self.ranges = _expanded({} if controls is None else controls)
        self._doubts: list[str] = []
        self.costs = _read_costs(costs)
        prices = np.zeros((0, len(PRICED)))
        if self.costs is not None:
            prices = np.column_stack([self._price(name, self.costs.get(name, 0.0)) for name in PRICED])
        self.policies = {BASELINE: Policy(prices=prices)}
        for name, control in self.controls.items():
            self._check(control)
            self.policies[name] = self._policy(control)._replace(prices=prices)

    def _price(self, name: str, cost: float | str) -> Floats:
        if not isinstance(cost, str):
            return np.full(len(self._outbreak), cost)
        values = numbers_in(self._outbreak, cost, self._window.first, f"The cost of a {name}")
        self._note_changes([cost], self._window.first)
        if (negative := np.flatnonzero(values < 0)).size:
            raise InputError(
                f"The cost of a {name}, {cost!r}, is negative in {self._outbreak.name(negative)}. Costs must be 0 "
                "or more: correct those cells."
            )
        return values

    def _check(self, control: Control) -> None:
        model, outbreak = self._model, self._outbreak
        if control.has_rings or control.zone_radius is not None:
            outbreak.coordinates(f"A {'ring' if control.has_rings else 'zone'} around each case")
        if control.stop_contacts and not model.networks:
            raise InputError(
                "stop_contacts bans contacts on a network, and this model has no network. Fit with --network, or "
                "cut spread by distance with zone_radius and zone_effect."
            )
        if control.zone_effect and model.kernel is None:
            raise InputError(
                "zone_effect cuts spread by distance, and this model has none. To stop the contacts on its "
                "networks, give stop_contacts=true instead."
            )
        if control.cost is not None and self.costs is None:
            raise InputError("A scenario's cost adds to those of its cases. Give --costs too, as in case=10.")
        if control.detection_speed is None or outbreak.detected is not None:
            return
        if self.hidden and outbreak.tests is not None:
            raise InputError(
                "detection_speed needs times of detection, and only surveys or tests find these cases. Measures "
                "already act as soon as a test could show one. To remove cases then, give period=0."
            )
        if not (outbreak.period or (outbreak.culled >= outbreak.onset).any()):
            raise InputError(
                "detection_speed shortens the wait until a case is found and removed, and this outbreak has neither "
                "detections nor removals. Give the wait itself instead, as in period=2."
            )

    def _policy(self, control: Control) -> Policy:
        outbreak, first, names = self._outbreak, self._window.first, list(self._model.networks)
        start, end = (
            blank if time is None else float(outbreak.calendar.to_step(time))
            for time, blank in ((control.start, -math.inf), (control.end, math.inf))
        )
        if start > end:
            raise InputError(
                f"A control ends at {control.end}, before its start at {control.start}. Swap them."
            )
        banned = np.ones(len(names) * bool(control.stop_contacts), bool)
        if isinstance(control.stop_contacts, str):
            if (network := match(control.stop_contacts, names)) is None:
                raise unknown("network", control.stop_contacts, names)
            banned = np.array([name == network for name in names])
        queue = self._queue(control, int(max(start, first)))
        return Policy(
            start, end, float(control.delay), queue=queue, ban=ContactBan(banned), **control.measures
        )

    def _queue(self, control: Control, step: int) -> Queue:
        queue = Queue(math.inf if control.capacity is None else float(control.capacity))
        if control.only is not None:
            condition = Condition(control.only)
            queue = queue._replace(eligible=condition.holds(self._outbreak, step))
            self._doubts += condition.doubts
            self._note_changes(condition.names, step)
            if not queue.eligible.any():
                self._doubts.append(f"The condition {control.only!r} holds for none, so its rings are empty.")
        order, column, sign = read_priority(control.priority)
        if order != COLUMN:
            return queue._replace(order=order)
        try:
            values = numbers_in(self._outbreak, column, step, "The priority")
        except InputError as error:
            raise InputError(
                f"{error} A priority is oldest, nearest, risk or a column of numbers."
            ) from error
        self._note_changes([column], step)
        return queue._replace(order=order, column=sign * values)

    def _note_changes(self, names: Iterable[str], step: int) -> None:
        for series in filter(None, (find_series(self._outbreak, name) for name in sorted(names))):
            if ((step < series.step) & (series.step <= self._window.last)).any():
                self._doubts.append(
                    f"{series.name!r} changes during the simulation, but measures and costs hold it at its values of "
                    f"{self._outbreak.calendar.label(step)}."
                )

    def warnings(self) -> Iterator[str]:
        (first, last), label = self._window, self._outbreak.calendar.label
        for name in self.controls:
            policy = self.policies[name]
            if policy.start > last or policy.end < first:
                yield (
                    f"Scenario {name!r} does nothing, as its dates lie outside those simulated, {label(first)} to "
                    f"{label(last)}. Change them, or --steps."
                )
            elif -math.inf < policy.start < first:
                yield f"Scenario {name!r} starts at {label(first)}, as nothing earlier is simulated."
            elif self._outbreak.calendar.step > 1 and (policy.start > first or policy.end < last):
                yield (
                    f"Scenario {name!r} is in force for whole steps of {self._outbreak.calendar.length}: from the one "
                    f"that starts at {label(max(policy.start, first))}, through the one that starts at "
                    f"{label(min(policy.end, last))}."
                )
        yield from dict.fromkeys(self._doubts)


def _expanded(controls: Any) -> tuple[dict[str, Control], dict[str, Range]]:
    if not isinstance(controls, Mapping) or not all(isinstance(c, Control) for c in controls.values()):
        raise InputError("Give controls by name, such as controls={'ring': cilm.Control(cull_radius=3)}.")
    if BASELINE in controls:
        raise InputError(f"{BASELINE!r} names the scenario with no added control. Choose another name.")
    named: list[tuple[str, Control]] = []
    ranges = {}
    for name, control in ((str(name), control) for name, control in controls.items()):
        if (setting := control.ranged_setting) is None:
            named.append((name, control))
            continue
        each = control.split_range()
        ranges[name] = Range(setting, {value: _named(name, setting, value) for value in each})
        named += zip(ranges[name].scenarios.values(), each.values(), strict=True)
    names = pd.Index([name for name, _ in named])
    if names.has_duplicates:
        raise InputError(
            f"Two scenarios are called {names[names.duplicated()][0]!r}. Give each its own name."
        )
    return dict(named), ranges


def _named(name: str, setting: str, value: float) -> str:
    """A name that is the settings themselves takes the value in place of the range."""
    one = f"{setting}={value:.12g}"
    own, found = re.subn(
        rf"""\b{setting.replace("_", "[_-]")}\s*=\s*("[^"]*"|'[^']*'|\[.*?]|[^,]*)""", one, name
    )
    return own if found else f"{name} ({one})"


def _read_costs(costs: Any) -> dict[str, float | str] | None:
    if costs is None:
        return None
    if not isinstance(costs, Mapping) or not costs:
        raise InputError("Give costs by name, such as costs={'case': 10, 'cull': 3, 'vaccination': 0.2}.")
    read: dict[str, float | str] = {}
    for name, cost in costs.items():
        if name not in PRICED:
            raise unknown("cost named", name, PRICED)
        if isinstance(cost, str) and math.isnan(number(cost)):
            read[name] = cost.strip()
            continue
        value = number(cost) if isinstance(cost, str) else cost
        if not is_number(value) or not 0 <= float(value) < 1e150:
            raise InputError(
                f"The cost of a {name} must be a number of 0 or more, never negative, or a column's name, and not "
                f"{cost!r}."
            )
        read[name] = float(value)
    return read

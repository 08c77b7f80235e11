"""A response to an outbreak, as the user gives it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from cilm.data.host import AS_NAMED, Host
from cilm.model.control.measures import (
    OLDEST,
    ContactBan,
    FasterDetection,
    OutsideProtection,
    Priority,
    Removal,
    Restock,
    RingCull,
    RingVaccination,
    SoonerRemoval,
    Zone,
)
from cilm.model.control.phrases import Phrases, time_in_words
from cilm.model.control.ranges import Time, value_in_words
from cilm.model.control.settings import (
    ESTIMATE,
    LARGEST,
    RANGED_SETTINGS,
    checked_ban,
    checked_numbers,
    checked_switch,
    is_between,
    is_number,
    read_settings,
    split_name,
)
from cilm.model.covariates.conditions import Condition
from cilm.runtime.errors import InputError

Number = Any
"""A number, or a range: a list of them, or text such as '0.5..5'."""

_ALWAYS_IN_JSON = ("period", "cull_radius", "vaccinate_radius", "delay", "efficacy")


class _Default:
    """A setting's default, in a form that can be told from the same value written out.

    A scenario that says delay=0 changes the response in force, and one that says nothing keeps its delay.
    """

    def __init__(self, value: object) -> None:
        self.value = value

    def __repr__(self) -> str:
        return repr(self.value)

    def __eq__(self, other: object) -> bool:
        return self.value == _plain(other)

    def __hash__(self) -> int:
        return hash(self.value)

    def __bool__(self) -> bool:
        return bool(self.value)


_AT_ONCE: Any = _Default(0)
_ALWAYS: Any = _Default(1.0)
_OFF: Any = _Default(False)


def _plain(value: object) -> Any:
    return value.value if isinstance(value, _Default) else value


@dataclass(frozen=True, kw_only=True, repr=False)
class Control:
    """Measures for one scenario. Any that are overdue when they start, for cases still infectious, are taken at once.

    With detections, they follow a case's detection instead of its onset. One of the numbers may be a range, as a
    list or as text such as '0.5..5', which makes a scenario for each value.

    If the model has a response in force, a scenario is a change to it: the settings that are given replace those
    of its zones or rings, and the rest carry on.

    Args:
        period: Cases are removed at most this many steps after onset.
        sooner: Cases are removed this many steps sooner than they would be, but never before they are found.
        cull_radius: Everyone else within this distance of a case is culled.
        vaccinate_radius: Everyone within this distance of a case is vaccinated, unless past onset.
        delay: Steps from a case's onset to its ring or zone. Include the time that a vaccine needs to work.
        efficacy: The probability that vaccination protects an uninfected individual, fully and for good.
        capacity: The most ring culls and vaccinations, together, in one step. The rest wait in a queue.
        cases_first: Removing a case takes one of that capacity too, ahead of the rings.
        rings_first: Likewise a case takes one of it, but waits until the rings are done. It is for scenarios only.
        priority: Who goes first in it: 'oldest' by default, 'nearest', 'risk', or those highest in a column.
            For the lowest, put a minus before the column's name.
        only: Whom rings apply to, as a condition on covariates, such as "species == 'cattle' and size > 50".
        zone_radius: Everyone within this distance of a case is in a zone.
        zone_effect: The share by which a zone cuts the rate of infection by distance. Zones that overlap cut once.
            In a model's response, 'estimate' lets the fit estimate it. In a scenario, it takes that estimate.
        zone_duration: How many steps each zone lasts. By default, until the measures end.
        stop_contacts: True, or one network's name, stops the contacts that have either end in a zone.
            With no `zone_radius`, it stops those of the cases alone.
        detection_speed: Cases are detected this many times as fast. With no detections, they are removed so.
        spark_effect: The share by which infection from outside is cut. The model needs a constant spark.
        restock: The time at which the culled are replaced and the absent come back, so that they are at risk again.
            It is a date, or a number like the file's times. A range of dates is such as '2026-03-01..2026-03-29 by 7'.
        start, end: The first and last times at which the measures are in force. By default, the prediction's.
        cost: A sum to add to the scenario's costs, for what is not priced by the head, such as zones.
    """

    period: Number = None
    cull_radius: Number = None
    vaccinate_radius: Number = None
    delay: Number = _AT_ONCE
    efficacy: Number = _ALWAYS
    capacity: Number = None
    cases_first: bool = _OFF
    priority: str | None = None
    only: str | None = None
    zone_radius: Number = None
    zone_effect: Number = None
    zone_duration: Number = None
    stop_contacts: bool | str = _OFF
    detection_speed: Number = None
    start: Any = None
    end: Any = None
    cost: float | None = None
    sooner: Number = None
    spark_effect: Number = None
    restock: Any = None
    rings_first: bool = _OFF

    def __post_init__(self) -> None:
        left_out = {name: value.value for name, value in vars(self).items() if isinstance(value, _Default)}
        vars(self).update(left_out, _left_out=frozenset(left_out))
        for name, value in checked_numbers(self._given).items():
            object.__setattr__(self, name, value)
        if self.cost is not None and not is_between(self.cost, 0, LARGEST):
            raise InputError(f"cost must be a number of 0 or more, not {self.cost!r}.", code="invalid-cost")
        if self.priority is not None and not (isinstance(self.priority, str) and self.priority.strip()):
            raise InputError(
                f"priority must be oldest, nearest, risk or a column's name, not {self.priority!r}.",
                code="invalid-setting",
            )
        if self.only is not None:
            Condition(self.only)  # which refuses one that cannot be read
        object.__setattr__(self, "stop_contacts", checked_ban(self.stop_contacts))
        for name in ("cases_first", "rings_first"):
            object.__setattr__(self, name, checked_switch(name, getattr(self, name)))
        self._check_combination()

    def _check_combination(self) -> None:
        """Refuse a setting that would have no effect for want of another."""
        given, rings = self._given, "cull_radius or vaccinate_radius"

        def require(is_met: bool, name: str, role: str, needs: str) -> None:
            if name in given and not is_met:
                raise InputError(
                    f"{name} {role}.", f"Add {needs}, or leave it out.", code="incomplete-control"
                )

        require("vaccinate_radius" in given, "efficacy", "is that of a vaccine", needs="vaccinate_radius")
        has_either = self.has_rings or self.has_zones
        require(has_either, "delay", "is that of a ring or a zone", needs=f"zone_radius, {rings}")
        require(self.has_rings or self.shares_capacity, "capacity", "limits the work in rings", needs=rings)
        # With `sooner` it is a scenario, which can take its capacity from the response in force.
        require(
            "capacity" in given or "sooner" in given,
            "cases_first",
            "shares out a limited capacity",
            needs="capacity",
        )
        require(self.has_rings, "priority", "orders the work in rings", needs=rings)
        require(self.has_rings, "only", "says whom rings apply to", needs=rings)
        require("zone_radius" in given, "zone_effect", "is that of a zone", needs="zone_radius")
        require(
            self.has_zones, "zone_radius", "does nothing alone", needs="zone_effect or stop_contacts=true"
        )
        require(self.has_zones, "zone_duration", "is that of a zone", needs="zone_radius and zone_effect")
        if self.cases_first and self.rings_first:
            raise InputError(
                "cases_first and rings_first cannot both be true.",
                "To compare them, give a scenario for each.",
                code="conflicting-settings",
            )

    @classmethod
    def parse(cls, text: str) -> "Control":
        """Read settings such as 'cull_radius=3,delay=2'. Quote a value that holds a comma."""
        return cls(**read_settings(text, [field.name for field in fields(Control)]))

    @property
    def _given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        given = {}
        for field in fields(self):
            value, default = _plain(getattr(self, field.name)), _plain(field.default)
            # Only numbers are compared, since a value that is not yet checked may be an array.
            is_default = value is default or (is_number(value) and value == default)
            if not is_default:
                given[field.name] = value
        return given

    @property
    def stated(self) -> dict[str, Any]:
        """The settings that the user wrote, even if at their defaults."""
        left_out = vars(self).get("_left_out", ())
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in settings.items() if value is not None and name not in left_out}

    @property
    def settings(self) -> dict[str, Any]:
        """The settings for JSON: five basic ones, and any others that differ from their defaults."""
        return {name: getattr(self, name) for name in _ALWAYS_IN_JSON} | self._given

    @property
    def has_rings(self) -> bool:
        """Whether it culls or vaccinates around the cases."""
        return self.cull_radius is not None or self.vaccinate_radius is not None

    @property
    def shares_capacity(self) -> bool:
        """Whether removing the cases takes some of the capacity, before the rings or after them."""
        return bool(self.cases_first or self.rings_first)

    @property
    def has_zones(self) -> bool:
        """Whether it cuts spread by distance, or stops contacts, at or around the cases."""
        return self.zone_effect is not None or bool(self.stop_contacts)

    @property
    def estimates_zone_effect(self) -> bool:
        """Whether the effect of its zones is a parameter of the fit, and not a given number."""
        return self.zone_effect == ESTIMATE

    @property
    def ranged_setting(self) -> str | None:
        """The name of the setting that has a range, if one has."""
        return next((name for name in RANGED_SETTINGS if isinstance(getattr(self, name), tuple)), None)

    def split_range(self) -> dict[Time, "Control"]:
        """A control for each value of the setting that has a range."""
        name = str(self.ranged_setting)
        return {value: Control(**(self.stated | {name: value})) for value in getattr(self, name)}

    @property
    def measures(self) -> dict[str, Any]:
        """The measures of a control with no range, by name.

        The ban and the queue are left out, since they need the data.
        """
        measures: dict[str, Any] = {}
        if self.detection_speed is not None:
            measures["detection"] = FasterDetection(float(self.detection_speed))
        if self.period is not None:
            measures["removal"] = Removal(float(self.period))
        if self.sooner is not None:
            measures["sooner"] = SoonerRemoval(float(self.sooner))
        if self.cull_radius is not None:
            measures["cull"] = RingCull(float(self.cull_radius))
        if self.vaccinate_radius is not None:
            measures["vaccination"] = RingVaccination(float(self.vaccinate_radius), float(self.efficacy))
        if self.has_zones:
            effect = math.nan if self.estimates_zone_effect else self.zone_effect
            zone = {"radius": self.zone_radius, "effect": effect, "duration": self.zone_duration}
            measures["zone"] = Zone(
                **{name: float(value) for name, value in zone.items() if value is not None}
            )
        if self.spark_effect is not None:
            measures["outside"] = OutsideProtection(float(self.spark_effect))
        if self.restock is not None:
            measures["restock"] = Restock(self.restock)
        return measures

    def describe(
        self, distance_unit: str | None = None, time_unit: str = "step", *, event: str = "onset"
    ) -> str:
        """The measures in plain words. `event` is what they follow: see `Prediction.controls_follow`."""
        return self.in_words(AS_NAMED, distance_unit, time_unit, event)

    def in_words(self, host: Host, distance_unit: str | None, time_unit: str, event: str) -> str:
        """As `describe`, in the words that suit a kind of host."""
        if self.ranged_setting:
            by_value = self.split_range()
            lowest = next(iter(by_value.values())).in_words(host, distance_unit, time_unit, event)
            if len(by_value) == 1:
                return lowest
            return f"{lowest}; and likewise with {self.ranged_setting} up to {value_in_words(list(by_value)[-1])}"

        network = self.stop_contacts if isinstance(self.stop_contacts, str) else None
        say = Phrases(
            host, distance_unit, time_unit, event, delay=self.delay, only=self.only, network=network
        )
        measures = self.measures
        zone = measures.pop("zone", None)
        parts = [measure.words(say) for measure in measures.values()]
        if self.zone_effect is not None:
            parts.append(zone.words(say))
        if self.stop_contacts:
            parts.append(ContactBan.words(say, zone))
        if self.capacity is not None:
            parts.append(self._capacity_in_words(say))
        elif self.shares_capacity:
            parts.append(f"send the teams to {self._turns_in_words()}")
        if not parts:
            return "no added control"
        if self.start is not None or self.end is not None:
            parts.append(self.dates_in_words())
        return "; ".join(parts)

    def _capacity_in_words(self, say: Phrases) -> str:
        article = "an" if say.time_unit == "hour" else "a"
        limit = f"at most {say.host.counted(self.capacity)} {article} {say.time_unit}"
        if not self.has_rings:
            return f"{say.host.remove.do} {limit}"
        limit += f" in all, with {self._turns_in_words()}" if self.shares_capacity else " in rings"
        priority = Priority.read(self.priority)
        return limit if priority.order == OLDEST else f"{limit}, {priority.words()}"

    def _turns_in_words(self) -> str:
        return "cases ahead of rings" if self.cases_first else "rings ahead of cases"

    def dates_in_words(self) -> str:
        """Such as 'in force from time 12'."""
        words = "in force"
        if self.start is not None:
            words += f" from {time_in_words(self.start)}"
        if self.end is not None:
            words += f" until {time_in_words(self.end)}"
        return words

    def __repr__(self) -> str:
        """Python that makes it again. Times are shown as text, so that it needs no imports."""
        shown = {
            name: str(value) if name in ("start", "end") else value for name, value in self._given.items()
        }
        return f"Control({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def parse_controls(texts: Iterable[str]) -> dict[str, Control]:
    """Read scenarios such as 'ring:cull_radius=3,delay=2'. One without a name is called by its settings."""
    controls = {}
    for text in texts:
        name, settings = split_name(text)
        name = name or settings
        if name in controls:
            raise InputError(
                f"Two scenarios are called {name!r}.",
                "Give each --control its own name.",
                code="duplicate-scenarios",
                options={"controls": None},
            )
        controls[name] = Control.parse(settings)
    return controls

"""Control measures for what-if forecasts, as the user gives them."""

import math
import numbers
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cilm.data.host import AS_NAMED, Host
from cilm.model.covariates.conditions import Condition
from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.simulation.control.cases import FasterDetection, Removal
from cilm.simulation.control.phrases import Phrases
from cilm.simulation.control.queue import OLDEST, ORDERS, read_priority
from cilm.simulation.control.ranges import read_range
from cilm.simulation.control.rings import RingCull, RingVaccination
from cilm.simulation.control.zones import ContactBan, Zone
from cilm.text.cells import number
from cilm.text.shell import split_outside

Number = Any
"""A number, or a range: a list of them, or text such as '0.5..5'."""
_FAR = 1e150
_DISTANCE, _SHARE = (0, _FAR, "a distance of 0 or more"), (0, 1, "from 0 to 1, such as 0.9 for 90%")
_WHOLE = {"period": MAX_STEPS, "delay": MAX_STEPS, "zone_duration": MAX_STEPS, "capacity": 10**15}
_REAL = {
    "cull_radius": _DISTANCE,
    "vaccinate_radius": _DISTANCE,
    "zone_radius": _DISTANCE,
    "efficacy": _SHARE,
    "zone_effect": _SHARE,
    "detection_speed": (1, _FAR, "1 or more, such as 2 for twice as fast"),
}
_NUMERIC = (*_WHOLE, *_REAL)
_ANSWERS = dict.fromkeys(("true", "yes", "1"), True) | dict.fromkeys(("false", "no", "0"), False)


@dataclass(frozen=True, kw_only=True, repr=False)
class Control:
    """Measures for one scenario. Any that are overdue when they start, for cases still infectious, are taken at once.

    With detections, they follow a case's detection instead of its onset. One of the numbers may be a range, as a
    list or as text such as '0.5..5', which makes a scenario for each value.

    Args:
        period: Cases are removed at most this many steps after onset.
        cull_radius: Everyone else within this distance of a case is culled.
        vaccinate_radius: Everyone within this distance of a case is vaccinated, unless past onset.
        delay: Steps from a case's onset to its ring or zone. Include the time that a vaccine needs to work.
        efficacy: The probability that vaccination protects an uninfected individual, fully and for good.
        capacity: The most ring culls and vaccinations, together, in one step. The rest wait in a queue.
        priority: Who goes first in it: 'oldest' by default, 'nearest', 'risk', or those highest in a column.
            For the lowest, put a minus before the column's name.
        only: Whom rings apply to, as a condition on covariates, such as "species == 'cattle' and size > 50".
        zone_radius: Everyone within this distance of a case is in a zone.
        zone_effect: The share by which a zone cuts the rate of infection by distance. Zones that overlap cut once.
        zone_duration: How many steps each zone lasts. By default, until the measures end.
        stop_contacts: True, or one network's name, stops the contacts that have either end in a zone.
            With no `zone_radius`, it stops those of the cases alone.
        detection_speed: Cases are detected this many times as fast. With no detections, they are removed so.
        start, end: The first and last times at which the measures are in force. By default, the prediction's.
        cost: A sum to add to the scenario's costs, for what is not priced by the head, such as zones.
    """

    period: Number = None
    cull_radius: Number = None
    vaccinate_radius: Number = None
    delay: Number = 0
    efficacy: Number = 1.0
    capacity: Number = None
    priority: str | None = None
    only: str | None = None
    zone_radius: Number = None
    zone_effect: Number = None
    zone_duration: Number = None
    stop_contacts: bool | str = False
    detection_speed: Number = None
    start: Any = None
    end: Any = None
    cost: float | None = None

    def __post_init__(self) -> None:
        given = self._given
        ranges = {n: read_range(n, given[n], n in _WHOLE) for n in _NUMERIC if n in given}
        if len(ranged := [name for name, values in ranges.items() if values]) > 1:
            raise InputError(f"Both {ranged[0]} and {ranged[1]} are ranges. Give a scenario for each range.")
        for name, values in ranges.items():
            checked = [_checked(name, value) for value in values or [given[name]]]
            object.__setattr__(self, name, tuple(sorted(set(checked))) if values else checked[0])
        if self.cost is not None and not _within(self.cost, 0, _FAR):
            raise InputError(f"cost must be a number of 0 or more, not {self.cost!r}.")
        if self.priority is not None and not (isinstance(self.priority, str) and self.priority.strip()):
            raise InputError(
                f"priority must be oldest, nearest, risk or a column's name, not {self.priority!r}."
            )
        if self.only is not None:
            Condition(self.only)
        stop = False if self.stop_contacts is None else self.stop_contacts
        if not isinstance(stop, str | bool | np.bool_) and not (_within(stop, 0, 1) and stop in (0, 1)):
            raise InputError(f"stop_contacts must be true, false or a network's name, not {stop!r}.")
        stop = _ANSWERS.get(stop.strip().lower(), stop.strip()) if isinstance(stop, str) else bool(stop)
        object.__setattr__(self, "stop_contacts", stop)
        self._check_combination()

    def _check_combination(self) -> None:
        given, rings = self._given, "cull_radius or vaccinate_radius"
        needs = {
            "efficacy": ("is that of a vaccine", "vaccinate_radius", "vaccinate_radius" in given),
            "delay": (
                "is that of a ring or a zone",
                f"zone_radius, {rings}",
                self.has_rings or self._has_zones,
            ),
            "capacity": ("limits the work in rings", rings, self.has_rings),
            "priority": ("orders the work in rings", rings, self.has_rings),
            "only": ("says whom rings apply to", rings, self.has_rings),
            "zone_effect": ("is that of a zone", "zone_radius", "zone_radius" in given),
            "zone_radius": ("does nothing alone", "zone_effect or stop_contacts=true", self._has_zones),
            "zone_duration": ("is that of a zone", "zone_radius and zone_effect", self._has_zones),
        }
        for name, (role, remedy, met) in needs.items():
            if name in given and not met:
                raise InputError(f"{name} {role}. Add {remedy}, or leave it out.")

    @classmethod
    def parse(cls, text: str) -> "Control":
        """Read settings such as 'cull_radius=3,delay=2'. Quote a value that holds a comma."""
        given: dict[str, Any] = {}
        for item in split_outside(text, ",", quotes=True):
            name, _, value = (part.strip() for part in item.partition("="))
            name = name.replace("-", "_")
            if value and name not in _NAMES:
                raise unknown("control setting", name, _NAMES)
            value = value[1:-1] if len(value) > 1 and value[0] == value[-1] in "'\"" else value
            if not value or name in given or (found := _read_value(name, value)) is None:
                raise InputError(
                    f"Cannot read the control {text!r}. Give each setting once, with a number or a range, as in "
                    "period=2 or cull_radius=1..5,delay=1. Quote a value that holds a comma."
                )
            given[name] = found
        return cls(**given)

    @property
    def _given(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        pairs = ((field, getattr(self, field.name)) for field in fields(self))
        return {
            f.name: x for f, x in pairs if x is not f.default and (not _within(x, 0, 1) or x != f.default)
        }

    @property
    def settings(self) -> dict[str, Any]:
        """For JSON, which always has the five basic ones."""
        return {name: getattr(self, name) for name in _NAMES[:5]} | self._given

    @property
    def has_rings(self) -> bool:
        return self.cull_radius is not None or self.vaccinate_radius is not None

    @property
    def _has_zones(self) -> bool:
        return self.zone_effect is not None or bool(self.stop_contacts)

    @property
    def ranged_setting(self) -> str | None:
        """The setting that has a range."""
        return next((name for name in _NUMERIC if isinstance(getattr(self, name), tuple)), None)

    def split_range(self) -> dict[float, "Control"]:
        """By the value of that setting."""
        name = str(self.ranged_setting)
        return {value: replace(self, **{name: value}) for value in getattr(self, name)}

    @property
    def measures(self) -> dict[str, Any]:
        """Those that it has, named as in a `Policy`. The ban and the queue need the data."""
        kinds = {
            "detection": (FasterDetection, {"speed": self.detection_speed}),
            "removal": (Removal, {"period": self.period}),
            "cull": (RingCull, {"radius": self.cull_radius}),
            "vaccination": (RingVaccination, {"radius": self.vaccinate_radius, "efficacy": self.efficacy}),
            "zone": (
                Zone,
                {"radius": self.zone_radius, "effect": self.zone_effect, "duration": self.zone_duration},
            ),
        }
        return {
            name: kind(**{field: float(x) for field, x in settings.items() if x is not None})
            for name, (kind, settings) in kinds.items()
            if (self._has_zones if kind is Zone else next(iter(settings.values())) is not None)
        }

    def describe(
        self, distance_unit: str | None = None, time_unit: str = "step", *, event: str = "onset"
    ) -> str:
        """The measures in plain words. `event` is what they follow: see `Prediction.controls_follow`."""
        return self.in_words(AS_NAMED, distance_unit, time_unit, event)

    def in_words(self, host: Host, distance_unit: str | None, time_unit: str, event: str) -> str:
        if self.ranged_setting:
            each = self.split_range()
            words = each[min(each)].in_words(host, distance_unit, time_unit, event)
            return words + f"; and likewise with {self.ranged_setting} up to {max(each):g}" * (len(each) > 1)
        network = self.stop_contacts if isinstance(self.stop_contacts, str) else None
        say, measures = (
            Phrases(host, distance_unit, time_unit, event, self.delay, self.only, network),
            self.measures,
        )
        parts = [
            own.words(say) for name, own in measures.items() if name != "zone" or self.zone_effect is not None
        ]
        parts += [ContactBan.words(say, measures["zone"])] if self.stop_contacts else []
        if not parts:
            return "no added control"
        return "; ".join([*parts, *self._limits(say)])

    def _limits(self, say: Phrases) -> Iterator[str]:
        if self.capacity is not None:
            order, column, sign = read_priority(self.priority)
            first = ORDERS.get(order) or f"{'highest' if sign > 0 else 'lowest'} “{column}”"
            each = f"{'an' if say.time_unit == 'hour' else 'a'} {say.time_unit}"
            yield f"at most {say.host.counted(self.capacity)} {each} in rings" + f", {first} first" * (
                order != OLDEST
            )
        ends = {"from": self.start, "until": self.end}
        if dates := [f"{word} {_time(time)}" for word, time in ends.items() if time is not None]:
            yield " ".join(["in force", *dates])

    def __repr__(self) -> str:
        shown = {name: str(x) if name in ("start", "end") else x for name, x in self._given.items()}
        return f"Control({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


_NAMES = [field.name for field in fields(Control)]


def _time(time: object) -> str:
    return (
        str(time).removesuffix(" 00:00:00") if math.isnan(value := number(str(time))) else f"time {value:g}"
    )


def _checked(name: str, value: Any) -> Any:
    if name in _WHOLE:
        return whole_number(name, value, 0, _WHOLE[name])
    least, most, rule = _REAL[name]
    if not _within(value, least, most):
        raise InputError(f"{name} must be {rule}, not {value!r}.")
    return value.item() if isinstance(value, np.generic) else value


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _within(value: Any, least: float, most: float) -> bool:
    return is_number(value) and least <= float(value) <= most


def _read_value(name: str, text: str) -> Any:
    """None if a number is needed, and this is neither one, nor a range or a list of them."""
    if name not in (*_NUMERIC, "cost") or read_range(name, text, name in _WHOLE):
        return text
    try:
        values = [float(piece) for piece in text.strip("[]").split(",")]
    except ValueError:
        return None
    return None if np.isnan(values).any() else values if len(values) > 1 else values[0]


def parse_controls(texts: Iterable[str]) -> dict[str, Control]:
    """Read scenarios such as 'ring:cull_radius=3,delay=2'. One without a name is called by its settings."""
    controls = {}
    for text in texts:
        # A colon can also be in a name, a range or a time of day.
        colons = [each.start() for each in re.finditer(r":(?=\s*[a-z_-]+\s*=(?!=))", text)]
        place = colons[-1] if colons else text.partition("=")[0].rfind(":")
        name, settings = text[: max(place, 0)].strip(), text[place + 1 :].strip()
        if (name := name or settings) in controls:
            raise InputError(f"Two scenarios are called {name!r}. Give each --control its own name.")
        controls[name] = Control.parse(settings)
    return controls

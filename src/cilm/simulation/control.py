"""Control measures for what-if forecasts."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import NamedTuple

from cilm.runtime.errors import InputError, unknown, whole_number
from cilm.runtime.limits import MAX_STEPS
from cilm.text.wording import counted


class Policy(NamedTuple):
    """A `Control` for compiled code. A radius of −1 means no ring."""

    period: float = math.inf
    cull_radius: float = -1.0
    vaccinate_radius: float = -1.0
    delay: float = 0.0
    efficacy: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Control:
    """Measures that apply from the start of a prediction. Any that are overdue then are taken at once.

    With detections, they follow a case's detection instead of its onset.

    Args:
        period: Cases are removed at most this many steps after onset.
        cull_radius: Everyone else within this distance of a case is culled.
        vaccinate_radius: Everyone within this distance of a case is vaccinated, unless past onset.
        delay: Steps from a case's onset to its ring. Include the time that a vaccine needs to work.
        efficacy: The probability that vaccination protects an uninfected individual, fully and for good.
    """

    period: int | None = None
    cull_radius: float | None = None
    vaccinate_radius: float | None = None
    delay: int = 0
    efficacy: float = 1.0

    def __post_init__(self) -> None:
        if self.period is not None:
            object.__setattr__(self, "period", whole_number("period", self.period, 0, MAX_STEPS))
        object.__setattr__(self, "delay", whole_number("delay", self.delay, 0, MAX_STEPS))
        for name in ("cull_radius", "vaccinate_radius"):
            radius = getattr(self, name)
            if radius is not None and not _within(radius, 1e150):
                raise InputError(f"{name} must be a distance of 0 or more, not {radius!r}.")
        if not _within(self.efficacy, 1):
            raise InputError(f"efficacy must be from 0 to 1, such as 0.9 for 90%, not {self.efficacy!r}.")
        if self.efficacy != 1 and self.vaccinate_radius is None:
            raise InputError("efficacy is that of a vaccine. Add vaccinate_radius, or leave it out.")
        if self.delay and not self.has_rings:
            raise InputError("delay is that of a ring. Add cull_radius or vaccinate_radius, or leave it out.")

    @classmethod
    def parse(cls, text: str) -> "Control":
        """Read settings such as 'cull_radius=3,delay=2'."""
        names = [field.name for field in fields(cls)]
        given: dict[str, float] = {}
        for item in text.split(","):
            name, _, value = (part.strip() for part in item.partition("="))
            name = name.replace("-", "_")
            if value and name not in names:
                raise unknown("control setting", name, names)
            try:
                number = float(value)
            except ValueError:
                number = math.nan
            if math.isnan(number) or name in given:
                raise InputError(
                    f"Cannot read the control {text!r}. Give each setting once, with a number, "
                    "as in period=2 or cull_radius=3,delay=1."
                )
            given[name] = number
        return cls(**given)  # type: ignore[arg-type]

    @property
    def has_rings(self) -> bool:
        return self.cull_radius is not None or self.vaccinate_radius is not None

    @property
    def policy(self) -> Policy:
        return Policy(**{name: float(value) for name, value in vars(self).items() if value is not None})

    def describe(
        self, distance_unit: str | None = None, time_unit: str = "step", *, event: str = "onset"
    ) -> str:
        """The measures in plain words. `event` is what they follow: see `Prediction.controls_follow`."""

        def ring(radius: float) -> str:
            distance = f"{radius:g} {distance_unit}" if distance_unit else f"a distance of {radius:g}"
            when = f"{counted(self.delay, time_unit)} after" if self.delay else "at"
            return f"within {distance} of each case, {when} its {event}"

        parts = []
        if self.period is not None:
            when = f"most {counted(self.period, time_unit)} after {event}" if self.period else event
            parts.append(f"remove cases at {when}")
        if self.cull_radius is not None:
            parts.append(f"cull {ring(self.cull_radius)}")
        if self.vaccinate_radius is not None:
            parts.append(f"vaccinate {ring(self.vaccinate_radius)}, protecting {100 * self.efficacy:g}%")
        return "; ".join(parts) or "no added control"


def parse_controls(texts: Iterable[str]) -> dict[str, Control]:
    """Read scenarios such as 'ring:cull_radius=3,delay=2'. One without a name is called by its settings."""
    controls = {}
    for text in texts:
        name, _, settings = (part.strip() for part in text.rpartition(":"))
        if (name := name or settings) in controls:
            raise InputError(f"Two scenarios are called {name!r}. Give each --control its own name.")
        controls[name] = Control.parse(settings)
    return controls


def _within(value: object, most: float) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) <= most

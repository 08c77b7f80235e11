"""Alarms: behaviour that changes with I, the number who were infectious at the previous step.

An alarm a runs from 0, for no change in behaviour, to 1. Each class gives what is `remaining`, 1 − a, directly,
which keeps its digits when the alarm is close to 1. `factors.py` applies it to the rate.
"""

import math
from dataclasses import dataclass

import numpy as np

from cilm.calculus.expression import Vector, log_of_base, logistic, saturate
from cilm.model.kernels import positive_setting
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import UNIT
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import unknown

_MAX = Parameter("alarm.max", "beta(1.5, 1.5)", "Highest alarm", UNIT)
_GROWTH = "How fast alarm grows with the number infectious"


class Alarm:
    """The shape of an alarm. Subclass this and list the class in ALARMS."""

    def parameters(self, peak: float, population: float) -> list[Parameter]:
        """Its parameters, with default priors for the range of I that can matter.

        `peak` is the largest I in the record, and `population` the number of individuals who are counted.
        """
        raise NotImplementedError

    def remaining(self, count: Floats, population: Floats, values: Values) -> Vector:
        """1 − a, when `count` are infectious out of `population`."""
        raise NotImplementedError


class Exponential(Alarm):
    """An alarm that rises towards 1:  a = 1 − exp(−rate · I)."""

    def parameters(self, peak: float, population: float) -> list[Parameter]:
        return [Parameter("alarm.rate", f"exponential({peak!r})", _GROWTH)]

    def remaining(self, count: Floats, population: Floats, values: Values) -> Vector:
        return np.exp(-count * values["alarm.rate"])


class ScaledExponential(Alarm):
    """An alarm that rises towards a highest value:  a = max · (1 − exp(−rate · I))."""

    def parameters(self, peak: float, population: float) -> list[Parameter]:
        return [_MAX, Parameter("alarm.rate", f"lognormal({math.log(2 / peak)!r}, 1)", _GROWTH)]

    def remaining(self, count: Floats, population: Floats, values: Values) -> Vector:
        return 1 - values["alarm.max"] * saturate(count * values["alarm.rate"])


@dataclass(frozen=True)
class Threshold(Alarm):
    """An alarm that switches on at a level:  a = max · logistic((I / level − 1) / width).

    The step is smoothed, over a `width` that is a share of the level, so that it has a gradient.
    """

    width: float = 0.1

    def parameters(self, peak: float, population: float) -> list[Parameter]:
        meaning = "Number infectious that sets off the alarm"
        return [_MAX, Parameter("alarm.level", f"gamma(3, {6 / peak!r})", meaning)]

    def remaining(self, count: Floats, population: Floats, values: Values) -> Vector:
        return 1 - values["alarm.max"] * logistic((count / values["alarm.level"] - 1) / self.width)


class Hill(Alarm):
    """An S-shaped alarm in the share infectious, p = I / N:  a = p^shape / (half^shape + p^shape)."""

    def parameters(self, peak: float, population: float) -> list[Parameter]:
        prior = f"lognormal({math.log(peak / population)!r}, 1)"
        half = Parameter("alarm.half", prior, "Share infectious at which the alarm is half")
        return [half, Parameter("alarm.shape", "gamma(4, 2)", "Steepness of the alarm")]

    def remaining(self, count: Floats, population: Floats, values: Values) -> Vector:
        log_ratio = np.log(values["alarm.half"]) - log_of_base(count / population)
        return logistic(values["alarm.shape"] * log_ratio)


ALARMS: dict[str, type[Alarm]] = {
    "exponential": Exponential,
    "scaled-exponential": ScaledExponential,
    "threshold": Threshold,
    "hill": Hill,
}


def parse_alarm(text: str) -> Alarm:
    """The alarm that a name such as 'hill' or 'threshold:0.05' stands for."""
    name, _, width = str(text).partition(":")
    if name not in ALARMS or (width and not hasattr(ALARMS[name], "width")):
        raise unknown("alarm", text, ALARMS)
    settings = {"width": positive_setting(width, f"{name}:0.05")} if width else {}
    return ALARMS[name](**settings)

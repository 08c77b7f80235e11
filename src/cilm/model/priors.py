"""Prior distributions, written as text such as 'gamma(1.5, 1)'."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cilm.calculus.expression import Vector
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError, listing

Interval = tuple[float, float]
"""The least and the greatest of a range of values."""
REAL: Interval = (-math.inf, math.inf)
POSITIVE: Interval = (0.0, math.inf)
UNIT: Interval = (0.0, 1.0)


class _Family(NamedTuple):
    """A family of distributions. Each function takes the family's arguments, after x if it has one."""

    arguments: str
    """The names of the arguments, as a message gives them."""
    valid: Callable[..., bool]
    """Whether the arguments give a distribution."""
    support: Callable[..., Interval]
    typical: Callable[..., float]
    """A value near the middle of the distribution, from which a fit can start."""
    log_density: Callable[..., Vector]
    """The log density up to a constant. It takes expressions too, which SciPy's distributions cannot."""
    cdf: Callable[..., Floats]


_FAMILIES = {
    "gamma": _Family(
        "shape, rate",
        valid=lambda shape, rate: shape > 0 and rate > 0,
        support=lambda shape, rate: POSITIVE,
        typical=lambda shape, rate: shape / rate,
        log_density=lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
        cdf=lambda x, shape, rate: special.gammainc(shape, rate * x),
    ),
    "invgamma": _Family(
        "shape, scale",
        valid=lambda shape, scale: shape > 0 and scale > 0,
        support=lambda shape, scale: POSITIVE,
        typical=lambda shape, scale: scale / shape,
        log_density=lambda x, shape, scale: -(shape + 1) * np.log(x) - scale / x,
        cdf=lambda x, shape, scale: special.gammaincc(shape, scale / x),
    ),
    "exponential": _Family(
        "rate",
        valid=lambda rate: rate > 0,
        support=lambda rate: POSITIVE,
        typical=lambda rate: 1 / rate,
        log_density=lambda x, rate: -rate * x,
        cdf=lambda x, rate: -np.expm1(-rate * x),
    ),
    "normal": _Family(
        "mean, sd",
        valid=lambda mean, sd: sd > 0,
        support=lambda mean, sd: REAL,
        typical=lambda mean, sd: mean,
        log_density=lambda x, mean, sd: -0.5 / sd**2 * (x - mean) ** 2,
        cdf=lambda x, mean, sd: special.ndtr((x - mean) / sd),
    ),
    "halfnormal": _Family(
        "sd",
        valid=lambda sd: sd > 0,
        support=lambda sd: POSITIVE,
        typical=lambda sd: 0.7 * sd,
        log_density=lambda x, sd: -0.5 / sd**2 * x**2,
        cdf=lambda x, sd: 2 * special.ndtr(x / sd) - 1,
    ),
    "lognormal": _Family(
        "mean of the log, sd of the log",
        valid=lambda mean, sd: sd > 0 and abs(mean) < 700,
        support=lambda mean, sd: POSITIVE,
        typical=lambda mean, sd: math.exp(mean),
        log_density=lambda x, mean, sd: -0.5 / sd**2 * (np.log(x) - mean) ** 2 - np.log(x),
        cdf=lambda x, mean, sd: special.ndtr((np.log(x) - mean) / sd),
    ),
    "uniform": _Family(
        "low, high",
        valid=lambda low, high: low < high,
        support=lambda low, high: (low, high),
        typical=lambda low, high: (low + high) / 2,
        log_density=lambda x, low, high: 0.0,
        cdf=lambda x, low, high: (x - low) / (high - low),
    ),
    "beta": _Family(
        "a, b",
        valid=lambda a, b: a > 0 and b > 0,
        support=lambda a, b: UNIT,
        typical=lambda a, b: a / (a + b),
        log_density=lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log(1 - x),
        cdf=lambda x, a, b: special.betainc(a, b, x),
    ),
}


@dataclass(frozen=True)
class Prior:
    """A prior distribution, such as the family 'gamma' with the arguments (1.5, 1)."""

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parse(cls, text: object, parameter: str) -> "Prior":
        """Read a prior such as 'gamma(1.5, 1)'. Any error names the `parameter` that it is for."""
        match = re.fullmatch(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", str(text))
        name = re.sub("[_-]", "", match[1].lower()) if match else ""
        if not match or name not in _FAMILIES:
            forms = listing(f"{name}({family.arguments})" for name, family in _FAMILIES.items())
            raise InputError(
                f"Cannot read the prior {text!r} for {parameter}.",
                f"The forms are {forms}. To hold a parameter at one value, use --fixed.",
                code="unreadable-prior",
                options={"fixed": None},
            )
        family = _FAMILIES[name]
        try:
            arguments = tuple(float(argument) for argument in match[2].split(","))
            valid = all(map(math.isfinite, arguments)) and family.valid(*arguments)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                f"The prior {text!r} for {parameter} is not a distribution.",
                f"Write {name}({family.arguments}), with positive shapes, rates and standard deviations, and low "
                "below high.",
                code="invalid-prior",
            )
        return cls(name, arguments)

    @property
    def support(self) -> Interval:
        return _FAMILIES[self.family].support(*self.arguments)

    @property
    def typical(self) -> float:
        """A value near the middle of the distribution."""
        return _FAMILIES[self.family].typical(*self.arguments)

    def log_density(self, x: Vector) -> Vector:
        """The log density up to a constant, which `log_constant` gives."""
        return _FAMILIES[self.family].log_density(x, *self.arguments)

    def log_constant(self, within: Interval) -> float:
        """The constant that `log_density` lacks, for the prior cut to an interval.

        The true density is the slope of the cdf, so the constant is found by comparing the two at one point.
        """
        nudge = 1e-6 * (abs(self.typical) or self.arguments[-1])
        ends = np.array([*within, self.typical - nudge, self.typical + nudge])
        with np.errstate(all="ignore"):
            low, high, before, after = _FAMILIES[self.family].cdf(ends, *self.arguments)
            return float(
                np.log((after - before) / (2 * nudge * (high - low))) - self.log_density(self.typical)
            )

    def normal_scores(self, x: Floats, within: Interval) -> Floats:
        """Values that are standard normal if `x` is drawn from this prior, cut to an interval of its support."""
        with np.errstate(all="ignore"):
            low, high = _FAMILIES[self.family].cdf(np.array(within), *self.arguments)
            return special.ndtri((_FAMILIES[self.family].cdf(x, *self.arguments) - low) / (high - low))

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{argument:.6g}' for argument in self.arguments)})"

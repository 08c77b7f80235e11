"""Distance kernels: K(d), by which transmission falls with the distance d between two individuals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.recipe import Recipe, record, replay
from cilm.model.neighbourhood import Neighbourhood
from cilm.model.parameters import DECAY_PRIOR, Parameter
from cilm.model.priors import POSITIVE, Prior
from cilm.runtime.errors import InputError, unknown

# In a kernel's `priors`, these stand for a prior that is centred on a typical length on the map, or on its inverse.
_LENGTH = "length"
_INVERSE_LENGTH = "1 / length"

_MEANINGS = {"beta": "How fast risk falls with distance", "scale": "Distance over which risk falls"}


class Kernel:
    """Subclass this to add a kernel. Name its parameters in `priors`, and write its formula with NumPy:

    >>> class Stretched(Kernel):
    ...     priors = {"scale": "lognormal(0, 2)", "shape": "gamma(2, 2)"}
    ...
    ...     def __call__(self, d, scale, shape):
    ...         return np.exp(-((d / scale) ** shape))

    The gradient is derived from the formula. A parameter ranges over the support of its prior.
    """

    priors: Mapping[str, str] = {}

    def __call__(self, d: Vector, *parameters: Any, **named: Any) -> Vector:
        raise InputError(
            f"The kernel {self.name} has no formula.",
            "Give it a __call__(self, d, ...) method.",
            code="unusable-kernel",
        )

    @property
    def name(self) -> str:
        return type(self).__name__

    def parameters(self, length: float) -> list[Parameter]:
        """Its parameters. `length` is a typical distance on the map, for priors that must not depend on its unit."""
        centres = {_LENGTH: length, _INVERSE_LENGTH: 1 / length}
        parameters = []
        for name, prior in self.priors.items():
            if prior in centres:
                prior = f"lognormal({math.log(centres[prior])!r}, 1.5)"
            meaning = _MEANINGS.get(name, "Parameter of the kernel")
            parameters.append(Parameter(name, prior, meaning, Prior.parse(prior, name).support))
        return parameters

    def priors_on(self, around: Neighbourhood) -> dict[str, str]:
        """The priors that replace some of `priors` where times are hidden, to suit a map."""
        return {}

    def at(self, d: Vector, *parameters: Vector) -> Vector:
        """K(d), with the parameters in the order of `priors`."""
        with np.errstate(all="ignore"):
            return self(d, **dict(zip(self.priors, parameters, strict=True)))

    def __repr__(self) -> str:
        return repr(self.name)


@dataclass(frozen=True, repr=False)
class Power(Kernel):
    """K(d) = d^−beta. It is infinite at d = 0, so no two individuals can share a position."""

    name = "power"
    priors = {"beta": DECAY_PRIOR}

    def __call__(self, d: Vector, beta: Vector) -> Vector:
        return d**-beta

    def priors_on(self, around: Neighbourhood) -> dict[str, str]:
        return {"beta": _gamma(*around.steepness_prior(lambda d, beta: self(d / around.radius, beta), 1.0))}


@dataclass(frozen=True, repr=False)
class OffsetPower(Kernel):
    """K(d) = (d + offset)^−beta. The offset is a setting, in the unit of distance, and is not estimated."""

    offset: float = 1.0
    priors = {"beta": DECAY_PRIOR}

    @classmethod
    def on(cls, around: Neighbourhood) -> "OffsetPower":
        """The kernel whose offset is the usual distance to the nearest other position."""
        return cls(float(f"{around.spacing:.2g}"))

    @property
    def name(self) -> str:
        return "offset-power" if self.offset == 1 else f"offset-power:{self.offset!r}".removesuffix(".0")

    def __call__(self, d: Vector, beta: Vector) -> Vector:
        return (d + self.offset) ** -beta

    def priors_on(self, around: Neighbourhood) -> dict[str, str]:
        return Power().priors_on(around._replace(distances=around.distances + self.offset))


@dataclass(frozen=True, repr=False)
class Exponential(Kernel):
    """K(d) = exp(−beta · d)."""

    name = "exponential"
    priors = {"beta": _INVERSE_LENGTH}

    def __call__(self, d: Vector, beta: Vector) -> Vector:
        return np.exp(-beta * d)

    def priors_on(self, around: Neighbourhood) -> dict[str, str]:
        return {"beta": _gamma(*around.steepness_prior(self, 1 / around.radius))}


@dataclass(frozen=True, repr=False)
class Gaussian(Kernel):
    """K(d) = exp(−(d / scale)²)."""

    name = "gaussian"
    priors = {"scale": _LENGTH}

    def __call__(self, d: Vector, scale: Vector) -> Vector:
        return np.exp(-(scale**-2) * d**2)

    def priors_on(self, around: Neighbourhood) -> dict[str, str]:
        # It is 1 / scale that makes the kernel steeper, so that has the gamma prior.
        shape, rate = around.steepness_prior(lambda d, inverse: self(d, 1 / inverse), 1 / around.radius)
        return {"scale": f"invgamma({shape!r}, {rate!r})"}


@dataclass(frozen=True, repr=False)
class Cauchy(Kernel):
    """K(d) = 1 / (1 + (d / scale)^beta). It is flat within about `scale`, and falls as a power beyond."""

    name = "cauchy"
    priors = {"scale": _LENGTH, "beta": "gamma(3, 1.5)"}

    def __call__(self, d: Vector, scale: Vector, beta: Vector) -> Vector:
        return 1 / (1 + d**beta * scale**-beta)

    def priors_on(self, around: Neighbourhood) -> dict[str, str]:
        """Beyond its scale it is a power kernel, and the scale is likeliest to lie among the nearest neighbours."""
        return Power().priors_on(around) | {"scale": f"lognormal({math.log(around.radius / 2)!r}, 1.25)"}


def _gamma(shape: float, rate: float) -> str:
    return f"gamma({shape!r}, {rate!r})"


@dataclass(frozen=True, repr=False)
class Recorded(Kernel):
    """A user's kernel as plain data, which a saved fit can hold."""

    title: str
    """The kernel's `name`."""
    defaults: Mapping[str, str]
    """The kernel's `priors`."""
    recipe: Recipe
    """The operations of its formula, whose inputs are d and then the parameters."""

    @classmethod
    def of(cls, kernel: Kernel) -> "Recorded":
        """Record a user's kernel, by running its formula once on expressions."""
        try:
            recipe = record(partial(Kernel.at, kernel), 1 + len(kernel.priors))
        except TypeError as error:
            raise InputError(
                f"The kernel {kernel.name} must take d and then the parameters named in its `priors`: {error}",
                code="unusable-kernel",
            ) from error
        return cls(kernel.name, dict(kernel.priors), recipe)

    @property
    def name(self) -> str:
        return self.title

    @property
    def priors(self) -> Mapping[str, str]:  # type: ignore[override]
        return self.defaults

    def __call__(self, d: Vector, **parameters: Vector) -> Vector:
        return replay(self.recipe, d, *(parameters[name] for name in self.priors))


KERNELS = {
    kernel.name: type(kernel) for kernel in (Power(), OffsetPower(), Exponential(), Gaussian(), Cauchy())
}


def parse_kernel(kernel: object) -> Kernel | None:
    """The kernel for what a user gave: a name such as 'offset-power:0.5', a `Kernel` or its class, or None."""
    if kernel is None or kernel == "none":
        return None
    if isinstance(kernel, type) and issubclass(kernel, Kernel):
        kernel = kernel()
    if isinstance(kernel, Kernel):
        return kernel if type(kernel) in (*KERNELS.values(), Recorded) else Recorded.of(kernel)
    name, _, offset = str(kernel).partition(":")
    if name not in KERNELS or (offset and name != "offset-power"):
        raise unknown("kernel", kernel, [*KERNELS, "none"])
    return OffsetPower(positive_setting(offset, "offset-power:0.5")) if offset else KERNELS[name]()


def positive_setting(text: str, example: str) -> float:
    """The number after the colon in a name such as 'offset-power:0.5'."""
    try:
        if POSITIVE[0] < float(text) < POSITIVE[1]:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{text!r} must be a positive number, as in {example}.", code="not-positive")

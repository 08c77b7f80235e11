"""The rate of infection, assembled once for the likelihood, the simulator, attribution and the report.

    rate(i, t) = Σ over routes of  weight(i) · level(k, t) · pressure(i, t)

k is i's cluster. The first route has the weight S(i), and the pressure Σ T(j) · K(i, j) from the infectious
members of k. A spark adds to that pressure or, if it has a scale of its own, is a second route.
Methods take `values` as arrays, and then give arrays, or as expressions, and then give expressions.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cilm.calculus.expression import Vector, as_vector
from cilm.calculus.linear import incidence
from cilm.model.covariates import Basis, Effect, make_effect
from cilm.model.factors import FACTORS, Factor
from cilm.model.parameters import Parameter, Values
from cilm.model.setting import Moments, Setting
from cilm.model.sparks import SPARKS
from cilm.runtime.arrays import Ints

Kind = TypeVar("Kind", bound=Factor)


class Weight:
    """A number for each individual: a parameter, times the effect of covariates, times any other factors."""

    def __init__(
        self, setting: Setting, scale: str | None, covariates: Effect, factors: list[Factor]
    ) -> None:
        self.setting, self.scale, self.covariates = setting, scale, covariates
        self.factors = [factor for factor in factors if hasattr(factor, covariates.role)]

    def apart_from_covariates(self, values: Values, who: Ints) -> Vector:
        local = self.setting.local(values, self.setting.labels[who])
        weight = as_vector(local.get(self.scale or "", 1.0))
        for factor in self.factors:
            weight = weight * getattr(factor, self.covariates.role)(local, who)
        return weight

    def at(self, values: Values, who: Ints) -> Vector:
        """A single value, if it is the same for all."""
        weight = self.apart_from_covariates(values, who)
        return weight * self.covariates.at(values, who) if self.covariates.terms else weight

    def classes(self, who: Ints) -> list[Ints]:
        """Labels that tell apart all whom the factors do, in one cluster."""
        return [who if factor.classes is None else factor.classes[who] for factor in self.factors]

    def basis(self, who: Ints) -> Basis:
        """For a weight with no scale."""
        if not self.factors:
            return self.covariates.basis(who)
        keys = np.column_stack([self.covariates.design[who], self.setting.labels[who], *self.classes(who)])
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weights = incidence(np.arange(len(who)), which.ravel(), (len(who), len(first)))
        return Basis(weights, partial(self.at, who=who[first]))


class Route(NamedTuple):
    weight: Weight
    within: bool
    between: bool
    """Whether it takes the pressure from the own cluster, and from the others. With neither, it comes from outside."""

    def level(self, level: Vector) -> Vector:
        return level if self.within or self.between else 1.0

    def pressure(self, within: Vector, between: Vector, steps: Vector = 1.0) -> Vector:
        """From the sums over the infectious, in some number of steps."""
        if self.within:
            return within + between if self.between else within
        return between if self.between else steps

    def scale(self, values: Values, who: Ints, level: Vector) -> Vector:
        """What multiplies the pressure."""
        return self.level(level) * self.weight.at(values, who)


class Rate:
    def __init__(self, setting: Setting) -> None:
        model, outbreak = setting.model, setting.outbreak
        self.setting, self.kernel, self.spark = setting, model.kernel, SPARKS[model.spark]
        self.effects = (
            make_effect("susceptibility", model.susceptibility, model.susceptibility_form, outbreak),
            make_effect("transmissibility", model.transmissibility, model.transmissibility_form, outbreak),
            make_effect("spark", model.spark_covariates, "log-linear", outbreak),
        )
        self.factors = [factor(setting) for factor in FACTORS if factor.is_wanted(model)]
        self.susceptibility, self.transmissibility, spark_weight = (
            Weight(setting, scale, effect, self.factors)
            for scale, effect in zip(("alpha", None, self.spark.scale), self.effects, strict=True)
        )
        self.routes = [Route(self.susceptibility, True, self.spark.between and self.spark.scale is None)]
        self.routes += [Route(spark_weight, False, self.spark.between)] * (self.spark.scale is not None)

        self._on_level: list[Any] = [factor for factor in self.factors if hasattr(factor, "level")]
        self._on_kernel: list[Any] = [factor for factor in self.factors if hasattr(factor, "kernel")]
        self.timed, self.kernel_is_timed = self._on_level + self._on_kernel, bool(self._on_kernel)
        """The factors that change from step to step."""
        self.timed_by_cluster = any(f.by_cluster or self.vary(f.parameters) for f in self.timed)

    def __call__(self, values: Values, who: Ints, level: Vector, within: Vector, between: Vector) -> Vector:
        """The rate at which some individuals are infected."""
        return sum(route.scale(values, who, level) * route.pressure(within, between) for route in self.routes)

    def level(self, values: Values, at: Moments) -> Vector:
        local, level = self.setting.local(values, at.cluster), as_vector(1.0)
        for factor in self._on_level:
            level = level * factor.level(local, at)
        return level

    def kernel_parameters(self, values: Values, at: Moments) -> list[Vector]:
        """The arguments of `kernel.at` after d: single values, or one for each moment."""
        local = self.setting.local(values, at.cluster)
        parameters = {name: local[name] for name in (self.kernel.priors if self.kernel else ())}
        for factor in self._on_kernel if self.kernel else ():
            parameters = factor.kernel(parameters, local, at)
        return list(parameters.values())

    def vary(self, parameters: Iterable[Parameter]) -> bool:
        """Whether any of these differs between clusters."""
        return any(parameter.name in self.setting.model.vary for parameter in parameters)

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((factor for factor in self.factors if isinstance(factor, kind)), None)

"""The rate of infection, assembled once for the likelihood, the simulator, attribution and the report.

    rate(i, t) = Σ over routes of  weight(i, t) · level(k, t) · pressure(i, t)

k is i's cluster. The first route has the weight S(i), and the pressure Σ T(j) · K(i, j) from the infectious
members of k. A spark adds to that pressure or, if it has a scale of its own, is a second route.
Weights change from one episode to the next, so they are asked for by the rows of `Episodes`.
Methods take `values` as arrays, and then give arrays, or as expressions, and then give expressions.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cilm.calculus.expression import Vector, as_vector
from cilm.calculus.linear import incidence
from cilm.model.covariates.effects import Basis, Effect, make_effect
from cilm.model.covariates.rows import Rows
from cilm.model.factors import FACTORS, Factor, SharedCovariates
from cilm.model.parameters import Parameter, Values
from cilm.model.setting import Moments, Setting
from cilm.model.sparks import SPARKS
from cilm.runtime.arrays import Ints

Kind = TypeVar("Kind", bound=Factor)


class Weight:
    """A number for each episode: a parameter, times the effect of covariates, times any other factors."""

    def __init__(
        self, setting: Setting, scale: str | None, covariates: Effect, factors: list[Factor]
    ) -> None:
        self.setting, self.scale, self.covariates = setting, scale, covariates
        self.factors = [factor for factor in factors if hasattr(factor, covariates.role)]

    def apart_from_covariates(self, values: Values, rows: Ints) -> Vector:
        who = self.setting.episodes.who[rows]
        local = self.setting.local(values, self.setting.labels[who])
        weight = as_vector(local.get(self.scale or "", 1.0))
        for factor in self.factors:
            weight = weight * getattr(factor, self.covariates.role)(local, who)
        return weight

    def at(self, values: Values, rows: Ints) -> Vector:
        """A single value, if it is the same for all."""
        weight = self.apart_from_covariates(values, rows)
        return weight * self.covariates.at(values, rows) if self.covariates.terms else weight

    def classes(self, who: Ints) -> list[Ints]:
        """Labels that tell apart all whom the factors do, in one cluster."""
        return [who if factor.classes is None else factor.classes[who] for factor in self.factors]

    def basis(self, rows: Ints) -> Basis:
        """For a weight with no scale."""
        if not self.factors:
            return self.covariates.basis(rows)
        who = self.setting.episodes.who[rows]
        keys = np.column_stack([self.covariates.design[rows], self.setting.labels[who], *self.classes(who)])
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weights = incidence(np.arange(len(rows)), which.ravel(), (len(rows), len(first)))
        return Basis(weights, partial(self.at, rows=rows[first]))

    def constant_basis(self, rows: Ints) -> Basis | None:
        """The covariates' effect as a single term, if all of its parameters are fixed."""
        names, fixed = [p.name for p in self.covariates.parameters], self.setting.model.fixed
        if not names or set(names) - set(fixed) or (self.factors and self.scale is None):
            return None
        effect = self.covariates.at({name: as_vector(fixed[name]) for name in names}, rows)
        return Basis(incidence(np.arange(len(rows)), 0 * rows, (len(rows), 1), effect), _one)


def _one(values: Values) -> Vector:
    return np.ones(1)


class Route(NamedTuple):
    number: int
    weight: Weight
    within: bool
    between: bool
    """Whether it takes the pressure from the own cluster, and from the others. With neither, it comes from outside."""

    @property
    def has_sources(self) -> bool:
        return self.within or self.between

    @property
    def roles(self) -> list[str]:
        return [self.weight.covariates.role, *["transmissibility"] * self.has_sources]

    def pressure(self, within: Vector, between: Vector, steps: Vector = 1.0) -> Vector:
        """From the sums over the infectious, in some number of steps."""
        if self.within:
            return within + between if self.between else within
        return between if self.between else steps


class Rate:
    def __init__(self, setting: Setting) -> None:
        model, outbreak, window = setting.model, setting.outbreak, setting.window
        self.setting, self.kernel, self.spark = setting, model.kernel, SPARKS[model.spark]
        rows = Rows.of_episodes(outbreak, setting.episodes, window)
        own = [make_effect(role, setting.terms.get(role), form, rows) for role, form in model.forms.items()]
        shared = [
            make_effect(role, terms, "log-linear", Rows.of_steps(outbreak, window))
            for role, terms in setting.terms_by_step.items()
        ]
        self.effects = (*own, *shared)
        self.factors = [factor(setting) for factor in FACTORS if factor.is_wanted(model)]
        self.factors += [SharedCovariates(setting, effect) for effect in shared]
        self.susceptibility, self.transmissibility, spark_weight = (
            Weight(setting, scale, effect, self.factors)
            for scale, effect in zip(("alpha", None, self.spark.scale), own, strict=True)
        )
        self.routes = [Route(0, self.susceptibility, True, self.spark.between and self.spark.scale is None)]
        self.routes += [Route(1, spark_weight, False, self.spark.between)] * (self.spark.scale is not None)

        self._on_level, self._on_course, self._on_kernel = map(self._having, ("level", "course", "kernel"))
        self.timed = self._on_level + self._on_course + self._on_kernel
        """The factors that change from step to step."""
        self.kernel_is_timed, self.has_course = bool(self._on_kernel), bool(self._on_course)
        self.timed_by_cluster = any(f.by_cluster or self.vary(f.parameters) for f in self.timed)

    def _having(self, method: str) -> list[Any]:
        return [factor for factor in self.factors if hasattr(factor, method)]

    def __call__(
        self, values: Values, rows: Ints, levels: Sequence[Vector], within: Vector, between: Vector
    ) -> Vector:
        """The rate of infection in some episodes."""
        return sum(
            level * route.weight.at(values, rows) * route.pressure(within, between)
            for route, level in zip(self.routes, levels, strict=True)
        )

    def levels(self, values: Values, at: Moments, courses: Sequence[Vector] | None = None) -> list[Vector]:
        """By route. A simulation gives the `courses`, as it draws their future."""
        local, level = self.setting.local(values, at.cluster), as_vector(1.0)
        for factor in self._on_level:
            level = level * factor.level(local, at)
        courses = self.courses(values, at.step) if courses is None else courses
        return [level * own if r.has_sources else own for r, own in zip(self.routes, courses, strict=True)]

    def courses(self, values: Values, steps: Ints) -> list[Vector]:
        """By route, the part of its level that no epidemic can change."""
        courses = [as_vector(1.0)] * len(self.routes)
        for factor in self._on_course:
            own = factor.course(values, steps)
            courses = [
                x * own if factor.applies_to(r.roles) else x
                for r, x in zip(self.routes, courses, strict=True)
            ]
        return courses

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

"""The rate of infection, assembled once for the likelihood, the simulator, attribution and the report.

    rate(i, t) = Σ over routes of  weight(i, t) · level(k, t) · pressure(i, t)

where k is i's cluster. A *route* is a way of being infected:

- The first has the weight S(i), and the pressure Σ T(j) · K(i, j) from the infectious members j of k. The sparks
  m2, m3 and m4 add to that pressure.
  A zone multiplies the kernel's part, and any spark between clusters, by z. Isolation is a factor q in T, and so is
  any allowance for crowding.
- A spark that has a scale of its own is a second route, with that scale as its weight. Its pressure comes from the
  other clusters for m1, and is 1 in each step for the constant spark.

The level holds what changes for a whole cluster from step to step, such as alarm and drift. Weights change only
from one episode to the next, so they are asked for by the rows of `Episodes`.

Methods take `values` as arrays, and then give arrays, or as expressions, and then give expressions.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from cilm.calculus.expression import Vector, as_vector
from cilm.calculus.linear import incidence, join, pick, spread
from cilm.model.control.settings import ESTIMATE
from cilm.model.covariates.effects import Basis, Effect, make_effect
from cilm.model.covariates.rows import Rows
from cilm.model.crowding import parse_crowding
from cilm.model.factors import FACTORS, Factor, SharedCovariates
from cilm.model.parameters import Parameter, Values
from cilm.model.priors import UNIT
from cilm.model.response.given import EFFECT_PRIOR, ISOLATION, MEANINGS, ZONE_EFFECT
from cilm.model.setting import Moments, Setting
from cilm.model.sparks import SPARKS
from cilm.runtime.arrays import Bools, Floats, Ints

Kind = TypeVar("Kind", bound=Factor)


class Weight:
    """A number for each episode, such as S(i) or T(j): a scale, times the effect of covariates, times any factors.

    Attributes:
        scale: The name of the parameter that multiplies it, such as 'alpha'. It counts as 1 if there is none.
        covariates: The effect of the covariates.
        factors: Those of the model's factors that have a method for this role.
        has_isolation: Whether it is cut in the episodes that are `isolated`, as a transmissibility can be.
        stands_for: By episode, the number of hosts whose rates it adds up. None if that is always 1, as it is for
            a transmissibility: an infection makes one case.
        crowding: By episode, the factor of `crowding.py`. It is None but for a transmissibility that allows for it.
    """

    crowding: Floats | None = None  # which also serves a weight in an older pickle

    def __init__(
        self, setting: Setting, scale: str | None, covariates: Effect, factors: list[Factor]
    ) -> None:
        self.setting = setting
        self.scale = scale
        self.covariates = covariates
        self.factors = [factor for factor in factors if hasattr(factor, covariates.role)]
        self.has_isolation = covariates.role == "transmissibility" and bool(setting.episodes.isolated.any())
        self.stands_for: Floats | None = None
        if covariates.role != "transmissibility" and setting.outbreak.is_thinned:
            self.stands_for = setting.outbreak.stands_for[setting.episodes.who]
        if covariates.role == "transmissibility":
            by_individual = parse_crowding(setting.model.crowding).factors(setting.outbreak)
            self.crowding = None if by_individual is None else by_individual[setting.episodes.who]

    def unscaled(self) -> "Weight":
        """The same weight without its scale."""
        return Weight(self.setting, None, self.covariates, self.factors)

    def apart_from_covariates(self, values: Values, rows: Ints) -> Vector:
        """The scale times the factors and any isolation, in some episodes."""
        who = self.setting.episodes.who[rows]
        local = self.setting.local(values, self.setting.labels[who])
        weight = as_vector(local.get(self.scale or "", 1.0))
        for factor in self.factors:
            weight = weight * getattr(factor, self.covariates.role)(local, who)
        if self.has_isolation:
            weight = weight * _remaining(self.setting, values, self.setting.episodes.isolated[rows])
        return weight

    def at(self, values: Values, rows: Ints) -> Vector:
        """The weight in some episodes. It is a single value if it is the same for all."""
        weight = self.of_one_host(values, rows)
        return weight if self.stands_for is None else weight * self.stands_for[rows]

    def of_one_host(self, values: Values, rows: Ints) -> Vector:
        """The same for one host, however many an individual stands for."""
        weight = self.apart_from_covariates(values, rows)
        if self.crowding is not None:
            weight = weight * self.crowding[rows]
        return weight * self.covariates.at(values, rows) if self.covariates.terms else weight

    def classes(self, who: Ints) -> list[Ints]:
        """For each factor, labels of some individuals. Those in one cluster who share a label share that factor."""
        return [who if factor.classes is None else factor.classes[who] for factor in self.factors]

    def keys(self, rows: Ints) -> list[np.ndarray]:
        """Some columns of labels for some episodes. Those in one cluster that agree in all have the same weight."""
        episodes = self.setting.episodes
        keys = [*self.covariates.design[rows].T, *self.classes(episodes.who[rows])]
        keys += self._known_factors(rows)
        return [*keys, episodes.isolated[rows].astype(np.int64)] if self.has_isolation else keys

    def covariate_basis(self, rows: Ints) -> Basis:
        """All of the weight in some episodes that is not `apart_from_covariates`."""
        return self._with_known_factors(self.covariates.basis(rows), rows)

    def _known_factors(self, rows: Ints) -> list[Floats]:
        """Those of `stands_for` and `crowding` that the weight has, in some episodes."""
        return [factor[rows] for factor in (self.stands_for, self.crowding) if factor is not None]

    def _with_known_factors(self, basis: Basis, rows: Ints) -> Basis:
        """A basis times those factors. Being data, they add no term."""
        for factor in self._known_factors(rows):
            basis = basis._replace(weights=sparse.diags_array(factor) @ basis.weights)
        return basis

    def basis(self, rows: Ints) -> Basis:
        """The weight in some episodes, with one coefficient for each set that the parameters cannot tell apart.

        It serves for a weight with no scale, such as the transmissibility.
        """
        if not self.factors:
            return self._with_isolation(self.covariate_basis(rows), rows)
        clusters = self.setting.labels[self.setting.episodes.who[rows]]
        keys = np.column_stack([clusters, *self.keys(rows)])
        _, first, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weights = incidence(np.arange(len(rows)), which.ravel(), (len(rows), len(first)))
        return Basis(weights, partial(self.at, rows=rows[first]))

    def constant_basis(self, rows: Ints) -> Basis | None:
        """The covariates' effect in some episodes as a single term, or None unless all its parameters are fixed.

        Isolation adds a second term.
        """
        names = [parameter.name for parameter in self.covariates.parameters]
        fixed = self.setting.model.fixed
        if not names or any(name not in fixed for name in names):
            return None
        if self.factors and self.scale is None:  # such a weight's basis must hold its factors too
            return None
        effect = self.covariates.at({name: as_vector(fixed[name]) for name in names}, rows)
        one_column = incidence(np.arange(len(rows)), np.zeros_like(rows), (len(rows), 1), effect)
        return self._with_known_factors(self._with_isolation(Basis(one_column, _one), rows), rows)

    def _with_isolation(self, basis: Basis, rows: Ints) -> Basis:
        """A basis of the covariates' effect, with a term of its own for the part of each that is isolated."""
        isolated = self.setting.episodes.isolated[rows]
        if not self.has_isolation or not isolated.any():
            return basis
        entries = basis.weights.tocoo()
        used, column = np.unique(2 * entries.col + isolated[entries.row], return_inverse=True)
        weights = incidence(entries.row, column, (len(rows), len(used)), entries.data)
        term, is_isolated = np.divmod(used.astype(np.int64), 2)
        coefficients = _IsolatedTerms(self.setting, basis.coefficients, term, is_isolated)
        return Basis(weights, coefficients, None if basis.restricted is None else coefficients.restricted)


@dataclass(frozen=True)
class _IsolatedTerms:
    """The coefficients of a basis, each of which is one of another basis's, times q if its episodes are isolated."""

    setting: Setting
    of_covariates: Callable[[Values], Vector]
    term: Ints
    is_isolated: Ints

    def __call__(self, values: Values) -> Vector:
        effect = pick(self.of_covariates(values), self.term)
        return spread(effect * _remaining(self.setting, values, self.is_isolated), len(self.term))

    def restricted(self, chosen: Ints) -> "_IsolatedTerms":
        """The same for only some of the coefficients."""
        return replace(self, term=self.term[chosen], is_isolated=self.is_isolated[chosen])


def _remaining(setting: Setting, values: Values, is_isolated: np.ndarray) -> Vector:
    """q for each of some episodes: 1 − isolation in those that are isolated, and 1 in the others."""
    return pick(join([1.0, 1 - _isolation(setting, values)]), is_isolated.astype(np.int64))


def _isolation(setting: Setting, values: Values) -> Vector:
    given = setting.model.isolation
    return as_vector(values[ISOLATION] if given == ESTIMATE else given or 0.0)


def _one(values: Values) -> Vector:
    return np.ones(1)


class Route(NamedTuple):
    """One way of being infected. If it is neither `within` nor `between`, it comes from outside the population."""

    number: int
    """Its place in `Rate.routes`."""
    weight: Weight
    within: bool
    """Whether it takes the pressure from the infectious in one's own cluster."""
    between: bool
    """Whether it takes the pressure from the other clusters."""

    @property
    def has_sources(self) -> bool:
        """Whether it needs someone to be infectious."""
        return self.within or self.between

    @property
    def roles(self) -> list[str]:
        """The roles whose covariates scale it."""
        own = self.weight.covariates.role
        return [own, "transmissibility"] if self.has_sources else [own]

    def pressure(self, within: Vector, between: Vector, steps: Vector = 1.0) -> Vector:
        """Its pressure over some steps, from the sums over the infectious in one's own cluster and in the others."""
        if self.within and self.between:
            return within + between
        if self.within:
            return within
        if self.between:
            return between
        return steps


class Rate:
    """The rate of infection of a model in one setting, as a function of its parameters.

    Attributes:
        effects: The effects of covariates on susceptibility, transmissibility and the spark, in that order, and then
            those of any time covariates that everyone shares.
        factors: The optional factors that the model asks for.
        susceptibility: S, with alpha.
        transmissibility: T.
        routes: The first route, and a second if the spark has a scale of its own.
        timed: The factors that change from step to step.
        kernel_is_timed: Whether any of those changes the kernel's parameters.
        has_course: Whether any of those follows a course that the epidemic cannot change, as the drift does.
        timed_by_cluster: Whether any of those differs between clusters.
    """

    def __init__(self, setting: Setting) -> None:
        model, outbreak, window = setting.model, setting.outbreak, setting.window
        self.setting = setting
        self.kernel = model.kernel
        self.spark = SPARKS[model.spark]

        rows = Rows.of_episodes(outbreak, setting.episodes, window)
        own = {
            role: make_effect(role, setting.terms.get(role), form, rows) for role, form in model.forms.items()
        }
        shared = [
            make_effect(role, terms, "log-linear", Rows.of_steps(outbreak, window))
            for role, terms in setting.terms_by_step.items()
        ]
        self.effects = (*own.values(), *shared)
        self.factors = [factor(setting) for factor in FACTORS if factor.is_wanted(model)]
        self.factors += [SharedCovariates(setting, effect) for effect in shared]

        self.susceptibility = Weight(setting, "alpha", own["susceptibility"], self.factors)
        self.transmissibility = Weight(setting, None, own["transmissibility"], self.factors)
        if self.spark.scale is None:
            self.routes = [Route(0, self.susceptibility, within=True, between=self.spark.between)]
        else:
            spark_weight = Weight(setting, self.spark.scale, own["spark"], self.factors)
            self.routes = [
                Route(0, self.susceptibility, within=True, between=False),
                Route(1, spark_weight, within=False, between=self.spark.between),
            ]

        self._on_level = self._having("level")
        self._on_course = self._having("course")
        self._on_kernel = self._having("kernel")
        self.timed = self._on_level + self._on_course + self._on_kernel
        self.kernel_is_timed = bool(self._on_kernel)
        self.has_course = bool(self._on_course)
        self.timed_by_cluster = any(
            factor.by_cluster or self.vary(factor.parameters) for factor in self.timed
        )

    def _having(self, method: str) -> list[Any]:
        """The factors that have one of the methods which `Factor` lists."""
        return [factor for factor in self.factors if hasattr(factor, method)]

    def __call__(
        self, values: Values, rows: Ints, levels: Sequence[Vector], within: Vector, between: Vector
    ) -> Vector:
        """The rate of infection in some episodes, given each route's level and the two sums over the infectious.

        The caller has applied any zones to those sums, since they leave the networks' part as it is.
        """
        return sum(
            level * route.weight.at(values, rows) * route.pressure(within, between)
            for route, level in zip(self.routes, levels, strict=True)
        )

    @property
    def response_parameters(self) -> list[Parameter]:
        """The effects of the response that the model leaves to the fit."""
        names = self.setting.model.estimated_effects
        return [Parameter(name, EFFECT_PRIOR, MEANINGS[name], UNIT) for name in names]

    def zone_factors(self, values: Values) -> Vector:
        """z for each value of `Episodes.zone`: 1 outside any zone, and then 1 − the effect of each measure's."""
        effects = [
            values[ZONE_EFFECT] if control.estimates_zone_effect else control.zone_effect or 0.0
            for control in self.setting.model.response
        ]
        return 1 - join([0.0, *effects])

    def zone_factor(self, values: Values, rows: Ints) -> Vector:
        """z in some episodes. It is a single 1 if none of them is in a zone."""
        zone = self.setting.episodes.zone[rows]
        return pick(self.zone_factors(values), zone) if zone.any() else as_vector(1.0)

    def isolation(self, values: Values) -> Vector:
        """The share by which detection cuts a case's infectiousness, so that q is 1 less this. It is 0 with none."""
        return _isolation(self.setting, values)

    def can_transmit(self, rows: Ints) -> Bools:
        """Whether T can be above 0 in some episodes. It cannot under an isolation that is held at 1."""
        is_cut_off = self.setting.episodes.isolated[rows] & (self.isolation(self._held_effects) == 1)
        return self.transmissibility.covariates.can_be_positive(rows) & ~is_cut_off

    def can_be_reached_by_distance(self, rows: Ints) -> Bools:
        """Whether z can be above 0 in some episodes. It cannot in a zone whose effect is held at 1."""
        return np.asarray(self.zone_factors(self._held_effects)[self.setting.episodes.zone[rows]] > 0)

    @property
    def _held_effects(self) -> Values:
        """The response's parameters at their fixed values, with 0 for any that has none."""
        return {name: self.setting.model.fixed.get(name, 0.0) for name in (ZONE_EFFECT, ISOLATION)}

    def levels(self, values: Values, at: Moments, courses: Sequence[Vector] | None = None) -> list[Vector]:
        """Each route's level at some moments. A simulation gives the `courses` itself, since it draws their future."""
        local = self.setting.local(values, at.cluster)
        of_transmission = as_vector(1.0)
        for factor in self._on_level:
            of_transmission = of_transmission * factor.level(local, at)
        if courses is None:
            courses = self.courses(values, at.step)
        return [
            of_transmission * course if route.has_sources else course
            for route, course in zip(self.routes, courses, strict=True)
        ]

    def courses(self, values: Values, steps: Ints) -> list[Vector]:
        """For each route, the part of its level at some steps that no epidemic can change."""
        courses = [as_vector(1.0)] * len(self.routes)
        for factor in self._on_course:
            multiplier = factor.course(values, steps)
            for route in self.routes:
                if factor.applies_to(route.roles):
                    courses[route.number] = courses[route.number] * multiplier
        return courses

    def kernel_parameters(self, values: Values, at: Moments) -> list[Vector]:
        """The arguments of `kernel.at` after d. Each is a single value, or has one for each moment."""
        if self.kernel is None:
            return []
        local = self.setting.local(values, at.cluster)
        parameters = {name: local[name] for name in self.kernel.priors}
        for factor in self._on_kernel:
            parameters = factor.kernel(parameters, local, at)
        return list(parameters.values())

    def vary(self, parameters: Iterable[Parameter]) -> bool:
        """Whether any of these differs between clusters."""
        return any(parameter.name in self.setting.model.vary for parameter in parameters)

    def find(self, kind: type[Kind]) -> Kind | None:
        """The model's factor of this class, if it has one."""
        return next((factor for factor in self.factors if isinstance(factor, kind)), None)

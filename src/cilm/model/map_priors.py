"""The default priors of a model with hidden times, which suit its map and do not depend on the unit of distance.

In the first days of an outbreak the priors decide the answer. So they are put on quantities of which an
epidemiologist has some idea, and the parameters follow from those and the map:

    R        the number that a typical case would infect in an untouched population
           = alpha · (steps for which it is infectious) · (the kernel and its contacts, summed over the others)
    share    the part of R that goes to its few nearest neighbours, which sets the kernel's parameters

Untouched means with no zone, ban or isolation, so a response moves no prior. The flocks of one farm count as one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import total
from cilm.data.network import Edges
from cilm.data.window import Window
from cilm.model.kernels import Power
from cilm.model.neighbourhood import Neighbourhood, typical_neighbourhood
from cilm.model.observation import Observation
from cilm.model.parameters import Parameter, Values
from cilm.model.rate import Rate
from cilm.model.setting import Setting
from cilm.runtime.arrays import Floats

TYPICAL_R = 2.0
"""The median of the prior on R."""
R_PRIOR = f"lognormal({math.log(TYPICAL_R)!r}, 0.8)"
"""The prior on R, 95% of which is from 0.4 to 10."""
_NETWORK_PRIOR = "lognormal(0, 2)"
"""The prior on what someone passes on through a network, as a multiple of what they pass on by distance."""
_BETWEEN_PRIOR = "lognormal(-1, 1.5)"
"""The prior on the number that a typical case would infect in other clusters, where the spark has its own scale."""
_ON_R = "the number that a typical case would infect"
_TINY = 1e-200
"""Keeps a sum above 0 where a kernel underflows."""


def infectious_steps(observation: Observation) -> float:
    """For how many steps a typical case is infectious, going by the user's guesses and the record.

    A case that is never removed has no such length. It is then the steps until the case is detected or, with no
    detections, a quarter of the window, and at least the usual gap between surveys.
    """
    evidence, outbreak = observation.evidence, observation.outbreak
    delay = observation.durations["delay"].given
    period = observation.durations["period"].given
    if delay is not None and evidence.detected is not None:
        until_removal = evidence.culled - evidence.detected + delay
    else:
        onset = np.fmin(evidence.onset_by, evidence.found)
        until_removal = np.where(np.isnan(evidence.found), np.nan, evidence.culled - onset)
    if (removed := until_removal > 0).any():
        usual = float(np.median(until_removal[removed]))
        return max(min(usual, period or math.inf), 1.0)
    if period is not None:
        return float(period)
    if delay is not None:
        return delay + 1
    surveys = outbreak.survey_steps
    gaps = np.diff([] if surveys is None else surveys[surveys <= observation.window.last])
    return max(len(observation.window.steps) / 4, float(np.median(gaps)) if len(gaps) else 1.0)


class Contacts(NamedTuple):
    """The summed weight of the contacts that one individual has in a network, in one step."""

    of_anyone: float
    """The mean over everyone."""
    of_the_active: float
    """Roughly the mean over those who have any contact in that step."""

    @classmethod
    def of(cls, edges: Edges, window: Window, size: int) -> "Contacts":
        """Average the contacts over a window, in a population of this size."""
        steps = np.minimum(edges.last, window.last) - np.maximum(edges.first, window.first) + 1
        steps = np.maximum(steps, 0)
        if not (weight := float(edges.weight @ steps)):
            return cls(0.0, float(edges.weight.mean()) if edges.weight.any() else 1.0)
        active_steps = np.minimum(np.bincount(edges.source, steps), len(window.steps)).sum()
        return cls(weight / (size * len(window.steps)), weight / float(active_steps))


class Rings(NamedTuple):
    """The others around a typical individual, divided between its own cluster and the rest."""

    distances: Floats
    """The distance to each ring of the `Neighbourhood`."""
    within: Floats
    """How many in each ring are in the individual's own cluster, and so are reached by the kernel."""
    beyond: Floats
    """How many are in other clusters, and so are left to the spark."""

    @classmethod
    def of(cls, around: Neighbourhood, setting: Setting) -> "Rings":
        """In a composite model, the own cluster is taken to be the nearest, as many as a typical cluster holds."""
        farms = setting.outbreak.farms
        n_reached: float = setting.outbreak.n_hosts
        if setting.partition is not None:
            n_reached = max(setting.sizes[setting.labels[farms.first_flock]].mean() - 1, 1)
        n_nearer = np.cumsum(around.counts) - around.counts
        within = np.clip(n_reached - n_nearer, 0, around.counts)
        return cls(around.distances, within, around.counts - within)


class MapPriors:
    """Replaces those of the paper's priors that carry the unit of distance or the size of the population.

    Most of its methods give a parameter's *unit*: the value that it must have, given the others, for the quantity
    that its prior is on to be 1. See `Parameter.unit`.
    """

    def __init__(self, rate: Rate) -> None:
        setting = rate.setting
        assert setting.observation is not None
        self.rate = rate
        self.observation = setting.observation
        self.steps = infectious_steps(setting.observation)
        self.size = setting.outbreak.n_hosts
        flocks = setting.outbreak.flocks
        self.contacts = {
            name: Contacts.of(
                edges if flocks is None else flocks.while_together(edges), setting.window, self.size
            )
            for name, edges in setting.edges_without_bans.items()
        }

    @cached_property
    def around(self) -> Neighbourhood:
        """The typical neighbourhood. It needs positions, so only a kernel or a spark between clusters asks for it."""
        return typical_neighbourhood(self.rate.setting.outbreak)

    @cached_property
    def rings(self) -> Rings:
        return Rings.of(self.around, self.rate.setting)

    def applied_to(self, parameters: Sequence[Parameter]) -> list[Parameter]:
        """The same parameters, with default priors that suit the map."""
        by_name = {parameter.name: parameter for parameter in parameters}

        def change(name: str, prior: str, unit: Callable[[Values], Vector] | None, measures: str) -> None:
            by_name[name] = replace(by_name[name], prior=prior, unit=unit, measures=measures)

        for name, prior in self._steepness_priors().items():
            change(name, prior, unit=None, measures="")

        susceptibility = self.rate.susceptibility.covariates
        if susceptibility.is_sum:  # its coefficients stand in for alpha
            for name in susceptibility.names:
                unit = partial(self._per_infection, by_name[name])
                change(name, by_name[name].prior, unit, f"its term's part of {_ON_R}")
        else:
            change("alpha", R_PRIOR, partial(self._per_infection, by_name["alpha"]), _ON_R)

        for name in self.contacts:
            ratio = "what one who has contacts passes on through them, against by distance"
            change(name, _NETWORK_PRIOR, partial(self._network_unit, name), ratio)

        spark = self.rate.spark
        if spark.scale is not None and spark.outside:
            by_name[spark.scale] = replace(by_name[spark.scale], prior=self._outside_prior())
        elif spark.scale is not None:
            change(spark.scale, _BETWEEN_PRIOR, self._between_unit, f"{_ON_R} in other clusters")
        return list(by_name.values())

    def _steepness_priors(self) -> dict[str, str]:
        """The priors of the parameters that say how fast the kernel and the spark fall with distance."""
        priors: dict[str, str] = {}
        if self.rate.kernel is not None:
            priors |= self.rate.kernel.priors_on(self.around)
        if self.rate.spark.between:
            priors["beta_between"] = Power().priors_on(self.around)["beta"]
        return priors

    def _by_kernel(self, values: Values) -> Vector:
        """The kernel, summed over those whom a typical individual can reach."""
        kernel = self.rate.kernel
        if kernel is None:
            return 0.0
        at_rings = kernel.at(self.rings.distances, *(values[name] for name in kernel.priors))
        return total(self.rings.within * at_rings)

    def _by_spark(self, values: Values) -> Vector:
        """The spark's decay, summed over those in other clusters."""
        return total(self.rings.beyond * self.rate.spark.decay(self.rings.distances, values))

    def _source_steps(self, values: Values) -> Vector:
        """A typical case's infectious steps, times its transmissibility if that is a sum and so has its own scale."""
        effect = self.rate.transmissibility.covariates
        if not effect.is_sum:
            return self.steps
        return self.steps * effect.of_rows(effect.seen.mean(axis=0)[None], values)

    def _per_infection(self, level: Parameter, values: Values) -> Vector:
        """The value of alpha, or of a coefficient in its place, at which a typical case would infect one other."""
        reach = self._by_kernel(values) + _TINY
        if self.rate.routes[0].between:
            reach = reach + self._by_spark(values)
        for name, contacts in self.contacts.items():
            # With no kernel the contacts are all that there is, so the typical case is one who has some.
            weight = contacts.of_the_active if self.rate.kernel is None else contacts.of_anyone
            reach = reach + values[name] * weight
        at_average_covariates = 1.0 if level.unit is None else level.unit(values)
        return at_average_covariates / (self._source_steps(values) * reach)

    def _network_unit(self, name: str, values: Values) -> Vector:
        """The weight at which someone with contacts passes on as much through them as by distance.

        Where nothing passes by distance, the first network serves as the standard.
        """
        if self.rate.kernel is not None:
            standard = self._by_kernel(values)
        elif self.rate.routes[0].between:
            standard = self._by_spark(values) + _TINY
        else:
            standard = next(iter(self.contacts.values())).of_the_active
        return standard / self.contacts[name].of_the_active

    def _between_unit(self, values: Values) -> Vector:
        """The value of m1's epsilon at which a typical case would infect one in other clusters."""
        reach = self._by_spark(values) if self.rings.beyond.any() else 1.0
        return 1 / (self._source_steps(values) * reach)

    def _outside_prior(self) -> str:
        """An exponential prior, at whose mean infection from outside would give about as many cases as were found."""
        n_found = int(np.isfinite(self.observation.evidence.found).sum())
        n_steps = self.observation.window.last - self.observation.start + 1
        return f"exponential({self.size * n_steps / (n_found + 1)!r})"

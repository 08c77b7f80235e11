"""The default priors of a model with hidden times, which suit its map and do not depend on the unit of distance.

In the first days of an outbreak the priors decide the answer. So they are put on quantities of which an
epidemiologist has some idea, and the parameters follow from those and the map:

    R        the number that a typical case would infect in an untouched population
           = alpha · (steps for which it is infectious) · (the kernel and its contacts, summed over the others)
    share    the part of R that goes to its few nearest neighbours, which sets the kernel's parameters
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import total
from cilm.data.network import Edges
from cilm.data.outbreak import Window
from cilm.model.kernels import Power
from cilm.model.neighbourhood import Neighbourhood, typical_neighbourhood
from cilm.model.observation import Observation
from cilm.model.parameters import Parameter, Values
from cilm.model.rate import Rate

TYPICAL_R = 2.0
R_PRIOR = f"lognormal({math.log(TYPICAL_R)!r}, 0.8)"  # 95% of it is from 0.4 to 10
_NETWORK_PRIOR = "lognormal(0, 2)"
_BETWEEN_PRIOR = "lognormal(-1, 1.5)"
_ON_R = "the number that a typical case would infect"
_TINY = 1e-200  # keeps a sum above 0 where a kernel underflows


def infectious_steps(observation: Observation) -> float:
    """For how many steps a typical case is infectious, going by the user's guesses and the record.

    A case that is never removed has no such length. It is then the steps until the case is detected or, with no
    detections, a quarter of the window, and at least the usual gap between surveys.
    """
    evidence, outbreak = observation.evidence, observation.outbreak
    delay, period = observation.durations["delay"].given, observation.durations["period"].given
    if delay is not None and evidence.detected is not None:
        until_removal = evidence.culled - evidence.detected + delay
    else:
        onset = np.fmin(evidence.onset_by, evidence.found)
        until_removal = np.where(np.isnan(evidence.found), np.nan, evidence.culled - onset)
    if (removed := until_removal > 0).any():
        return max(min(float(np.median(until_removal[removed])), period or math.inf), 1.0)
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
    of_the_active: float
    """The mean over those who have any contact in that step, roughly."""

    @classmethod
    def of(cls, edges: Edges, window: Window, size: int) -> "Contacts":
        steps = np.minimum(edges.last, window.last) - np.maximum(edges.first, window.first) + 1
        steps = np.maximum(steps, 0)
        if not (weight := float(edges.weight @ steps)):
            return cls(0.0, float(edges.weight.mean()) if edges.weight.any() else 1.0)
        active_steps = np.minimum(np.bincount(edges.source, steps), len(window.steps)).sum()
        return cls(weight / (size * len(window.steps)), weight / float(active_steps))


class MapPriors:
    """Replaces those of the paper's priors that carry the unit of distance or the size of the population."""

    def __init__(self, rate: Rate) -> None:
        setting = rate.setting
        assert setting.observation is not None
        self.rate, self.observation = rate, setting.observation
        self.steps, self.size = infectious_steps(setting.observation), len(setting.outbreak)
        self.contacts = {
            name: Contacts.of(edges, setting.window, self.size) for name, edges in setting.edges.items()
        }
        self.around: Neighbourhood | None = None
        if rate.kernel is not None or rate.spark.between:
            self.around = typical_neighbourhood(setting.outbreak)
            # In a composite model the kernel reaches the nearest, as many as a typical cluster holds.
            reached = (
                self.size if setting.partition is None else max(setting.sizes[setting.labels].mean() - 1, 1)
            )
            nearer = np.cumsum(self.around.counts) - self.around.counts
            self.within = np.clip(reached - nearer, 0, self.around.counts)
            self.beyond = self.around.counts - self.within

    def applied_to(self, parameters: Sequence[Parameter]) -> list[Parameter]:
        """The same parameters, with default priors that suit the map."""
        rate, changed = self.rate, {parameter.name: parameter for parameter in parameters}

        def change(name: str, prior: str, measures: str, unit: "partial[Vector] | None" = None) -> None:
            changed[name] = replace(changed[name], prior=prior, unit=unit, measures=measures)

        if self.around is not None:
            shapes = {} if rate.kernel is None else rate.kernel.priors_on(self.around)
            if rate.spark.between:
                shapes["beta_between"] = Power().priors_on(self.around)["beta"]
            for name, prior in shapes.items():
                change(name, prior, "")
        susceptibility = rate.susceptibility.covariates
        if susceptibility.is_sum:  # its coefficients stand in for alpha
            for name in susceptibility.names:
                share = "its term's part of the number that a typical case would infect"
                change(name, changed[name].prior, share, partial(self._per_infection, changed[name]))
        else:
            change("alpha", R_PRIOR, _ON_R, partial(self._per_infection, changed["alpha"]))
        for name in self.contacts:
            ratio = "what one who has contacts passes on through them, against by distance"
            change(name, _NETWORK_PRIOR, ratio, partial(self._network_unit, name))
        if (scale := rate.spark.scale) is not None and rate.spark.outside:
            changed[scale] = replace(changed[scale], prior=self._outside_prior())
        elif scale is not None:
            change(scale, _BETWEEN_PRIOR, f"{_ON_R} in other clusters", partial(self._between_unit))
        return list(changed.values())

    def _by_kernel(self, values: Values) -> Vector:
        """The kernel, summed over those whom a typical individual can reach."""
        if self.around is None or (kernel := self.rate.kernel) is None:
            return 0.0
        return total(
            self.within * kernel.at(self.around.distances, *(values[name] for name in kernel.priors))
        )

    def _by_spark(self, values: Values) -> Vector:
        """The spark's decay, summed over those in other clusters."""
        assert self.around is not None
        return total(self.beyond * self.rate.spark.decay(self.around.distances, values))

    def _source_steps(self, values: Values) -> Vector:
        """A typical case's infectious steps. A sum of covariates has no scale of its own, so it counts too."""
        effect = self.rate.transmissibility.covariates
        if not effect.is_sum:
            return self.steps
        return self.steps * effect.of_rows(effect.seen.mean(axis=0)[None], values)

    def _per_infection(self, level: Parameter, values: Values) -> Vector:
        """The value of alpha at which a typical case would infect one other."""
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
        """The weight at which someone with contacts passes on as much through them as by the other routes."""
        if self.rate.kernel is not None:
            return self._by_kernel(values) / self.contacts[name].of_the_active
        if self.rate.routes[0].between:
            return (self._by_spark(values) + _TINY) / self.contacts[name].of_the_active
        return next(iter(self.contacts.values())).of_the_active / self.contacts[name].of_the_active

    def _between_unit(self, values: Values) -> Vector:
        """The value of m1's epsilon at which a typical case would infect one in other clusters."""
        reach = self._by_spark(values) if self.beyond.any() else 1.0
        return 1 / (self._source_steps(values) * reach)

    def _outside_prior(self) -> str:
        """Exponential, with the mean at which infection from outside would give about as many as were found."""
        found = int(np.isfinite(self.observation.evidence.found).sum())
        steps = self.observation.window.last - self.observation.start + 1
        return f"exponential({self.size * steps / (found + 1)!r})"

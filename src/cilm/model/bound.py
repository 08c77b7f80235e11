"""A model bound to one outbreak: its rate, and its parameters with their priors.

Both are fixed here, from what was recorded. Any `History` can then be scored or continued under them.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.clustering.cluster import make_partition
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak
from cilm.data.series import Series
from cilm.data.window import Window
from cilm.model.covariates.effects import Effect, LogLinear
from cilm.model.factors import Drift, Regional, SparkDrift
from cilm.model.layout import ParameterLayout
from cilm.model.map_priors import MapPriors
from cilm.model.model import Model
from cilm.model.observation import Observation, is_hidden, window_for
from cilm.model.parameters import LEVEL_PRIOR, Parameter, Values
from cilm.model.placed_hosts import check_covariates, check_one_for_many
from cilm.model.rate import Rate
from cilm.model.response.checks import check_effects_identified
from cilm.model.response.found_rings import with_found_rings
from cilm.model.response.given import ISOLATION
from cilm.model.setting import Setting, check_groups
from cilm.model.variants import without_settings
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice

_MOST_IN_SHEAR = 400
"""The shear of alpha's coordinate averages over at most this many sources."""


def check_arguments(model: object, outbreak: object) -> None:
    """Refuse anything but a model and an outbreak, in that order."""
    if not isinstance(model, Model) or not isinstance(outbreak, Outbreak):
        raise InputError(
            "Give a cilm.Model and then an outbreak from cilm.read_outbreak, in that order.",
            code="wrong-type",
        )


def bind(model: Model, outbreak: Outbreak, window: Any, seed: int) -> "BoundModel":
    """Check a user's model against their outbreak and window, find any clusters, and bind the model.

    The clusters, and any rings that the model asks for, are found from the data up to the window's end. The clusters
    take their random numbers from `seed`.
    """
    check_arguments(model, outbreak)
    check_groups(model, outbreak)
    check_one_for_many(model, outbreak)
    if outbreak.backdated:  # only the saved fit that it came from keeps that reading
        outbreak = replace(outbreak, backdated=False)
    window = window_for(model, outbreak, window)

    seen_by_clustering, observation = outbreak, None
    if is_hidden(model, outbreak):
        observation = Observation(model, outbreak, window)  # whose refusals come before a long clustering
        seen_by_clustering = outbreak.known_by(window.last)
    model = with_found_rings(model, outbreak, window, observation)
    partition = None
    if model.clusters is not None:
        partition = make_partition(seen_by_clustering, model.clusters, window.last, seed)

    bound = BoundModel(model, outbreak, window, partition)
    for effect in bound.effects:
        if effect.source is not None:
            effect.source.refuse_markers()  # not in BoundModel, which must open any saved fit
    return bound


class BoundModel(Setting):
    """A model in one outbreak and window, with its clusters found. `bind` makes one from a user's arguments.

    Attributes:
        rate: The rate of infection, as a function of the parameters.
        layout: The parameters' names, order and priors.
    """

    def __init__(
        self,
        model: Model,
        outbreak: Outbreak,
        window: Window,
        partition: Partition | None,
        follow: Sequence[Series] = (),
    ) -> None:
        super().__init__(model, outbreak, window, partition, follow)
        check_covariates(self)
        self.rate = Rate(self)
        regional = self.rate.find(Regional)
        self.layout = ParameterLayout(
            model,
            self._parameters(),
            pinned=self._pinned(),
            cluster_names=self.cluster_names,
            cluster_cases=np.bincount(self.labels[window.holds(self.case_times)], minlength=self.n_clusters),
            regions=None if regional is None else regional.regions,
            walks=[factor.walk for factor in self.rate.factors if isinstance(factor, Drift | SparkDrift)],
        )

    def without_response(self) -> "BoundModel":
        """The same model and parameters, with a rate that knows nothing of the recorded zones, bans or isolation.

        A simulation starts from this, and applies the response to its own cases.
        """
        return self if self.response is None else self._untouched

    @cached_property
    def _untouched(self) -> "BoundModel":
        untouched = copy.copy(self)
        for cached in ("edges", "allowed_edges"):
            vars(untouched).pop(cached, None)
        untouched.response = None
        untouched.episodes = self.episodes if self.episodes.whole is None else self.episodes.whole
        untouched.rate = Rate(untouched)
        return untouched

    def without_isolation(self) -> "BoundModel":
        """The same model and parameters, for a simulation in which detection leaves a case as infectious as it was."""
        lifted = copy.copy(self)
        vars(lifted).pop("_untouched", None)
        lifted.model = replace(self.model, isolation=None, **without_settings(self.model, [ISOLATION]))
        return lifted

    @property
    def has_map_priors(self) -> bool:
        """Whether the default priors are those of `map_priors.py`, and not the paper's."""
        return self.observation is not None and not self.model.paper_priors

    @property
    def effects(self) -> tuple[Effect, ...]:
        """The effects of covariates on the rate and, with hidden times, on the delay to detection."""
        of_delay = () if self.observation is None else (self.observation.delay_effect,)
        return (*self.rate.effects, *of_delay)

    def check_identified(self) -> None:
        """Refuse to fit a covariate's effect, or a measure's, of which no such record could say anything."""
        for effect in self.effects:
            effect.check_identified(set(self.model.fixed))
        check_effects_identified(self)

    def point(self, given: Mapping[str, Any]) -> Floats:
        """Check a user's parameters, and put them in the layout's order. `layout.unpack` turns a point into values."""
        point = self.layout.pack(given)
        for effect in self.rate.effects:
            effect.check_values(self.layout.unpack(point))
        return point

    def crossing_warnings(self) -> list[Notice]:
        """A warning for each network that has contacts between clusters, which a composite model does not use."""
        notes = []
        for name, edges in self.all_edges.items():
            n_contacts = len(edges.source)
            n_crossing = n_contacts - len(self.edges_without_bans[f"network.{name}"].source)
            if n_crossing:
                notice = Notice(
                    f"{n_crossing:,} of the {n_contacts:,} contacts in the network {name!r} cross clusters. "
                    "A composite model leaves them to its spark.",
                    "The full model, with no clusters, uses them all.",
                    code="contacts-cross-clusters",
                )
                notes.append(notice)
        return notes

    def _alpha_shear(self) -> Callable[[Values], Vector] | None:
        """The log of the sources' mean transmissibility, if it is log-linear and the sources are known.

        The data fix alpha times that mean, whose log is curved in the coefficients. With the log of that product as its
        coordinate, the sampler meets a straight ridge.
        """
        effect = self.rate.transmissibility.covariates
        if not isinstance(effect, LogLinear) or self.observation is not None:
            return None
        rows = np.flatnonzero((self.case_times <= self.window.last)[self.episodes.who])
        if not len(rows):
            return None
        rows = rows[:: 1 + len(rows) // _MOST_IN_SHEAR]
        has_default_prior = "alpha" not in self.model.priors  # which is on the rate at average covariates
        return partial(effect.log_mean, rows, has_default_prior)

    def _parameters(self) -> list[Parameter]:
        """The single parameters of every part of the model, in the order in which they are reported."""
        rate = self.rate
        parameters = []
        # A sum of covariates has a scale of its own, which takes the place of alpha.
        if not rate.susceptibility.covariates.is_sum or "alpha" in self.model.vary:
            meaning = "Overall rate of transmission"
            parameters.append(
                Parameter("alpha", LEVEL_PRIOR, meaning, unit=self._alpha_unit, shear=self._alpha_shear())
            )
        if rate.kernel is not None:
            parameters += rate.kernel.parameters(self._typical_length())
        parameters += self._spark_parameters()
        for effect in rate.effects:
            parameters += effect.parameters
        parameters += self._network_parameters()
        for factor in rate.factors:
            parameters += factor.parameters
        parameters += rate.response_parameters
        if self.has_map_priors:
            parameters = MapPriors(rate).applied_to(parameters)
        if self.observation is not None:
            parameters += self.observation.parameters
        return parameters

    def _typical_length(self) -> float:
        """A length midway, on the log scale, between the spacing of individuals and the extent of their map."""
        one_each = self.outbreak.farms.first_flock
        positions = self.outbreak.coordinates("A distance kernel")[one_each]
        size = float(self.outbreak.n_hosts)
        if self.outbreak.populations is not None:  # each has a map of its own
            positions = positions - self.centroids[self.labels[one_each]]
            size = size / self.n_clusters
        # For points spread evenly over a square, this is its side, and the spacing is the side over √size.
        variance = positions.var(axis=0).sum()
        if self.outbreak.is_thinned:
            variance = np.cov(positions.T, aweights=self.outbreak.stands_for, bias=True).trace()
        extent = math.sqrt(6 * variance) or 1.0
        return extent / size**0.25

    def _spark_parameters(self) -> list[Parameter]:
        """The spark's parameters. The default prior of its scale is on the rate at average covariates."""
        spark = self.rate.spark
        unit = partial(self._level_unit, [self.rate.routes[-1].weight.covariates.role])
        return [replace(each, unit=unit) if each.name == spark.scale else each for each in spark.parameters]

    def _network_parameters(self) -> list[Parameter]:
        """A weight for each network, whose default prior is centred on 1 over the mean weight of its contacts."""
        parameters = []
        for name, edges in self.all_edges.items():
            mean_weight = edges.weight.mean() if edges.weight.any() else 1.0
            prior = f"lognormal({-math.log(mean_weight)!r}, 2.5)"
            parameters.append(Parameter(f"network.{name}", prior, f"Weight of a contact in {name}"))
        return parameters

    def _alpha_unit(self, values: Values) -> Vector:
        """The alpha that gives a rate of 1 between average individuals at an average alarm.

        The default prior is on alpha in this unit. On alpha itself, it would push the coefficients or the alarm towards
        whatever brings alpha near 1.
        """
        unit = self._level_unit(self.rate.routes[0].roles, values)
        for factor in self.rate.timed:
            unit = unit / factor.typical_level(values)
        return unit

    def _level_unit(self, roles: list[str], values: Values) -> Vector:
        """1 over the effect that the covariates of some roles have on the average individual."""
        return math.prod(effect.level_unit(values) for effect in self.rate.effects if effect.role in roles)

    def _pinned(self) -> list[str]:
        """The parameters to hold at 1, because the data identify only their product with another.

        Some groups of parameters each scale the whole rate: alpha, the coefficients of a sum, and the networks' weights
        where nothing else transmits. Only one such scale can be estimated, so one parameter of each other is held.
        """
        susceptibility, transmissibility = self.rate.effects[:2]
        groups = [susceptibility.names if susceptibility.is_sum else ["alpha"]]
        if susceptibility.is_sum and "alpha" in self.model.vary:
            groups.append(["alpha"])
        if transmissibility.is_sum:
            groups.append(transmissibility.names)
        if self.rate.kernel is None and not self.rate.routes[0].between:
            groups.append(list(self.edges))

        fixed = self.model.fixed
        first_of_each = []
        for names in groups:
            has_fixed_scale = any(fixed.get(name, 0) != 0 for name in names)
            estimated = [name for name in names if name not in fixed]
            if estimated and not has_fixed_scale:
                first_of_each.append(estimated[0])
        return first_of_each[1:]

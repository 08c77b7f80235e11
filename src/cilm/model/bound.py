"""A model bound to one outbreak: its rate, and its parameters with their priors.

Both are fixed here, from what was recorded. Any `History` can then be scored or continued under them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.clustering.cluster import make_partition
from cilm.clustering.partition import Partition
from cilm.data.outbreak import Outbreak, Window
from cilm.data.series import Series
from cilm.model.covariates.effects import LogLinear
from cilm.model.factors import Drift, Regional
from cilm.model.layout import ParameterLayout
from cilm.model.map_priors import MapPriors
from cilm.model.model import Model
from cilm.model.observation import Observation, is_hidden, window_for
from cilm.model.parameters import LEVEL_PRIOR, Parameter, Values
from cilm.model.rate import Rate
from cilm.model.setting import Setting, check_groups
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import InputError
from cilm.runtime.notices import Notice

_MOST_IN_SHEAR = 400  # sources


def check_arguments(model: object, outbreak: object) -> None:
    if not isinstance(model, Model) or not isinstance(outbreak, Outbreak):
        raise InputError("Give a cilm.Model and then an outbreak from cilm.read_outbreak, in that order.")


def bind(model: Model, outbreak: Outbreak, window: Any, seed: int) -> "BoundModel":
    """Find the model's clusters, from the data up to the window's end, and bind it."""
    check_arguments(model, outbreak)
    check_groups(model, outbreak)
    if outbreak.backdated:  # only the saved fit that it came from keeps that reading
        outbreak = replace(outbreak, backdated=False)
    window, seen = window_for(model, outbreak, window), outbreak
    if is_hidden(model, outbreak):
        Observation(model, outbreak, window)  # its refusals come before a long clustering
        seen = outbreak.known_by(window.last)
    partition = None if model.clusters is None else make_partition(seen, model.clusters, window.last, seed)
    bound = BoundModel(model, outbreak, window, partition)
    for design in filter(None, (effect.source for effect in bound.rate.effects)):
        design.refuse_markers()  # not in BoundModel, which must open any saved fit
    return bound


class BoundModel(Setting):
    def __init__(
        self,
        model: Model,
        outbreak: Outbreak,
        window: Window,
        partition: Partition | None,
        follow: Sequence[Series] = (),
    ) -> None:
        super().__init__(model, outbreak, window, partition, follow)
        self.rate = Rate(self)
        cases = np.bincount(self.labels[window.holds(self.case_times)], minlength=self.n_clusters)
        names, regional = self.cluster_names, self.rate.find(Regional)
        regions = None if regional is None else regional.regions
        walk = None if (drift := self.rate.find(Drift)) is None else drift.walk
        self.layout = ParameterLayout(model, self._parameters(), self._pinned(), names, cases, regions, walk)

    @property
    def has_map_priors(self) -> bool:
        """Whether the default priors are those of `map_priors.py`, and not the paper's."""
        return self.observation is not None and not self.model.paper_priors

    def point(self, given: Mapping[str, Any]) -> Floats:
        """A user's parameters, checked, in the layout's order. `layout.unpack` turns a point into values."""
        point = self.layout.pack(given)
        for effect in self.rate.effects:
            effect.check_values(self.layout.unpack(point))
        return point

    def crossing_warnings(self) -> list[Notice]:
        """A warning for each network that has contacts between clusters, which a composite model does not use."""
        notes = []
        for name, edges in self.all_edges.items():
            n_contacts = len(edges.source)
            n_crossing = n_contacts - len(self.edges[f"network.{name}"].source)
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
        """The data fix alpha times the sources' mean transmissibility, whose log is curved in the coefficients."""
        effect = self.rate.transmissibility.covariates
        if not isinstance(effect, LogLinear) or self.observation is not None:
            return None
        rows = np.flatnonzero((self.case_times <= self.window.last)[self.episodes.who])
        rows = rows[:: 1 + len(rows) // _MOST_IN_SHEAR]
        return partial(effect.log_mean, rows, "alpha" not in self.model.priors) if len(rows) else None

    def _parameters(self) -> list[Parameter]:
        rate, parameters = self.rate, []
        if not rate.susceptibility.covariates.is_sum or "alpha" in self.model.vary:
            alpha = Parameter("alpha", LEVEL_PRIOR, "Overall rate of transmission", unit=self._alpha_unit)
            parameters.append(replace(alpha, shear=self._alpha_shear()))
        if rate.kernel is not None:
            positions = self.outbreak.coordinates("A distance kernel")
            size = float(len(positions))
            if self.outbreak.populations is not None:
                positions, size = positions - self.centroids[self.labels], size / self.n_clusters
            # Midway, on the log scale, between the spacing of individuals and the extent of the map.
            extent = math.sqrt(6 * positions.var(axis=0).sum()) or 1.0
            parameters += rate.kernel.parameters(extent / size**0.25)
        unit = partial(self._level_unit, [rate.routes[-1].weight.covariates.role])
        parameters += [
            replace(p, unit=unit) if p.name == rate.spark.scale else p for p in rate.spark.parameters
        ]
        parameters += [parameter for effect in rate.effects for parameter in effect.parameters]
        for name, edges in self.all_edges.items():
            prior = f"lognormal({-math.log(edges.weight.mean() if edges.weight.any() else 1.0)!r}, 2.5)"
            parameters.append(Parameter(f"network.{name}", prior, f"Weight of a contact in {name}"))
        parameters += [parameter for factor in rate.factors for parameter in factor.parameters]
        if self.has_map_priors:
            parameters = MapPriors(rate).applied_to(parameters)
        return parameters + (self.observation.parameters if self.observation else [])

    def _alpha_unit(self, values: Values) -> Vector:
        """alpha's default prior is on the rate between average individuals at an average alarm.

        On alpha itself, it would push the coefficients or the alarm towards whatever brings alpha near 1.
        """
        unit = self._level_unit(self.rate.routes[0].roles, values)
        for factor in self.rate.timed:
            unit = unit / factor.typical_level(values)
        return unit

    def _level_unit(self, roles: list[str], values: Values) -> Vector:
        return math.prod(effect.level_unit(values) for effect in self.rate.effects if effect.role in roles)

    def _pinned(self) -> list[str]:
        """Parameters held at 1, because the data identify only their product with another."""
        susceptibility, transmissibility = self.rate.effects[:2]
        scales = [susceptibility.names if susceptibility.is_sum else ["alpha"]]
        if susceptibility.is_sum and "alpha" in self.model.vary:
            scales.append(["alpha"])
        if transmissibility.is_sum:
            scales.append(transmissibility.names)
        if self.rate.kernel is None and not self.rate.routes[0].between:
            scales.append(list(self.edges))
        fixed = self.model.fixed
        loose = [[n for n in names if n not in fixed] for names in scales if not any(map(fixed.get, names))]
        return [names[0] for names in [names for names in loose if names][1:]]

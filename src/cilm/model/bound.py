"""A model bound to one outbreak: the factors of its rate, for the likelihood and the simulator alike.

    rate(i, t) = level(k, t) · [S(i) · (Σ_j T(j) · K(i, j) + between(k, t)) + m1(k, t)] + outside(i)

Here k is i's cluster, j runs over its infectious members, and K is the kernel plus the weighted networks.
Methods take `values` as arrays, and then give arrays, or as expressions, and then give expressions.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import pick
from cilm.clustering.cluster import make_partition
from cilm.clustering.partition import Partition
from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak, Window
from cilm.model import regions
from cilm.model.alarms import parse_alarm
from cilm.model.covariates import make_effect
from cilm.model.layout import ParameterLayout
from cilm.model.model import Model
from cilm.model.parameters import LEVEL_PRIOR, Parameter, Values
from cilm.model.sparks import SPARKS
from cilm.reading.networks import read_edges
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError


def bind(model: Model, outbreak: Outbreak, window: Any, seed: int) -> "BoundModel":
    """Find the model's clusters, from the data up to the window's end, and bind it."""
    if not isinstance(model, Model) or not isinstance(outbreak, Outbreak):
        raise InputError("Give a cilm.Model and then an outbreak from cilm.read_outbreak, in that order.")
    window = outbreak.window(window)
    partition = (
        None if model.clusters is None else make_partition(outbreak, model.clusters, window.last, seed)
    )
    bound = BoundModel(model, outbreak, window, partition)
    for design in filter(None, (effect.source for effect in bound.effects)):
        design.refuse_markers()  # not in BoundModel, which must open any saved fit
    return bound


class BoundModel:
    def __init__(self, model: Model, outbreak: Outbreak, window: Window, partition: Partition | None) -> None:
        self.model, self.outbreak, self.window, self.partition = model, outbreak, window, partition
        self.labels: Ints = np.zeros(len(outbreak), np.int64) if partition is None else partition.labels
        self.n_clusters = 1 if partition is None else partition.n_clusters
        self.sizes = np.bincount(self.labels, minlength=self.n_clusters)
        self.kernel, self.spark = model.kernel, SPARKS[model.spark]
        self.alarm = None if model.alarm is None else parse_alarm(model.alarm)
        if self.kernel is not None:
            outbreak.coordinates("A distance kernel")
        self.susceptibility_effect = make_effect(
            "susceptibility", model.susceptibility, model.susceptibility_form, outbreak
        )
        self.transmissibility_effect = make_effect(
            "transmissibility", model.transmissibility, model.transmissibility_form, outbreak
        )
        self.spark_effect = make_effect("spark", model.spark_covariates, "log-linear", outbreak)
        self.effects = (self.susceptibility_effect, self.transmissibility_effect, self.spark_effect)
        self.all_edges = {name: read_edges(network, outbreak) for name, network in model.networks.items()}
        self.regions = None
        if model.regions is not None:
            groups = partition if model.regions == "clusters" else None
            groups = groups or make_partition(outbreak, f"column:{model.regions}", None, 0)
            self.regions = regions.make_regions(groups, model.adjacency, outbreak.positions)
        cases = np.bincount(self.labels[window.holds(outbreak.infected)], minlength=self.n_clusters)
        self.layout = ParameterLayout(
            model,
            self._parameters(),
            self._pinned(),
            partition.names if partition else (),
            cases,
            self.regions,
        )

    def point(self, given: Mapping[str, Any]) -> Floats:
        """A user's parameters, checked, in the layout's order. `layout.unpack` turns a point into values."""
        point = self.layout.pack(given)
        for effect in self.effects:
            effect.check_values(self.layout.unpack(point))
        return point

    def susceptibility(self, values: Values, who: Ints | slice = slice(None)) -> Vector:
        """S(i)"""
        region = None if self.regions is None else self.regions.labels[who]
        return self.baseline(values, self.labels[who], region) * self.susceptibility_effect.at(values, who)

    def baseline(self, values: Values, cluster: Ints, region: Ints | None) -> Vector:
        """The part of S(i) that does not come from covariates."""
        alpha = pick(values.get("alpha", 1.0), cluster)
        return alpha if region is None else alpha * pick(np.exp(values["region"]), region)

    def transmissibility(self, values: Values, who: Ints | slice = slice(None)) -> Vector:
        """T(j)"""
        return self.transmissibility_effect.at(values, who)

    def outside(self, values: Values, who: Ints | slice = slice(None)) -> Vector:
        """The constant spark."""
        epsilon = values["epsilon"] if self.model.spark == "constant" else 0.0
        return pick(epsilon, self.labels[who]) * self.spark_effect.at(values, who)

    def calm(self, values: Values, counts: Floats, cluster: Ints) -> Vector:
        """1 − alarm in the given clusters, from the counts that they follow: see `followed_counts`."""
        assert self.alarm is not None
        own = self.model.alarm_count == "cluster"
        population: np.ndarray = self.sizes[cluster] if own else np.array([len(self.outbreak)])
        local = {name: pick(value, cluster) for name, value in values.items() if name.startswith("alarm.")}
        return self.alarm.calm(counts, population, local)

    def followed_counts(self, infectious: Floats) -> Floats:
        """From the numbers infectious, with clusters on the first axis, the count that each one's alarm follows."""
        if self.model.alarm_count == "cluster":
            return infectious
        return np.broadcast_to(infectious.sum(axis=0), infectious.shape)

    def level(self, calm: Vector) -> Vector:
        """The factor by which alarm scales all transmission."""
        return calm if self.alarm is not None and self.model.alarm_on == "level" else 1.0

    def kernel_parameters(self, values: Values, cluster: Ints, calm: Vector) -> list[Vector]:
        """The arguments of `kernel.at` after d: single values, or one for each of the given clusters."""
        parameters = {name: pick(values[name], cluster) for name in self.kernel.priors}
        if self.model.alarm_on == "reach":
            parameters["beta"] = parameters["beta"] / calm
        return list(parameters.values())

    @cached_property
    def edges(self) -> dict[str, Edges]:
        """The contacts within clusters, by the name of their network's weight. The spark stands in for the rest."""
        kept = {}
        for name, edges in self.all_edges.items():
            within = self.labels[edges.source] == self.labels[edges.target]
            kept[f"network.{name}"] = edges.take(within)
        return kept

    @cached_property
    def centroids(self) -> Floats:
        positions = self.outbreak.coordinates(f"The {self.model.spark} spark")
        return np.column_stack([np.bincount(self.labels, axis) / self.sizes for axis in positions.T])

    def count_infectious(self, first: int, last: int) -> Floats:
        """The recorded number infectious in each cluster (rows) at the steps from first to last (columns)."""
        start, end = self.outbreak.onset + 1, np.fmin(self.outbreak.removed, last)
        who = np.flatnonzero(np.maximum(start, first) <= end)
        changes = np.zeros((self.n_clusters, last - first + 2))
        np.add.at(changes, (self.labels[who], np.maximum(start[who] - first, 0).astype(int)), 1)
        np.add.at(changes, (self.labels[who], (end[who] + 1 - first).astype(int)), -1)
        return np.cumsum(changes[:, :-1], axis=1)

    def _parameters(self) -> list[Parameter]:
        parameters = []
        if not self.susceptibility_effect.is_sum or "alpha" in self.model.vary:
            parameters.append(Parameter("alpha", LEVEL_PRIOR, unit=self._alpha_unit))
        if self.kernel is not None:
            positions = self.outbreak.coordinates("A distance kernel")
            # Midway, on the log scale, between the spacing of individuals and the extent of the map.
            extent = math.sqrt(6 * positions.var(axis=0).sum()) or 1.0
            parameters += self.kernel.parameters(extent / len(positions) ** 0.25)
        for parameter in self.spark.parameters:
            scaled = parameter.name == "epsilon"
            parameters.append(replace(parameter, unit=self.spark_effect.level_unit) if scaled else parameter)
        for effect in self.effects:
            parameters += effect.parameters
        for name, edges in self.all_edges.items():
            typical = float(edges.weight.mean()) if edges.weight.any() else 1.0
            parameters.append(Parameter(f"network.{name}", f"lognormal({-math.log(typical)!r}, 2.5)"))
        if self.alarm is not None:
            peak = max(float(self.recorded_counts.max()), 1.0)
            parameters += self.alarm.parameters(peak, self._typical_population)
        return parameters + list(regions.PARAMETERS if self.regions else ())

    @cached_property
    def recorded_counts(self) -> Floats:
        """The count that each cluster's alarm follows at each step of the window."""
        return self.followed_counts(self.count_infectious(self.window.first - 1, self.window.last - 1))

    @property
    def _typical_population(self) -> float:
        return float(self.sizes.mean() if self.model.alarm_count == "cluster" else len(self.outbreak))

    def _alpha_unit(self, values: Values) -> Vector:
        """alpha's default prior is on the rate between average individuals at an average alarm.

        On alpha itself, it would push the coefficients or the alarm towards whatever brings alpha near 1.
        """
        unit = self.susceptibility_effect.level_unit(values) * self.transmissibility_effect.level_unit(values)
        if self.alarm is None:
            return unit
        count, population = np.array([[self.recorded_counts.mean()], [self._typical_population]])
        return unit / self.level(self.alarm.calm(count, population, values))

    def _pinned(self) -> list[str]:
        """Parameters held at 1, because the data identify only their product with another."""
        scales = [self.susceptibility_effect.names if self.susceptibility_effect.is_sum else ["alpha"]]
        if self.susceptibility_effect.is_sum and "alpha" in self.model.vary:
            scales.append(["alpha"])
        if self.transmissibility_effect.is_sum:
            scales.append(self.transmissibility_effect.names)
        if self.kernel is None and self.spark.factor != "susceptibility":
            scales.append([f"network.{name}" for name in self.all_edges])
        fixed = self.model.fixed
        loose = [[n for n in names if n not in fixed] for names in scales if not any(map(fixed.get, names))]
        return [names[0] for names in [names for names in loose if names][1:]]

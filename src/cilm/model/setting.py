"""A model's clusters and contacts in one outbreak: what the parts of its rate are built from."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import pick
from cilm.clustering.cluster import refuse_separate
from cilm.clustering.partition import Partition, centroids
from cilm.data.history import History
from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak, Window
from cilm.data.series import Series
from cilm.model.covariates.episodes import Episodes
from cilm.model.covariates.formulas import Terms
from cilm.model.covariates.rows import find_series
from cilm.model.model import Model
from cilm.model.observation import Observation, is_hidden
from cilm.model.parameters import Values
from cilm.model.sparks import SPARKS
from cilm.reading.networks import read_edges
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError

FEWEST_CASES = 20
"""With fewer cases than this, an outbreak is in its first days: its record says little, and the priors matter."""


class Moments(NamedTuple):
    """Some clusters, each at some step. In a simulation, all but `cluster` are expressions."""

    cluster: Ints
    step: Vector
    infectious: Vector
    """The number in that cluster at the step before."""
    all_infectious: Vector

    def take(self, index: Ints | slice) -> "Moments":
        return Moments(*(column[index] for column in self))


def check_groups(model: Model, outbreak: Outbreak) -> None:
    if model.clusters is not None:
        refuse_separate(outbreak)
    elif model.vary and outbreak.populations is None:
        raise InputError(
            "Letting parameters vary by cluster needs clusters. Add some, such as --clusters kmeans:20, or name a "
            "column of separate populations with --separate."
        )


class Setting:
    def __init__(
        self,
        model: Model,
        outbreak: Outbreak,
        window: Window,
        partition: Partition | None,
        follow: Sequence[Series] = (),
    ) -> None:
        """Episodes end where the model's own time covariates change, and any that are to be followed too."""
        self.model, self.outbreak, self.window, self.partition = model, outbreak, window, partition
        check_groups(model, outbreak)
        groups = partition or outbreak.populations
        self.labels: Ints = np.zeros(len(outbreak), np.int64) if groups is None else groups.labels
        """Separate populations are clusters with no spark between them."""
        self.cluster_names = () if groups is None else groups.names
        self.cluster_word = "cluster" if outbreak.populations is None else outbreak.populations.column
        self.n_clusters = len(self.cluster_names) or 1
        self.sizes = np.bincount(self.labels, minlength=self.n_clusters)
        self.positions = (
            np.zeros((len(outbreak), 2)) if outbreak.positions is None else outbreak.coordinates("")
        )
        self.observation = Observation(model, outbreak, window) if is_hidden(model, outbreak) else None
        """None where the record is taken as exact."""
        self.all_edges = {name: read_edges(network, outbreak) for name, network in model.networks.items()}
        self.terms = {role: Terms(formula, role) for role, formula in model.formulas.items()}
        self.terms_by_step: dict[str, Terms] = {}
        """By role, those that are the same for everyone. They scale a whole step, and need no episodes."""
        for role, terms in self.terms.items():
            shared = [n for n in terms.names if (own := find_series(outbreak, n)) and not own.by_individual]
            scales = model.forms[role] == "log-linear" and (
                role != "transmissibility" or SPARKS[model.spark].adds
            )
            if shared and scales and (parts := terms.split(shared)):
                self.terms[role], self.terms_by_step[role] = parts
        series = [find_series(outbreak, name) for terms in self.terms.values() for name in terms.names]
        self.episodes = Episodes(outbreak, [*filter(None, series), *follow], window.first)

    @property
    def covariate_names(self) -> list[str]:
        """As the model's formulas spell them, with any repeats."""
        return [
            name for terms in (*self.terms.values(), *self.terms_by_step.values()) for name in terms.names
        ]

    @property
    def case_times(self) -> Floats:
        """When each was infected or, with hidden times, found."""
        return self.outbreak.infected if self.observation is None else self.observation.evidence.found

    @property
    def cases_by_step(self) -> Floats:
        """Roughly how many were infected at each of the window's steps, going by the record alone."""
        times = self.case_times
        if self.observation is not None and not self.outbreak.infections_dated:
            waits = (own.given or 0 for name, own in self.observation.durations.items() if name != "period")
            times = times - round(sum(waits))
        return self.window.count_each(times).astype(float)

    def has_anyone_at_risk(self, history: History) -> bool:
        """In the window. A small population's sampled history can have infected them all before it."""
        first, last = self.window
        until = np.where(self.window.holds(history.infected), history.infected, history.last_escape(last))
        return bool(len(self.episodes.within(np.full(len(until), float(first)), until)[0]))

    @cached_property
    def edges(self) -> dict[str, Edges]:
        """The contacts within clusters, by the name of their network's weight. The spark stands in for the rest."""
        return {
            f"network.{name}": edges.take(self.labels[edges.source] == self.labels[edges.target])
            for name, edges in self.all_edges.items()
        }

    @cached_property
    def centroids(self) -> Floats:
        return centroids(self.outbreak.coordinates(f"The {self.model.spark} spark"), self.labels)

    def local(self, values: Values, cluster: Ints) -> Values:
        """With each parameter that varies by cluster given for these clusters, in their order."""
        return {**values, **{name: pick(values[name], cluster) for name in self.model.vary}}

    def moments(self, history: History, window: Window) -> Moments:
        """Every cell: cluster k at the window's step s is in place k · n_steps + s.

        People cannot react to hidden infections, so with those the counts are of the recorded cases.
        """
        history = history if self.observation is None else self.observation.noticed
        counts = history.count_infectious(self.labels, window.first - 1, window.last - 1)
        cluster, step = np.divmod(np.arange(counts.size), counts.shape[1])
        return Moments(cluster, window.first + step, counts.ravel(), counts.sum(axis=0)[step])

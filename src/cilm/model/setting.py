"""A model's clusters and contacts in one outbreak: what the parts of its rate are built from."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cilm.calculus.expression import Vector
from cilm.calculus.linear import pick
from cilm.clustering.cluster import refuse_separate
from cilm.clustering.partition import Partition, centroids
from cilm.data.history import History
from cilm.data.network import Edges
from cilm.data.outbreak import Outbreak
from cilm.data.series import Series
from cilm.data.window import Window
from cilm.model.covariates.episodes import Episodes
from cilm.model.covariates.formulas import Terms
from cilm.model.covariates.rows import find_series
from cilm.model.model import Model
from cilm.model.observation import Observation, is_hidden
from cilm.model.parameters import Values
from cilm.model.response.recorded import RecordedResponse
from cilm.model.sparks import SPARKS
from cilm.reading.contacts.networks import read_edges
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError

FEWEST_CASES = 20
"""With fewer cases than this, an outbreak is in its first days: its record says little, and the priors matter."""


class Moments(NamedTuple):
    """Some clusters, each at some step. In a simulation, all but `cluster` are expressions."""

    cluster: Ints
    step: Vector
    infectious: Vector
    """The number who were infectious in that cluster at the step before."""
    all_infectious: Vector
    """The number who were infectious in the whole population at the step before."""

    def take(self, index: Ints | slice) -> "Moments":
        return Moments(*(column[index] for column in self))


def check_groups(model: Model, outbreak: Outbreak) -> None:
    """Refuse clusters within separate populations, and parameters that vary where there are no groups to vary by."""
    if model.clusters is not None:
        refuse_separate(outbreak)
    elif model.vary and outbreak.populations is None:
        raise InputError(
            "Letting parameters vary by cluster needs clusters.",
            "Add some, such as --clusters kmeans:20, or name a column of separate populations with --separate.",
            code="needs-clusters",
            options={"clusters": "kmeans:20", "separate": None},
        )


class Setting:
    """All of a model in one outbreak and window that does not depend on its parameters.

    A full model counts as one cluster. Separate populations count as clusters with no spark between them.

    Attributes:
        labels: Each individual's cluster.
        cluster_names: What the user calls each cluster. It is empty for a full model.
        cluster_word: What messages call a cluster: 'cluster', or the name of the column of separate populations.
        sizes: The number of individuals in each cluster. The flocks of one farm count as one.
        positions: A row of (x, y) for each individual, with zeros if the outbreak has no positions.
        observation: How the hidden times come to be recorded, or None if the record is taken as exact.
        all_edges: Each network's contacts, by the network's name. `edges` has only those that the model uses.
        terms: By role, the terms of its formula that can differ between individuals.
        terms_by_step: By role, the terms that are the same for everyone. They scale a whole step.
        episodes: Each individual's time, split wherever its presence or any of `terms` changes, and wherever a zone
            or isolation changes its rate.
        response: Where the model's zones, bans and isolation applied, or None if it has none.
    """

    def __init__(
        self,
        model: Model,
        outbreak: Outbreak,
        window: Window,
        partition: Partition | None,
        follow: Sequence[Series] = (),
    ) -> None:
        """The episodes also end at each change of the time covariates in `follow`, which the model does not use."""
        check_groups(model, outbreak)
        self.model = model
        self.outbreak = outbreak
        self.window = window
        self.partition = partition

        groups = partition or outbreak.populations
        self.labels: Ints = np.zeros(len(outbreak), np.int64) if groups is None else groups.labels
        self.cluster_names = () if groups is None else groups.names
        self.cluster_word = "cluster" if outbreak.populations is None else outbreak.populations.column
        self.n_clusters = len(self.cluster_names) or 1
        self.sizes = np.bincount(self.labels[outbreak.farms.first_flock], minlength=self.n_clusters)
        self.positions = (
            np.zeros((len(outbreak), 2)) if outbreak.positions is None else outbreak.coordinates("")
        )
        self.observation = Observation(model, outbreak, window) if is_hidden(model, outbreak) else None
        self.all_edges = {name: read_edges(network, outbreak) for name, network in model.networks.items()}

        self.terms = {role: Terms(formula, role) for role, formula in model.formulas.items()}
        self.terms_by_step: dict[str, Terms] = {}
        for role in self.terms:
            if (parts := self._split_off_shared_terms(role)) is not None:
                self.terms[role], self.terms_by_step[role] = parts
        used = [find_series(outbreak, name) for terms in self.terms.values() for name in terms.names]
        changing = [series for series in used if series is not None]
        self.episodes = Episodes(outbreak, [*changing, *follow], window.first)
        self.response: RecordedResponse | None = None
        if model.response or model.isolation:
            self.response = RecordedResponse(model, outbreak, window, self.observation)
            self.episodes = self.response.applied_to(self.episodes)

    def _split_off_shared_terms(self, role: str) -> tuple[Terms, Terms] | None:
        """Part a role's terms into the rest and those that scale a whole step, or give None if that cannot be done.

        A term scales a whole step if its covariates are the same for everyone, and the rate is in proportion to its
        effect. It then needs no episodes, which would cost a row for each individual at each change.
        """
        if self.model.forms[role] != "log-linear":
            return None
        if role == "transmissibility" and not SPARKS[self.model.spark].adds:
            return None
        shared = []
        for name in self.terms[role].names:
            series = find_series(self.outbreak, name)
            if series is not None and not series.by_individual:
                shared.append(name)
        return self.terms[role].split(shared) if shared else None

    @property
    def covariate_names(self) -> list[str]:
        """The covariates that the model uses, as its formulas spell them. One that has two roles comes twice."""
        return [
            name for terms in (*self.terms.values(), *self.terms_by_step.values()) for name in terms.names
        ]

    @property
    def case_times(self) -> Floats:
        """When each individual was infected or, with hidden times, found. It is NaN for those who are not cases."""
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
        """Whether anyone is at risk in the window. A sampled history can infect all of a small population before it."""
        first, last = self.window
        until = np.where(self.window.holds(history.infected), history.infected, history.last_escape(last))
        rows, _, _ = self.episodes.within(np.full(len(until), float(first)), until)
        return len(rows) > 0

    @cached_property
    def edges(self) -> dict[str, Edges]:
        """The contacts that can transmit: the `edges_without_bans`, less the steps in which a ban stopped them."""
        return self.edges_without_bans if self.response is None else self._within_clusters(self.allowed_edges)

    @property
    def model_with_edges(self) -> Model:
        """The model with `all_edges` as its networks, so that it can be kept or bound again with no file to read."""
        return replace(self.model, networks=self.all_edges) if self.model.networks else self.model

    @cached_property
    def allowed_edges(self) -> dict[str, Edges]:
        """`all_edges`, less the steps in which a ban stopped them."""
        if self.response is None:
            return self.all_edges
        return {name: self.response.unbanned(name, edges) for name, edges in self.all_edges.items()}

    @cached_property
    def edges_without_bans(self) -> dict[str, Edges]:
        """The contacts within clusters, by the name of their network's weight. The spark stands in for the rest."""
        return self._within_clusters(self.all_edges)

    def _within_clusters(self, networks: dict[str, Edges]) -> dict[str, Edges]:
        return {
            f"network.{name}": edges.take(self.labels[edges.source] == self.labels[edges.target])
            for name, edges in networks.items()
        }

    @cached_property
    def centroids(self) -> Floats:
        """The mean position of each cluster's members."""
        positions = self.outbreak.coordinates(f"The {self.model.spark} spark")
        one_each = self.outbreak.farms.first_flock
        return centroids(positions[one_each], self.labels[one_each])

    def local(self, values: Values, cluster: Ints) -> Values:
        """The same values, but with each parameter that varies given for these clusters, in their order."""
        return {**values, **{name: pick(values[name], cluster) for name in self.model.vary}}

    def moments(self, history: History, window: Window) -> Moments:
        """Every cluster at every step of a window. Cluster k at the window's step s is in place k · n_steps + s.

        People cannot react to infections that are hidden, so with hidden times the counts are of the recorded cases.
        """
        history = history if self.observation is None else self.observation.noticed
        counts = history.count_infectious(self.labels, window.first - 1, window.last - 1)
        cluster, step = np.divmod(np.arange(counts.size), counts.shape[1])
        return Moments(cluster, window.first + step, counts.ravel(), counts.sum(axis=0)[step])

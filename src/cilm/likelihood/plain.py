"""The likelihood, as the equations state it. `tabled/` computes the same numbers without visiting every pair."""

import numpy as np

from cilm.data.history import History
from cilm.data.window import Window
from cilm.model.bound import BoundModel
from cilm.model.covariates.episodes import ABSENT
from cilm.model.parameters import Values
from cilm.model.setting import Moments
from cilm.runtime.arrays import Bools, Floats, Ints


def log_likelihood(bound: BoundModel, history: History, values: Values) -> Floats:
    """Each individual's term: −rate for each step that it escapes, and log(1 − exp(−rate)) for its infection."""
    everyone = np.arange(len(history.infected))
    terms = np.zeros(len(everyone))
    for t in bound.window.steps:
        is_there = bound.episodes.at(everyone, t) != ABSENT
        at_risk = np.flatnonzero(history.at_risk(t) & is_there)
        rate = rates(bound, history, values, t, at_risk)
        # An infection at the rate 0 had no source. It is taken as given, and adds nothing.
        infected = (history.infected[at_risk] == t) & (rate > 0)
        terms[at_risk[infected]] += np.log(-np.expm1(-rate[infected]))
        terms[at_risk[~infected]] -= rate[~infected]
    return terms


def rates(bound: BoundModel, history: History, values: Values, t: int, who: Ints) -> Floats:
    """The rate of infection at step t of some individuals who are at risk."""
    episode = bound.episodes.at(np.arange(len(bound.labels)), t)
    infectious = history.infectious(t) & (episode != ABSENT)
    transmissibility = np.where(infectious, bound.rate.transmissibility.at(values, episode), 0.0)
    now = bound.moments(history, Window(t, t))

    by_distance = _by_distance(bound, values, now, history.at_risk(t), infectious, transmissibility)
    by_contact = _by_contact(bound, values, t, transmissibility)
    between = _between_clusters(bound, values, infectious, transmissibility)
    cluster = bound.labels[who]
    levels = bound.rate.levels(values, now.take(cluster))
    z = bound.rate.zone_factor(values, episode[who])
    within = z * by_distance[who] + by_contact[who]
    return bound.rate(values, episode[who], levels, within, z * between[cluster])


def _by_distance(
    bound: BoundModel,
    values: Values,
    now: Moments,
    at_risk: Bools,
    infectious: Bools,
    transmissibility: Floats,
) -> Floats:
    """For each i at risk,  Σ T(j) · K(d(i, j))  over the infectious j in its own cluster."""
    rate, cluster = bound.rate, bound.labels
    if rate.kernel is None:
        return np.zeros(len(cluster))
    i, j = np.nonzero((cluster[:, None] == cluster) & at_risk[:, None] & infectious)
    distance = np.hypot(*(bound.positions[i] - bound.positions[j]).T)
    kernel = rate.kernel.at(distance, *rate.kernel_parameters(values, now.take(cluster[i])))
    return np.bincount(i, transmissibility[j] * kernel, len(cluster)).astype(float)


def _by_contact(bound: BoundModel, values: Values, t: int, transmissibility: Floats) -> Floats:
    """For each i,  Σ T(j) · weight · C(i, j)  over the networks, and over its contacts j in its own cluster."""
    size = len(bound.labels)
    pressure = np.zeros(size)
    for name, edges in bound.edges.items():
        contact = np.where((edges.first <= t) & (t <= edges.last), edges.weight, 0.0)
        pressure += values[name] * np.bincount(edges.target, transmissibility[edges.source] * contact, size)
    return pressure


def _between_clusters(
    bound: BoundModel, values: Values, infectious: Bools, transmissibility: Floats
) -> Floats:
    """For each cluster,  Σ strength(n) · decay(D)  over the other clusters that have anyone infectious."""
    spark, cluster = bound.rate.spark, bound.labels
    if not spark.between:
        return np.zeros(bound.n_clusters)
    n = np.bincount(cluster, transmissibility)
    centroids = bound.centroids.copy()
    if spark.follows_infectious:
        for k in np.unique(cluster[infectious]):
            centroids[k] = bound.positions[infectious & (cluster == k)].mean(axis=0)
    own, other = np.nonzero(~np.eye(len(n), dtype=bool) & (n > 0))
    decay = spark.decay(np.hypot(*(centroids[own] - centroids[other]).T), bound.local(values, own))
    strength = spark.strength(n[other], bound.local(values, other))
    return np.bincount(own, strength * decay, len(n)).astype(float)

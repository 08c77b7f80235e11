"""The likelihood, as the equations state it. `tabled/` computes the same numbers without visiting every pair."""

import numpy as np

from cilm.data.history import History
from cilm.data.outbreak import Window
from cilm.model.bound import BoundModel
from cilm.model.covariates.episodes import ABSENT
from cilm.model.parameters import Values
from cilm.runtime.arrays import Floats, Ints


def log_likelihood(bound: BoundModel, history: History, values: Values) -> Floats:
    """Each individual's term: −rate for each step that it escapes, and log(1 − exp(−rate)) for its infection."""
    terms = np.zeros(len(history.infected))
    for t in bound.window.steps:
        at_risk = np.flatnonzero(history.at_risk(t) & (bound.episodes.at(np.arange(len(terms)), t) != ABSENT))
        rate = rates(bound, history, values, t, at_risk)
        infected = (history.infected[at_risk] == t) & (rate > 0)  # one with no source is taken as given
        terms[at_risk] += np.where(infected, np.log(-np.expm1(-np.where(infected, rate, 1))), -rate)
    return terms


def rates(bound: BoundModel, history: History, values: Values, t: int, who: Ints) -> Floats:
    rate, cluster, now = bound.rate, bound.labels, bound.moments(history, Window(t, t))
    positions, size = bound.positions, len(cluster)
    episode = bound.episodes.at(np.arange(size), t)
    infectious = history.infectious(t) & (episode != ABSENT)
    strength = infectious * rate.transmissibility.at(values, episode)

    # Σ T(j) · K(i, j), over the infectious in one's own cluster
    within = np.zeros(size)
    if rate.kernel is not None:
        i, j = np.nonzero((cluster[:, None] == cluster) & history.at_risk(t)[:, None] & infectious)
        distance = np.hypot(*(positions[i] - positions[j]).T)
        kernel = rate.kernel.at(distance, *rate.kernel_parameters(values, now.take(cluster[i])))
        within += np.bincount(i, strength[j] * kernel, size)
    for name, edges in bound.edges.items():
        contact = edges.weight * (edges.first <= t) * (t <= edges.last)
        within += values[name] * np.bincount(edges.target, strength[edges.source] * contact, size)

    # Σ strength(n) · decay(D), over the other clusters with anyone infectious
    between = np.zeros(bound.n_clusters)
    if rate.spark.between:
        n, centroids = np.bincount(cluster, strength), bound.centroids.copy()
        for k in np.unique(cluster[infectious]) if rate.spark.follows_infectious else ():
            centroids[k] = positions[infectious & (cluster == k)].mean(axis=0)
        own, other = np.nonzero(~np.eye(len(n), dtype=bool) & (n > 0))
        decay = rate.spark.decay(np.hypot(*(centroids[own] - centroids[other]).T), bound.local(values, own))
        between += np.bincount(own, rate.spark.strength(n[other], bound.local(values, other)) * decay, len(n))

    levels = rate.levels(values, now.take(cluster[who]))
    return rate(values, episode[who], levels, within[who], between[cluster[who]])

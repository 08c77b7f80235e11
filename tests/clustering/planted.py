"""Populations with known clusters, and plain measures of agreement between partitions."""

import numpy as np
import pandas as pd
from scipy.special import comb

import cilm

QUICK = {"iterations": 400, "chains": 2, "n_samples": 60}


def outbreak_of(positions, infected=None, **columns):
    """Unless times are given, the first individual is the only case."""
    x, y = np.asarray(positions, float).T
    if infected is None:
        infected = np.where(np.arange(len(x)) == 0, 1.0, np.nan)
    table = pd.DataFrame({"x": x, "y": y, "t": infected, **columns})
    return cilm.read_outbreak(table, x="x", y="y", infected="t", period=3)


def blobs(n, n_clusters, seed):
    """Positions, infection times and true labels, with centres 10 sd apart and unequal sizes."""
    rng = np.random.default_rng(seed)
    shares = rng.uniform(1, 3, n_clusters)
    labels = rng.choice(n_clusters, n, p=shares / shares.sum())
    centres = 10.0 * np.column_stack(np.divmod(np.arange(n_clusters), 3))
    times = 1.0 + rng.poisson(rng.uniform(5, 25, n_clusters)[labels])
    return centres[labels] + rng.normal(size=(n, 2)), np.where(rng.random(n) < 0.6, times, np.nan), labels


def together(labels):
    return np.equal.outer(labels, labels)


def adjusted_rand(a, b):
    table = pd.crosstab(a, b).to_numpy()
    both, in_a, in_b = (
        comb(counts, 2).sum() / comb(len(a), 2) for counts in (table, table.sum(1), table.sum(0))
    )
    return (both - in_a * in_b) / ((in_a + in_b) / 2 - in_a * in_b)

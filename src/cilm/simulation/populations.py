"""The seven kinds of population in the simulation study of Zhang, Deardon and Deeth."""

import math

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.runtime.errors import unknown, whole_number
from cilm.runtime.limits import MAX_ROWS, MAX_STEPS, require_memory
from cilm.runtime.seeds import choose_seed, stream

KINDS = ("uniform", "tight3", "tight5", "tight8", "loose3", "loose5", "loose8")

_STUDY_SIZE = 100  # individuals
_STUDY_SIDE = 30.0  # of the square that they lie on
_VARIANCES = {"tight": 3.0, "loose": 8.0}  # of each coordinate within a cluster
_BYTES_PER_INDIVIDUAL = 200.0


def population(
    kind: str = "uniform",
    size: int = 100,
    *,
    period: int | None = 3,
    latent: int = 0,
    index_cases: int = 1,
    seed: int | None = None,
) -> Outbreak:
    """A random map whose index cases are infected at step 0, ready for `simulate`.

    100 individuals lie on a 30 × 30 square. For other sizes, the square's area and the number of clusters
    grow in proportion, and each cluster keeps its spread. So the density stays the same.

    Args:
        kind: 'uniform'; or 'tight' (variance 3) or 'loose' (variance 8), followed by 3, 5 or 8 Gaussian
            clusters for each 100 individuals. The column `cluster` then holds the true clusters.
        size: How many individuals.
        period: Steps for which a case is infectious. None is for ever.
        latent: Steps from infection to onset.
        index_cases: How many start infected, chosen at random. With hidden times, `seeding` can take their place.
        seed: Repeats the result.
    """
    if kind not in KINDS:
        raise unknown("kind of population", kind, KINDS)
    size = whole_number("size", size, 2, MAX_ROWS)
    latent = whole_number("latent", latent, 0, MAX_STEPS)
    period = None if period is None else whole_number("period", period, 1, MAX_STEPS)
    index_cases = whole_number("index_cases", index_cases, 0, size)
    require_memory(
        _BYTES_PER_INDIVIDUAL * size,
        f"A population of {size:,}",
        "Choose a smaller --size.",
        options=["size"],
    )
    rng = stream(choose_seed(seed), "population")
    side = _STUDY_SIDE * math.sqrt(size / _STUDY_SIZE)
    covariates = pd.DataFrame(index=pd.RangeIndex(size))
    if kind == "uniform":
        positions = rng.uniform(0, side, (size, 2))
    else:
        variance, clusters_in_study = _VARIANCES[kind[:-1]], int(kind[-1])
        n_clusters = max(round(clusters_in_study * size / _STUDY_SIZE), 1)
        cluster = np.arange(size) * n_clusters // size
        centres = rng.uniform(0, side, (n_clusters, 2))
        positions = rng.normal(centres[cluster], math.sqrt(variance))
        covariates["cluster"] = cluster + 1
    infected = np.full(size, np.nan)
    infected[rng.choice(size, index_cases, replace=False)] = 0
    return Outbreak(
        positions=positions,
        infected=infected,
        onset=infected + latent,
        culled=np.full(size, np.nan),
        ids=np.arange(1, size + 1).astype(str).astype(object),
        covariates=covariates,
        latent=latent,
        period=period,
    )

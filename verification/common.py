"""What the checks share."""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import cilm

FARM_FILE = Path(__file__).resolve().parents[2] / "shared/data/fmd_cumbria.csv"
FARM_WINDOW = (30, 50)

warnings.simplefilter("ignore", cilm.CilmWarning)


def farms():
    return cilm.read_outbreak(FARM_FILE, x="X", y="Y", infected="Exposed", never=0, latent=5, period=4)


def require(holds, claim):
    print(f"{'Passed' if holds else 'FAILED'}: {claim}")
    if not holds:
        sys.exit(1)


def uniformity(ranks, n_draws, bins=10):
    """The p-value that ranks among some draws are uniform."""
    return stats.chisquare(np.bincount(ranks * bins // (n_draws + 1), minlength=bins)).pvalue


def town(seed, size=400):
    """A map with first cases, two covariates, pens of five, and nine square zones."""
    table = cilm.population("uniform", size, index_cases=size // 40, seed=seed).to_frame()
    rng, side = np.random.default_rng(seed), 3 * np.sqrt(size)
    table["age"], table["herd"] = rng.normal(40, 10, size), rng.lognormal(4, 0.8, size).round()
    table["pen"] = rng.permutation(size) // 5
    table["zone"] = (3 * (3 * table["x"] // side) + 3 * table["y"] // side).astype(int)
    return cilm.read_outbreak(table.drop(columns=["onset", "removed"]), period=3)

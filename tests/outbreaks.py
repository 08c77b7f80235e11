"""Small made-up outbreaks for tests. Their times are arbitrary, and follow no model."""

import numpy as np
import pandas as pd

import cilm


def random_table(seed, n=24, side=10.0, steps=8):
    """Some are never infected, and some are culled before, during or without infection."""
    rng = np.random.default_rng(seed)
    infected = np.where(rng.random(n) < 0.6, rng.integers(0, steps, n), np.nan)
    infected[:4] = -1, 0, 3, np.nan
    culled = np.where(rng.random(n) < 0.3, np.nan_to_num(infected) + rng.integers(0, 5, n), np.nan)
    culled[:4] = np.nan
    return pd.DataFrame(
        {
            "x": rng.uniform(0, side, n),
            "y": rng.uniform(0, side, n),
            "infected": infected,
            "culled": culled,
            "z": rng.uniform(0, 2, n),
            "w": rng.integers(0, 3, n) * 1.5,
            "zone": rng.permutation(n) % 3,
            "county": rng.permutation(n) % 4,
        }
    )


def read(table, **options):
    columns = {"x": "x", "y": "y", "infected": "infected", "removed": "culled" if "culled" in table else None}
    return cilm.read_outbreak(table, **{**columns, "never": "none", **options})


def line(infected, **columns):
    """Individuals one unit apart."""
    return pd.DataFrame({"x": np.arange(len(infected)) * 1.0, "y": 0.0, "infected": infected, **columns})

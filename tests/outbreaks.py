"""Small made-up outbreaks for tests. Their times are arbitrary, and follow no model."""

from dataclasses import replace

import numpy as np
import pandas as pd

import cilm
from cilm.data.flocks import Flocks
from cilm.data.presence import Absences
from cilm.data.series import Series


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


def changing(outbreak, kinds, seed=0, steps=8):
    """With any of: z changing for each ('own') or for all ('shared'), w for all ('both'), and some 'absent'."""
    rng, size, series = np.random.default_rng(seed), len(outbreak), []
    for name in ["z"] * bool({"shared", "own", "both"} & set(kinds)) + ["w"] * ("both" in kinds):
        cells = [(-1, t) for t in (-9, 2, 3, steps - 2)]
        if "own" in kinds:
            cells += [(i, t) for i in range(size) for t in range(-1, steps) if rng.random() < 0.15]
        series.append(Series(name, *np.array(cells).T, rng.uniform(0, 2, len(cells))))
    covariates = outbreak.covariates.drop(columns=[each.name for each in series])
    spells = []
    for i in range(1, size) if "absent" in kinds else ():
        there = {t for t in range(-3, steps + 1) if rng.random() < 0.7} | {outbreak.infected[i]}
        there = sorted(t for t in there if t == t) if i != 3 or seed % 2 else [-20]
        spells += [(i, t, np.inf if t == steps else t) for t in there] * int(i % 3 < 2)
    absences = Absences.between(*map(np.array, zip(*spells, strict=True))) if spells else None
    if absences is not None:
        absences = absences._replace(first=absences.first * 1.0, last=absences.last * 1.0)
    return replace(outbreak, series=tuple(series), covariates=covariates, absences=absences)


def restocked(table, **options):
    """The rows of a `random_table` as flocks. From the fifth on, each second follows the one before on its farm."""
    table, n = table.copy(), len(table)
    later = np.arange(5, n, 2)
    first, last = np.full(n, -np.inf), np.full(n, np.inf)
    last[later - 1] = 2 + later % 3
    first[later] = last[later - 1] + 1 + later % 2 * (later % 5 == 0)
    for name in ("x", "y", "zone", "county"):
        table.loc[later, name] = table.loc[later - 1, name].to_numpy()
    table.loc[(table["infected"] < first) | (table["infected"] > last), "infected"] = np.nan
    farm = np.cumsum(~np.isin(np.arange(n), later)) - 1
    absences = Absences.between(np.arange(n), first, last)
    return replace(read(table, **options), flocks=Flocks(farm, first, last), absences=absences)


def line(infected, **columns):
    """Individuals one unit apart."""
    return pd.DataFrame({"x": np.arange(len(infected)) * 1.0, "y": 0.0, "infected": infected, **columns})

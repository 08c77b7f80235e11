"""Two simulated outbreaks among the same farms, for trying the package without data."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.seeds import stream
from cilm.simulation.simulate import simulate

SEED, LATENT, PERIOD = 1, 2, 4
MODEL = Model(susceptibility="cattle + fenced")
TRUTH = {"alpha": 0.022, "beta": 2.0, "susceptibility.cattle": 0.005, "susceptibility.fenced": -0.7}
WINDOW = (4, 30)
LAST_DAY = 44  # the record runs past the window, so that the forecast can be held against it
DELAY, TODAY, _DAY_ZERO = 4, 24, pd.Timestamp("2026-02-28")
LIVE_MODEL = Model(susceptibility="fenced", delay=DELAY)
LIVE_TRUTH = {"alpha": 0.03, "beta": 2.0, "susceptibility.fenced": -0.7}
_VILLAGES = ((8, 9), (20, 6), (33, 10), (14, 20), (27, 21), (7, 31), (20, 33), (34, 31))  # km
_FARMS_EACH, _SPREAD, _FIRST_CASES = 75, 2.2, 5


def _farms() -> pd.DataFrame:
    rng = stream(SEED, "demo")
    centres = np.repeat(_VILLAGES, _FARMS_EACH, axis=0)
    x, y = rng.normal(centres, _SPREAD).round(3).T
    table = pd.DataFrame({"id": [f"F{number:03}" for number in range(1, len(x) + 1)], "x": x, "y": y})
    table["infected"] = np.where(np.arange(len(x)) < _FIRST_CASES, 1, np.nan)
    table["cattle"] = 10 * np.ceil(rng.gamma(3, 3.5, len(x))).astype(int)
    table["fenced"] = (rng.random(len(x)) < 0.4).astype(int)
    return table


def example_table() -> pd.DataFrame:
    """id, x, y (km), infected (day, blank for never), cattle (head) and fenced (1 or 0) for each farm."""
    start = read_outbreak(table := _farms(), latent=LATENT, period=PERIOD)
    epidemic = simulate(MODEL, start, TRUTH, (WINDOW[0], LAST_DAY), seed=SEED)
    return table.assign(infected=pd.array(epidemic.infected, dtype="Int64"))


def live_outbreak() -> Outbreak:
    """Up to TODAY. A farm is infectious until it is culled, on the day after it is detected."""
    start = read_outbreak(_farms(), latent=LATENT, removed="none")
    return simulate(LIVE_MODEL, start, LIVE_TRUTH, (WINDOW[0], TODAY), seed=SEED, cull_after=1)


def notified_table(outbreak: Outbreak) -> pd.DataFrame:
    """What its owner would have: the dates of detection and culling, and no times of infection."""
    steps = {
        "detected": outbreak.detected,
        "culled": np.where(outbreak.culled <= TODAY, outbreak.culled, np.nan),
    }
    return _farms().drop(columns="infected").assign(**{name: date_of(days) for name, days in steps.items()})


def the_truth(outbreak: Outbreak) -> str:
    """To hold the report against."""
    missed = (outbreak.covariates["true_infected"].notna() & np.isnan(outbreak.found)).sum()
    values = ", ".join(f"{name} = {value:g}" for name, value in LIVE_TRUTH.items())
    return f"Its truth is {values}, with {missed} more farms infected and not yet found."


def date_of(days: Any) -> pd.Index:
    return (_DAY_ZERO + pd.to_timedelta(np.atleast_1d(days), "D")).strftime("%Y-%m-%d")

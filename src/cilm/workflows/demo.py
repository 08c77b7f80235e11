"""Two simulated outbreaks among the same farms, for trying the package without data.

The first has known times of infection, and serves the manual's examples. The second is live: its record has only
detections and culls, up to today. `cilm demo` analyses that one.
"""

from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.seeds import stream
from cilm.simulation.simulate import simulate

SEED = 1
LATENT = 2
"""Days from infection to being infectious, in both outbreaks."""

# The outbreak with known times
PERIOD = 4
"""Days for which a farm is infectious."""
MODEL = Model(susceptibility="cattle + fenced")
TRUTH = {"alpha": 0.022, "beta": 2.0, "susceptibility.cattle": 0.005, "susceptibility.fenced": -0.7}
WINDOW = (4, 30)
"""The days that the examples fit. Both outbreaks are simulated from the first of them."""
LAST_DAY = 44
"""The end of the record. It is after the window, so that a forecast can be held against it."""

# The live outbreak
DELAY = 4
"""The mean number of days from onset to detection."""
TODAY = 24
_DAY_ZERO = pd.Timestamp("2026-02-28")
LIVE_MODEL = Model(susceptibility="fenced", delay=DELAY)
LIVE_TRUTH = {"alpha": 0.03, "beta": 2.0, "susceptibility.fenced": -0.7}

# The farms
_VILLAGES = ((8, 9), (20, 6), (33, 10), (14, 20), (27, 21), (7, 31), (20, 33), (34, 31))
"""The centres around which they lie, in km."""
_FARMS_EACH = 75
_SPREAD = 2.2
"""The standard deviation of each coordinate about a village's centre, in km."""
_FIRST_CASES = 5
"""How many are infected on day 1."""


def _farms() -> pd.DataFrame:
    """The population, with its first cases alone."""
    rng = stream(SEED, "demo")
    centres = np.repeat(_VILLAGES, _FARMS_EACH, axis=0)
    x, y = rng.normal(centres, _SPREAD).round(3).T
    table = pd.DataFrame({"id": [f"F{number:03}" for number in range(1, len(x) + 1)], "x": x, "y": y})
    table["infected"] = np.where(np.arange(len(x)) < _FIRST_CASES, 1, np.nan)
    table["cattle"] = 10 * np.ceil(rng.gamma(3, 3.5, len(x))).astype(int)
    table["fenced"] = (rng.random(len(x)) < 0.4).astype(int)
    return table


def example_table() -> pd.DataFrame:
    """The outbreak with known times, with a row for each farm.

    Its columns are id, x and y (km), infected (day, blank for never), cattle (head) and fenced (1 or 0).
    """
    table = _farms()
    start = read_outbreak(table, latent=LATENT, period=PERIOD)
    epidemic = simulate(MODEL, start, TRUTH, (WINDOW[0], LAST_DAY), seed=SEED)
    return table.assign(infected=pd.array(epidemic.infected, dtype="Int64"))


def live_outbreak() -> Outbreak:
    """The live outbreak up to today. A farm is infectious until it is culled, on the day after it is detected."""
    start = read_outbreak(_farms(), latent=LATENT, removed="none")
    return simulate(LIVE_MODEL, start, LIVE_TRUTH, (WINDOW[0], TODAY), seed=SEED, cull_after=1)


def notified_table(outbreak: Outbreak) -> pd.DataFrame:
    """The record of the live outbreak: the dates of detection and culling, and no times of infection."""
    culled = np.where(outbreak.culled <= TODAY, outbreak.culled, np.nan)
    return (
        _farms().drop(columns="infected").assign(detected=date_of(outbreak.detected), culled=date_of(culled))
    )


def the_truth(outbreak: Outbreak) -> str:
    """A sentence on what the live outbreak's record hides, which the user can hold against the report."""
    missed = (outbreak.covariates["true_infected"].notna() & np.isnan(outbreak.found)).sum()
    values = ", ".join(f"{name} = {value:g}" for name, value in LIVE_TRUTH.items())
    return f"Its truth is {values}, with {missed} more farms infected and not yet found."


def date_of(days: Any) -> pd.Index:
    """The dates of some days of the live outbreak, as text."""
    return (_DAY_ZERO + pd.to_timedelta(np.atleast_1d(days), "D")).strftime("%Y-%m-%d")

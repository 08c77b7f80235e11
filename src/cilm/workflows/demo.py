"""A simulated outbreak among farms, for trying the package without data."""

import numpy as np
import pandas as pd

from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.seeds import stream
from cilm.simulation.simulate import simulate

SEED, LATENT, PERIOD = 1, 2, 4
MODEL = Model(susceptibility="cattle + fenced")
TRUTH = {"alpha": 0.022, "beta": 2.0, "susceptibility.cattle": 0.005, "susceptibility.fenced": -0.7}
WINDOW = (4, 30)
LAST_DAY = 44  # the record runs past the window, so that the forecast can be held against it
_VILLAGES = ((8, 9), (20, 6), (33, 10), (14, 20), (27, 21), (7, 31), (20, 33), (34, 31))  # km
_FARMS_EACH, _SPREAD, _FIRST_CASES = 75, 2.2, 5


def example_table() -> pd.DataFrame:
    """id, x, y (km), infected (day, blank for never), cattle (head) and fenced (1 or 0) for each farm."""
    rng = stream(SEED, "demo")
    centres = np.repeat(_VILLAGES, _FARMS_EACH, axis=0)
    x, y = rng.normal(centres, _SPREAD).round(3).T
    table = pd.DataFrame({"id": [f"F{number:03}" for number in range(1, len(x) + 1)], "x": x, "y": y})
    table["infected"] = np.where(np.arange(len(x)) < _FIRST_CASES, 1, np.nan)
    table["cattle"] = 10 * np.ceil(rng.gamma(3, 3.5, len(x))).astype(int)
    table["fenced"] = (rng.random(len(x)) < 0.4).astype(int)
    start = read_outbreak(table, latent=LATENT, period=PERIOD)
    epidemic = simulate(MODEL, start, TRUTH, (WINDOW[0], LAST_DAY), seed=SEED)
    return table.assign(infected=pd.array(epidemic.infected, dtype="Int64"))

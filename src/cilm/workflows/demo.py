"""The files that `cilm demo` writes: those of an example, and a small outbreak with known times for the manual."""

import numpy as np
import pandas as pd

from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.files import as_csv
from cilm.runtime.seeds import stream
from cilm.simulation.simulate import simulate
from cilm.workflows.examples.example import Example

SEED = 1
LATENT = 2
"""Days from infection to being infectious."""
PERIOD = 4
"""Days for which a farm is infectious."""
MODEL = Model(susceptibility="cattle + fenced")
TRUTH = {"alpha": 0.022, "beta": 2.0, "susceptibility.cattle": 0.005, "susceptibility.fenced": -0.7}
WINDOW = (4, 30)
"""The days that the examples fit. The outbreak is simulated from the first of them."""
LAST_DAY = 44
"""The end of the record. It is after the window, so that a forecast can be held against it."""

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


def demo_files(example: Example) -> dict[str, bytes]:
    """The content of each file, by its name."""
    tables = {**example.tables, "outbreak.csv": example_table()}
    return {name: as_csv(table) for name, table in tables.items()}

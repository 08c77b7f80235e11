"""Rabies among dogs. Only the cases are listed, and a census gives the number of dogs in each square kilometre."""

import numpy as np
import pandas as pd

from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.seeds import stream
from cilm.simulation.simulate import simulate
from cilm.workflows.examples.example import AHEAD, Example, truth_table

# The district, with distances in km
_CELLS = (16, 12)
_TOWNS = ((4.5, 4.5), (9.5, 7.5), (13.5, 3.5))
_TOWN_RADIUS = 2.0
_RURAL_DOGS = 12
"""The mean number in a cell that is far from any town."""
_TOWN_DOGS = 25
"""How many more a cell has at a town's centre."""

# The epidemic, with times in weeks
_FIRST_CASES = 8
_LATENT = 3
_PERIOD = 1
_PARAMETERS = {"alpha": 0.017, "scale": 1.0}
_TODAY = 24


def dogs(seed: int) -> Example:
    """Simulate the outbreak. The census is the same for every seed."""
    census = _census()
    everyone = _dogs_of(census)
    start = read_outbreak(everyone, latent=_LATENT, period=_PERIOD)
    epidemic = simulate(Model(kernel="gaussian"), start, _PARAMETERS, (1, _TODAY + AHEAD), seed=seed)
    everyone = everyone.assign(infected=epidemic.infected, onset=epidemic.onset).sort_values(
        "onset", kind="stable"
    )
    everyone["id"] = [f"D{number:03}" for number in range(1, len(everyone) + 1)]
    cases = everyone.loc[everyone["onset"] <= _TODAY, ["id", "x", "y", "onset"]].astype({"onset": int})
    return Example(
        title="Simulated rabies among dogs",
        description="A list of rabid dogs with their weeks of onset, and a census of dogs by square kilometre.",
        tables={"cases.csv": cases.reset_index(drop=True), "census.csv": census},
        options={
            "host": "animals",
            "distance_unit": "km",
            "time_unit": "week",
            "hosts": "census.csv",
            "count": "dogs",
            "onset": "onset",
            "window": f"1:{_TODAY}",
            "latent": _LATENT,
            "period": _PERIOD,
            "uncertain": ["infection"],
            "kernel": "gaussian",
            "steps": 12,
            "search": ["none"],
        },
        parameters=_PARAMETERS,
        today=_TODAY,
        truth=truth_table(
            everyone["id"], everyone["infected"], everyone["onset"], everyone["onset"] + _PERIOD
        ),
    )


def _census() -> pd.DataFrame:
    """The centre of each cell, and its number of dogs."""
    x, y = np.indices(_CELLS).reshape(2, -1) + 0.5
    nearness = sum(np.exp(-((np.hypot(x - east, y - north) / _TOWN_RADIUS) ** 2)) for east, north in _TOWNS)
    counts = stream(1, "census").poisson(_RURAL_DOGS + _TOWN_DOGS * nearness)
    return pd.DataFrame({"x": x, "y": y, "dogs": counts})


def _dogs_of(census: pd.DataFrame) -> pd.DataFrame:
    """Where each dog really lives. The first cases are near the first town, and have their onsets from week 0."""
    rng = stream(1, "dogs")
    centres = np.repeat(census[["x", "y"]].to_numpy(), census["dogs"], axis=0)
    x, y = rng.uniform(centres - 0.499, centres + 0.499).round(3).T
    east, north = _TOWNS[0]
    first = rng.choice(
        np.flatnonzero(np.hypot(x - east, y - north) < _TOWN_RADIUS), _FIRST_CASES, replace=False
    )
    infected = np.full(len(x), np.nan)
    infected[first] = np.arange(_FIRST_CASES) % _LATENT - _LATENT
    return pd.DataFrame({"x": x, "y": y, "infected": infected})

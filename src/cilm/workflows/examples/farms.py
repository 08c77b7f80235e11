"""A live outbreak among farms, five weeks old. Ring culls began three weeks ago, with too few teams."""

from typing import Any

import numpy as np
import pandas as pd

from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.seeds import stream
from cilm.simulation.simulate import simulate
from cilm.workflows.examples.example import AHEAD, Example, truth_table

# The district, with distances in km
_CORNER = (50, 39)
_VILLAGES = (
    *((8, 9), (19, 7), (31, 10), (42, 8)),
    *((13, 19), (25, 19), (37, 20)),
    *((7, 30), (19, 30), (31, 31), (43, 31)),
)
_FARMS_IN_VILLAGE = 70
_VILLAGE_SD = 2.6
_SCATTERED_FARMS = 430
_COUNTY_TOWNS = {"Ashdale": (10, 12), "Brookfield": (24, 14), "Coldmoor": (40, 16), "Deepvale": (22, 33)}
"""A farm belongs to the county whose town is nearest."""

# The epidemic, with times in days from 28 February 2026
_DAY_ZERO = pd.Timestamp("2026-02-28")
_FIRST_CASES = {(25, 19): 5, (13, 19): 3}
"""How many farms are infected on day 1, by village. They lie among the `_NEAR` farms nearest to its centre."""
_NEAR = 40
_LATENT = 2
_DELAY = 4
"""The mean number of days from onset to detection. A case is culled on the day after that."""
_SUSCEPTIBILITY = "species + fenced"
_PARAMETERS = {
    "alpha": 0.032,
    "beta": 2.2,
    "susceptibility.species[T.sheep]": -0.7,
    "susceptibility.fenced": -0.7,
    "delay.mean": _DELAY,
}
_RESPONSE = "cull_radius=1,capacity=4,delay=1"
_RESPONSE_START = 15
_TODAY = 35
_ORIGINS = (17, 24)
"""The days from which the track record forecasts. A forecast from before the response could not allow for it."""


def farms(seed: int) -> Example:
    """Simulate the outbreak. The district is the same for every seed."""
    district = _district()
    start = read_outbreak(
        district.assign(infected=_first_infections(district)), latent=_LATENT, removed="none"
    )
    model = Model(
        susceptibility=_SUSCEPTIBILITY, delay=_DELAY, response=f"{_RESPONSE},start={_RESPONSE_START}"
    )
    epidemic = simulate(model, start, _PARAMETERS, (_LATENT + 2, _TODAY + AHEAD), seed=seed, cull_after=1)
    record = district.assign(detected=_dates_so_far(epidemic.detected), culled=_dates_so_far(epidemic.culled))
    return Example(
        title="A simulated outbreak among farms",
        description=f"{len(district):,} farms with their dates of detection and culling, under ring culls.",
        tables={
            "notified.csv": record[
                ["id", "x", "y", "cattle", "fenced", "detected", "culled", "species", "county"]
            ]
        },
        options=_options(),
        parameters=_PARAMETERS,
        today=_date(_TODAY),
        truth=truth_table(
            district["id"],
            _date(epidemic.covariates["true_infected"]),
            _date(epidemic.detected),
            _date(epidemic.culled),
        ),
    )


def _options() -> dict[str, Any]:
    return {
        "host": "farms",
        "distance_unit": "km",
        "detected": "detected",
        "removed": "culled",
        "window": f"{_date(1):%Y-%m-%d}:{_date(_TODAY):%Y-%m-%d}",
        "latent": _LATENT,
        "delay": _DELAY,
        "susceptibility": _SUSCEPTIBILITY,
        "response": [f"{_RESPONSE},start={_date(_RESPONSE_START):%Y-%m-%d}"],
        "controls": [
            "more culling teams:cull_radius=1,capacity=12",
            "faster detection:detection_speed=2",
            "ring vaccination:vaccinate_radius=3,delay=4,efficacy=0.9,capacity=30",
        ],
        "by": ["county", "species"],
        "origins": ",".join(f"{_date(day):%Y-%m-%d}" for day in _ORIGINS),
        "search": ["none"],
    }


def _district() -> pd.DataFrame:
    """The farms. `species` is the main one, `cattle` is a number of head, and `fenced` is 1 or 0."""
    rng = stream(1, "district")
    in_villages = rng.normal(np.repeat(_VILLAGES, _FARMS_IN_VILLAGE, axis=0), _VILLAGE_SD)
    scattered = rng.uniform((0, 0), _CORNER, (_SCATTERED_FARMS, 2))
    x, y = np.vstack([in_villages, scattered]).round(3).T
    keeps_sheep = rng.random(len(x)) < 0.45
    to_towns = pd.DataFrame(
        {name: np.hypot(x - east, y - north) for name, (east, north) in _COUNTY_TOWNS.items()}
    )
    return pd.DataFrame(
        {
            "id": [f"F{number:04}" for number in range(1, len(x) + 1)],
            "x": x,
            "y": y,
            "cattle": np.ceil(rng.gamma(3, np.where(keeps_sheep, 4, 40))).astype(int),
            "fenced": (rng.random(len(x)) < 0.4).astype(int),
            "species": np.where(keeps_sheep, "sheep", "cattle"),
            "county": to_towns.idxmin(axis="columns"),
        }
    )


def _first_infections(district: pd.DataFrame) -> pd.Series:
    """Day 1 for the first cases, and a blank for every other farm."""
    infected = pd.Series(np.nan, district.index)
    for (east, north), n_cases in _FIRST_CASES.items():
        nearest = np.hypot(district["x"] - east, district["y"] - north).nsmallest(_NEAR).index
        infected[nearest.sort_values()[:n_cases]] = 1
    return infected


def _date(days: Any) -> Any:
    """The date of a day, or of each of several."""
    return _DAY_ZERO + pd.to_timedelta(days, "D")


def _dates_so_far(days: Any) -> pd.Index:
    """Dates as text, with a blank for any that is after today."""
    return _date(np.where(days <= _TODAY, days, np.nan)).strftime("%Y-%m-%d")

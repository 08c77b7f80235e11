"""Sound files with a column that only resembles one of those at which the reader stops."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cilm

SIZE = 60
FARMS = pd.DataFrame({"id": np.arange(1, SIZE + 1), "x": np.arange(SIZE) % 8, "y": np.arange(SIZE) // 8})
ONSETS = np.where(np.arange(SIZE) < 30, 1 + np.arange(SIZE) // 2, np.nan)
CASES = FARMS.assign(onset=ONSETS)
VISITS = pd.concat(
    [CASES.assign(week=week, infected=(week >= ONSETS).astype(int)) for week in (4, 8, 12, 16)]
)
SURVEY = {"survey": "week", "status": "infected"}
RESULTS = pd.DataFrame(
    {"farm_id": FARMS["id"], "date": 20, "result": (ONSETS > 0).astype(int), "vet_id": [1, 2, 3] * 20}
)
BORN = CASES[["id"]].assign(onset_day=ONSETS, year=1950 + 7 * np.arange(SIZE) % 50)[:30]
FILES = {
    "discarded milk": (CASES.assign(milk=["sold", "discarded"] * 30), {}),
    "a survey's negatives before onset": (VISITS, SURVEY | {"onset": "onset"}),
    "the vet's id": (CASES, {"tests": RESULTS}),
    "a code in time": (
        CASES,
        {"time_covariates": pd.DataFrame({"time": [0, 5, 9], "alert_code": [1, 2, 3]})},
    ),
    "the year of planting": (VISITS.drop(columns="onset").assign(year=[2015, 2018] * 120), SURVEY),
    "the year of birth": (FARMS, {"cases": BORN, "onset": "onset_day"}),
}


@pytest.mark.parametrize("name", FILES)
def test_it_reads_with_all_its_cases(name):
    table, options = FILES[name]
    with warnings.catch_warnings(action="ignore"):
        outbreak = cilm.read_outbreak(table, period=5, **options)
    assert np.isfinite(outbreak.found).sum() == 30
    assert not any("case_if" in warning.options for warning in outbreak.notices)

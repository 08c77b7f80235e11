"""A live outbreak with no response, among the 600 farms of the manual's outbreak with known times."""

import numpy as np
import pandas as pd

import cilm
from cilm.workflows import demo

MODEL = cilm.Model(susceptibility="fenced", delay=4)
WINDOW = ("2026-03-01", "2026-03-24")
_TRUTH = {"alpha": 0.03, "beta": 2.0, "susceptibility.fenced": -0.7}
_TODAY = 24


def _dates_so_far(days):
    days = pd.to_timedelta(np.where(days <= _TODAY, days, np.nan), "D")
    return (pd.Timestamp("2026-02-28") + days).strftime("%Y-%m-%d")


def detections():
    """Its record of detections and culls. A farm is culled on the day after it is detected."""
    farms = demo.example_table()
    first_cases = farms.assign(infected=farms["infected"].where(farms["infected"] == 1))
    start = cilm.read_outbreak(first_cases, latent=demo.LATENT, removed="none")
    epidemic = cilm.simulate(MODEL, start, _TRUTH, (4, _TODAY), seed=1, cull_after=1)
    record = farms.drop(columns="infected").assign(
        detected=_dates_so_far(epidemic.detected), culled=_dates_so_far(epidemic.culled)
    )
    return cilm.read_outbreak(record, detected="detected", removed="culled", latent=demo.LATENT)

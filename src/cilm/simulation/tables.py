"""The curves and the risks of a prediction, from its tallies."""

import numpy as np
import pandas as pd

from cilm.data.location import with_own_coordinates
from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.result import Fit
from cilm.runtime.arrays import Bools, Floats
from cilm.simulation.area_risk import risk_by_area
from cilm.simulation.bands import band_columns
from cilm.simulation.tally import Tally

_CERTAIN = 1 - 1e-6  # A sum of chances from this on is 1, but for rounding.


def curve_table(
    outbreak: Outbreak, window: Window, tally: Tally, infections: Floats, detections: Floats | None = None
) -> pd.DataFrame:
    """One of `Prediction.curves`, beside the recorded `infections` and, with hidden times, `detections`."""
    columns = {"step": window.steps, "time": outbreak.calendar.times(window.steps), "observed": infections}
    columns |= band_columns(tally.incidence)
    if tally.backlog.size:
        columns |= band_columns(tally.backlog, "backlog_")
    if detections is not None:
        columns["detected_observed"] = detections
        columns |= band_columns(tally.detections, "detected_")
    return pd.DataFrame(columns)


def risk_table(fit: Fit, window: Window, tally: Tally, at_risk: Bools) -> pd.DataFrame:
    """`Prediction.risk` with known times. `at_risk` says who could be infected at the start, were they present."""
    at_risk = at_risk & is_there(fit, window)
    if (hosts := fit.outbreak.hosts) is not None:
        return risk_by_area(fit, hosts, window, tally, at_risk)
    return _risk_table(fit.outbreak, at_risk, tally.infections / len(tally.incidence))


def hidden_risk_table(fit: Fit, window: Window, tally: Tally) -> pd.DataFrame:
    """`Prediction.risk` with hidden times, when an individual may have been infected before the window."""
    outbreak, hidden = fit.outbreak, fit.hidden
    assert hidden is not None
    is_earlier = hidden.step < window.first
    already = np.bincount(hidden.who[is_earlier], hidden.probability[is_earlier], len(outbreak))
    already = np.where(already < _CERTAIN, already, 1.0)
    at_risk = (already < 1) & ~(outbreak.culled < window.first) & is_there(fit, window)
    if outbreak.hosts is not None:
        return risk_by_area(fit, outbreak.hosts, window, tally, at_risk)
    risk = tally.infections / len(tally.incidence)
    # In the histories that were continued, such as a rival model's, fewer may have been infected already.
    risk = np.minimum(risk, 1 - already)
    already = already[outbreak.farms.latest_flock(window.first - 1)]
    return _risk_table(outbreak, at_risk, risk, infected_already=already)


def _risk_table(outbreak: Outbreak, at_risk: Bools, risk: Floats, **more: np.ndarray) -> pd.DataFrame:
    """A row for each farm. `at_risk` and `risk` are by individual, and any `more` columns by farm.

    A tally counts only the first of a farm's flocks to be infected, so the farm's risk is the sum of theirs.
    """
    farms = outbreak.farms
    risk = np.minimum(farms.total(np.where(at_risk, risk, 0.0)), 1.0)
    at_risk = farms.any(at_risk)
    columns = {"at_risk": at_risk, "risk": np.where(at_risk, risk, np.nan), **more}
    return individuals_table(outbreak.by_farm, columns)


def individuals_table(outbreak: Outbreak, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each individual: its id, x and y, some columns, and then any coordinates of the user's own."""
    x, y = np.full((2, len(outbreak)), np.nan) if outbreak.positions is None else outbreak.positions.T
    return with_own_coordinates(pd.DataFrame({"id": outbreak.ids, "x": x, "y": y, **columns}), outbreak)


def is_there(fit: Fit, window: Window) -> Bools:
    """Whether each individual is present at any step of a window."""
    episodes = fit.posterior.bound.episodes
    overlaps = (episodes.first <= window.last) & (episodes.last >= window.first)
    return np.bincount(episodes.who[overlaps], minlength=len(fit.outbreak)) > 0

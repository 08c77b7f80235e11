"""Scores of forecasts against what then happened."""

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Bools, Floats

RISK_BINS = (0, 0.01, 0.03, 0.1, 0.3, 0.6, 1)


def crps(draws: np.ndarray, observed: float) -> float:
    """E|X − y| − E|X − X'| / 2. For a forecast of one number, that is its error."""
    ordered, n = np.sort(draws).astype(float), len(draws)
    return float(np.abs(ordered - observed).mean() - (2 * np.arange(n) - n + 1) @ ordered / n**2)


def auc(risk: Floats, happened: Bools) -> float:
    """The chance that one to whom it happened had a higher risk than one to whom it did not. Ties count half."""
    n, others = int(happened.sum()), int((~happened).sum())
    ranks = pd.Series(risk).rank().to_numpy()
    return float((ranks[happened].sum() - n * (n + 1) / 2) / (n * others)) if n and others else np.nan


def by_risk(risk: Floats, happened: Bools) -> Floats:
    """For each bin of risk: how many individuals, how many events were expected, and how many happened."""
    which = np.searchsorted(RISK_BINS[1:-1], risk, side="right")
    return np.column_stack([np.bincount(which, x, len(RISK_BINS) - 1) for x in (None, risk, happened)])

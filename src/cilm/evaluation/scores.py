"""Scores of forecasts against what then happened."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Bools, Floats

RISK_BINS = (0, 0.01, 0.03, 0.1, 0.3, 0.6, 1)
"""The edges of the bins in which individuals' risks are held against what happened."""


def crps(draws: np.ndarray, observed: float) -> float:
    """The continuous ranked probability score of a forecast given as draws: E|X − y| − E|X − X'| / 2.

    For a forecast of one number, that is its error.
    """
    ordered = np.sort(draws).astype(float)
    n = len(draws)
    # Of the draws in order, the i-th exceeds i others and falls short of n − 1 − i.
    half_spread = (2 * np.arange(n) - n + 1) @ ordered / n**2
    return float(np.abs(ordered - observed).mean() - half_spread)


def auc(risk: Floats, happened: Bools) -> float:
    """The chance that one to whom it happened had a higher risk than one to whom it did not. Ties count half."""
    n_cases = int(happened.sum())
    n_others = len(happened) - n_cases
    if not n_cases or not n_others:
        return np.nan
    # This is the Mann–Whitney statistic, over the number of pairs.
    ranks = pd.Series(risk).rank().to_numpy()
    return float((ranks[happened].sum() - n_cases * (n_cases + 1) / 2) / (n_cases * n_others))


def calibration(risks: Sequence[Floats], outcomes: Sequence[Bools]) -> pd.DataFrame:
    """Over some forecasts, by bin of risk: how many individuals, how many events were expected, and how many came."""
    n_bins = len(RISK_BINS) - 1
    individuals = np.zeros(n_bins, int)
    expected = np.zeros(n_bins)
    observed = np.zeros(n_bins, int)
    for risk, happened in zip(risks, outcomes, strict=True):
        bins = np.searchsorted(RISK_BINS[1:-1], risk, side="right")
        individuals += np.bincount(bins, minlength=n_bins)
        expected += np.bincount(bins, weights=risk, minlength=n_bins)
        observed += np.bincount(bins[happened], minlength=n_bins)
    table = pd.DataFrame({"risk_from": RISK_BINS[:-1], "risk_to": RISK_BINS[1:]}, dtype=float)
    return table.assign(individuals=individuals, expected=expected, observed=observed)

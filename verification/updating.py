"""Does an updated fit agree with a fresh one? On 1,165 farms with hidden times and a drift, or on the poultry farms.

Yesterday's record ends a day sooner and has its rows in another order. On the notified farms it also has a case that
proved false, one with a wrong date, and one that was entered late.

python verification/updating.py [notified] [poultry]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import FARM_FILE, require

import cilm
from cilm.inference.diagnostics import UNDETECTED

MOST_ERRORS = 4.5
"""Monte Carlo standard errors. Of a hundred quantities, none should pass it by chance."""
ONLY_THE_FIT = {"search": "none", "origins": "none", "controls": {}, "simulations": 100}


def notified():
    table = pd.read_csv(FARM_FILE.parent / "hidden/notified_farms.csv")
    earlier, times = table.copy(), ["detected", "removed"]
    misdated, late = table.index[table["detected"].between(30, 36)][:2]
    earlier.loc[table.index[table[times].isna().all(axis=1)][0], times] = 35, 36
    earlier.loc[misdated, "detected"] -= 3
    earlier.loc[late, times] = np.nan
    then, now = (
        cilm.read_outbreak(each, detected="detected", removed="removed", latent=3)
        for each in (earlier.sample(frac=1, random_state=0), table)
    )
    return cilm.Model(delay=6, drift=True), (then, (1, 39)), (now, (1, 40))


def poultry():
    import runpy

    benchmarks = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/common.py"))
    model, outbreak, window = benchmarks["poultry"]()
    return model, (outbreak, (window[0], "2031-02-19")), (outbreak, window)


def distances(one, other):
    """For each quantity of both fits, the gap between its means in Monte Carlo standard errors."""
    means = [pd.Series({**each.draws, UNDETECTED: each.undetected}).map(np.mean) for each in (one, other)]
    variances = [each.diagnostics["sd"] ** 2 / each.diagnostics["ess_bulk"] for each in (one, other)]
    return ((means[0] - means[1]).abs() / np.sqrt(sum(variances))).dropna()


def chances(fit):
    return np.bincount(fit.hidden.who, fit.hidden.probability, len(fit.outbreak))


def check(model, yesterday, today):
    with tempfile.TemporaryDirectory() as folder:
        earlier = cilm.analyse(yesterday[0], folder, model, yesterday[1], seed=1, **ONLY_THE_FIT).fit
        updated = cilm.analyse(today[0], folder, model, today[1], seed=2, update=folder, **ONLY_THE_FIT).fit
    fresh = cilm.fit(model, *today, seed=3)
    print(f"Draws in each chain: {updated.settings.draws:,} updated, and {fresh.settings.draws:,} afresh")
    require(updated.converged and fresh.converged, "both fits converge")

    gaps, stale = distances(updated, fresh), distances(earlier, fresh)
    print(f"Yesterday's fit is {stale.max():.1f} errors from the fresh one, in {stale.idxmax()}")
    require(gaps.max() < MOST_ERRORS, f"the means agree, within {gaps.max():.1f} errors for {gaps.idxmax()}")
    ratios = (updated.diagnostics["sd"] / fresh.diagnostics["sd"]).dropna()
    require(
        ratios.between(0.75, 1 / 0.75).all(),
        f"so do the spreads: {ratios.min():.2f} to {ratios.max():.2f} times",
    )
    gap = np.abs(chances(updated) - chances(fresh)).max()
    require(gap < 0.05, f"and each individual's chance of infection, within {gap:.3f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["notified"]:
        check(*globals()[part]())

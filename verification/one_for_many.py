"""What it costs to let one placed individual stand for many, against placing every host.

    python verification/one_for_many.py [outbreaks]

Outbreaks among 54,000 hosts are reduced to their cases and a grid. Each is fitted and forecast with every host placed,
and then with fewer. Wherever no warning is given, the estimates and the forecast must be close to those with all.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from common import require

import cilm

MODEL = cilm.Model(kernel="exponential", spark="constant")
TRUTH = {"alpha": 0.004, "beta": 2.0, "epsilon": 2e-6}
SIDE = 30
PLACED = (10_000, 3000, 1000, 300)
STEPS = 8


def census():
    """Cells of width 1, five times as dense in the east as in the west."""
    x, y = (axis.ravel() + 0.5 for axis in np.meshgrid(np.arange(SIDE), np.arange(SIDE)))
    return pd.DataFrame({"x": x, "y": y, "hosts": np.round(20 + 80 * x / SIDE)})


def read(cases, **options):
    return cilm.read_outbreak(cases, hosts=census(), cell=1, period=4, **options)


def simulated_cases(seed):
    x, y = np.random.default_rng(seed).uniform(10, 20, (2, 8))
    start = read(pd.DataFrame({"x": x, "y": y, "infected": 1}), placing_seed=1000 + seed)
    table = cilm.simulate(MODEL, start, TRUTH, window=(2, 20), seed=seed).to_frame()
    return table.loc[table["infected"].notna(), ["x", "y", "infected"]]


def answers(cases, seed, most_placed=None):
    fit = cilm.fit(
        MODEL,
        read(cases, most_placed=most_placed, placing_seed=seed),
        (2, 20),
        seed=seed,
        chains=2,
        draws=1000,
    )
    forecast = cilm.predict(fit, STEPS, simulations=200, seed=seed)
    codes = {notice.code for notice in (*fit.notices, *forecast.notices)}
    return {
        "draws": np.log([fit.draws[name].ravel() for name in ("alpha", "beta")]),
        "cases": forecast.baseline_incidence.sum(axis=1).mean(),
        "fit warns": "too-few-placed" in codes,
        "forecast warns": "too-few-placed-to-simulate" in codes,
    }


def compared(seed):
    """A row for each number placed: the shift of alpha and beta in posterior standard deviations, and the forecast."""
    cases = simulated_cases(seed)
    whole = answers(cases, seed)
    for most_placed in PLACED:
        own = answers(cases, seed, most_placed)
        shifts = (own["draws"].mean(axis=1) - whole["draws"].mean(axis=1)) / whole["draws"].std(axis=1)
        yield {
            "placed": most_placed,
            "cases": len(cases),
            "squared shift": np.mean(shifts**2),
            "forecast": own["cases"] / whole["cases"],
            "fit warns": own["fit warns"],
            "forecast warns": own["forecast warns"],
        }


def shift_with_hidden_times():
    """The largest shift among the parameters and the number undetected, where only detections are recorded."""
    cases = simulated_cases(1)
    cases["detected"] = cases.pop("infected") + 1 + np.random.default_rng(0).poisson(2, len(cases))
    model = replace(MODEL, delay=3)
    whole, thinned = (
        cilm.fit(model, read(cases[cases["detected"] <= 17], most_placed=most), seed=1).diagnostics
        for most in (None, PLACED[0])
    )
    return ((thinned["median"] - whole["median"]).abs() / whole["sd"]).max()


if __name__ == "__main__":
    n_outbreaks = int(sys.argv[1]) if sys.argv[1:] else 10
    rows = pd.DataFrame(row for seed in range(n_outbreaks) for row in compared(seed))
    table = rows.groupby("placed", sort=False).mean()
    print(table.assign(shift=np.sqrt(table.pop("squared shift"))).round(2))
    shift = np.sqrt(rows.loc[~rows["fit warns"], "squared shift"].mean())
    require(
        shift < 0.45, f"with no warning, estimates move by {shift:.2f} of a standard deviation, under 0.45"
    )
    ratio = rows.loc[~rows["forecast warns"], "forecast"].mean()
    require(
        abs(ratio - 1) < 0.1,
        f"with no warning, forecasts are {ratio:.2f} of those with every host, within a tenth",
    )
    shift = shift_with_hidden_times()
    require(
        shift < 0.45,
        f"with hidden times, no estimate moves by over {shift:.2f} of a standard deviation, under 0.45",
    )

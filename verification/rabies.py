"""Rabid dogs in Serengeti District, fitted from the cases and a grid of dogs, against the biters that were traced.

    python verification/rabies.py

One fit has daily steps and fixed periods. The other has weekly steps and an uncertain latent period.
"""

import time

import numpy as np
import pandas as pd
from common import FARM_FILE, require

import cilm
from cilm.attribution.tracing import POSSIBLE, Span
from cilm.evaluation.verdicts.tracing import judge_tracing

FOLDER = FARM_FILE.parent / "rabies"
MOST_RATIO = 1.5
"""The modelled interval is near the traced one if neither its median nor its tail is out by more than this factor."""


def read(**times):
    grid = {"hosts": FOLDER / "dogs.csv", "count": "dogs", "cell": 1000}
    positions = {"x": "easting", "y": "northing", "scale": 0.001}
    return cilm.read_outbreak(
        FOLDER / "cases.csv", onset="onset", infector="infector", **grid, **positions, **times
    )


def traced_interval():
    """In days, straight from the file."""
    cases = pd.read_csv(FOLDER / "cases.csv", index_col="id", parse_dates=["onset"])
    waits = cases["onset"] - cases["infector"].map(cases["onset"])
    return Span.of(waits.dt.days.to_numpy(float))


def check(title, model, outbreak):
    """Fit, and print how the sources did. It gives the fit, and its interval between onsets in days."""
    start = time.process_time()
    fit = cilm.fit(model, outbreak, seed=1)
    print(f"\n{title}, in {time.process_time() - start:.0f} s of processor time\n{fit}")
    tracing = cilm.attribute(fit).tracing
    verdict = judge_tracing(tracing)
    days = Span(*np.multiply(tracing.modelled_interval, outbreak.calendar.step))
    print(tracing.describe())
    print(f"It gives no chance to {(tracing.judged['status'] != POSSIBLE).sum()} of them.")
    print(
        f"{verdict.chances.name}: {verdict.expected:.0%} were expected to be right, and {verdict.right:.0%} were."
    )
    print(tracing.calibration.round(2).to_string(index=False))
    print(f"Days between onsets: median {days.median:.0f}, and one in twenty over {days.long:.0f}")
    print(f"Km from source to case: {tracing.modelled_distance}, and traced, {tracing.traced_distance}")
    return fit, days


if __name__ == "__main__":
    traced = traced_interval()
    print(f"Traced days between onsets: median {traced.median:.0f}, and one in twenty over {traced.long:.0f}")
    check("Fixed periods", cilm.Model(kernel="cauchy", spark="constant"), read(latent=2, period=45))
    model = cilm.Model(kernel="cauchy", spark="constant", uncertain=["latent"])
    fit, days = check("An uncertain latent period", model, read(step="week", latent=3, period=1))
    require(fit.converged, "the fit with an uncertain latent period converges")
    for name, modelled, true in zip(("median", "95th percentile"), days, traced, strict=True):
        require(
            1 / MOST_RATIO <= modelled / true <= MOST_RATIO,
            f"the {name} of the interval between onsets, {modelled:.0f} days, is near the traced {true:.0f}",
        )

"""The Monte Carlo errors of paired differences, against how much their means really vary from seed to seed.

The farms, with known times, and a small outbreak with hidden times are each forecast many times, alone and combined
with recent counts. Each pair's gaps are shifted by their mean over all the seeds, so that the true difference is zero.
A seed *misleads* if it still calls that difference real.

    python verification/differences.py [--seeds 60] [--simulations 100]
"""

import argparse
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
from common import FARM_WINDOW, farms, require

import cilm
from cilm.runtime.progress import hide_progress
from cilm.simulation.differences import Difference

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import small_live_outbreak as live

CONTROLS = {
    "quick": cilm.Control(detection_speed=2),
    "cull": cilm.Control(cull_radius=1, delay=1),
    "vaccine": cilm.Control(vaccinate_radius=2, delay=3, efficacy=0.9),
}
MOST_MISLEADING = 0.05


def fits():
    yield "Known", cilm.fit(cilm.Model(drift=True), farms(), FARM_WINDOW, seed=1)
    yield "Hidden", cilm.fit(cilm.Model(delay=live.MODEL.delay), live.detections(), live.WINDOW, seed=1)


def judged(forecasts, one, other):
    """For a pair of scenarios: the spread of the seeds' means over their stated error, and the share that mislead."""
    found = [forecast.difference(one, other) for forecast in forecasts]
    means, errors = np.array([(each.mean, each.error) for each in found]).T
    n_misleading = 0
    for forecast in forecasts:
        own, against = (forecast.tally(name).incidence.sum(axis=1) for name in (one, other))
        n_misleading += Difference.of(own - means.mean(), against, forecast.copies).is_clear
    return means.std(ddof=1) / np.sqrt((errors**2).mean()), n_misleading / len(forecasts)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--simulations", type=int, default=100)
    asked, shares = parser.parse_args(), []
    print(
        "| Times | Combined | Seeds with repeats | Real spread over stated error | Misleading |\n"
        + "|---" * 5
        + "|"
    )
    for name, fit in fits():
        for combine in (False, True):
            options = {"controls": CONTROLS, "simulations": asked.simulations, "combine": combine}
            forecasts = [cilm.predict(fit, 14, seed=seed, **options) for seed in range(asked.seeds)]
            ratios, misleading = zip(
                *(judged(forecasts, *pair) for pair in combinations(forecasts[0].curves, 2)), strict=True
            )
            shares.append(np.mean(misleading))
            n_repeating = sum(forecast.copies is not None for forecast in forecasts)
            print(
                f"| {name} | {'Yes' if combine else 'No'} | {n_repeating} | {min(ratios):.2f} to {max(ratios):.2f} | "
                f"{shares[-1]:.1%} |"
            )
    require(max(shares) <= MOST_MISLEADING, f"At most {MOST_MISLEADING:.0%} of the means mislead")


if __name__ == "__main__":
    with hide_progress():
        main()

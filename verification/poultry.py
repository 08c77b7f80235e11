"""The fit of 9,000 poultry farms under a response, against the settings of the simulator that made their outbreak.

That simulator shares nothing with cilm. For each seed, the fit must converge, and each estimate must be within three
posterior standard deviations of the truth. The undetected and the forecast are printed beside theirs. `--draws`
makes a short fit with one chain, to try the script.

    python verification/poultry.py [--draws N] [SEED ...]
"""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import require

import cilm
from cilm.runtime.progress import hide_progress

sys.path.append(str(Path(__file__).resolve().parents[1]))
from benchmarks.common import POULTRY_FOLDER, peak_gigabytes, poultry, timed, with_loop

MOST_DEVIATIONS, AHEAD, N_HISTORIES = 3, 28, 400
DAY_ZERO, WINDOW_DAYS = pd.Timestamp("2031-01-01"), np.arange(1, 51)
USUAL_BIRDS, SPARK_SPREAD = 9000, 10


def as_in_truth(fit, truth):
    """The draws of each of the simulator's parameters.

    Its T is (birds / 9000)^size where cilm's is birds^size, and alpha takes up the difference. Its rate along a
    movement includes alpha. Its epsilon is the top of a bell curve, where cilm's is the mean over the window.
    """
    draws = {name: own.ravel() for name, own in fit.draws.items()}
    size = draws["transmissibility.log(birds)"]
    alpha = draws["alpha"] * USUAL_BIRDS**size
    mean_of_bell = np.exp(-0.5 * ((WINDOW_DAYS - truth["peak"]) / SPARK_SPREAD) ** 2).mean()
    knots = [name for name in draws if name.startswith("spark_drift[")]
    days = (pd.to_datetime([name.removeprefix("spark_drift[")[:-1] for name in knots]) - DAY_ZERO).days
    return {
        "alpha": alpha,
        "scale": draws["scale"],
        "beta": draws["beta"],
        "duck": draws["susceptibility.species[T.duck]"],
        "size": size,
        "moves": alpha * draws["network.moves"],
        "epsilon": draws["epsilon"] / mean_of_bell,
        "wetland": draws["spark.wetland"],
        "peak": days.to_numpy()[np.argmax([draws[name] for name in knots], axis=0)],
        "delay_chicken": draws["delay.mean"],
        "delay_duck": draws["delay.mean"] * np.exp(draws["delay.species[T.duck]"]),
        "isolation": draws["isolation"],
        "zone_effect": draws["zone_effect"],
    }


def estimates_hold(fit, truth):
    print("| Parameter | Truth | Median | Posterior sd | Apart, in sd |\n|---|---|---|---|---|")
    distances = []
    for name, draws in as_in_truth(fit, truth).items():
        median, sd = np.median(draws), draws.std()
        distances.append((median - truth[name]) / sd)
        print(f"| {name} | {truth[name]:g} | {median:.3g} | {sd:.2g} | {distances[-1]:.1f} |")
    return bool((np.abs(distances) <= MOST_DEVIATIONS).all())


def undetected_and_still_there(fit):
    """In each of some sampled histories, the infected flocks that were neither found nor culled, and have not left."""
    evidence, today = fit.posterior.bound.observation.evidence, fit.posterior.bound.window.last
    may_be = np.isnan(evidence.found) & np.isnan(evidence.gone)
    return [
        (each.history.infected[may_be] <= today).sum() for each in fit.posterior.with_histories(N_HISTORIES)
    ]


def with_interval(median, low, high):
    return f"{median:.0f} ({low:.0f} to {high:.0f})"


def print_counts(fit, forecast, truth):
    never_found = truth["infections"] - truth["detections"] - truth["positive_at_cull"]
    print("\n| Count | Truth | Median and 95% interval |\n|---|---|---|")
    for name, true, draws in (
        ("Infected and never found", never_found, fit.undetected),
        ("Those still on their farms", truth["infected_and_not_found_now"], undetected_and_still_there(fit)),
    ):
        print(f"| {name} | {true} | {with_interval(*np.quantile(draws, [0.5, 0.025, 0.975]))} |")
    ours = forecast.totals.iloc[0][["detected_median", "detected_low", "detected_high"]]
    theirs = truth[f"detections_in_the_next_{AHEAD}_days"]
    print(f"| Detections in the next {AHEAD} days | {with_interval(**theirs)} | {with_interval(*ours)} |")


@hide_progress()
def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=[1, 2, 3, 4, 5])
    parser.add_argument("--draws", type=int, help="of warm-up, and then to keep, in one chain")
    options = parser.parse_args()
    effort = {} if options.draws is None else {"chains": 1, "draws": options.draws, "warmup": options.draws}
    truth, problem = json.loads((POULTRY_FOLDER / "truth.json").read_text()), poultry()
    converged, hold = [], []
    for seed in options.seeds:
        (taken, fit), loop = with_loop(partial(timed, partial(cilm.fit, *problem, seed=seed, **effort)))
        print(
            f"\nSeed {seed}: {taken:.0f} s, {taken / loop:,.0f} loops, {fit.undetected.shape[1]:,} draws a chain, "
            f"{'converged' if fit.converged else 'NOT converged'}, {peak_gigabytes():.2f} GB at the peak so far\n"
        )
        converged.append(fit.converged)
        hold.append(estimates_hold(fit, truth["parameters"]))
        print_counts(fit, cilm.predict(fit, AHEAD, seed=seed), truth)
        sys.stdout.flush()
    require(
        all(hold), f"every estimate is within {MOST_DEVIATIONS} posterior standard deviations of the truth"
    )
    require(all(converged), "every fit converged")


if __name__ == "__main__":
    main()

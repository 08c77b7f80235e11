"""Simulation-based calibration with hidden times: of the parameters, the undetected and the forecast.

Parameters are drawn from the priors, a record is simulated, and the model is fitted up to 14 steps before its end.
The truth's rank among the draws must be uniform, and individuals' chances must come true. Patches are made small,
so that far pairs are sampled, and many neighbours are made partners. Two more cases should not be calibrated: in
`wrong` the sampler stops watching the undetected two steps early, and in `shape` the true delay has two peaks.

    python verification/hidden_calibration.py [--replicates N] [detections] [surveys] [wrong] [shape]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from common import require, uniformity
from scipy import stats

import cilm
from cilm.inference.hidden import neighbours
from cilm.likelihood.incremental.building import engine
from cilm.likelihood.incremental.building.record import record_in_steps
from cilm.runtime.progress import hide_progress

SIZE, TODAY, AHEAD, KEPT, THINNING, BANDING_DRAWS, LEVEL = 120, 12, 14, 99, 5, 200, 1e-3
REPLICATES = {"detections": 1500, "surveys": 600, "wrong": 150, "shape": 150}
GAMMAS = {"alpha": (10, 40), "beta": (32, 16), "seeding": (6, 600)}  # shape and rate
DELAYS = {"delay.mean": (8, 8 / 3), "delay.shape": (4, 0.8)}
BETAS = {"sensitivity": (18, 4), "specificity": (98, 2)}
CHANCES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.001])


def simulated(case, seed):
    """The model, its true parameters and the record."""
    rng, surveyed = np.random.default_rng(seed), case == "surveys"
    laws = {"gamma": GAMMAS | ({} if surveyed else DELAYS), "beta": BETAS if surveyed else {}}
    priors = {name: f"{law}{pair}" for law, own in laws.items() for name, pair in own.items()}
    truth = {name: rng.gamma(shape, 1 / rate) for name, (shape, rate) in laws["gamma"].items()}
    truth |= {name: rng.beta(*pair) for name, pair in laws["beta"].items()}
    table = cilm.population("uniform", SIZE, seed=seed).to_frame()[["id", "x", "y"]]
    if surveyed:
        visits = table.merge(pd.DataFrame({"t": [0, 3, 4, 9, 12, 16, 21, 26]}), how="cross")
        visits["status"] = np.where(rng.random(len(visits)) < 0.1, np.nan, 0)
        start = cilm.read_outbreak(visits, survey="t", status="status", latent=1, period=6)
        model = cilm.Model(uncertain=["infection"], cryptic=1, lookback=4, priors=priors)
    else:
        start = cilm.read_outbreak(table.assign(detected=np.nan), detected="detected", latent=2, period=7)
        model = cilm.Model(delay=3, lookback=4, priors=priors)
    culls = {} if case in ("surveys", "shape") else {"cull_after": 1}
    outbreak = cilm.simulate(model, start, truth, (1, TODAY + AHEAD), seed=seed, **culls)
    if case == "shape":  # with the same mean: three in four are found after a third of it
        slow = rng.random(SIZE) < 0.25
        detected = outbreak.covariates["true_onset"].to_numpy() + rng.poisson(
            truth["delay.mean"] * np.where(slow, 3, 1 / 3)
        )
        outbreak = replace(outbreak, detected=np.where(detected <= TODAY + AHEAD, detected, np.nan))
        del truth["delay.shape"]
    return model, truth, outbreak


def watch_too_briefly(observation):
    recorded = record_in_steps(observation)
    recorded.record.watched_until[~recorded.record.is_detected] -= 2
    return recorded


def chances(fit):
    by_id = fit.infection_times.groupby("id")["probability"].sum()
    return by_id.reindex(fit.outbreak.ids, fill_value=0).to_numpy()


@contextmanager
def small_patches():
    """Make a small outbreak sample its far pairs and have many partners, as a large one does."""
    with (
        mock.patch.multiple(engine, _MOST_FOR_ALL_PAIRS=0, _PATCH_WEIGHT=4.0),
        mock.patch.object(neighbours, "_PARTNERS_FROM", 0.1),
    ):
        yield


def forecast_totals(fit, seed):
    """The number found in the next AHEAD steps, in each of KEPT simulations by `cilm.predict`."""
    forecast = cilm.predict(fit, AHEAD, simulations=KEPT, seed=seed, threads=1)
    return forecast.tallies["baseline"].detections.sum(axis=1)


def ranks_among(draws, truths, rng):
    """The number of each row's draws that are below its truth. Ties are broken by lot."""
    below, ties = (draws < truths[:, None]).sum(axis=1), (draws == truths[:, None]).sum(axis=1)
    return below + rng.integers(ties + 1)


@hide_progress()
def replicate(case, seed):
    """Each quantity's truth and draws, the two chances and the state of each unfound, and the fit's warnings."""
    model, truth, outbreak = simulated(case, seed)
    found = outbreak.found <= TODAY
    if (outbreak.found < TODAY).sum() < 3:  # a choice that rests on the record alone keeps the ranks uniform
        return None
    with ExitStack() as patches:
        patches.enter_context(small_patches())
        if case == "wrong":
            patches.enter_context(mock.patch.object(engine, "record_in_steps", watch_too_briefly))
        run = partial(cilm.fit, model, outbreak, (1, TODAY), chains=1, warmup=100)
        fit, other = run(seed=seed, draws=KEPT * THINNING), run(seed=seed + 10**6, draws=BANDING_DRAWS)

    infected = outbreak.covariates["true_infected"].to_numpy() <= TODAY
    pairs = {name: (value, fit.draws[name][0, ::THINNING]) for name, value in truth.items()}
    pairs["undetected"] = (infected & ~found).sum(), fit.undetected[0, ::THINNING]
    pairs["next 14 steps"] = (outbreak.found > TODAY).sum(), forecast_totals(fit, seed)
    return pairs, np.array([chances(other), chances(fit), infected])[:, ~found], fit.warnings


def ranks_are_uniform(results):
    rng, p_values = np.random.default_rng(0), []
    print("| Quantity | In central 90% | Median over truth | p, uniform ranks |\n|---|---|---|---|")
    for name in results[0][0]:
        truths, draws = map(np.array, zip(*(pairs[name] for pairs, *_ in results), strict=True))
        ranks = ranks_among(draws, truths, rng)
        p_values.append(uniformity(ranks, KEPT))
        held, ratio = np.mean((ranks >= 5) & (ranks < 95)), np.median(draws, axis=1).sum() / truths.sum()
        print(f"| {name} | {held:.0%} | {ratio:.2f} | {p_values[-1]:.2g} |")
    return min(p_values) > LEVEL


def chances_come_true(results):
    """Individuals of one epidemic are not independent, so the errors come from the spread between epidemics.

    Another fit puts them in bands. Banded by itself, even an exact chain would fill the lowest with its underestimates.
    """
    sums = np.array(
        [
            [np.histogram(band, CHANCES, weights=w)[0] for w in (None, chance, was)]
            for _, (band, chance, was), _ in results
        ]
    )
    (n, said, seen), misses = sums.sum(axis=0), sums[:, 2] - sums[:, 1]
    z = misses.sum(axis=0) / (misses.std(axis=0) * np.sqrt(len(results)))
    print("\n| Individuals | Mean chance | Infected | z |\n|---|---|---|---|")
    for row in zip(n, said / n, seen / n, z, strict=True):
        print("| {:,.0f} | {:.1%} | {:.1%} | {:.1f} |".format(*row))
    return np.abs(z).max() < stats.norm.isf(LEVEL / 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(REPLICATES))
    parser.add_argument("--replicates", type=int, help="epidemics for each case")
    options = parser.parse_args()
    for case in options.cases:
        with ProcessPoolExecutor() as pool:
            results = [
                r
                for r in pool.map(partial(replicate, case), range(options.replicates or REPLICATES[case]))
                if r
            ]
        pulled = sum(any("prior pulls" in warning for warning in warnings) for *_, warnings in results)
        print(
            f"\n{case}: {len(results)} epidemics with three or more found; {pulled} warned of the prior's pull"
        )
        uniform, true = ranks_are_uniform(results), chances_come_true(results)
        if case == "wrong":
            require(not uniform and not true, "a sampler with a wrong term is rejected by both checks")
        elif case != "shape":
            require(uniform and true, "the ranks are uniform, and the chances come true")


if __name__ == "__main__":
    main()

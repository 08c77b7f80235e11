"""Every chain with hidden times must start, whatever the model, the size and the seed.

A start that infects far too many makes every sweep slow, and the fit seems to hang. So for 50 seeds of each case,
this finds a start and takes the first draws, and follows how many are infected along the way. The paper's priors are
tried too, as their typical values are furthest from the data.

    python verification/starting.py [--seeds N]
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from common import FARM_FILE, require

import cilm
from cilm.inference.chains import Chain
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.steps.step import ChainState
from cilm.likelihood.incremental.building.engine import Engine
from cilm.model.bound import bind
from cilm.runtime.progress import hide_progress

DATA, FAULTS = FARM_FILE.parent, FARM_FILE.parents[1] / "faults/c"
FIRST_DRAWS = 10
LARGE = 50_000  # individuals, from which a case gets a fifth of the seeds
MOST_PER_FOUND, MOST_EXTRA = 3, 100  # the infected may number 3 for each that was found, and 100 more


def cases():
    """The name, the outbreak and the model of each."""
    tables = {name: DATA / f"poultry/{name}.csv" for name in ("cases", "culls", "tests")}
    read = partial(cilm.read_outbreak, detected="detected")
    poultry = read(DATA / "poultry/farms.csv", **tables, removed="removed", latent=2)
    farms = read(DATA / "hidden/notified_farms.csv", removed="removed", latent=3)
    everything = cilm.Model(delay=7, kernel="cauchy", spark="constant", drift=True)
    yield "9,000 farms: Cauchy, spark, drift", poultry, everything
    yield "9,000 farms: power", poultry, cilm.Model(delay=7)
    sums = {"susceptibility": "wetland", "susceptibility_form": "linear", "transmissibility": "log(birds)"}
    yield "9,000 farms: covariates, spark", poultry, cilm.Model(delay=7, spark="constant", **sums)
    yield "1,165 farms: Gaussian, spark, drift", farms, replace(everything, kernel="gaussian", delay=6)
    yield "1,165 farms: ten clusters, m1", farms, cilm.Model(cilm.KMeans(10), "m1", delay=6)
    for name, words in (("live_metres", "200 farms in metres"), ("first1", "300 farms, one detection")):
        small = read(FAULTS / f"{name}.csv", removed="culled", latent=2)
        yield (
            f"{words}: exponential, spark",
            small,
            cilm.Model(delay=4, kernel="exponential", spark="constant"),
        )
    yield "100,000 farms: Cauchy, spark, drift", among_more(poultry, 100_000), everything


def among_more(outbreak, size):
    """The same outbreak, on a map that goes on to the east with no case."""
    table = outbreak.to_frame()[["x", "y", "detected", "removed"]]
    rng, more = np.random.default_rng(0), size - len(table)
    width, height = np.ptp(outbreak.positions, axis=0)
    table = table.reindex(range(size))
    table.loc[len(outbreak) :, "x"] = width + rng.uniform(0, width * more / len(outbreak), more)
    table.loc[len(outbreak) :, "y"] = rng.uniform(0, height, more)
    return cilm.read_outbreak(table, detected="detected", removed="removed", latent=2)


@hide_progress()
def first_draws(step, seed):
    """The most who were infected at the start or after any of the first draws, and the seconds taken."""
    began = time.perf_counter()
    chain = Chain([step], ChainState(step.engine.bound.layout.start()), np.random.default_rng(seed))
    counts = [chain.steps[0].work.infected.sum()]
    for _ in range(FIRST_DRAWS):
        chain.sweep(1, tune=True)
        counts.append(chain.steps[0].work.infected.sum())
    return max(counts), time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    n_seeds, sound = parser.parse_args().seeds, True
    print(
        "| Case | Priors | Found | Most infected | Median seconds | Most seconds |\n|---|---|---|---|---|---|"
    )
    for name, outbreak, model in cases():
        seeds = range(n_seeds if len(outbreak) < LARGE else -(-n_seeds // 5))
        for paper in (False, True):
            exact = Engine(bind(replace(model, paper_priors=paper), outbreak, None, 0))
            step = HiddenStep(exact.with_table(0) or exact, 4, 0.8)
            first_draws(step, len(seeds))  # which compiles
            with ThreadPoolExecutor(2) as pool:
                infected, seconds = np.array(list(pool.map(partial(first_draws, step), seeds))).T
            found, priors = exact.found.sum(), "The paper's" if paper else "Default"
            print(
                f"| {name} | {priors} | {found} | {infected.max():.0f} | {np.median(seconds):.1f} "
                f"| {seconds.max():.1f} |"
            )
            sound &= bool(infected.max() <= MOST_PER_FOUND * found + MOST_EXTRA)
    require(sound, "no chain starts with far more infected than the record suggests")


if __name__ == "__main__":
    main()

"""The time of K-means and of the mixture, in loops, and how the mixture's time and memory grow.

python benchmarks/clustering.py [--largest 100000]
"""

import argparse
import resource
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from common import FARM_FILE, farms, loop_seconds, timed

import cilm
from cilm.runtime.progress import hide_progress


def population(n):
    """Twenty towns, with a tenth of everyone infected."""
    rng = np.random.default_rng(1)
    town = rng.integers(20, size=n)
    x, y = (rng.uniform(0, 100, (20, 2))[town] + rng.normal(0, 3, (n, 2))).T
    infected = np.where(rng.random(n) < 0.1, rng.poisson(5 + 2 * town), np.nan)
    return cilm.read_outbreak(
        pd.DataFrame({"x": x, "y": y, "t": infected}), x="x", y="y", infected="t", period=4
    )


def seconds(outbreak, method, repeats=1, until=None):
    """The median over seeds."""
    times = []
    for seed in range(repeats):
        start = time.perf_counter()
        cilm.cluster(outbreak, method, until=until, seed=seed)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_gigabytes():
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=100_000, help="individuals in the largest mixture")
    largest = parser.parse_args().largest
    warnings.simplefilter("ignore", cilm.CilmWarning)
    outbreak = farms()
    for method in (cilm.KMeans(2), cilm.DPMM(iterations=20)):  # load the compiled code
        seconds(outbreak, method)
    loop = loop_seconds()
    print(f"One loop: {loop * 1e3:.1f} ms")

    def show(work, taken, note=""):
        print(f"{work:<44}{taken:>8.3f} s{taken / loop:>10,.1f} loops  {note}")

    tomatoes = cilm.read_outbreak(FARM_FILE.with_name("tswv.csv"), never=0)
    for name, data, until in (
        ("Farms to day 50", outbreak, 50),
        ("Farms", outbreak, None),
        ("Tomatoes", tomatoes, None),
    ):
        for seed in range(1, 6):
            taken, found = timed(partial(cilm.cluster, data, until=until, seed=seed))
            ended = "{iterations:,.0f} iterations of {max_clusters:.0f} components".format(
                **found.diagnostics
            )
            show(f"{name}, DPMM(), seed {seed}", taken, f"{ended}, {len(found.warnings)} warnings")
    show(
        "Farms, the paper's settings",
        seconds(outbreak, cilm.DPMM(max_clusters=30, iterations=2000), 5, until=50),
    )
    show("Farms, DPMM(temporal=False)", seconds(outbreak, cilm.DPMM(temporal=False), 5))
    show("Farms, KMeans(20)", seconds(outbreak, cilm.KMeans(20), 5))
    show("100 individuals, DPMM()", seconds(population(100), cilm.DPMM(), 5))
    smaller = seconds(population(largest // 10), cilm.DPMM())
    show(f"{largest // 10:,} individuals, DPMM()", smaller)
    larger = seconds(population(largest), cilm.DPMM())
    note = f"{larger / smaller:.1f} times as long; peak {peak_gigabytes():.2f} GB (target: under 1)"
    show(f"{largest:,} individuals, DPMM()", larger, note)
    crowd = population(10 * largest)
    for n_clusters in (100, 1000):
        show(f"{len(crowd):,} individuals, KMeans({n_clusters})", seconds(crowd, cilm.KMeans(n_clusters)))


if __name__ == "__main__":
    with hide_progress():
        main()

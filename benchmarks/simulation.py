"""The time of predictive simulation against a literal simulator, and of one very large epidemic.

python benchmarks/simulation.py [--size 1000000] [--draws 500] [--sources]
"""

import argparse

import numba
import numpy as np
from common import (
    FARM_WINDOW,
    LARGE_TRUTH,
    farms,
    large_outbreak,
    large_start,
    literal_arguments,
    loop_seconds,
    peak_gigabytes,
    seconds,
    timed,
)

import cilm
from cilm.runtime.progress import hide_progress


@numba.njit(cache=True)
def literal_epidemic(x, y, infected, onset, removed, first, last, latent, period, alpha, beta, rng):
    """Every step, everyone at risk, everyone infectious. Returns the number of new cases."""
    infected, onset, removed = infected.copy(), onset.copy(), removed.copy()
    later = infected >= first
    infected[later] = onset[later] = removed[later] = np.inf
    for t in range(first, last + 1):
        infectious = np.flatnonzero((onset < t) & (t <= removed))
        for i in range(len(x)):
            if infected[i] == np.inf:
                rate = 0.0
                for j in infectious:
                    rate += alpha * np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) ** -beta
                if rng.random() < -np.expm1(-rate):
                    infected[i], onset[i], removed[i] = t, t + latent, t + latent + period
    return np.isfinite(infected[later]).sum()


def predictive(draws):
    """Both simulators on one thread, at the same posterior draws."""
    outbreak, rng = farms(), np.random.default_rng(1)
    fit = cilm.fit(cilm.Model(), outbreak, FARM_WINDOW, seed=1)
    arguments = (*literal_arguments(outbreak, FARM_WINDOW), outbreak.latent, outbreak.period)
    ((_, _, points),) = fit.posterior.spaced(draws)

    def literal():
        return [literal_epidemic(*arguments, *point, rng) for point in points]

    def ours():
        return cilm.predict(fit, simulations=draws, seed=1, threads=1).totals.at["baseline", "cases_median"]

    literal_epidemic(*arguments, *points[0], rng)
    median, fast, (slow, sizes) = ours(), seconds(ours, repeats=5), timed(literal)
    show(f"Farms, {draws:,} epidemics, literal", slow, f"median {np.median(sizes):.0f} cases")
    note = f"median {median:.0f} cases; {slow / fast:.1f} times faster (target: at least 20)"
    show(f"Farms, {draws:,} epidemics, predict", fast, note)


def large(size, kind, sources):
    start = large_start(size, kind)
    outbreak, window = large_outbreak(size, kind, start=start)
    taken = seconds(lambda: cilm.simulate(cilm.Model(), start, LARGE_TRUTH, window, seed=1, threads=1))
    note = (
        f"{np.isfinite(outbreak.infected).sum():,} cases in {window[1]} steps (target for a million: 3,500)"
    )
    show(f"{size:,} {kind}, simulate", taken, note)
    if sources:
        fit = cilm.fit(cilm.Model(), outbreak, window, seed=1)
        taken, result = timed(lambda: cilm.attribute(fit))
        show(f"{size:,} {kind}, attribute", taken, f"{result.n_draws} draws")


def show(work, taken, note):
    print(f"{work:<36}{taken:>9.3f} s{taken / loop_seconds():>10,.1f} loops  {note}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="individuals in the large epidemics")
    parser.add_argument("--draws", type=int, default=500, help="epidemics in the predictive check")
    parser.add_argument(
        "--sources", action="store_true", help="also fit the large epidemics, and time attribute"
    )
    options = parser.parse_args()
    print(f"One loop: {loop_seconds() * 1e3:.1f} ms")
    predictive(options.draws)
    for kind in ("uniform", "tight3"):
        large(options.size, kind, options.sources)
    print(f"Peak memory: {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    with hide_progress():
        main()

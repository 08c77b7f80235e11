"""Simulated epidemics with a tenth infected, up to a million individuals.

python benchmarks/scale.py [setup] [escapes] [threads] [fits:100000] [fits:1000000] [growth] [downstream:1000000]
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    LARGE_TRUTH,
    PEER,
    gradient_seconds,
    large_outbreak,
    large_start,
    literal_arguments,
    literal_log_likelihood,
    loop_seconds,
    peak_gigabytes,
    run_process,
    seconds,
    timed,
    without_cases,
)

import cilm
from cilm.inference.chains import Settings
from cilm.inference.diagnostics import summarise
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.adaptive import DIRECT, AdaptiveLikelihood
from cilm.model.bound import bind
from cilm.runtime.parallel import using
from cilm.runtime.progress import hide_progress

MAPS = ("uniform", "tight3")
M2_CLUSTERS, M2_TRUTH = 100, LARGE_TRUTH | {"beta_between": 2.0}


def setup_seconds(outbreak, window):
    return seconds(lambda: cilm.Likelihood(cilm.Model(), outbreak, window), repeats=3)


def exactly_a_tenth(outbreak, window):
    """The last step overshoots a tenth, so a random choice of its cases escape instead."""
    latest = np.random.default_rng(1).permutation(np.flatnonzero(outbreak.infected == window[1]))
    surplus = latest[: np.isfinite(outbreak.infected).sum() - len(outbreak) // 10]
    return without_cases(outbreak, surplus), window


def setup():
    for kind in MAPS:
        simulated = [large_outbreak(size, kind) for size in (20_000, 200_000)]
        for pair in ([exactly_a_tenth(*each) for each in simulated], simulated):
            small, large = (setup_seconds(*each) for each in pair)
            few, many = (np.isfinite(outbreak.infected).sum() for outbreak, _ in pair)
            print(
                f"Set-up, {kind}: {small:.2f} s at 20,000 with {few:,} cases, "
                f"{large:.2f} s at 200,000 with {many:,}, {large / small:.1f} times"
            )


def escapes():
    outbreak, window = large_outbreak(20_000)
    table = outbreak.to_frame()[["x", "y", "infected"]]
    shape = (9 * table["infected"].isna().sum(), 2)
    more = pd.DataFrame(np.random.default_rng(1).uniform(0, table["x"].max(), shape), columns=["x", "y"])
    crowded = cilm.read_outbreak(pd.concat([table, more]), period=3)
    few, many = (gradient_seconds(each, window) for each in (outbreak, crowded))
    print(
        f"Gradient: {few * 1e6:.1f} µs; with ten times the never infected {many * 1e6:.1f} µs, {many / few:.2f} times"
    )


def threads():
    large, (outbreak, window) = large_outbreak(200_000), large_outbreak(30_000)
    likelihood = AdaptiveLikelihood(bind(cilm.Model(), outbreak, window, 0), outbreak.history)
    direct, posterior = likelihood.at(DIRECT).program, Posterior(likelihood)
    jobs = {
        "set-up at 200,000": lambda: cilm.Likelihood(cilm.Model(), *large),
        "a direct sum at 30,000": lambda: direct.value_and_gradient(likelihood.bound.point(LARGE_TRUTH)),
        "chains at 30,000": lambda: posterior.sample(Settings(4, 2000, 1000, 0.85), 1),
    }
    for name, job in jobs.items():
        times = {1: [], 2: []}
        for count in (1, 2) * 5:
            with using(count):
                times[count].append(seconds(job))
        one, two = map(np.median, times.values())
        print(f"Threads, {name}: {one:.2f} s on one, {two:.2f} s on two, {one / two:.2f} times")


def simulated_from_m2(size, kind):
    start = large_start(size, kind)
    model = cilm.Model(cilm.cluster(start, cilm.KMeans(M2_CLUSTERS), seed=1))
    return large_outbreak(size, model=model, truth=M2_TRUTH, start=start)


def fit_in_a_process(outbreak, window, *flags):
    """Its seconds, peak gigabytes and summary."""
    with tempfile.TemporaryDirectory() as folder:
        outbreak.to_frame()[["x", "y", "infected"]].to_parquet(file := Path(folder) / "a.parquet")
        flags += ("--period=3", f"--window=1:{window[1]}", "--seed=1", "--json")
        taken, peak, output = run_process("-m", "cilm", "fit", file, *flags)
    return taken, peak, pd.DataFrame(json.loads(output)["parameters"]).T


def fits(size):
    """Each model on data simulated from itself."""
    for kind in MAPS:
        for name, truth in (("exact", LARGE_TRUTH), ("m2", M2_TRUTH)):
            outbreak, window = (
                large_outbreak(size, kind) if name == "exact" else simulated_from_m2(size, kind)
            )
            taken, peak, table = fit_in_a_process(
                outbreak, window, *[f"--clusters=kmeans:{M2_CLUSTERS}"] * (name == "m2")
            )
            misses = ((table["median"] - pd.Series(truth)) / table["sd"]).round(1).to_dict()
            print(
                f"Fit, {size:,} {kind} {name}, {np.isfinite(outbreak.infected).sum():,} cases in {window[1]} steps: "
                f"{taken:.1f} s, {taken / loop_seconds():,.0f} loops, {peak:.2f} GB, R-hat {table['r_hat'].max():.3f}, "
                f"ESS {table['ess_bulk'].min():,.0f}, sd from the truth {misses}"
            )


def growth():
    """Plot the time for 1,000 effective draws."""
    from matplotlib.figure import Figure

    ours, numpyro, literal = {}, {}, {}
    growth_of = {
        "cilm, the whole command": ours,
        "NumPyro, sampling alone": numpyro,
        "10,000 literal likelihoods, from timing one": literal,
    }
    literal_log_likelihood(*literal_arguments(*large_outbreak(1000)), *LARGE_TRUTH.values())  # compiles it
    for size in (1000, 2000, 10_000, 30_000, 100_000):
        outbreak, window = large_outbreak(size)
        taken, _, table = fit_in_a_process(outbreak, window)
        ours[size], arguments = 1000 * taken / table["ess_bulk"].min(), literal_arguments(outbreak, window)
        literal[size] = 10_000 * seconds(
            lambda a=arguments: literal_log_likelihood(*a, *LARGE_TRUTH.values())
        )
        if size <= 2000:
            with tempfile.TemporaryDirectory() as folder:
                outbreak.to_frame().to_csv(file := Path(folder) / "a.csv")
                peer = json.loads(run_process(PEER, "full", "--simulated", file)[2])
            effective = summarise({name: np.array(x) for name, x in peer["draws"].items()})["ess_bulk"].min()
            numpyro[size] = 1000 * peer["seconds"] / effective
    print(pd.DataFrame(growth_of).sort_index().round(2).to_string())
    ax = Figure((6.4, 4), layout="constrained").add_subplot()
    for (name, times), style in zip(growth_of.items(), ("o-", "s-", "^:"), strict=True):
        ax.loglog(*zip(*sorted(times.items()), strict=True), style, label=name)
    ax.set(xlabel="Individuals, a tenth of them infected", ylabel="Seconds for each 1,000 effective draws")
    ax.grid(alpha=0.3)
    ax.legend(framealpha=1)
    ax.figure.savefig(Path(__file__).parents[1] / "docs/pictures/growth.png", dpi=110)


def downstream(size):
    outbreak, window = large_outbreak(size)
    fit = cilm.fit(cilm.Model(), outbreak, window, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            "PSIS-LOO of two fits": lambda: cilm.compare({"a": fit, "b": replace(fit)}),
            "a forecast of 3 steps, 100 draws": lambda: cilm.predict(fit, 3, simulations=100, seed=1),
            "sources": lambda: cilm.attribute(fit),
            "the report": lambda: cilm.report(fit, Path(folder) / "report.html"),
        }
        for name, job in jobs.items():
            print(f"At {size:,}, {name}: {timed(job)[0]:.1f} s; peak so far {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    print(f"One loop: {loop_seconds() * 1e3:.1f} ms")
    with hide_progress():
        for part in sys.argv[1:] or ["setup", "escapes", "threads", "fits:100000", "fits:1000000", "growth"]:
            name, *size = part.split(":")
            globals()[name](*map(int, size))

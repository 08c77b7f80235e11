"""Fits with hidden times.

python benchmarks/hidden.py [farms] [escapes] [large | large:SEED] [real]
"""

import sys

import numpy as np
import pandas as pd
from common import FARM_FILE, loop_seconds, peak_gigabytes, seconds, timed, with_loop

import cilm
from cilm.inference.chains import Chain
from cilm.inference.hidden.step import HiddenStep
from cilm.inference.steps.step import ChainState
from cilm.likelihood.incremental.building.engine import Engine
from cilm.model.bound import bind

DATA = FARM_FILE.parent
MODEL, WINDOW = cilm.Model(delay=6, lookback=10), (1, 40)
COLUMNS = {"detected": "detected", "removed": "removed", "latent": 3}
# The farms' transmission and delay, for a map with an eighth of their density.
LARGE_TRUTH = {"alpha": 0.08, "beta": 2.0, "seeding": 6e-5, "delay.mean": 6.0, "delay.shape": 5.0}


def timed_fit(label, model, outbreak, window=None, seed=1):
    """A default fit, set-up, warm-up and checks included."""
    (taken, fit), loop = with_loop(lambda: timed(lambda: cilm.fit(model, outbreak, window, seed=seed)))
    loops, least = taken / loop, fit.diagnostics["ess_bulk"].min()
    print(
        f"{label}: {taken:.0f} s, {loops:,.0f} loops, {fit.undetected.shape[1]:,} draws a chain, "
        f"{'converged' if fit.converged else 'NOT converged'}, {least / loops:.3f} effective draws per loop for "
        f"{fit.diagnostics['ess_bulk'].idxmin()}, {peak_gigabytes():.2f} GB",
        flush=True,
    )
    return fit


def notified():
    return pd.read_csv(DATA / "hidden/notified_farms.csv")


def farms():
    for seed in range(1, 6):
        timed_fit(f"Farms, seed {seed}", MODEL, cilm.read_outbreak(notified(), **COLUMNS), WINDOW, seed)


def sweep_seconds(model, outbreak, window, n_draws=40):
    engine = Engine(bind(model, outbreak, window, 0)).with_table(0)
    chain = Chain(
        [HiddenStep(engine, 1, 0.8)], ChainState(engine.bound.layout.start()), np.random.default_rng(1)
    )
    (step,) = chain.steps
    for _ in range(3):
        step.adapt(chain.sweep(n_draws, tune=True))
    return seconds(lambda: chain.sweep(n_draws, tune=False), repeats=7) / (n_draws * step.n_sweeps)


def escapes():
    """The added farms are never found, and are put among the others or else on the land around them."""
    table, rng = notified(), np.random.default_rng(1)
    xy, n = table[["x", "y"]].to_numpy(), 9 * table["detected"].isna().sum()
    base = sweep_seconds(MODEL, cilm.read_outbreak(table, **COLUMNS), WINDOW)
    among = xy[rng.integers(len(xy), size=n)] + rng.normal(0, 0.5, (n, 2))
    around = (xy.min(axis=0) + xy.max(axis=0)) / 2 + np.ptp(xy, axis=0) * rng.uniform(-1.6, 1.6, (2 * n, 2))
    around = around[((around < xy.min(axis=0)) | (around > xy.max(axis=0))).any(axis=1)][:n]
    for where, more in (("among", among), ("around", around)):
        larger = pd.concat([table, pd.DataFrame(more, columns=["x", "y"])]).assign(id=range(len(table) + n))
        ratio = sweep_seconds(MODEL, cilm.read_outbreak(larger, **COLUMNS), WINDOW) / base
        print(f"A sweep takes {1e3 * base:.2f} ms, and {ratio:.2f} times that with more {where}")


def large(seed=1):
    """The seed makes the map, the outbreak and the chains."""
    seed = int(seed)
    table = (
        cilm.population("uniform", 100_000, seed=seed).to_frame()[["id", "x", "y"]].assign(detected=np.nan)
    )
    start = cilm.read_outbreak(table, detected="detected", latent=3)
    outbreak = cilm.simulate(MODEL, start, LARGE_TRUTH, (1, 40), seed=seed, cull_after=1)
    today = int(np.sort(outbreak.detected)[1999])
    found, infected = (
        (outbreak.detected <= today).sum(),
        (outbreak.covariates["true_infected"] <= today).sum(),
    )
    fit = timed_fit(
        f"100,000 with {found:,} detected and {infected - found:,} not",
        MODEL,
        outbreak,
        (1, today),
        seed,
    )
    print(fit.diagnostics.assign(truth=pd.Series(LARGE_TRUTH | {"undetected": infected - found})))


def real():
    tomatoes = cilm.read_outbreak(DATA / "tomato_surveys.csv", survey="t", status="i")
    timed_fit("Tomato surveys", cilm.Model(uncertain=["infection"]), tomatoes)
    measles = cilm.read_outbreak(DATA / "hagelloch.csv", onset="date_of_prodrome", latent=10, period=7)
    classes = {"class": cilm.Network(column="class", ignore=0)}
    model = cilm.Model(kernel="offset-power", spark="constant", networks=classes, uncertain=["latent"])
    timed_fit("Hagelloch", model, measles)


if __name__ == "__main__":
    cilm.fit(MODEL, cilm.read_outbreak(notified(), **COLUMNS), WINDOW, draws=10, warmup=10)  # loads the code
    print(f"A loop takes {1e3 * loop_seconds():.1f} ms")
    for name in sys.argv[1:] or ["farms", "escapes", "large", "real"]:
        name, *arguments = name.split(":")
        {"farms": farms, "escapes": escapes, "large": large, "real": real}[name](*arguments)

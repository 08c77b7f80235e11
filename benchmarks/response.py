"""What spells, zones and a continuous covariate cost a fit with hidden times, on the 9,000 poultry farms.

    python benchmarks/response.py [parts] [escapes] [large]

verification/poultry.py times the fit with every part on, and updating.py the whole command.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import POULTRY_FOLDER, loop_seconds, poultry, timed
from hidden import LARGE_TRUTH, MODEL, sweep_seconds

import cilm

PLAIN = cilm.Model(kernel="cauchy", susceptibility="species", spark="constant", delay=7)
EFFORT = {"chains": 2, "warmup": 150, "draws": 500}


def read(farms, spells=None):
    tables = {name: POULTRY_FOLDER / f"{name}.csv" for name in ("cases", "culls", "tests")}
    return cilm.read_outbreak(
        farms, **tables, present=spells, detected="detected", removed="removed", latent=2
    )


def parts():
    """Whole fits with the same draws. The plain one is timed before and after the others."""
    whole, _, window = poultry()
    always_there = read(POULTRY_FOLDER / "farms.csv")
    cases = {
        "Spells": (PLAIN, read(POULTRY_FOLDER / "farms.csv", POULTRY_FOLDER / "stocking.csv")),
        "Zones": (replace(PLAIN, response=whole.response), always_there),
        "A continuous covariate": (replace(PLAIN, susceptibility="species + log(birds)"), always_there),
    }

    def fit_seconds(model, outbreak):
        return timed(partial(cilm.fit, model, outbreak, window, seed=1, **EFFORT))[0]

    cilm.fit(PLAIN, always_there, window, chains=1, draws=10, warmup=10)  # loads the code
    before = fit_seconds(PLAIN, always_there)
    taken = {name: fit_seconds(*case) for name, case in cases.items()}
    after = fit_seconds(PLAIN, always_there)
    print(f"A plain fit takes {before:.1f} s, and again {after:.1f} s")
    for name, seconds in taken.items():
        print(f"{name}: {seconds:.1f} s, {2 * seconds / (before + after):.2f} times as long", flush=True)


def escapes():
    """Nine more copies of the farms with their spells, never found, among the others or else on the land around."""
    farms, spells = (pd.read_csv(POULTRY_FOLDER / f"{name}.csv") for name in ("farms", "stocking"))
    window, rng = poultry()[2], np.random.default_rng(1)
    xy = farms[["x", "y"]].to_numpy()
    tiles = [(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1), (2, 0)]
    layouts = {
        "among": [xy + rng.normal(0, 2, xy.shape) for _ in tiles],
        "around": [xy + 1.01 * np.ptp(xy, axis=0) * tile for tile in tiles],
    }
    base = sweep_seconds(PLAIN, read(farms, spells), window)
    for where, copies in layouts.items():
        more_farms = [
            farms.assign(id=farms["id"] + f"-{n}", x=at[:, 0], y=at[:, 1]) for n, at in enumerate(copies)
        ]
        more_spells = [spells.assign(id=spells["id"] + f"-{n}") for n in range(len(copies))]
        larger = read(pd.concat([farms, *more_farms]), pd.concat([spells, *more_spells]))
        ratio = sweep_seconds(PLAIN, larger, window) / base
        print(f"A sweep takes {1e3 * base:.2f} ms, and {ratio:.2f} times that with more {where}", flush=True)


def large():
    """A sweep under zones and isolation, where there are so many cases that most pairs are far."""
    table = cilm.population("uniform", 30_000, seed=1).to_frame()[["id", "x", "y"]].assign(detected=np.nan)
    start = cilm.read_outbreak(table, detected="detected", latent=3)
    outbreak = cilm.simulate(MODEL, start, LARGE_TRUTH | {"seeding": 2e-4}, (1, 40), seed=1, cull_after=1)
    window = 1, int(np.sort(outbreak.detected)[999])
    fought = replace(
        MODEL, response=cilm.Control(zone_radius=3, zone_effect="estimate"), isolation="estimate"
    )
    base, taken = (sweep_seconds(model, outbreak, window, n_draws=10) for model in (MODEL, fought))
    print(
        f"With 1,000 detections a sweep takes {1e3 * base:.0f} ms, and {taken / base:.2f} times that under a response"
    )


if __name__ == "__main__":
    print(f"A loop takes {1e3 * loop_seconds():.1f} ms")
    for name in sys.argv[1:] or ["parts", "escapes", "large"]:
        {"parts": parts, "escapes": escapes, "large": large}[name]()

"""What a user waits for: whole commands, on their first run and on later ones.

python benchmarks/waiting.py [first_fit] [first_demo] [later_fit] [first_days] [large_analysis]
"""

import compileall
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from common import FARM_FILE, FARM_FLAGS, large_outbreak, run_process, with_loop

import cilm
from cilm.runtime.progress import hide_progress

FIT = ("-m", "cilm", "fit", FARM_FILE, *FARM_FLAGS)


def show(name, *arguments):
    (taken, peak, _), loop = with_loop(lambda: run_process(*arguments))
    print(f"{name}: {taken:.1f} s, {taken / loop:,.0f} loops, {peak:.2f} GB")


def first_fit():
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        show("First fit", *FIT)


def first_demo():
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        for name in ("First demo", "Later demo"):
            show(name, "-m", "cilm", "demo", "--out", Path(folder) / "demo")


def later_fit():
    commands = FIT, ("-c", "import numba, pandas")
    ours, theirs = np.median([[run_process(*each)[0] for each in commands] for _ in range(10)][1:], axis=0)
    print(
        f"Later fit: {ours:.2f} s, against {theirs:.2f} s for importing numba and pandas, {ours / theirs:.2f} times"
    )


def first_days():
    """One outbreak among 300 farms, analysed on the days of its first few detections and of later ones."""
    table = cilm.population("uniform", 300, seed=1).to_frame()[["id", "x", "y"]].assign(detected=np.nan)
    blank = cilm.read_outbreak(table, detected="detected", latent=2)
    truth = {"alpha": 0.15, "beta": 2.0, "seeding": 0.001}
    outbreak = cilm.simulate(cilm.Model(delay=4), blank, truth, (1, 80), seed=1, cull_after=1)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "farms.csv"
        for n in (1, 2, 3, 10, 30):
            today = np.sort(outbreak.detected)[n - 1]
            detected, culled = (np.where(t <= today, t, np.nan) for t in (outbreak.detected, outbreak.culled))
            detected[np.argsort(outbreak.detected, kind="stable")[n:]] = np.nan  # any others of the same day
            table.assign(detected=detected, removed=culled).to_csv(file, index=False)
            flags = "--detected=detected", "--removed=removed", "--latent=2", "--delay=4", "--seed=1"
            show(f"At detection {n}", "-m", "cilm", "analyse", file, *flags, "--out", Path(folder) / str(n))


def large_analysis():
    outbreak, _ = large_outbreak(120_000)
    with tempfile.TemporaryDirectory() as folder:
        outbreak.to_frame()[["x", "y", "infected"]].to_parquet(file := Path(folder) / "a.parquet")
        for seed in (1, 2, 3):
            flags = "--period=3", f"--seed={seed}", "--out", Path(folder) / "out"
            show(f"Analysis of 120,000, seed {seed}", "-m", "cilm", "analyse", file, *flags)


if __name__ == "__main__":
    compileall.compile_dir(Path(cilm.__file__).parent, quiet=1)  # as pip does
    with hide_progress():
        for part in sys.argv[1:] or ["first_fit", "first_demo", "later_fit", "first_days", "large_analysis"]:
            globals()[part]()

"""The whole command on the poultry farms: afresh, and as an update of the same command a day earlier.

python benchmarks/updating.py [SEED ...]
"""

import compileall
import json
import shlex
import sys
import tempfile
from pathlib import Path

import pandas as pd
from common import POULTRY_FOLDER, run_process, with_loop

import cilm

FIRST, YESTERDAY, TODAY = "2031-01-02", "2031-02-19", "2031-02-20"
FLAGS = shlex.split(
    """--restocking clean --detected detected --removed removed --latent 2 --delay 7 --delay-covariates species
    --kernel cauchy --susceptibility species --transmissibility "log(birds)" --isolation estimate
    --spark constant --spark-covariates wetland --spark-drift --steps 28 --by species --host farms --json --response
    zone_radius=10,zone_effect=estimate,zone_duration=28,cull_radius=1,capacity=14,cases_first=true,start=2031-01-28"""
)
DATED_BY = {"cases": "detected", "culls": "removed", "tests": "sampled"}


def tables_as_of(day, folder):
    """Write the cases, culls and tests as they stood on a day, and give their flags."""
    flags = []
    for name, column in DATED_BY.items():
        table = pd.read_csv(POULTRY_FOLDER / f"{name}.csv", dtype=str)
        table = table[~(table[column] > day)]
        if name == "cases":
            table = table.assign(removed=table["removed"].mask(table["removed"] > day))
        table.to_csv(file := folder / f"{name}-{day}.csv", index=False)
        flags += [f"--{name}", file]
    return flags


def analyse(name, day, folder, seed, *more):
    """Run the command with its results in a subfolder of this name, and give its time in loops."""
    arguments = [
        *("-m", "cilm", "analyse", POULTRY_FOLDER / "farms.csv", *tables_as_of(day, folder), *FLAGS),
        *("--present", POULTRY_FOLDER / "stocking.csv", "--network", f"moves={POULTRY_FOLDER / 'moves.csv'}"),
        *("--window", f"{FIRST}:{day}", "--seed", seed, "--out", folder / name, *more),
    ]
    (taken, peak, output), loop = with_loop(lambda: run_process(*arguments))
    used = json.loads(output)["used"]
    fit = cilm.load(folder / name / f"{used}.nc")
    print(
        f"{name}, seed {seed}: {taken:.0f} s, {taken / loop:,.0f} loops, {peak:.2f} GB. {fit.settings.draws:,} draws "
        f"in each chain, {'converged' if fit.converged else 'NOT converged'}, drift {fit.model.drift}",
        flush=True,
    )
    return taken / loop


if __name__ == "__main__":
    compileall.compile_dir(Path(cilm.__file__).parent, quiet=1)  # as pip does
    for seed in sys.argv[1:] or [1]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            analyse("yesterday", YESTERDAY, folder, seed)
            updated = analyse("updated", TODAY, folder, seed, "--update", folder / "yesterday")
            print(f"The update takes {updated / analyse('fresh', TODAY, folder, seed):.2f} of a fresh run")

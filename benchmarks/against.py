"""This checkout against another, such as a worktree of an earlier commit, to see whether a change has cost any speed.

Each job runs on the two at the same moment, through the public interface alone, and its processor time is taken. So a
machine whose speed wanders slows both alike. The least of some rounds is given, which leaves out any that compiled.

python benchmarks/against.py OTHER_CHECKOUT [--rounds N] [JOB ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import FARM_COLUMNS, FARM_FILE, FARM_FLAGS

HERE = Path(__file__).resolve().parents[1]
# A job is its preparation and its work. Only the work is timed, after one short run that loads the compiled code.
TEMPLATE = """
import time, warnings
import numpy as np
import cilm
warnings.simplefilter("ignore")
{preparation}
def work(size):
    {work}
work(0.02)
began = time.process_time()
work(1)
print(time.process_time() - began)
"""
FARMS = f"farms = cilm.read_outbreak({str(FARM_FILE)!r}, **{FARM_COLUMNS!r})"
NOTIFIED = (
    f"farms = cilm.read_outbreak({str(FARM_FILE.parent / 'hidden/notified_farms.csv')!r}, "
    "detected='detected', removed='removed', latent=3)"
)
POULTRY = (
    f"folder = {str(FARM_FILE.parent / 'poultry')!r}\n"
    "farms = cilm.read_outbreak(folder + '/farms.csv', cases=folder + '/cases.csv', culls=folder + '/culls.csv', "
    "detected='detected', removed='removed', latent=2)"
)
LARGE_LIVE = """
table = cilm.population("uniform", 30_000, seed=1).to_frame()[["id", "x", "y"]].assign(detected=np.nan)
truth = dict(alpha=0.08, beta=2.0, seeding=1e-4)
blank = cilm.read_outbreak(table, detected="detected", latent=3)
farms = cilm.simulate(cilm.Model(delay=6, lookback=10), blank, truth, (1, 36), seed=1, cull_after=1)
"""
LARGE = """
start = cilm.population("uniform", 300_000, index_cases=300, seed=1)
truth = dict(alpha=0.12, beta=2.0)
"""


def hidden_fit(model, draws, window=None):
    lengths = f"draws=max(int({draws} * size), 10), warmup=int(50 * size)"
    return f"cilm.fit({model}, farms, {window}, chains=2, {lengths}, seed=1)"


JOBS = {
    "known": (
        FARMS,
        "[cilm.fit(cilm.Model(drift=True), farms, (30, 50), seed=s) for s in range(int(2 * size) + 1)]",
    ),
    "mixture": (FARMS, "cilm.cluster(farms, cilm.DPMM(iterations=max(int(500 * size), 100)), seed=1)"),
    "simulate": (
        LARGE,
        "[cilm.simulate(cilm.Model(), start, truth, (1, 12), seed=s) for s in range(int(3 * size) + 1)]",
    ),
    "known_large": (
        LARGE + "farms = cilm.simulate(cilm.Model(), start, truth, (1, 12), seed=1)",
        "cilm.fit(cilm.Model(), farms, (1, 12 if size == 1 else 2), seed=1)",
    ),
    "reading": (
        LARGE + "start.to_frame().to_csv('farms.csv', index=False)",
        "[cilm.read_outbreak('farms.csv') for _ in range(int(2 * size) + 1)]",
    ),
    "scenarios": (
        FARMS + "\nfit = cilm.fit(cilm.Model(), farms, (30, 50), seed=1)",
        "cilm.predict(fit, 14, simulations=int(5000 * size), controls=dict(ring=cilm.Control(cull_radius=1)), seed=1)",
    ),
    "hidden": (NOTIFIED, hidden_fit("cilm.Model(delay=6, lookback=10)", 800, (1, 40))),
    "hidden_clusters": (NOTIFIED, hidden_fit("cilm.Model(cilm.KMeans(10), 'm3', delay=6)", 50, (1, 40))),
    "hidden_far": (LARGE_LIVE, hidden_fit("cilm.Model(delay=6, lookback=10)", 50, (1, 36))),
    "hidden_poultry": (POULTRY, hidden_fit("cilm.Model(delay=7, kernel='cauchy')", 300)),
}
COMMANDS = {
    "fit": ("fit", FARM_FILE, *FARM_FLAGS),
    "analyse": ("analyse", FARM_FILE, *FARM_FLAGS, "--seed=1", "--out=out"),
    "demo": ("demo",),
}
FIRST_RUNS = {"first_fit": "fit", "first_demo": "demo"}


def seconds(job, checkout):
    """The processor time of one job's work, or of a whole command, with one checkout's source."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
        if job in JOBS:
            preparation, work = JOBS[job]
            command = [sys.executable, "-c", TEMPLATE.format(preparation=preparation, work=work)]
            return float(subprocess.check_output(command, env=environment, cwd=folder))
        if job in FIRST_RUNS:
            environment["NUMBA_CACHE_DIR"] = folder
        command = [sys.executable, "-m", "cilm", *COMMANDS[FIRST_RUNS.get(job, job)]]
        process = subprocess.Popen(command, env=environment, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{command} failed")
        return usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("jobs", nargs="*", default=[*JOBS, *COMMANDS, *FIRST_RUNS])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_intermixed_args()
    checkouts = options.other.resolve(), HERE
    print("| Job | The other, seconds | This one | Ratio |\n|---|---|---|---|")
    for job in options.jobs:
        with ThreadPoolExecutor(2) as pool:
            rounds = [list(pool.map(partial(seconds, job), checkouts)) for _ in range(options.rounds)]
        other, own = np.min(rounds, axis=0)
        print(f"| {job} | {other:.2f} | {own:.2f} | {own / other:.2f} |", flush=True)


if __name__ == "__main__":
    main()

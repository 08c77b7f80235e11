"""What a user of the app waits for: the preview of a large file, and a new scenario on the poultry farms.

python benchmarks/app.py [preview] [scenario]
"""

import sys
import tempfile
import time

import numpy as np
import pandas as pd
from common import POULTRY_FOLDER, timed, with_loop

from cilm.app import charts
from cilm.app.what_if import work_out
from cilm.project.folder import Project
from cilm.project.preview import preview as read_for_preview
from cilm.project.scenario import explorer_for
from cilm.project.status import State
from cilm.runtime.files import as_csv

N_ROWS = 100_000
POULTRY_FILES = {"file": "farms", "cases": "cases", "culls": "culls", "tests": "tests", "present": "stocking"}
POULTRY_SETTINGS = {
    "restocking": "clean",
    "detected": "detected",
    "removed": "removed",
    "latent": 2,
    "delay": 7,
    "delay_covariates": "species",
    "kernel": "cauchy",
    "susceptibility": "species",
    "transmissibility": "log(birds)",
    "isolation": "estimate",
    "spark": "constant",
    "spark_covariates": "wetland",
    "spark_drift": True,
    "response": [
        "zone_radius=10,zone_effect=estimate,zone_duration=28,cull_radius=1,capacity=14,cases_first=true,start=2031-01-28"
    ],
    "window": "2031-01-02:2031-02-20",
    "steps": 28,
    "host": "farms",
    "seed": 1,
    # None of these changes the time that a scenario takes.
    "search": ["none"],
    "origins": "none",
    "controls": ["none"],
}


def show(name, work):
    (taken, result), loop = with_loop(lambda: timed(work))
    print(f"{name}: {taken:.2f} s, {taken / loop:,.0f} loops", flush=True)
    return result


def large_file():
    """Farms with text ids, a covariate of each kind, and dates for the one in fifty that are cases."""
    rng = np.random.default_rng(1)
    days = np.where(rng.random(N_ROWS) < 0.02, rng.integers(0, 60, N_ROWS), np.nan)
    detected = pd.Timestamp("2031-01-01") + pd.to_timedelta(days, "D")
    table = pd.DataFrame(rng.uniform(0, 500, (N_ROWS, 2)).round(4), columns=["x", "y"]).assign(
        id=[f"F{number:06}" for number in range(N_ROWS)],
        species=rng.choice(["cattle", "sheep", "pigs"], N_ROWS),
        animals=rng.integers(1, 900, N_ROWS),
        detected=detected,
        culled=detected + pd.Timedelta(days=1),
    )
    return as_csv(table)


def preview():
    """From the stored file to the map and the curve. The first time also imports what reading needs."""

    def read_and_draw():
        seen = read_for_preview(project)
        assert seen.can_run, seen.concerns
        return charts.draw_map(seen.points), charts.draw_curve(seen.curve)

    with tempfile.TemporaryDirectory() as folder:
        project = Project(folder)
        project.add_contents([("farms.csv", large_file())])
        project.change({"detected": "detected", "removed": "culled", "latent": 2, "delay": 5})
        show("The first preview of 100,000 rows", read_and_draw)
        project.change({"latent": 3})
        show("The next, after a change", read_and_draw)


def scenario():
    """From moving a slider to the picture, with as many simulations as the report has."""
    with tempfile.TemporaryDirectory() as folder:
        project = Project(folder)
        for option, name in POULTRY_FILES.items():
            project.add_files([(f"{name}.csv", POULTRY_FOLDER / f"{name}.csv")], option)
        (moves,) = project.add_files([("moves.csv", POULTRY_FOLDER / "moves.csv")], None)
        project.change(POULTRY_SETTINGS | {"networks": [f"moves={moves}"]})
        run = project.start_run()
        while run.status().state is State.RUNNING:
            time.sleep(1)
        assert run.status().state is State.FINISHED, run.status().concerns
        print(f"The page: {(run.results / 'report.html').stat().st_size / 1e6:.1f} MB")

        explorer = show("Opening the fit", lambda: explorer_for(run))
        in_force = explorer.levers_for("cull")
        changes = {
            "The first scenario, rings of 3 km": in_force._replace(radius=3.0),
            "More teams": in_force._replace(capacity=40),
            "Wider zones, from next week": explorer.levers_for("zone")._replace(radius=20.0, start=7),
        }
        for name, levers in changes.items():
            show(name, lambda levers=levers: work_out(explorer, levers))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["preview", "scenario"]:
        globals()[part]()

"""The time of 20 scenarios of 1,000 epidemics, what pairing gains, and the size of the report's page.

python benchmarks/scenarios.py [--size 1000000] [--poultry FIT.nc]
"""

import argparse
import tempfile
from functools import partial

import numpy as np
from common import FARM_FILE, FARM_WINDOW, farms, large_outbreak, peak_gigabytes, timed, with_loop

import cilm
from cilm import Control
from cilm.data.window import Window
from cilm.runtime.progress import hide_progress
from cilm.simulation.bands import bands
from cilm.simulation.control.scenarios import Scenarios
from cilm.simulation.posterior_predictive import Plan
from cilm.simulation.predict import simulate_fit
from cilm.workflows.scenarios import default_simulations

EPIDEMICS = 1000
COSTS = {"case": 10, "cull": 3, "vaccination": 0.2}
CONTROLS = {
    "cull": Control(cull_radius="0.5..5", delay=1, capacity=10, priority="risk"),
    "vaccinate": Control(
        vaccinate_radius="2..10 by 2", delay=3, efficacy=0.8, capacity=40, priority="nearest"
    ),
    "zone": Control(zone_radius=[3, 6, 10], zone_effect=0.4, zone_duration=21),
    "detect": Control(detection_speed=2),
    "remove": Control(period=1),
}


def scenarios(name, fit):
    run = partial(cilm.predict, fit, controls=CONTROLS, costs=COSTS, seed=1)
    run(1, simulations=2)
    for steps in (14, 30):
        (taken, result), loop = with_loop(partial(timed, partial(run, steps, simulations=EPIDEMICS)))
        print(
            f"{name}: {len(result.controls)} scenarios and the baseline, {EPIDEMICS:,} epidemics of {steps} steps "
            f"each: {taken:.1f} s, {taken / loop:,.0f} loops (target: at most 1,000)"
        )
    window, mild = Window(fit.window.last + 1, fit.window.last + 14), Control(zone_radius=3, zone_effect=0.1)
    policies = Scenarios({"mild": mild}, None, fit.model, fit.outbreak, window, fit.has_hidden_times).policies
    plan = Plan(window, True, False, list(policies.values()))
    (baseline, paired), (_, unpaired) = (
        [tally.incidence.sum(axis=1) for tally in simulate_fit(fit, plan, EPIDEMICS, seed)] for seed in (1, 2)
    )
    narrow, wide = (bands(baseline - cases)[1:] for cases in (paired, unpaired))
    print(
        f"  Averted by a mild zone: {narrow} paired, {wide} not, {np.ptp(wide) / np.ptp(narrow):.1f} times as wide"
    )


def one_more_scenario(fit):
    """What a user waits for on trying a scenario beside the baseline, with as many epidemics as a report has."""
    simulations = default_simulations(fit.outbreak)
    for control in (Control(cull_radius=2, capacity=28), Control(restock="2031-03-01")):
        run = partial(cilm.predict, fit, 28, controls={"it": control}, seed=1)
        run(simulations=2)
        (taken, _), loop = with_loop(partial(timed, partial(run, simulations=simulations)))
        print(
            f"Poultry: {control} and the baseline, {simulations:,} epidemics of 28 steps each: {taken:.1f} s, "
            f"{taken / loop:,.0f} loops (target: at most 500)"
        )


def page(name, write, target):
    with tempfile.TemporaryDirectory() as folder:
        taken, result = timed(lambda: write(folder))
        size = result.path.stat().st_size / 1e6
    print(
        f"{name}: the page is {size:.1f} MB (target: under {target}), in {taken:.0f} s and {peak_gigabytes():.1f} GB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1_000_000, help="individuals in the large report")
    parser.add_argument(
        "--poultry", help="a saved fit of the poultry outbreak, to time one scenario on instead"
    )
    arguments = parser.parse_args()
    if arguments.poultry:
        one_more_scenario(cilm.load(arguments.poultry))
        return
    size = arguments.size
    scenarios("Farms", cilm.fit(cilm.Model(), farms(), FARM_WINDOW, seed=1))
    file = FARM_FILE.with_name("hidden") / "notified_farms.csv"
    notified = cilm.read_outbreak(file, detected="detected", removed="removed", latent=3)
    scenarios("Notified farms", cilm.fit(cilm.Model(delay=6), notified, (1, 40), seed=1))
    options = {"window": FARM_WINDOW, "candidates": ["Cattle", "Sheep"], "seed": 1}
    page("Farms", lambda folder: cilm.analyse(farms(), folder, **options), 6)
    fit = cilm.fit(cilm.Model(), *large_outbreak(size), seed=1)
    page(f"{size:,}", lambda folder: cilm.report(fit, folder), 15)


if __name__ == "__main__":
    with hide_progress():
        main()

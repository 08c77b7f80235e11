"""The first screen in the first days, on outbreaks that cilm did not simulate.

Each outbreak is analysed as it stood on the day of its 1st, 3rd, 10th and 30th detection, with the default model and
search. The parts of the report on which these answers do not depend are left out. Each fit is two chains of 300
draws, which adds a little noise. With --until-converged they run as they do by default, which takes hours.
A later detection, such as the 100th, tests the choice of kernel too, since a wrong one then shifts the undetected.

Two options break the model on purpose, and give figures with no pass or fail. With --response, transmission is cut
and the model is not told. With --open-days, cases are recorded only on some weekdays.

    python verification/first_days.py [--outbreaks N] [--detections 30] [--response] [--open-days 0,1,2,3,4]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd
from common import require
from plain_outbreaks import date_of, outbreak_with

import cilm
from cilm.evaluation.verdicts.growth import Growth
from cilm.runtime.progress import hide_progress

DETECTIONS, EVERY_DAY = (1, 3, 10, 30), tuple(range(7))
SHORT = {"chains": 2, "draws": 300, "simulations": 400}
FIRST_SEED = 2000
"""The thresholds of the verdicts were set with lower seeds in view, so those cannot judge them."""
OUTPUT = Path(__file__).parent / "output"
UP = Growth.GROWING, Growth.PROBABLY_GROWING
DOWN = Growth.SLOWING, Growth.PROBABLY_SLOWING, Growth.OVER, Growth.PROBABLY_OVER
MUCH_OF_POPULATION = 1 / 3
"""A verdict of "running out" is false if under this share is infected by the end of the steps that it looks at."""


@hide_progress()
def analysed(has_response, open_days, sampling, seed, detection):
    """One row of answers and truths."""
    truth = outbreak_with(max(*DETECTIONS, detection), seed, has_response).recorded_on(open_days)
    today, began = truth.day_of(detection), time.perf_counter()
    outbreak = cilm.read_outbreak(
        truth.table(today), detected="detected", removed="culled", latent=truth.latent
    )
    options = {"origins": "none", "controls": {}, "seed": seed, "threads": 1, **sampling}
    undrawn = mock.patch("cilm.workflows.analyse.write_analysis", lambda plan, results, *_: results)
    untraced = mock.patch.multiple(
        "cilm.workflows.report", pace=lambda fit: None, attribute=lambda fit: mock.Mock(notices=())
    )
    with TemporaryDirectory() as folder, undrawn, untraced:
        results = cilm.analyse(
            outbreak, folder, cilm.Model(delay=truth.delay), (None, date_of(today)[0]), **options
        )
    steps, forecast = results.forecast.trend.steps, results.forecast
    to_come = truth.infections(today + 1, today + len(forecast.curve))
    return {
        "seed": seed,
        "detection": detection,
        "undetected": truth.undetected(today),
        **results.undetected.counts.loc["total"],
        "forecast_held": forecast.totals["cases_low"].iloc[0]
        <= to_come
        <= forecast.totals["cases_high"].iloc[0],
        "verdict": results.verdicts.growth.answer.name,
        "said": (results.verdicts.growth.answer in UP) - (results.verdicts.growth.answer in DOWN),
        "rising": results.forecast.trend.rising,
        "falling": results.forecast.trend.falling,
        "steps": steps,
        "before": truth.infections(today - steps + 1, today),
        "after": truth.infections(today + 1, today + steps),
        "share_infected": np.mean(truth.infected <= today + steps),
        "converged": results.fit.converged,
        "seconds": time.perf_counter() - began,
    }


def summarised(rows):
    """By detection. A count of 0 is taken as 1 in the ratio of the median to the truth."""
    ratio = rows["median"].clip(lower=1) / rows["undetected"].clip(lower=1)
    rows = rows.assign(
        held=rows["undetected"].between(rows["low"], rows["high"]),
        ratio=ratio,
        factor=np.maximum(ratio, 1 / ratio),
        up_or_down=rows["said"] != 0,
        running_out=rows["verdict"] == Growth.RUNNING_OUT.name,
        not_running_out=lambda rows: rows["running_out"] & (rows["share_infected"] < MUCH_OF_POPULATION),
        opposite=rows["said"] * (rows["after"] - rows["before"]) < 0,
    )
    columns = {"held": "mean", "ratio": "median", "factor": "median", "forecast_held": "mean"}
    columns |= dict.fromkeys(["up_or_down", "opposite", "running_out", "not_running_out"], "sum")
    return rows.groupby("detection").agg(columns)


def numbers(text):
    return tuple(map(int, text.split(",")))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--detections", type=numbers, default=DETECTIONS)
    parser.add_argument("--response", action="store_true")
    parser.add_argument("--open-days", type=numbers, default=EVERY_DAY, help="Monday is 0")
    parser.add_argument("--until-converged", action="store_true")
    options = parser.parse_args()
    task = partial(analysed, options.response, options.open_days, {} if options.until_converged else SHORT)
    outbreaks = range(options.first_seed, options.first_seed + options.outbreaks)
    seeds, detections = zip(*product(outbreaks, options.detections), strict=True)
    OUTPUT.mkdir(exist_ok=True)
    rows = []
    with ProcessPoolExecutor() as pool:
        for row in pool.map(task, seeds, detections):
            rows.append(row)
            pd.DataFrame(rows).to_csv(OUTPUT / "first_days.csv", index=False)
    table = summarised(pd.DataFrame(rows))
    print(table.round(2).to_string())
    if options.response or options.open_days != EVERY_DAY:
        return
    require((table["held"] >= 0.88).all(), "the 95% interval holds the number undetected 88 times in 100")
    require((table["factor"] <= 3).all(), "its median is typically within a factor of three")
    verdicts = table["up_or_down"] + table["running_out"]
    wrong = table["opposite"] + table["not_running_out"]
    require(
        table["opposite"].sum() < table["up_or_down"].sum() / 20, "under one direction in twenty is opposite"
    )
    require(wrong.sum() < verdicts.sum() / 20, "under one verdict in twenty is wrong")
    require(verdicts.iloc[-1] >= options.outbreaks / 2, "half have a verdict by the 30th detection")


if __name__ == "__main__":
    main()

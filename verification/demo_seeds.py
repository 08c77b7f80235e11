"""Whether the demo would do with other seeds than its own, which is simply 1.

Each seed gives another epidemic in the same district. The whole command runs on it, and its first screen is held
against the truth.

    python verification/demo_seeds.py [N_SEEDS]
"""

import contextlib
import io
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import pandas as pd
from common import require
from first_days import DOWN, UP

import cilm
from cilm.cli.main import run
from cilm.evaluation.verdicts.growth import Growth

WIDEST_USEFUL = 15
"""A forecast is useful if the upper end of its range is at most so many times the lower."""


def report_of_demo(example):
    with (
        TemporaryDirectory() as folder,
        mock.patch("cilm.cli.analyse.show_report") as show,
        mock.patch("cilm.workflows.examples.catalogue.example", return_value=example),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        run(["demo", "--out", str(Path(folder) / "demo")])
    return show.call_args.args[0]


def judged(seed):
    example = cilm.example(seed=seed)
    report = report_of_demo(example)
    assert report.verdicts.growth.so_far.n_cases == example.table["detected"].count()
    days = (example.truth["infected"] - example.today).dt.days
    growth, steps = report.verdicts.growth.answer, report.forecast.trend.steps
    change = days.between(1, steps).sum() - days.between(1 - steps, 0).sum()
    _, low, high = report.forecast.band("baseline", "cases")
    _, fewest, most = report.undetected.counts.loc["now"]
    first = report.undetected.individuals.head(20)
    return {
        "seed": seed,
        "cases": example.table["detected"].count(),
        "growth": growth.name,
        "opposite": ((growth in UP) - (growth in DOWN)) * change < 0,
        "answered": growth not in (Growth.TOO_EARLY, Growth.RECORD_MISLEADS)
        and not report.verdicts.trust.faults,
        "useful": high <= WIDEST_USEFUL * max(low, 1),
        "forecast_held": low <= (days > 0).sum() <= high,
        "undetected_held": fewest <= len(example.undetected) <= most,
        "expected_in_20": first["infected_now"].sum(),
        "found_in_20": first["id"].isin(example.undetected).sum(),
        "crps": report.backtest.table["crps"].mean(),
        "counts_crps": report.backtest.table["counts_crps"].mean(),
    }


if __name__ == "__main__":
    table = pd.DataFrame(map(judged, range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 20)))).set_index(
        "seed"
    )
    needs = ["answered", "useful", "forecast_held", "undetected_held"]
    table["would_do"] = table[needs].all(axis="columns") & ~table["opposite"]
    print(table.round(1).to_string(), table.mean(numeric_only=True).round(2).to_string(), sep="\n")
    require(table["would_do"].mean() > 0.5, "most seeds give a first screen that is whole, useful and true")

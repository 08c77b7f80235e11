"""From the records of single fits to the study's tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cilm.data.outbreak import Outbreak
from cilm.model.sparks import ABSENT
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.display import Printable
from cilm.text.wording import counted
from cilm.workflows.study.design import FULL, KNOWN, TRUTH, WINDOW
from cilm.workflows.study.tasks import FitTask, Record

ALL = "all"
"""Stands for the scenario in rows that pool them."""
NOT_COMPARABLE = "not comparable: scores fewer infections"
_MODEL = ["clusters", "spark"]
"""The columns that say which model a row is about."""
_FIRST_STEPS = {"check": WINDOW.first, "forecast": KNOWN.last + 1}
"""The first step of each kind of prediction."""


@dataclass(frozen=True, eq=False, repr=False)
class Study(Printable):
    """What `study` returns. Each table is also a CSV file of the same name in `out`.

    The full model has 'full' for both its clusters and its spark. The scenario 'all' pools the others.

    Attributes:
        fits: A row for each fit: its WAIC, convergence, medians and 95% highest-density intervals.
        waic: Sums over each scenario's epidemics, by spark, with a column for each way of clustering
            and one for the full model. `comparable` is False for the spark `none`.
        intervals: For alpha and beta, the share of intervals that hold the truth, their mean width,
            and the mean of the medians.
        predictions: For checks and forecasts, the share of steps whose new cases lie in the 95% band, and the
            band's mean width. They count the steps at which someone was infectious and someone at risk.
            `coverage_all_steps` also counts those after the epidemic, which almost any band covers.
        curves: The observed and predicted new cases at each step, for each fit's check and forecast.
        n_resumed: How many fits were finished before this call.
    """

    fits: pd.DataFrame
    waic: pd.DataFrame
    intervals: pd.DataFrame
    predictions: pd.DataFrame
    curves: pd.DataFrame
    out: Path
    seed: int
    n_resumed: int
    warnings: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """By spark and clusters, over all scenarios: mean WAIC above the full model's, and each coverage."""
        fits = self.fits
        index = ["spark", "clusters"]
        full = fits[fits["spark"] == FULL].set_index(["scenario", "replicate"])["waic"]
        excess = fits["waic"] - fits.join(full.rename(FULL), on=["scenario", "replicate"])[FULL]
        by_model = excess.where(~fits["spark"].isin(ABSENT)).groupby(
            [fits[name] for name in index], sort=False
        )
        table = by_model.agg(lambda values: values.mean(skipna=False)).to_frame("waic_above_full")
        for source, column in ((self.intervals, "parameter"), (self.predictions, "kind")):
            for name, rows in source[source["scenario"] == ALL].groupby(column, sort=False):
                table[f"{name}_coverage"] = rows.set_index(index)["coverage"]
        return table.loc[list(fits["spark"].unique())]

    def _parts(self) -> list[Any]:
        summary = self.summary()
        table = summary.map(lambda share: "" if np.isnan(share) else f"{share:.0%}")
        table["waic_above_full"] = [
            "not comparable" if spark in ABSENT else f"{excess:+.1f}"
            for (spark, _), excess in summary["waic_above_full"].items()
        ]
        n_epidemics = int((self.fits["spark"] == FULL).sum())
        return [
            table.rename(columns=lambda name: name.removesuffix("_coverage")),
            f"{counted(len(self.fits), 'fit')} of {counted(n_epidemics, 'epidemic')}; seed {self.seed}. "
            f"Tables and plots are in {self.out}.\n"
            "WAIC is the mean for one epidemic. The rest is the coverage of 95% intervals and bands.",
        ]


def tabulate(results: Sequence[tuple[FitTask, Record]]) -> dict[str, pd.DataFrame]:
    """The tables of a `Study`, by name. At least one fit must have succeeded."""
    fits = pd.DataFrame([_fit_row(task, record) for task, record in results])
    curves = _curves([(task, record) for task, record in results if "error" not in record])
    summaries = {"waic": _waic(fits), "intervals": _intervals(fits), "predictions": _predictions(curves)}
    return {"fits": fits, **summaries, "curves": curves}


def _names(task: FitTask) -> dict[str, Any]:
    """The cells that say which fit a row is about."""
    scenario, replicate, _ = task.epidemic
    return {"scenario": scenario, "replicate": replicate, "clusters": task.clusters, "spark": task.spark}


def _fit_row(task: FitTask, record: Record) -> dict[str, Any]:
    """One row of `Study.fits`. A fit that failed has blanks."""
    row = _names(task) | {"n_cases": int(np.isfinite(task.epidemic.outbreak.infected).sum())}
    for name in ("n_clusters", "n_conditioned", "waic"):
        row[name] = record.get(name, np.nan)
    row["comparable"] = task.spark not in ABSENT
    row["converged"] = record.get("converged", False)
    for name in ("draws", "r_hat", "ess_bulk", "divergences", "forecast_r_hat"):
        row[name] = record.get(name, np.nan)
    for name, values in record.get("estimates", {}).items():
        row |= dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))
    return row


def _observed(outbreak: Outbreak) -> tuple[Ints, Bools]:
    """At each step of the window, the new cases, and whether there could have been any."""
    history = outbreak.history
    steps = WINDOW.steps[:, None]  # against the individuals, along the second axis
    cases = np.count_nonzero(history.infected == steps, axis=1)
    n_infectious = np.count_nonzero(history.infectious(steps), axis=1)
    n_at_risk = np.count_nonzero(history.at_risk(steps), axis=1)
    return cases, (n_infectious > 0) & (n_at_risk > 0)


def _curves(results: Sequence[tuple[FitTask, Record]]) -> pd.DataFrame:
    """The table `Study.curves`, from the fits that succeeded."""
    names = []
    parts = []
    for task, record in results:
        cases, under_way = _observed(task.epidemic.outbreak)
        for kind, first in _FIRST_STEPS.items():
            names.append(_names(task) | {"kind": kind})
            known = np.array([WINDOW.steps, under_way, cases])[:, first - WINDOW.first :]
            parts.append(np.vstack([known, record[kind]]).T)
    labels = pd.DataFrame(names).iloc[np.repeat(np.arange(len(parts)), [len(part) for part in parts])]
    types = {"step": int, "under_way": bool, "observed": int, "median": float, "low": int, "high": int}
    values = pd.DataFrame(np.vstack(parts), columns=list(types)).astype(types)
    return pd.concat([labels.reset_index(drop=True), values], axis=1)


def _waic(fits: pd.DataFrame) -> pd.DataFrame:
    """The table `Study.waic`. A failed fit leaves its sum blank, since a sum over fewer epidemics would look better."""
    groups = fits.groupby(["spark", "scenario", "clusters"], sort=False)["waic"]
    sums = groups.agg(lambda values: values.sum(skipna=False))
    counts = groups.size()
    clusterings = [name for name in fits["clusters"].unique() if name != FULL]
    return pd.DataFrame(
        {
            "spark": spark,
            "scenario": scenario,
            "epidemics": counts[FULL, scenario, FULL],
            **{clusters: sums[spark, scenario, clusters] for clusters in clusterings},
            FULL: sums[FULL, scenario, FULL],
            "comparable": spark not in ABSENT,
            "note": NOT_COMPARABLE if spark in ABSENT else "",
        }
        for spark in fits["spark"].unique()
        if spark != FULL
        for scenario in fits["scenario"].unique()
    )


def _by_scenario(rows: pd.DataFrame, within: str, **columns: tuple[str, str]) -> pd.DataFrame:
    """Summarise rows by the column `within`, scenario and model, and again over all scenarios.

    Each of `columns` is a column of the rows and the name of its summary, as `DataFrame.agg` takes them.
    """
    both = pd.concat([rows, rows.assign(scenario=ALL)])
    return both.groupby([within, "scenario", *_MODEL], sort=False).agg(**columns).reset_index()


def _intervals(fits: pd.DataFrame) -> pd.DataFrame:
    """The table `Study.intervals`."""
    fits = fits[fits["waic"].notna()]
    rows = pd.concat(
        fits[["scenario", *_MODEL]].assign(
            parameter=name,
            truth=truth,
            median=fits[name],
            covered=(fits[f"{name}_low"] <= truth) & (truth <= fits[f"{name}_high"]),
            width=fits[f"{name}_high"] - fits[f"{name}_low"],
        )
        for name, truth in TRUTH.items()
    )
    return _by_scenario(
        rows,
        "parameter",
        truth=("truth", "first"),
        epidemics=("covered", "size"),
        coverage=("covered", "mean"),
        mean_median=("median", "mean"),
        mean_width=("width", "mean"),
    )


def _predictions(curves: pd.DataFrame) -> pd.DataFrame:
    """The table `Study.predictions`."""
    inside = curves["observed"].between(curves["low"], curves["high"]).astype(float)
    rows = curves.assign(
        inside=inside,
        counted=inside.where(curves["under_way"]),
        width=(curves["high"] - curves["low"]).where(curves["under_way"]),
    )
    return _by_scenario(
        rows,
        "kind",
        steps=("counted", "count"),
        coverage=("counted", "mean"),
        mean_width=("width", "mean"),
        coverage_all_steps=("inside", "mean"),
    )

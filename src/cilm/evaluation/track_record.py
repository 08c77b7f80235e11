"""What `backtest` returns, and how it is put into words."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from cilm.data.calendar import Calendar
from cilm.runtime.display import Printable
from cilm.text.wording import counted, fixed, number

FEW_ORIGINS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printable):
    """Forecasts from earlier origins, each made with only what was known then, beside what happened.

    Attributes:
        table: By origin: the `observed` total over the next `steps`; the forecast's `median`, `low` and `high`,
            and whether they `held` it; its `crps`, in cases; the `baseline`, which carries recent counts on, and
            its `baseline_error`; the `auc` of individuals' risks; and the `model` that was used.
        curves: By origin and step: the time, and the observed, median, low and high counts.
        calibration: By the risk that was given, over all origins: how many individuals, how many cases were
            expected among them, and how many were observed.
        recorded: What is counted: 'cases', 'onsets', 'detections', 'first positives' or 'infections'.
        steps: How far ahead each forecast was asked to go.
    """

    table: pd.DataFrame
    curves: pd.DataFrame
    calibration: pd.DataFrame
    recorded: str
    steps: int
    n_simulations: int
    seed: int
    warnings: tuple[str, ...]
    calendar: Calendar
    _origins: tuple[int, ...]
    _counts: pd.Series
    """The record, by step."""

    @cached_property
    def summary(self) -> pd.Series:
        """The number of `origins`, the `coverage` of the 95% intervals, and the mean of each score."""
        means = self.table[["crps", "baseline_error", "auc"]].mean()
        return pd.Series({"origins": len(self.table), "coverage": self.table["held"].mean(), **means})

    @property
    def baseline_won(self) -> bool:
        return bool(self.summary["baseline_error"] < self.summary["crps"])

    def _verdict(self) -> list[str]:
        n, held, scores = len(self.table), int(self.table["held"].sum()), self.summary
        ahead = counted(self.steps, self.calendar.unit)
        ours, theirs = _apart(scores["crps"], scores["baseline_error"])
        side = (
            "better"
            if self.baseline_won
            else "worse"
            if scores["baseline_error"] > scores["crps"]
            else "as well"
        )
        lines = [
            f"Of {counted(n, 'earlier forecast')} of the next {ahead}, {held:,} held the number of {self.recorded} "
            f"within {'its' if held == 1 else 'their'} 95% interval.",
            f"The mean error (CRPS) was {ours}. Simply carrying recent counts on did {side}, with {theirs}.",
        ]
        if scores["auc"] == scores["auc"]:
            lines.append(
                f"In ranking who would be next, the mean AUC was {scores['auc']:.2f}: 0.5 is chance, and 1 perfect."
            )
        if n < FEW_ORIGINS:
            lines.append("So few forecasts are only a rough guide.")
        return lines

    def _parts(self) -> list[Any]:
        shown = self.table.drop(columns=["steps", "held"]).assign(
            origin=list(map(self.calendar.label, self._origins))
        )
        places = {"median": 0, "low": 0, "high": 0, "crps": 1, "baseline": 0, "baseline_error": 0, "auc": 2}
        shown = shown.assign(
            **{name: [fixed(x, digits) for x in shown[name]] for name, digits in places.items()}
        )
        return [shown.set_index("origin"), "\n".join(self._verdict())]


def _apart(one: float, other: float) -> tuple[str, str]:
    """With as many digits as tell them apart."""
    pairs = [(number(one, digits), number(other, digits)) for digits in (2, 3, 4)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])

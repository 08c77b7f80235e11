"""What `backtest` returns, and how it is put into words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from cilm.data.calendar import Calendar
from cilm.evaluation.verdicts.past_risks import PastRisksVerdict, ScoredRisks, judge_past_risks
from cilm.evaluation.verdicts.track import TrackVerdict, Winner, judge_track_record
from cilm.runtime.arrays import Bools
from cilm.runtime.display import Printable
from cilm.text.wording import counted, fixed, number

_RECENT_COUNTS_DID = {Winner.RECENT_COUNTS: "better", Winner.MODEL: "worse", Winner.NEITHER: "as well"}
_DECIMALS = {"median": 0, "low": 0, "high": 0, "crps": 1, "baseline": 0, "baseline_error": 0, "auc": 2}
"""How many places each column is printed to."""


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
        origin_steps: The origins as steps, where the tables have them as the user's times.
        recorded_counts: The record, by step.
        forecasts: The `OriginForecast` from each origin, which an update can use again.
        outcomes: By origin, whether each individual to whom that forecast gave a risk then had the event.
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
    origin_steps: tuple[int, ...]
    recorded_counts: pd.Series
    forecasts: Mapping[int, Any] = field(default_factory=dict)
    outcomes: Mapping[int, Bools] = field(default_factory=dict)

    @cached_property
    def summary(self) -> pd.Series:
        """The number of `origins`, the `coverage` of the 95% intervals, and the mean of each score."""
        means = self.table[["crps", "baseline_error", "auc"]].mean()
        return pd.Series({"origins": len(self.table), "coverage": self.table["held"].mean(), **means})

    @cached_property
    def verdict(self) -> TrackVerdict:
        return judge_track_record(self.table)

    @cached_property
    def past_risks(self) -> PastRisksVerdict:
        """Whether the risks that were given to individuals came true."""
        scored = []
        for origin, happened in self.outcomes.items():
            forecast = self.forecasts[origin]
            scored.append(ScoredRisks(forecast.ahead, forecast.risk, happened, forecast.counts.sum(axis=1)))
        return judge_past_risks(scored)

    @property
    def baseline_won(self) -> bool:
        """Whether carrying recent counts on had a lower mean error than the model."""
        return self.verdict.winner is Winner.RECENT_COUNTS

    def sentences(self) -> list[str]:
        """The verdict in words: how often the intervals held, then the mean error, and then the rest."""
        verdict, scores = self.verdict, self.summary
        ahead = counted(self.steps, self.calendar.unit)
        model_error, counts_error = _told_apart(scores["crps"], scores["baseline_error"])
        sentences = [
            f"Of {counted(verdict.n_forecasts, 'earlier forecast')} of the next {ahead}, {verdict.n_held:,} held the "
            f"number of {self.recorded} within {'its' if verdict.n_held == 1 else 'their'} 95% interval.",
            f"The mean error (CRPS) was {model_error}. Simply carrying recent counts on did "
            f"{_RECENT_COUNTS_DID[verdict.winner]}, with {counts_error}.",
        ]
        if not math.isnan(scores["auc"]):
            sentences.append(
                f"In ranking who would be next, the mean AUC was {scores['auc']:.2f}: 0.5 is chance, and 1 perfect."
            )
        if verdict.is_rough:
            sentences.append("So few forecasts are only a rough guide.")
        return sentences

    def _parts(self) -> list[Any]:
        shown = self.table.drop(columns=["steps", "held"])
        shown["origin"] = list(map(self.calendar.label, self.origin_steps))
        for column, places in _DECIMALS.items():
            shown[column] = [fixed(value, places) for value in shown[column]]
        return [shown.set_index("origin"), "\n".join(self.sentences())]


def _told_apart(one: float, other: float) -> tuple[str, str]:
    """Write two numbers with as many digits as tell them apart, from two to four."""
    for digits in (2, 3, 4):
        if number(one, digits) != number(other, digits):
            return number(one, digits), number(other, digits)
    return number(one, 2), number(other, 2)

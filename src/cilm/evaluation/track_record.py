"""What `backtest` returns, and how it is put into words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from cilm.data.calendar import Calendar
from cilm.evaluation.verdicts.past_risks import PastRisksVerdict, ScoredRisks, judge_past_risks
from cilm.evaluation.verdicts.track import TrackVerdict, Winner, judge_track_record, scores_of
from cilm.runtime.arrays import Bools
from cilm.runtime.display import Printable
from cilm.simulation.bands import ENDS, band_columns
from cilm.text.wording import counted, fixed, roughly

_RECENT_COUNTS_DID = {Winner.RECENT_COUNTS: "better", Winner.MODEL: "worse", Winner.NEITHER: "about as well"}
_DECIMALS = {"median": 0, "low": 0, "high": 0, "crps": 1, "model_crps": 1, "counts_crps": 1, "auc": 2}
"""The columns of numbers that are printed, and to how many places."""


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Printable):
    """Forecasts from earlier origins, each made with only what was known then, beside what happened.

    Attributes:
        table: By origin: the `observed` total over the next `steps`; the forecast's `median`, `low` and `high`,
            and whether they `held` it; its `crps`, in cases; `model_crps` and `counts_crps`, the same score for the
            model alone and for recent counts alone; the `auc` of individuals' risks; and the `model` that was used.
            `baseline` carries recent counts on as one number, and `baseline_error` cannot fairly be set beside a CRPS.
        curves: By origin and step: the time, and the observed, median, low and high counts.
        calibration: By the risk that was given, over all origins: how many individuals, how many cases were
            expected among them, and how many were observed.
        recorded: What is counted: 'cases', 'onsets', 'detections', 'first positives' or 'infections'.
        steps: How far ahead each forecast was asked to go.
        combine: Whether the forecasts were combined with recent counts.
        origin_steps: The origins as steps, where the tables have them as the user's times.
        recorded_counts: The record, by step.
        forecasts: The `OriginForecast` from each origin, which an update can use again.
        outcomes: By origin, whether each individual to whom that forecast gave a risk then had the event.
        area_noun: With a map of hosts, "cell" or "area". The risks were then given to those, and not to individuals.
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
    combine: bool = False
    area_noun: str | None = None

    @cached_property
    def summary(self) -> pd.Series:
        """The number of `origins`, the `coverage` of the 95% intervals, and the mean of each score."""
        means = scores_of(self.table).join(self.table[["baseline_error", "auc"]]).mean()
        return pd.Series({"origins": len(self.table), "coverage": self.table["held"].mean(), **means})

    @cached_property
    def totals_alone(self) -> pd.DataFrame:
        """By origin, the median, low and high of the total by the `model` alone, and by recent `counts` alone."""
        if "counts_crps" not in self.table:  # The first release carried counts on as one number.
            alone = {f"model_{end}": self.table[end] for end in ENDS}
            return pd.DataFrame(alone | {f"counts_{end}": self.table["baseline"] for end in ENDS})
        rows = []
        for forecast in self.forecasts.values():
            row = band_columns(forecast.model_counts.sum(axis=1), "model_")
            if forecast.carried_on is not None:
                row |= band_columns(forecast.carried_on.sum(axis=1), "counts_")
            rows.append(row)
        return pd.DataFrame(rows, columns=[f"{name}_{end}" for name in ("model", "counts") for end in ENDS])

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
        """Whether carrying recent counts on had a clearly lower mean CRPS than the forecast."""
        return self.verdict.winner is Winner.RECENT_COUNTS

    def sentences(self) -> list[str]:
        """The verdict in words: how often the intervals held, then the mean error, and then the rest."""
        verdict, scores = self.verdict, self.summary
        ahead = counted(self.steps, self.calendar.unit)
        sentences = [
            f"Of {counted(verdict.n_forecasts, 'earlier forecast')} of the next {ahead}, {verdict.n_held:,} held the "
            f"number of {self.recorded} within {'its' if verdict.n_held == 1 else 'their'} 95% interval.",
            self._about_errors(),
        ]
        if not math.isnan(scores["auc"]):
            ranked = (
                "who would be next" if self.area_noun is None else f"which {self.area_noun}s would have any"
            )
            sentences.append(
                f"In ranking {ranked}, the mean AUC was {scores['auc']:.2f}: 0.5 is chance, and 1 perfect."
            )
        if verdict.is_rough:
            sentences.append("So few forecasts are only a rough guide.")
        return sentences

    def _about_errors(self) -> str:
        """The mean error of the forecast, beside those of the counts and of the model alone."""
        verdict, errors = self.verdict, self.verdict.errors
        if errors is None:
            error = roughly(self.summary["crps"])
            return f"The mean error (CRPS) was {error}. There were no recent counts to set against it."
        where = ""
        if errors.n_origins < verdict.n_forecasts:
            where = f" in the {counted(errors.n_origins, 'forecast')} with recent counts to set against them"
        alone = f" The model alone had {roughly(errors.model)}." if self.combine else ""
        return (
            f"The mean error (CRPS) was {roughly(errors.forecast)}{where}.{alone} Simply carrying recent counts on did "
            f"{_RECENT_COUNTS_DID[verdict.winner]}, with {roughly(errors.counts)}."
        )

    def _parts(self) -> list[Any]:
        table = self.table.assign(**scores_of(self.table))
        shown = table[["origin", "observed", *_DECIMALS, "model"]].copy()
        shown["origin"] = list(map(self.calendar.label, self.origin_steps))
        for column, places in _DECIMALS.items():
            shown[column] = [fixed(value, places) for value in shown[column]]
        if not self.combine:
            del shown["model_crps"]
        return [shown.set_index("origin"), "\n".join(self.sentences())]

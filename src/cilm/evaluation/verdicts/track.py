"""How a model's earlier forecasts did."""

from enum import Enum, auto
from typing import NamedTuple

import pandas as pd

_FEW_ORIGINS = 10
"""Fewer forecasts than this are only a rough guide."""
_LEAST_COVERAGE = 0.75
"""The share of the 95% intervals that must hold the truth."""
_CLEAR_WIN = 0.9
"""One mean error must be under this share of another to count as the lower."""


class Winner(Enum):
    """Which had the clearly lower mean error: the forecast that was asked for, or that of recent counts alone."""

    MODEL = auto()
    """The model's forecast, whether or not it was combined with the counts."""
    RECENT_COUNTS = auto()
    NEITHER = auto()


class Errors(NamedTuple):
    """The mean CRPS of each forecast, over the same origins."""

    n_origins: int
    """Those at which there were recent counts to carry on."""
    forecast: float
    model: float
    counts: float


class TrackVerdict(NamedTuple):
    """The answer to "How have its forecasts done so far?"."""

    winner: Winner
    n_forecasts: int
    n_held: int
    """How many of them held the recorded total within their 95% interval."""
    errors: Errors | None = None
    """None if no origin had recent counts."""

    @property
    def is_rough(self) -> bool:
        """Whether there are too few forecasts to judge by."""
        return self.n_forecasts < _FEW_ORIGINS

    @property
    def misses_often(self) -> bool:
        return self.n_held / self.n_forecasts < _LEAST_COVERAGE


def scores_of(table: pd.DataFrame) -> pd.DataFrame:
    """The three scores of each origin in the `table` of a `Backtest`."""
    if "counts_crps" not in table:
        # The first release carried counts on as one number, whose CRPS is its error, and combined nothing.
        table = table.assign(model_crps=table["crps"], counts_crps=table["baseline_error"])
    return table[["crps", "model_crps", "counts_crps"]]


def judge_track_record(table: pd.DataFrame) -> TrackVerdict:
    """Sum up the `table` of a `Backtest`."""
    compared = scores_of(table).dropna()
    errors = Errors(len(compared), *map(float, compared.mean())) if len(compared) else None
    if errors is not None and errors.counts < _CLEAR_WIN * errors.forecast:
        winner = Winner.RECENT_COUNTS
    elif errors is not None and errors.forecast < _CLEAR_WIN * errors.counts:
        winner = Winner.MODEL
    else:
        winner = Winner.NEITHER
    return TrackVerdict(winner, n_forecasts=len(table), n_held=int(table["held"].sum()), errors=errors)

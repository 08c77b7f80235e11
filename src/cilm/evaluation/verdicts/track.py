"""How a model's earlier forecasts did."""

from enum import Enum, auto
from typing import NamedTuple

import pandas as pd

_FEW_ORIGINS = 10
"""Fewer forecasts than this are only a rough guide."""
_LEAST_COVERAGE = 0.75
"""The share of the 95% intervals that must hold the truth."""


class Winner(Enum):
    """Which forecast had the lower mean error."""

    MODEL = auto()
    RECENT_COUNTS = auto()
    NEITHER = auto()


class TrackVerdict(NamedTuple):
    """The answer to "How have its forecasts done so far?"."""

    winner: Winner
    n_forecasts: int
    n_held: int
    """How many of them held the recorded total within their 95% interval."""

    @property
    def is_rough(self) -> bool:
        """Whether there are too few forecasts to judge by."""
        return self.n_forecasts < _FEW_ORIGINS

    @property
    def misses_often(self) -> bool:
        return self.n_held / self.n_forecasts < _LEAST_COVERAGE


def judge_track_record(table: pd.DataFrame) -> TrackVerdict:
    """Sum up the `table` of a `Backtest`."""
    model_error = table["crps"].mean()
    counts_error = table["baseline_error"].mean()
    if counts_error < model_error:
        winner = Winner.RECENT_COUNTS
    elif counts_error > model_error:
        winner = Winner.MODEL
    else:
        winner = Winner.NEITHER
    return TrackVerdict(winner, n_forecasts=len(table), n_held=int(table["held"].sum()))

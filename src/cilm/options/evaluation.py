"""The options of the two jobs that test models: a backtest on the record, and the study on simulated epidemics."""

# ruff: noqa: RUF009 (`option` returns a dataclass field, and not a shared default)

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cilm.options.declaration import Kind, option

CLUSTERINGS = ("kmeans:3", "kmeans:5", "kmeans:8", "kmeans:10", "dpmm")
PAPER_SPARKS = ("none", "constant", "m1", "m2", "m3", "m4")


@dataclass(frozen=True, eq=False, kw_only=True)
class BacktestOptions:
    """From when a backtest forecasts, how far, and with how long a fit."""

    origins: Any = option(
        "The times to forecast from, such as 38,44,50. Each is the last that its forecast takes as known. Normally up "
        "to six within the window.",
        Kind.SIGNED_TEXT,
    )
    steps: int | None = option(
        "How many steps to forecast. Normally 14, or a third of the window if that is less."
    )
    combine: bool = option(
        "Score the model's forecast combined with one from recent counts, as a report gives it. Normally off.",
        Kind.ON_OR_OFF,
        default=False,
    )
    simulations: int = option("Epidemics to simulate from each origin. Normally 1,000.", default=1000)
    chains: int | None = option("Chains for each fit. Normally 1.")
    draws: int | None = option("Draws kept from each chain. Normally 500, or 300 with hidden times.")
    warmup: int | None = option(
        "Draws of each chain spent on tuning. Normally 200, or 150 with hidden times."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyOptions:
    """Which epidemics and models the simulation study takes, and how long it runs on each."""

    scenarios: Sequence[str] | None = option(
        "The kinds of population. Normally all of uniform,tight3,tight5,tight8,loose3,loose5,loose8, or all in the "
        "folder.",
        Kind.TEXTS,
    )
    replicates: int | None = option("Epidemics for each scenario. Normally 10, or all in the folder.")
    clusters: Sequence[str] = option(
        f"Ways of clustering. Normally {','.join(CLUSTERINGS)}.", Kind.TEXTS, default=CLUSTERINGS
    )
    sparks: Sequence[str] = option(
        f"The sparks to fit under each. Normally {','.join(PAPER_SPARKS)}.", Kind.TEXTS, default=PAPER_SPARKS
    )
    chains: int = option("Chains for each fit. Normally 2.", default=2)
    draws: int = option(
        "Draws kept from each chain. Normally 1,000. The fits for forecasts keep a quarter as many. A fit that has not "
        "converged is run once more, four times as long.",
        default=1000,
    )
    warmup: int = option("Draws of each chain spent on tuning. Normally 200.", default=200)
    simulations: int = option("Epidemics simulated for each check and forecast. Normally 200.", default=200)

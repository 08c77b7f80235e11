"""The mark of a fit that was stopped early, and the warning that goes with it."""

from typing import NamedTuple

import pandas as pd

from cilm.runtime.notices import Notice
from cilm.runtime.time_limit import StoppedBy

INACCURATE = "stopped-before-accurate"
"""The code of `inaccurate_warning`. A fit that has it does not count as converged."""


class Stopped(NamedTuple):
    """How a fit's sampling was cut short."""

    by: StoppedBy
    in_warmup: bool
    """Whether the warm-up was cut short too. The draws then need not come from the posterior at all."""


def stopped_warning(stopped: Stopped, n_draws: int, summary: pd.DataFrame) -> Notice:
    """Say that sampling was stopped after so many draws in each chain, and how to go on."""
    if stopped.in_warmup:
        return Notice(
            f"Sampling was stopped {stopped.by.words}, before its warm-up was over. The {n_draws:,} draws that each "
            "chain then took may be far from the posterior, so do not rely on the estimates.",
            "Run it again with a longer --time-limit, or with none.",
            code="stopped-in-warm-up",
            options={"time_limit": None},
        )
    cause = f"Sampling was stopped {stopped.by.words}, after {n_draws:,} draws in each chain."
    if len(sizes := summary["ess_bulk"].dropna()):
        cause += f" The slowest to mix was {sizes.idxmin()}, with {sizes.min():,.0f} effective draws."
    return Notice(
        cause,
        "To go on from these draws, give the saved results to analyse with --update.",
        code="stopped-early",
        options={"update": None},
    )


def inaccurate_warning() -> Notice:
    """Say that the draws failed the check of their likelihood, and that a stop prevented better ones."""
    return Notice(
        "The draws rest on an approximation to the likelihood that failed its check, and there was no time to "
        "sample on a finer one. Do not rely on the estimates.",
        "Run it again with a longer --time-limit, or with none.",
        code="stopped-before-accurate",
        options={"time_limit": None},
    )


def unfinished_retry_warning() -> Notice:
    """Say that a stop prevented the second run that divergences call for."""
    return Notice(
        "There was no time to sample again with smaller steps, so the draws are those of the first run.",
        code="stopped-before-retry",
    )

"""When the outbreak will be over, and whether any scenario ends it sooner."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.simulation.differences import Difference
from cilm.simulation.freedom import SURE, Freedom
from cilm.simulation.predict import BASELINE, Prediction


class Over(Enum):
    """The answer to "When is it over?", for the baseline."""

    ALREADY = auto()
    """It is 95% sure to be free as the forecast starts, and at every step of it."""
    SURELY = auto()
    """It is 95% sure to be free from some step of the forecast on."""
    PROBABLY = auto()
    """It is more likely than not to be free at the end."""
    PROBABLY_NOT_YET = auto()
    NOT_YET = auto()
    """It is free at the end in none of the simulations."""
    NEVER = auto()
    """By the record, cases stay infectious for good, and the baseline removes none."""


class EndingVerdict(NamedTuple):
    """The chance of being free of infection, as things stand and at best."""

    answer: Over
    baseline: Freedom
    likeliest: str | None = None
    """The scenario that is free at the end most often, if that is clearly more often than the baseline."""
    alike: tuple[str, ...] = ()
    """Those that Monte Carlo error does not part from it."""


def judge_ending(forecast: Prediction, outbreak: Outbreak) -> EndingVerdict:
    """Say how likely the baseline is to end within the forecast, and find any scenario that is more likely to."""
    baseline = forecast.freedom_in(BASELINE)
    answer = _answer(baseline, forecast, outbreak)
    is_free = {name: (tally.live[:, -1] == 0).astype(int) for name, tally in forecast.tallies.items()}
    best = max(is_free, key=lambda name: is_free[name].sum())
    alike = [
        name for name in is_free if not Difference.of(is_free[best], is_free[name], forecast.copies).is_clear
    ]
    if BASELINE in alike:
        return EndingVerdict(answer, baseline)
    return EndingVerdict(answer, baseline, best, tuple(name for name in alike if name != best))


def _answer(baseline: Freedom, forecast: Prediction, outbreak: Outbreak) -> Over:
    if baseline.sure_from is not None:
        is_over = baseline.at_start >= SURE and baseline.sure_from == forecast.window.first
        return Over.ALREADY if is_over else Over.SURELY
    if baseline.likely_from is not None:
        return Over.PROBABLY
    if baseline.at_end:
        return Over.PROBABLY_NOT_YET
    tally = forecast.tallies[BASELINE]
    none_ends = (tally.live[:, -1] == tally.live_at_start + tally.incidence.sum(axis=1)).all()
    none_has_ended = not outbreak.period and not np.isfinite(outbreak.removed).any()
    return Over.NEVER if none_ends and none_has_ended else Over.NOT_YET

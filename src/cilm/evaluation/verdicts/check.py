"""The posterior predictive check: whether simulations match the record, and in what they fail."""

from enum import Enum, auto
from typing import NamedTuple

from cilm.evaluation.estimate import Estimate
from cilm.inference.result import Fit
from cilm.simulation.predict import BASELINE, Prediction

_MOST_OUTSIDE = 0.2
"""A record that leaves its 95% band in more than this share of the steps is a misfit."""
_MOST_OUTSIDE_IF_CLOSE = 0.1
"""One that leaves it in more than this share is matched only roughly."""
_WIDE = 1 / 4
"""An interval whose low end is below this share of the recorded total would hold almost anything."""


class Misfit(Enum):
    """How a prediction fails to match the record."""

    TOO_FEW = auto()
    """The recorded total is above the predicted interval."""
    TOO_MANY = auto()
    """The recorded total is below it."""
    WRONG_TIMING = auto()
    """The total is within its interval, but the steps often leave their band."""
    OFTEN_OUTSIDE = auto()
    """The steps often leave their band, and the record ends too soon to judge the total."""


class Match(Enum):
    """The answer to "Does the model match the outbreak?"."""

    NO_CONFLICT = auto()
    ROUGH = auto()
    MISSES_WINDOW = auto()
    MISSES_LATER_RECORD = auto()
    """It matches the fitted window, but its forecast misses what was recorded afterwards."""
    GAPS = auto()
    """The check cannot say, because some steps could record nothing and the model does not allow for that."""
    NO_TESTS = auto()
    """The check cannot say, because no test was made in the window."""
    ONLY_BOUNDS = auto()
    """The check cannot say, because cases that are known only by their bounds give no count."""


class WeakTest(Enum):
    """Why a matching total says little."""

    ALL_INFECTED = auto()
    ALL_FOUND = auto()
    WIDE_INTERVAL = auto()


class CheckVerdict(NamedTuple):
    """Whether the model, rerun from the window's start, matches the record."""

    answer: Match
    misfit: Misfit | None
    """How the check fails or, if it passes, how the forecast does."""
    weakness: WeakTest | None
    gaps: str | None
    """The outbreak's own account of why some steps of the window could record nothing."""
    n_recorded: int
    """The recorded total."""
    n_steps: int
    """The steps that test the model. Those with no survey or test do not."""
    n_inside: int
    """How many of those lie within the 95% band."""
    n_untested: int


def judge_check(fit: Fit, check: Prediction, forecast: Prediction) -> CheckVerdict:
    """Hold a fit's check, and then its forecast, against the record."""
    n_recorded, n_steps, n_inside = check.coverage()
    n_untested = check.count_untested_steps()
    gaps = fit.outbreak.unobserved(check.window, hidden=check.has_hidden_times)
    failure = None
    if gaps:
        answer = Match.GAPS
    elif n_steps == 0:
        answer = Match.ONLY_BOUNDS
    elif n_steps == n_untested:
        answer = Match.NO_TESTS
    elif failure := misfit(check):
        answer = Match.MISSES_WINDOW
    elif failure := misfit(forecast):
        answer = Match.MISSES_LATER_RECORD
    elif share_outside(check) > _MOST_OUTSIDE_IF_CLOSE:
        answer = Match.ROUGH
    else:
        answer = Match.NO_CONFLICT
    return CheckVerdict(
        answer=answer,
        misfit=failure,
        weakness=_weakness(fit, check, n_recorded, failure),
        gaps=gaps,
        n_recorded=n_recorded,
        n_steps=n_steps - n_untested,
        n_inside=n_inside - n_untested,
        n_untested=n_untested,
    )


def _weakness(fit: Fit, check: Prediction, n_recorded: int, failure: Misfit | None) -> WeakTest | None:
    if not check.has_hidden_times:
        return WeakTest.ALL_INFECTED if n_recorded == check.risk["at_risk"].sum() else None
    if (fit.outbreak.found <= check.window.last).all():
        return WeakTest.ALL_FOUND
    if failure is None and Estimate.of_total(check, BASELINE, "detected").low < _WIDE * n_recorded:
        return WeakTest.WIDE_INTERVAL
    return None


def misfit(prediction: Prediction) -> Misfit | None:
    """What is wrong, if the recorded total lies outside its interval or the record leaves the band too often."""
    n_recorded, n_steps, _ = prediction.coverage()
    predicted = Estimate.of_total(prediction, BASELINE, prediction.recorded_total)
    is_complete = n_steps == len(prediction.curve)
    if n_recorded > predicted.high:
        return Misfit.TOO_FEW
    if is_complete and n_recorded < predicted.low:
        return Misfit.TOO_MANY
    if share_outside(prediction) <= _MOST_OUTSIDE:
        return None
    return Misfit.WRONG_TIMING if is_complete else Misfit.OFTEN_OUTSIDE


def share_outside(prediction: Prediction) -> float:
    """Of the steps with any case, recorded or within the band, the share whose record leaves the band.

    One such step is to be expected now and then, however few there are, so it counts as none.
    """
    _, n_steps, n_inside = prediction.coverage()
    n_outside = n_steps - n_inside
    if n_outside <= 1:
        return 0.0
    seen = prediction.recorded_curve().dropna(subset="observed")
    n_active = int(((seen["observed"] > 0) | (seen["high"] > 0)).sum())
    return n_outside / n_active


def gaps_in_record(fit: Fit, prediction: Prediction) -> str | None:
    """Why some steps of the prediction, or of the fit, could record nothing, if the fit does not allow for that."""
    for window in (prediction.window, fit.window):
        if cause := fit.outbreak.unobserved(window, hidden=fit.has_hidden_times):
            return cause
    return None

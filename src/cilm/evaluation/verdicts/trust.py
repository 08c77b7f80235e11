"""How far a report can be trusted."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from cilm.evaluation.inexact import Inexactness, judge_exactness
from cilm.evaluation.verdicts.check import gaps_in_record, misfit
from cilm.evaluation.verdicts.growth import Growth
from cilm.evaluation.verdicts.track import TrackVerdict, Winner
from cilm.inference.distortions import Cause, Distortion
from cilm.inference.result import Fit
from cilm.reading.outbreak_checks import only_cases
from cilm.simulation.prediction import Prediction


class Trust(Enum):
    """The answer to "How far can we trust this?"."""

    DO_NOT_RELY = auto()
    """There is a `Fault`."""
    WITH_CAUTION = auto()
    """There is a `Doubt`."""
    UNTESTED = auto()
    """Nothing is known against it, but it has no track record."""
    PASSED = auto()


class Fault(Enum):
    """A reason not to rely on a report at all."""

    CLOSED_DAYS = auto()
    LATE_REPORTS = auto()
    SEEN_ONCE = auto()
    ONLY_CASES = auto()
    NOT_CONVERGED = auto()
    GAPS = auto()
    MISSES_WINDOW = auto()
    MISSES_LATER_RECORD = auto()
    TOO_FEW_PLACED = auto()


class Doubt(Enum):
    """A reason to use a report with caution."""

    TAKEN_AS_EXACT = auto()
    """The model takes the record as exact, where that can mislead."""
    SHORT_RECORD = auto()
    RECENT_COUNTS_WON = auto()
    FORECASTS_OFTEN_MISSED = auto()
    WARNINGS = auto()


_FAULT_OF_DISTORTION = {
    Cause.CLOSED_DAYS: Fault.CLOSED_DAYS,
    Cause.LATE_REPORTS: Fault.LATE_REPORTS,
    Cause.SEEN_ONCE: Fault.SEEN_ONCE,
}


class TrustVerdict(NamedTuple):
    """How far a report can be trusted, with every reason against it."""

    answer: Trust
    faults: tuple[Fault, ...]
    doubts: tuple[Doubt, ...]
    n_warnings: int
    gaps: str | None
    """The outbreak's own account of any gaps in its record."""
    why_not_exact: Inexactness | None
    """Why the record should not be taken as exact, if the fit does so."""


def judge_trust(
    fit: Fit,
    check: Prediction,
    forecast: Prediction,
    *,
    distortions: Sequence[Distortion],
    growth: Growth,
    track: TrackVerdict | None,
    n_warnings: int,
) -> TrustVerdict:
    """Gather all that counts against a fit. `distortions` are those that bend the picture of today."""
    faults = (*(_FAULT_OF_DISTORTION[each.cause] for each in distortions), *_faults(fit, check, forecast))
    why_not_exact = None if fit.has_hidden_times else judge_exactness(fit.outbreak, fit.window)
    doubts = []
    if why_not_exact:
        doubts.append(Doubt.TAKEN_AS_EXACT)
    if growth is Growth.TOO_EARLY:
        doubts.append(Doubt.SHORT_RECORD)
    if track is not None and track.winner is Winner.RECENT_COUNTS:
        doubts.append(Doubt.RECENT_COUNTS_WON)
    if track is not None and track.misses_often:
        doubts.append(Doubt.FORECASTS_OFTEN_MISSED)
    if n_warnings:
        doubts.append(Doubt.WARNINGS)

    if faults:
        answer = Trust.DO_NOT_RELY
    elif doubts:
        answer = Trust.WITH_CAUTION
    elif track is None:
        answer = Trust.UNTESTED
    else:
        answer = Trust.PASSED
    return TrustVerdict(
        answer=answer,
        faults=faults,
        doubts=tuple(doubts),
        n_warnings=n_warnings,
        gaps=gaps_in_record(fit, check),
        why_not_exact=why_not_exact,
    )


def _faults(fit: Fit, check: Prediction, forecast: Prediction) -> Iterator[Fault]:
    """A misfit is not held against the model where gaps in the record would cause one anyway."""
    if only_cases(fit.outbreak):
        yield Fault.ONLY_CASES
    if any(notice.code == "too-few-placed-to-simulate" for notice in forecast.notices):
        yield Fault.TOO_FEW_PLACED
    if not fit.converged:
        yield Fault.NOT_CONVERGED
    if gaps_in_record(fit, check):
        yield Fault.GAPS
    elif misfit(check):
        yield Fault.MISSES_WINDOW
    if not gaps_in_record(fit, forecast) and misfit(forecast):
        yield Fault.MISSES_LATER_RECORD

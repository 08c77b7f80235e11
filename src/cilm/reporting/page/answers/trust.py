"""In words: how far the report can be trusted, whether the model matches the record, and its track record."""

from collections.abc import Iterator

from cilm.evaluation.inexact import describe_inexactness
from cilm.evaluation.misfit import describe_empty_steps, describe_misfit
from cilm.evaluation.verdicts.check import Match, WeakTest
from cilm.evaluation.verdicts.trust import Doubt, Fault, Trust, TrustVerdict
from cilm.reporting import wording
from cilm.reporting.page.answers.forecast import predicted_record
from cilm.reporting.page.answers.placement import Folded
from cilm.reporting.results import Results
from cilm.text.wording import counted

_HEADLINES = {
    Trust.DO_NOT_RELY: "Do not rely on it yet",
    Trust.WITH_CAUTION: "With caution",
    Trust.UNTESTED: "It is untested",
    Trust.PASSED: "It has passed its checks so far",
}
_FAULTS = {
    Fault.CLOSED_DAYS: "The record ends on a day when cases are not recorded, so the estimates for today run low.",
    Fault.LATE_REPORTS: "The latest cases have not been reported yet, so the estimates for today run low.",
    Fault.SEEN_ONCE: "The model would take more sampling for more spread.",
    Fault.ONLY_CASES: "The file lists only cases. Unless none escaped, add the uninfected, or a map of hosts.",
    Fault.TOO_FEW_PLACED: "Too few hosts were placed where the outbreak is going, so the forecast runs low.",
    Fault.NOT_CONVERGED: wording.UNSETTLED,
    Fault.GAPS: "The model does not allow for gaps in the record: {gaps}.",
    Fault.MISSES_WINDOW: "The model cannot reproduce the outbreak so far.",
    Fault.MISSES_LATER_RECORD: "The forecast misses what the file records for that time.",
}
_WEAK_TESTS = {
    WeakTest.ALL_INFECTED: "All those at risk were infected, so the total can go no higher, and is a weak test.",
    WeakTest.ALL_FOUND: "All were found to be cases, so the total can go no higher, and is a weak test.",
    WeakTest.WIDE_INTERVAL: "So wide an interval is a weak test.",
}


def describe_faults(verdict: TrustVerdict) -> list[str]:
    """A sentence for each reason not to rely on a report at all."""
    return [_FAULTS[fault].format(gaps=verdict.gaps) for fault in verdict.faults]


def how_far_to_trust(results: Results) -> Iterator[str]:
    """The headline, and then the faults, the track record and the doubts."""
    verdict, track = results.verdicts.trust, results.verdicts.track
    yield _HEADLINES[verdict.answer]
    yield from describe_faults(verdict)
    if track is None:
        yield "No earlier forecast was made to test it."
    else:
        yield (
            f"Tried earlier in this outbreak, its range held the true number in {track.n_held:,} of "
            f"{counted(track.n_forecasts, 'forecast')}."
        )
        if track.is_rough:
            yield "So few are only a rough guide."
    if verdict.why_not_exact is not None:
        reasons = describe_inexactness(verdict.why_not_exact, results.outbreak)
        yield "The model takes the record as exact, which can mislead here."
        yield Folded(f"The record is not exact, because {reasons}.")
    if Doubt.SHORT_RECORD in verdict.doubts:
        yield "The record is too short to test the model's assumptions."
    if Doubt.RECENT_COUNTS_WON in verdict.doubts:
        yield "Simply carrying on recent counts would have done better."
    if Doubt.WARNINGS in verdict.doubts:
        yield f"Read the {'warning' if verdict.n_warnings == 1 else 'warnings'} before you act on it."


def track_record(results: Results) -> Iterator[str]:
    """How the earlier forecasts did, if any were made."""
    if results.backtest is not None:
        yield from results.backtest.sentences()


def does_it_match(results: Results) -> Iterator[str]:
    """The outcome of the predictive check, and then the counts behind it."""
    verdict, check = results.verdicts.check, results.check
    match verdict.answer:
        case Match.GAPS:
            yield (
                f"This check cannot say, because {verdict.gaps}, and the model takes those for "
                f"{describe_empty_steps(check)}."
            )
            return
        case Match.NO_TESTS:
            yield "This check cannot say, because no test was made in the window."
            return
        case Match.ONLY_BOUNDS:
            yield "This check cannot say, because some cases are known only by their bounds."
            return
        case Match.MISSES_WINDOW:
            assert verdict.misfit is not None
            yield f"No: {describe_misfit(verdict.misfit, check)}."
        case Match.MISSES_LATER_RECORD:
            assert verdict.misfit is not None
            how = describe_misfit(verdict.misfit, results.forecast)
            yield f"Only within the window. Its forecast misses what was recorded afterwards: {how}."
        case Match.ROUGH:
            yield "Only roughly."
        case Match.NO_CONFLICT:
            yield "This check finds no conflict."
    steps = counted(verdict.n_steps, results.outbreak.calendar.unit)
    if verdict.n_untested:
        steps += " with tests"
    yield (
        f"Rerun from the window's start, the model gives {predicted_record(check)}, against "
        f"{verdict.n_recorded:,} recorded. The record lies within its 95% band in {verdict.n_inside:,} of {steps}."
    )
    if verdict.weakness is not None:
        yield _WEAK_TESTS[verdict.weakness]

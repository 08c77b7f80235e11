"""The first screen: five answers for someone who is no statistician. The first line of each is its verdict."""

from collections.abc import Iterator

import numpy as np

from cilm.evaluation.growth import Growth
from cilm.evaluation.inexact import why_exact_misleads
from cilm.evaluation.misfit import misfit, unobserved
from cilm.evaluation.track_record import FEW_ORIGINS
from cilm.inference.distortions import Cause
from cilm.reading.outbreak_checks import only_cases
from cilm.reporting import wording
from cilm.reporting.page.control_findings import what_to_do
from cilm.reporting.page.findings import Finding
from cilm.reporting.page.growth_answer import CANNOT_SAY, is_it_growing
from cilm.reporting.page.hidden_findings import chance, count, first_visits, mean_count
from cilm.reporting.quantities import case_steps
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.simulation.predict import BASELINE
from cilm.simulation.state import RECENT
from cilm.text.wording import counted, fixed, interval

_EARLY = "So early, these numbers rest on assumptions as much as on the record, and may well change."
_SLIGHT = 0.01  # a chance too small to send anyone for
_NAMED = 3
_BENT = {
    Cause.CLOSED_DAYS: "The record ends on a day when cases are not recorded, so the estimates for today run low.",
    Cause.LATE_REPORTS: "The latest cases have not been reported yet, so the estimates for today run low.",
    Cause.SEEN_ONCE: "The model would take more sampling for more spread.",
}
_FEWEST_HELD = 0.75  # of the earlier forecasts, whose intervals are of 95%


def brief(results: Results) -> tuple[Finding, ...]:
    asked = [
        ("Is it growing?", _growing, "forecast"),
        ("How many now, and next?", _how_many, "forecast"),
        ("Where should we look?", _where, "undetected" if _has_suspects(results) else "risk"),
        ("What should we do?", _what_to_do, "control"),
        ("How far can we trust this?", _trust, "track" if results.backtest else "check"),
    ]
    found = []
    for question, answer, section in asked:
        verdict, *reasons = answer(results)
        found.append(Finding(question, f"{verdict}\n{' '.join(reasons)}".strip(), section))
    return tuple(found)


def _growing(results: Results) -> Iterator[str]:
    return is_it_growing(results, in_doubt=bool(faults(results)))


def _how_many(results: Results) -> Iterator[str]:
    forecast, outbreak, last = results.forecast, results.outbreak, results.fit.window.last
    so_far, when = int((case_steps(results.fit) <= last).sum()), wording.whole_step(last, outbreak)
    known = f"{wording.by(outbreak).capitalize()} {when}, {outbreak.words.counted(so_far)} had been"
    if results._bending:
        yield CANNOT_SAY
        yield f"{known} recorded as infected. For the same reason, the rest and the next are not estimated."
        return
    median, low, high = (forecast.totals.at[BASELINE, f"cases_{end}"] for end in ("median", "low", "high"))
    noun, ahead = f"new {forecast.case_noun}", f"in the next {wording.steps(len(forecast.curve), outbreak)}"
    if results._growth is Growth.TOO_EARLY and low < high:
        yield f"From {low:,.0f} to {counted(round(high), noun)} {ahead}"
        yield _EARLY
    else:
        if not round(median):
            yield f"{'Probably no' if high else 'No'} {noun}s {ahead}"
        else:
            yield f"{'About ' if low < high else ''}{counted(round(median), noun)} {ahead}"
        if low < high:
            yield f"It could well be from {low:,.0f} to {high:,.0f}."
    if results.undetected is None:
        median, low, high = results.trend.live
        yield f"{known} infected. Of those, {interval(median, low, high, fixed)} could still pass it on."
    elif results.undetected.counts.at["now", "high"]:
        yield (
            f"{known} found infected. An estimated {count(results.undetected, 'now')} more were infected "
            "and not found."
        )
    else:
        yield f"{known} found infected. By this model, it is unlikely that any more were infected then."


def _what_to_do(results: Results) -> Iterator[str]:
    if results._bending and results.forecast.controls:
        yield CANNOT_SAY
        yield "What a measure would avert rests on the forecast."
        return
    forecast = results.forecast
    if results._growth is not Growth.TOO_EARLY or not forecast.controls:
        yield from what_to_do(results)
    elif len(forecast.curve) < RECENT and not (forecast.totals["averted_median"] > 0).any():
        yield "Too early to compare measures"
        yield (
            f"None is likely to show its worth in the next {wording.steps(len(forecast.curve), results.outbreak)}. "
            f"To see what each would do in a typical outbreak, give --steps {RECENT}."
        )
    else:
        yield from what_to_do(results)
        yield "So early, the comparison may well change."


def _has_suspects(results: Results) -> bool:
    return results.undetected is not None and bool(
        (results.undetected.ranked["infected_now"] >= _SLIGHT).any()
    )


def _where(results: Results) -> Iterator[str]:
    forecast, undetected, words = results.forecast, results.undetected, results.outbreak.words

    def named(ids: np.ndarray) -> str:
        return f"{words.one if len(ids) == 1 else words.many} {listing(ids)}"

    if results._bending:
        yield CANNOT_SAY
        yield f"Each {words.one}'s chance of infection rests on those estimates."
    elif undetected is not None and _has_suspects(results):
        top = undetected.ranked.head(_NAMED)
        row = first_visits(undetected)
        yield f"{'Visit' if undetected.ranked['findable'].any() else 'Watch'} {named(top['id'].to_numpy())} first"
        yield (
            f"{'Their chances' if len(top) > 1 else 'The chance'} of being infected already: "
            f"{listing(map(chance, top['infected_now']))}."
        )
        if row.visits > len(top):
            yield f"Among the first {row.visits:,} on the list, expect {mean_count(row.infected)} to be infected."
    elif (top := forecast.highest_risks(_NAMED)).empty:
        yield "Nowhere in particular"
        yield f"No {words.one} was newly infected in any simulation."
    elif top["risk"].iloc[0] < _SLIGHT:
        yield "Nowhere in particular"
        yield f"No {words.one} has as much as a {_SLIGHT:.0%} chance of infection in the forecast."
    else:
        tied = int((forecast.risk["risk"] == top["risk"].iloc[0]).sum())
        yield f"Watch {named(top['id'].to_numpy())} first"
        yield (
            f"{'Their chances' if len(top) > 1 else 'The chance'} of infection in the next "
            f"{wording.steps(len(forecast.curve), results.outbreak)}: "
            f"{listing(map(forecast.describe_chance, top['risk']))}."
        )
        yield from [f"The highest chance is shared by {words.counted(tied)}."] * (tied > _NAMED)


def faults(results: Results) -> list[str]:
    """The reasons not to rely on a report at all."""
    fit = results.fit
    gaps = unobserved(fit, results.check)
    found = {
        "The file lists only cases. Unless none escaped, the model needs the uninfected too.": only_cases(
            fit.outbreak
        ),
        "The calculation has not settled, so another run could give other answers.": not fit.converged,
        f"The model does not allow for gaps in the record: {gaps}.": gaps,
        "The model cannot reproduce the outbreak so far.": not gaps and misfit(results.check),
        "The forecast misses what the file records for that time.": not unobserved(fit, results.forecast)
        and misfit(results.forecast),
    }
    bent = [_BENT[distortion.cause] for distortion in results._bending]
    return bent + [reason for reason, holds in found.items() if holds]


def _trust(results: Results) -> Iterator[str]:
    backtest, fit, serious = results.backtest, results.fit, faults(results)
    doubts, n_warnings = [], len(results.warnings) - len(results._asides)
    if not results.has_hidden_times and (reason := why_exact_misleads(fit.outbreak, fit.window)):
        doubts.append(f"The model takes the record as exact, which can mislead because {reason}.")
    if results._growth is Growth.TOO_EARLY:
        doubts.append("The record is too short to test the model's assumptions.")
    record = "No earlier forecast was made to test it."
    if backtest is not None:
        held, n = int(backtest.table["held"].sum()), len(backtest.table)
        record = (
            f"Tried earlier in this outbreak, its range held the true number in {held:,} of "
            f"{counted(n, 'forecast')}."
        )
        record += " So few are only a rough guide." * (n < FEW_ORIGINS)
        doubts += ["Simply carrying on recent counts would have done better."] * backtest.baseline_won
    if serious:
        yield "Do not rely on it yet"
    elif doubts or n_warnings or (backtest is not None and backtest.summary["coverage"] < _FEWEST_HELD):
        yield "With caution"
    else:
        yield "It is untested" if backtest is None else "It has passed its checks so far"
    yield from (*serious, record, *doubts)
    if n_warnings:
        yield f"Read the {counted(n_warnings, 'warning').removeprefix('1 ')} under “Before you rely on this”."

"""The answers that only a fit with hidden times can give, and why a report has such a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cilm.attribution.undetected import FOUND, NOT_FOUND, Undetected
from cilm.evaluation import learned
from cilm.evaluation.comparable import exact_fits
from cilm.evaluation.inexact import turned_negative, why_exact_misleads
from cilm.inference.result import Fit
from cilm.model.observation import ACCURACIES
from cilm.reporting import wording
from cilm.reporting.quantities import bound_model
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import decimal, fixed, interval, percent, roughly

VISITS = 20
NAMES = {
    "delay": "delay from onset to detection",
    "latent": "latent period",
    "period": "infectious period",
    "cryptic": "cryptic period",
}


def count(undetected: Undetected, name: str, named: bool = False) -> str:
    median, low, high = undetected.counts.loc[name]
    return interval(median, low, high, fixed, named)


def expected(row: Any, column: str) -> str:
    """A row of `Undetected.finds`. A mean is no whole number, and can lie outside the counts that occurred."""
    low, high = (getattr(row, f"{column}_{end}") for end in ("low", "high"))
    return mean_count(getattr(row, column)) + f" ({fixed(low)} to {fixed(high)})" * bool(low < high)


def mean_count(mean: float) -> str:
    return "0" if mean == 0 else "<0.1" if mean < 0.05 else fixed(mean, int(mean < 10))


def chance(share: float) -> str:
    """Sampled histories support no more digits."""
    return "<1%" if 0 < share < 0.01 else percent(share) if share >= 0.1 else f"{share:.0%}"


def undetected_now(results: Results) -> Iterator[str]:
    if (undetected := results.undetected) is None:
        return
    counts, when = undetected.counts, wording.whole_step(results.fit.window.last, results.outbreak)
    words = results.outbreak.words
    candidates = int((undetected.individuals["status"] == NOT_FOUND).sum())
    if not candidates:
        lines = [f"None in the file: by the window's end, {when}, all had been found or removed."]
    elif undetected.ranked.empty:
        lines = [
            f"None, under this model: at the window's end, {when}, no sampled course of the outbreak has any "
            f"{words.one} latent or infectious that had not been found.{_why_nobody(results.fit)}"
        ]
    else:
        lines = [
            f"At the window's end, {when}, an estimated {count(undetected, 'now', named=True)} of the "
            f"{words.counted(candidates)} that had been neither found nor removed were infected{_stages(undetected)}."
        ]
    gone = {"removed": "removed", "recovered": "past their infectious period"}
    if parts := [f"{count(undetected, name)} {was}" for name, was in gone.items() if counts.at[name, "high"]]:
        lines.append(
            f"In all, {count(undetected, 'total')} had been infected and not found, counting {listing(parts)} by then."
        )
    if counts.at["false_positive", "high"]:
        found = int((undetected.individuals["status"] == FOUND).sum())
        lines.append(
            f"Of the {found:,} taken for cases, an estimated {count(undetected, 'false_positive')} were not infected."
        )
    yield " ".join(lines)
    if not undetected.ranked.empty:
        yield " ".join(_visits(results, undetected))


def _why_nobody(fit: Fit) -> str:
    observation = bound_model(fit).observation
    assert observation is not None
    if fit.outbreak.tests is None:
        return " It assumes that the file lists every case by then." * (fit.outbreak.detected is None)
    if not observation.is_perfect("sensitivity"):
        return ""
    slow = observation.durations["cryptic"].given
    remedy = "" if slow else ", and if a new infection takes time to show, --cryptic"
    return f" It assumes that a test misses no case. If tests can miss, give --sensitivity{remedy}."


def _stages(undetected: Undetected) -> str:
    latent, infectious = (undetected.counts.at[name, "high"] > 0 for name in ("latent", "infectious"))
    if latent and infectious:
        return f": {count(undetected, 'latent')} still latent, and {count(undetected, 'infectious')} past their onset"
    return " and still latent" * bool(latent)


def first_visits(undetected: Undetected) -> Any:
    """The row of `finds` for the visits that the page lists."""
    return list(undetected.finds[undetected.finds["visits"] <= VISITS].itertuples())[-1]


def _visits(results: Results, undetected: Undetected) -> Iterator[str]:
    ranked, row = undetected.ranked, first_visits(undetected)
    names = listing(f"id {each.id} ({chance(each.infected_now)})" for each in ranked.head(3).itertuples())
    among = f"the first {row.visits:,} on the list"
    if not ranked["findable"].any():
        yield f"None of them could be found by a visit yet. The likeliest to be infected, to watch first: {names}."
        yield from [f"Among {among}, on average {expected(row, 'infected')} are infected."] * (row.visits > 1)
    else:
        yield f"Visit first, by their chance of being infected: {names}."
        if row.visits > 1:
            yield (
                f"Among {among}, on average {expected(row, 'infected')} are infected, and visiting them now would "
                f"find {expected(row, 'finds')}. As many visits at random would find {mean_count(row.at_random)}."
            )
    outbreak = results.outbreak
    if (later := outbreak.found > undetected.window.last).any():
        hits = np.isin(ranked["id"].head(row.visits).to_numpy(), outbreak.ids[later]).sum()
        yield (
            f"The file goes on past the window, unseen by the fit: it records {int(later.sum()):,} more as cases, "
            f"{hits:,} of them among {among}."
        )


def quantity_name(quantity: str) -> str:
    """A row of `Results.durations` in words."""
    name, _, part = quantity.partition(".")
    return {"mean": "mean {}", "shape": "shape of the {}", "": "{}"}[part].format(NAMES.get(name, name))


def amount(quantity: str, median: float, low: float, high: float) -> str:
    """A given value has no interval."""
    if np.isnan(low):
        return f"{decimal(100 * median)}%" if quantity in ACCURACIES else decimal(median)
    return interval(median, low, high, percent if quantity in ACCURACIES else roughly)


def assumptions(results: Results) -> Iterator[str]:
    if results.durations is None:
        return
    unit, given = results.outbreak.calendar.unit, []
    for row in results.durations.itertuples():
        if row.Index.endswith(".shape"):
            continue
        name, value = quantity_name(row.Index), amount(row.Index, row.median, row.low, row.high)
        if row.Index not in ACCURACIES:
            value += f" {unit}{'s' * (value != '1')}"
        prior = amount(row.Index, row.prior_median, row.prior_low, row.prior_high)
        if row.verdict == learned.GIVEN:
            given.append(f"the {name} ({value})")
        elif row.verdict == learned.ONLY_PRIOR:
            yield f"The data say almost nothing about the {name}: its estimate, {value}, is only its prior."
        else:
            far = ", so the data disagree with that guess" * (
                not row.prior_low <= row.median <= row.prior_high
            )
            yield f"The {name} is {row.verdict}: {value}, from a prior of {prior}{far}."
    if given:
        yield f"Assumed, and taken as exact: {listing(given)}."
    also = ["a case is infectious until its recorded removal, or else for good"] * (
        results.outbreak.period is None
    )
    also += ["every case is detected in the end, unless removed first"] * (
        results.fit.model.delay is not None
    )
    if also:
        yield f"The model assumes that {', and that '.join(also)}."
    if "sensitivity" in results.fit.draws and (
        turned := turned_negative(results.outbreak, results.fit.window)
    ):
        yield f"In the record, {turned}. The model puts that down to wrong results, and never to recovery."


def why_hidden(results: Results) -> Iterator[str]:
    """For a report on several fits, of which some have hidden times."""
    exact = exact_fits(results.fits)
    hidden = {name: fit for name, fit in results.fits.items() if name not in exact}
    if exact:
        first = next(iter(exact.values()))
        reason = why_exact_misleads(first.outbreak, first.window)
        yield (
            f"{_subject(exact, 'take')} the record as exact"
            f"{f', which can mislead here, because {reason}' * bool(reason)}."
        )
    estimated = [name for name in ACCURACIES if all(name in fit.draws for fit in hidden.values())]
    against = " against the others" * any(fit.choice for fit in hidden.values())
    also = f", and estimate{'s' * (len(hidden) == 1)} the tests' {listing(estimated)}" * bool(estimated)
    yield (
        f"{_subject(hidden, 'treat')} {wording.unknown_times(results.outbreak)} as unknown and the window's end "
        f"as today{also}. No score can rank such a model{against}."
    )


def _subject(fits: dict[str, Fit], verb: str) -> str:
    one = len(fits) == 1
    return f"Model{'s' * (not one)} {listing(map(repr, fits))} {verb}{'s' * one}"

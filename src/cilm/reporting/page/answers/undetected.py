"""In words: who is infected and has not been found, and whom to visit."""

from collections.abc import Iterator

import pandas as pd

from cilm.attribution.undetected import Undetected
from cilm.evaluation.verdicts.forecast import N_NAMED
from cilm.evaluation.verdicts.undetected import VISITS, Assumption, Presence, UndetectedVerdict
from cilm.reporting import wording
from cilm.reporting.page.answers import areas
from cilm.reporting.page.answers.past_risks import caution_on
from cilm.reporting.page.answers.placement import Restated
from cilm.reporting.page.id_links import on_map
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import fixed, interval

_TESTS_MISS_NONE = "It assumes that a test misses no case. If tests can miss, give --sensitivity"
_ASSUMPTIONS = {
    Assumption.EVERY_CASE_LISTED: "It assumes that the file lists every case by then.",
    Assumption.TESTS_MISS_NONE: f"{_TESTS_MISS_NONE}.",
    Assumption.TESTS_MISS_NONE_FROM_ONSET: f"{_TESTS_MISS_NONE}, and if a new infection takes time to show, --cryptic.",
}
_NO_LONGER_INFECTED = {
    "removed": "removed",
    "departed": "gone with their stock",
    "recovered": "past their infectious period",
}
"""The rows of `Undetected.counts` for those who were never found and are now harmless."""


def count(undetected: Undetected, name: str, named: bool = False) -> str:
    """A row of `Undetected.counts`, with its interval."""
    median, low, high = undetected.counts.loc[name]
    return interval(median, low, high, fixed, named)


def is_possible(undetected: Undetected, name: str) -> bool:
    """Whether the interval of a row of `Undetected.counts` reaches above zero. Only flocks have departed."""
    return name in undetected.counts.index and bool(undetected.counts.at[name, "high"])


def expected(row: pd.Series, column: str) -> str:
    """One column of a row of `Undetected.finds`. It is a mean, and so can lie outside the counts that occurred."""
    low, high = row[f"{column}_low"], row[f"{column}_high"]
    mean = wording.mean_count(row[column])
    return f"{mean} ({fixed(low)} to {fixed(high)})" if low < high else mean


def who_is_undetected(results: Results) -> Iterator[str]:
    """Paragraphs on how many there are, on whom to visit, and on what the file shows of them later."""
    verdict, undetected = results.verdicts.undetected, results.undetected
    if verdict is None or undetected is None:
        return
    how_many = " ".join([*_how_many_now(verdict, undetected, results), *_other_counts(verdict, undetected)])
    yield Restated(how_many) if verdict.answer is Presence.SOME else how_many
    if verdict.first_visits is None:
        return
    if (noun := results.forecast.area_noun) is not None:
        searches = areas.searches(undetected, verdict.first_visits, verdict.can_be_found, noun)
        yield " ".join([*searches, *areas.caution(results)])
    else:
        caution = caution_on(undetected.ranked["infected_now"].head(VISITS), results)
        yield Restated(" ".join([*_visits(verdict, undetected, verdict.first_visits), *caution]))
        yield from _later_record(verdict, verdict.first_visits)


def _how_many_now(verdict: UndetectedVerdict, undetected: Undetected, results: Results) -> Iterator[str]:
    words = results.outbreak.words
    when = wording.whole_step(results.fit.window.last, results.outbreak)
    match verdict.answer:
        case Presence.ALL_ACCOUNTED_FOR:
            or_empty = ", or were empty" if verdict.n_empty else ""
            yield f"None in the file: by the window's end, {when}, all had been found or removed{or_empty}."
        case Presence.NONE_SAMPLED:
            yield (
                f"None, under this model: at the window's end, {when}, no sampled course of the outbreak has any "
                f"{words.one} latent or infectious that had not been found."
            )
            if verdict.assumption is not None:
                yield _ASSUMPTIONS[verdict.assumption]
        case Presence.SOME:
            there = "" if results.outbreak.flocks is None else "were stocked and "
            yield (
                f"At the window's end, {when}, an estimated {count(undetected, 'now', named=True)} of the "
                f"{words.counted(verdict.n_candidates)} that {there}had been neither found nor removed were "
                f"infected{_stages(undetected)}."
            )


def _stages(undetected: Undetected) -> str:
    """The end of a sentence, which says how many of the undetected are still latent."""
    if not is_possible(undetected, "latent"):
        return ""
    if not is_possible(undetected, "infectious"):
        return " and still latent"
    return f": {count(undetected, 'latent')} still latent, and {count(undetected, 'infectious')} past their onset"


def _other_counts(verdict: UndetectedVerdict, undetected: Undetected) -> Iterator[str]:
    parts = [
        f"{count(undetected, name)} {state}"
        for name, state in _NO_LONGER_INFECTED.items()
        if is_possible(undetected, name)
    ]
    if parts:
        total = count(undetected, "total")
        yield f"In all, {total} had been infected and not found, counting {listing(parts)} by then."
    if is_possible(undetected, "false_positive"):
        yield (
            f"Of the {verdict.n_found:,} taken for cases, an estimated {count(undetected, 'false_positive')} were not "
            "infected."
        )


def _visits(verdict: UndetectedVerdict, undetected: Undetected, first: pd.Series) -> Iterator[str]:
    top = undetected.ranked.head(N_NAMED)
    names = listing(f"id {on_map(row.id)} ({wording.chance(row.infected_now)})" for row in top.itertuples())
    listed = f"the first {first['visits']:,.0f} on the list"
    infected = f"Among {listed}, on average {expected(first, 'infected')} are infected"
    if verdict.can_be_found:
        yield f"Visit first, by their chance of being infected: {names}."
        if first["visits"] > 1:
            yield f"{infected}, and visiting them now would find {expected(first, 'finds')}."
            yield f"As many visits at random would find {wording.mean_count(first['at_random'])}."
    else:
        yield f"None of them could be found by a visit yet. The likeliest to be infected, to watch first: {names}."
        if first["visits"] > 1:
            yield f"{infected}."


def _later_record(verdict: UndetectedVerdict, first: pd.Series) -> Iterator[str]:
    if (later := verdict.later) is not None:
        yield (
            f"The file goes on past the window, unseen by the fit: it records {later.n_cases:,} more as cases, "
            f"{later.n_listed:,} of them among the first {first['visits']:,.0f} on the list."
        )

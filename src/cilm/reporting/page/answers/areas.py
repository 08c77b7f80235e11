"""In words: where to look and what is at risk, when results are by cell or area."""

from collections.abc import Iterator

import pandas as pd

from cilm.attribution.undetected import Undetected
from cilm.evaluation.verdicts.forecast import HIGH_RISK, N_NAMED, Priority
from cilm.evaluation.verdicts.undetected import SLIGHT
from cilm.reporting import wording
from cilm.reporting.page.answers.past_risks import caution_on
from cilm.reporting.page.answers.placement import Restated
from cilm.reporting.page.id_links import on_map
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import counted

_SHARE_WATCHED = 0.5
"""An answer says how many areas hold this share of the expected cases."""


def where_to_look(results: Results, noun: str) -> Iterator[str]:
    """The headline on which areas to search or watch first, and then their chances."""
    verdict, forecast = results.verdicts.priority, results.forecast
    names = [on_map(each, str(each).removeprefix(f"{noun} ")) for each in verdict.ids]
    named = f"{wording.plural(noun, names)} {listing(names)}"
    chances = "The chance" if len(names) == 1 else "Their chances"
    match verdict.answer:
        case Priority.WITHHELD:
            yield wording.CANNOT_SAY
            yield f"Each {noun}'s risk rests on those estimates."
        case Priority.VISIT_SUSPECTS | Priority.WATCH_SUSPECTS:
            yield f"{'Search' if verdict.answer is Priority.VISIT_SUSPECTS else 'Watch'} {named} first"
            yield (
                f"{chances} of holding at least one infected {results.outbreak.words.one} that has not been found: "
                f"{listing(map(wording.chance, verdict.chances))}."
            )
            assert results.undetected is not None
            yield _how_widely(results.undetected.individuals, noun, "such infections")
        case Priority.NO_RISK:
            yield "Nowhere in particular"
            yield f"The forecast has no new {forecast.case_noun} in any {noun}."
        case Priority.WATCH_AT_RISK:
            yield f"Watch {named} first"
            yield (
                f"{chances} of at least one new {forecast.case_noun} in {wording.horizon(forecast, results.outbreak)}: "
                f"{listing(wording.forecast_chance(each, forecast) for each in verdict.chances)}."
            )
            yield _how_widely(forecast.risk, noun, f"new {forecast.case_noun}s")
        case _:
            yield "Nowhere in particular"
            yield f"No {noun} has as much as a {SLIGHT:.0%} chance of a new {forecast.case_noun} in the forecast."
    if names:
        yield from caution(results)


def caution(results: Results) -> Iterator[str]:
    """Any caution from the track record, which scores each area's chance of at least one case."""
    yield from caution_on(results.forecast.risk["risk"], results)


def _how_widely(table: pd.DataFrame, noun: str, what: str) -> str:
    """A sentence on how many areas it takes to hold half of a table's `expected`."""
    so_far = table["expected"].sort_values(ascending=False).cumsum()
    n_areas = int((so_far < _SHARE_WATCHED * so_far.iloc[-1]).sum()) + 1
    return f"At least half of all {what} are expected in {n_areas:,} of the {counted(len(table), noun)}."


def what_is_at_risk(results: Results, noun: str) -> Iterator[str]:
    """How many areas are at high risk in the forecast, and which expect most cases."""
    verdict, forecast = results.verdicts.risk, results.forecast
    if not verdict.n_at_risk:
        return
    areas, forecasts = (
        counted(len(forecast.risk), noun),
        counted(forecast.n_simulations, "simulated forecast"),
    )
    if not verdict.n_ever_infected:
        yield f"None of the {areas} had a new {forecast.case_noun} in any of the {forecasts}."
        return
    some = f"{verdict.n_high_risk:,}" if verdict.n_high_risk else "none"
    yield f"Of the {areas}, {some} had a new {forecast.case_noun} in {HIGH_RISK:.0%} or more of the {forecasts}."
    yield Restated(forecast.name_highest_risks(N_NAMED, written=on_map))
    yield from caution(results)


def searches(undetected: Undetected, first: pd.Series, can_be_found: bool, noun: str) -> Iterator[str]:
    """Which areas are expected to hold most of the undetected. `first` is a row of `Undetected.finds`."""
    top = undetected.ranked.head(N_NAMED)
    names = listing(f"{on_map(row.id)} ({wording.expected_count(row.expected)})" for row in top.itertuples())
    yield f"Most are expected in {names}."
    if first["visits"] > 1:
        yield (
            f"The first {counted(int(first['visits']), noun)} on the list are expected to hold "
            f"{wording.mean_count(first['infected'])} of them."
        )
    if can_be_found:
        yield (
            f"A search of every host there would find {wording.mean_count(first['finds'])} now, against "
            f"{wording.mean_count(first['at_random'])} in as many {noun}s at random."
        )
    else:
        yield "No search could find them yet."

"""In words: how many cases there are and will be, who is at risk, and where to look."""

from collections.abc import Iterator

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.forecast import HIGH_RISK, N_NAMED, Outlook, Priority, PriorityVerdict
from cilm.evaluation.verdicts.undetected import SLIGHT, VISITS
from cilm.reporting import wording
from cilm.reporting.page.answers import areas
from cilm.reporting.page.answers.past_risks import caution_on
from cilm.reporting.page.answers.placement import Folded, Restated, restated
from cilm.reporting.page.id_links import on_map
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.simulation.combination_words import describe_combination
from cilm.simulation.predict import BASELINE, Prediction
from cilm.text.wording import counted, fixed, interval

_WILL_BE = {
    "detections": "to be reported",
    "first positives": "to be found by tests",
    "onsets": "to show first signs",
}
"""What becomes of a case that enters each kind of record, as `Prediction.recorded` names it."""


def how_many(results: Results) -> Iterator[str]:
    """The headline on new infections, their range, the cases that will be reported in that time, and those so far."""
    verdict = results.verdicts.outlook
    median, low, high = verdict.n_new
    noun = f"new {results.forecast.case_noun}"
    ahead = f"in {wording.horizon(results.forecast, results.outbreak)}"
    match verdict.answer:
        case Outlook.WITHHELD:
            yield wording.CANNOT_SAY
        case Outlook.ONLY_A_RANGE:
            yield f"From {low:,.0f} to {counted(round(high), noun)} {ahead}"
            yield "So early, these numbers rest on assumptions as much as on the record, and may well change."
        case Outlook.NONE:
            yield f"No {noun}s {ahead}"
        case Outlook.PROBABLY_NONE:
            yield f"Probably no {noun}s {ahead}"
        case Outlook.SOME:
            headline = f"{counted(round(median), noun)} {ahead}"
            yield f"About {headline}" if verdict.n_new.is_uncertain else headline
    if verdict.answer in (Outlook.SOME, Outlook.PROBABLY_NONE) and verdict.n_new.is_uncertain:
        yield f"It could well be from {low:,.0f} to {high:,.0f}."
    is_qualified = results.forecast.has_response or results.forecast.removals.preventive > 0
    if verdict.answer is not Outlook.WITHHELD:
        if is_qualified:
            yield f"That is with {results.forecast.baseline_name}."
        yield from _to_be_reported(results)
    yield _so_far(results)


def _to_be_reported(results: Results) -> Iterator[str]:
    """With hidden times, what the record will show over the same steps."""
    forecast = results.forecast
    if not forecast.foresees_records:
        return
    cases, will_be = Estimate.of_total(forecast, BASELINE, "detected"), _WILL_BE[forecast.recorded]
    if not cases.high:
        yield f"Expect no cases {will_be} in that time."
        return
    if results.verdicts.outlook.answer is Outlook.ONLY_A_RANGE and cases.is_uncertain:
        number = f"from {cases.low:,.0f} to {counted(round(cases.high), 'case')}"
    else:
        number = wording.many(interval(*cases, fixed), "case")
    yield f"Expect {number} {will_be} in that time."
    yield Folded(
        f"The cases {will_be} include those who are infected already. The new infections include those who will be "
        "found later, or never."
    )


def _so_far(results: Results) -> str:
    outbreak, verdicts = results.outbreak, results.verdicts
    when = f"{wording.by(outbreak).capitalize()} {wording.whole_step(results.fit.window.last, outbreak)}"
    known = f"{when}, {outbreak.words.counted(verdicts.outlook.n_recorded)} had been"
    if verdicts.outlook.answer is Outlook.WITHHELD:
        return f"{known} recorded as infected. For the same reason, the rest and the next are not estimated."
    if verdicts.undetected is None:
        median, low, high = verdicts.growth.trend.live
        return f"{known} infected. Of those, {interval(median, low, high, fixed)} could still pass it on."
    unfound = verdicts.undetected.n_infected
    if unfound.high:
        return f"{known} found infected, and an estimated {interval(*unfound, fixed)} more were infected but not found."
    return f"{known} found infected. By this model, it is unlikely that any more were infected then."


def where_to_look(results: Results) -> Iterator[str]:
    """The headline on whom to visit or watch first, and then their chances."""
    if (noun := results.forecast.area_noun) is not None:
        yield from areas.where_to_look(results, noun)
        return
    verdict, forecast, words = results.verdicts.priority, results.forecast, results.outbreak.words
    named = f"{words.one if len(verdict.ids) == 1 else words.many} {listing(map(on_map, verdict.ids))}"
    their_chances = "The chance" if len(verdict.ids) == 1 else "Their chances"
    match verdict.answer:
        case Priority.WITHHELD:
            yield wording.CANNOT_SAY
            yield f"Each {words.one}'s chance of infection rests on those estimates."
        case Priority.VISIT_SUSPECTS | Priority.WATCH_SUSPECTS:
            yield f"{'Visit' if verdict.answer is Priority.VISIT_SUSPECTS else 'Watch'} {named} first"
            yield f"{their_chances} of being infected already: {listing(map(wording.chance, verdict.chances))}."
            if verdict.answer is Priority.WATCH_SUSPECTS:
                yield "A visit could not show it yet."
            yield from _rest_of_list(verdict, results)
            assert results.undetected is not None
            yield from caution_on(results.undetected.ranked["infected_now"].head(VISITS), results)
        case Priority.NO_RISK:
            yield "Nowhere in particular"
            yield f"The forecast infects no {words.one}."
        case Priority.ONLY_SLIGHT_RISKS:
            yield "Nowhere in particular"
            yield f"No {words.one} has as much as a {SLIGHT:.0%} chance of infection in the forecast."
        case Priority.ONLY_NEW_STOCK:
            yield "Nowhere in particular, yet"
            yield f"Only empty {words.many}, once restocked, have as much as a {SLIGHT:.0%} chance of infection."
        case Priority.WATCH_AT_RISK:
            yield f"Watch {named} first"
            yield (
                f"{their_chances} of infection in {wording.horizon(forecast, results.outbreak)}: "
                f"{listing(wording.forecast_chance(each, forecast) for each in verdict.chances)}."
            )
            if verdict.n_tied > N_NAMED:
                yield f"The highest chance is shared by {words.counted(verdict.n_tied)}."
            yield from caution_on(verdict.chances, results)


def _rest_of_list(verdict: PriorityVerdict, results: Results) -> Iterator[str]:
    unfound = results.verdicts.undetected
    assert unfound is not None and unfound.first_visits is not None
    first = unfound.first_visits
    if first["visits"] > len(verdict.ids):
        yield (
            f"Among the first {first['visits']:,.0f} on the list, expect {wording.mean_count(first['infected'])} to "
            "be infected."
        )


def what_happens_next(results: Results) -> Iterator[str]:
    """The forecast's totals, what it assumes, and what the file records for its steps."""
    forecast, unit = results.forecast, results.outbreak.calendar.unit
    if not results.verdicts.risk.n_at_risk:
        yield (
            f"No more {forecast.case_noun}s among those in the file: by the end of the window, all have been infected "
            "or removed. That says nothing of anyone who is not listed."
        )
        return
    new = wording.many(wording.total(forecast, BASELINE, "cases", named=True), f"new {forecast.case_noun}")
    found_or_not = ", whether found or not" if forecast.has_hidden_times else ""
    yield Restated(
        f"Expect {new} in the {counted(len(forecast.curve), unit)} after the window, "
        f"{wording.span(forecast.window, results.outbreak)}{found_or_not}."
    )
    if forecast.foresees_records:
        when = "in that time" if forecast.surveyed_steps is None else "at the file's surveys in that time"
        yield Restated(
            f"Expect {predicted_record(forecast)} {when}, counting those who are infected already."
        )
    yield _course_of_transmission(results)
    if forecast.has_response:
        yield f"This is with {forecast.describe_baseline(results.outbreak.words)}."
    yield from forecast.assumptions

    n_recorded, n_steps, _ = forecast.coverage()
    if n_steps > forecast.count_untested_steps():
        when = "that time" if n_steps == len(forecast.curve) else f"the first {counted(n_steps, unit)}"
        seen = f"{n_recorded:,}"
        if forecast.has_hidden_times:
            seen = counted(n_recorded, forecast.recorded.removesuffix("s"))
        yield f"The record, which the fit did not see, has {seen} in {when}."
    yield from describe_combination(forecast)


def _course_of_transmission(results: Results) -> str:
    """What the model takes for granted about the pace of spread in the forecast."""
    models = [fit.model for fit in results.fit.forecasters]
    if any(model.drift for model in models):
        return "The model allows for the pace to change."
    if any(model.spark_drift for model in models):
        return (
            "The model assumes that spread stays as fitted, and allows for infection from outside to change."
        )
    return "The model assumes that transmission stays as fitted."


def predicted_record(prediction: Prediction) -> str:
    """The baseline's total of what can be held against the record, such as "12 (5 to 20) detections"."""
    total = wording.total(prediction, BASELINE, prediction.recorded_total)
    return wording.many(total, prediction.recorded.removesuffix("s"))


def who_is_at_risk(results: Results) -> Iterator[str]:
    """How many are at high risk in the forecast, and who are at the highest."""
    if (noun := results.forecast.area_noun) is not None:
        yield from areas.what_is_at_risk(results, noun)
        return
    verdict, forecast = results.verdicts.risk, results.forecast
    if not verdict.n_at_risk:
        return
    at_risk = results.outbreak.words.counted(verdict.n_at_risk)
    if results.outbreak.flocks is not None:
        at_risk += " that have stock at risk in the forecast"
        infected = "newly infected"
    elif forecast.has_hidden_times:
        at_risk += " that may still be uninfected"
        infected = "newly infected"
    else:
        at_risk += " still uninfected"
        infected = "infected"
    forecasts = counted(forecast.n_simulations, "simulated forecast")
    if not verdict.n_ever_infected:
        yield f"None of the {at_risk} was {infected} in any of the {forecasts}."
        return
    if verdict.n_high_risk == 0:
        some_were = "none was"
    elif verdict.n_high_risk == 1:
        some_were = "1 was"
    elif verdict.n_high_risk == verdict.n_at_risk:
        some_were = "all were"
    else:
        some_were = f"{verdict.n_high_risk:,} were"
    yield f"Of the {at_risk}, {some_were} {infected} in {HIGH_RISK:.0%} or more of the {forecasts}."
    yield Restated(forecast.name_highest_risks(N_NAMED, written=on_map))
    if verdict.may_be_infected_already:
        yield "This is on top of any chance that they are infected already."
    yield from restated(caution_on(forecast.risk["risk"], results))

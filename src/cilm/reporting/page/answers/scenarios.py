"""In words: what the scenarios would do, and which comes out best."""

from collections.abc import Iterator

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.scenarios import Action, ScenarioVerdict, has_scenarios
from cilm.reporting import model_wording, wording
from cilm.reporting.results import Results
from cilm.reporting.wording import total
from cilm.runtime.errors import listing
from cilm.simulation.predict import BASELINE, Prediction
from cilm.simulation.tally import RECENT
from cilm.text.wording import amount, counted

_RANKED = (Action.AVERTS_MOST, Action.GUARDS_AGAINST_FLARE_UP, Action.NONE_HELPS, Action.COSTS_LEAST)
"""The answers that rest on which scenarios were tried."""


def more_control(results: Results) -> Iterator[str]:
    """A paragraph on the outcome of each scenario. Of a range, only the two ends are given."""
    forecast = results.forecast
    if not has_scenarios(forecast):
        return
    noun = forecast.case_noun
    within_ranges = {
        name for each in forecast.ranges.values() for name in list(each.scenarios.values())[1:-1]
    }
    baseline = forecast.baseline_name if forecast.has_response else "nothing added"
    outcomes = [wording.many(total(forecast, BASELINE, "cases"), f"new {noun}"), *_effort(results, BASELINE)]
    yield f"With {baseline}: {listing(outcomes)}."
    for name in forecast.controls:
        if name not in within_ranges:
            outcomes = [wording.many(total(forecast, name, "cases"), noun), *_effort(results, name)]
            yield f"{_measures(results, name)}: {listing(outcomes)}."
    if within_ranges:
        yield "The values between the ends of a range are under “What if?”."
    if forecast.has_hidden_times and results.fit.model.alarm:
        followed = model_wording.alarm_follows(results.fit)
        yield f"The alarm follows {followed}, so removing them lowers it, which can add infections."


def _measures(results: Results, name: str) -> str:
    """What a scenario does, as the start of a sentence."""
    return wording.capitalised(results.forecast.describe_measures(name, results.outbreak.words))


def _effort(results: Results, name: str) -> list[str]:
    """Phrases for what a scenario takes: its culls, its vaccinations and its backlog."""
    forecast, words = results.forecast, results.outbreak.words
    parts = []
    if forecast.culls_in(name):
        parts.append(f"{total(forecast, name, 'culls')} {words.cull.done} in rings")
    if forecast.vaccinates_in(name):
        parts.append(f"{total(forecast, name, 'vaccinated')} {words.vaccinate.done}")
    if "backlog_high" in forecast.totals and forecast.totals.at[name, "backlog_high"]:
        parts.append(f"a backlog of {total(forecast, name, 'backlog')} at its longest")
    return parts


def what_to_do(results: Results) -> Iterator[str]:
    """The headline on which scenario to choose, and then its grounds."""
    verdict, noun = results.verdicts.scenarios, results.forecast.case_noun
    ahead = wording.horizon(results.forecast, results.outbreak)
    match verdict.answer:
        case Action.NONE_COMPARED:
            yield "No measures were compared"
            yield "Name yours with --control, and price them with --costs."
        case Action.WITHHELD:
            yield wording.CANNOT_SAY
            yield "What a measure would avert rests on the forecast."
        case Action.TOO_EARLY:
            yield "Too early to compare measures"
            yield f"None is likely to show its worth in {ahead}."
            yield f"To see what each would do in a typical outbreak, give --steps {RECENT}."
        case Action.NOTHING_TO_AVERT:
            yield "The model sees nothing to avert"
            yield f"It expects no new {noun}s in {ahead}, with or without more control."
        case Action.NONE_HELPS:
            yield f"No measure is likely to avert {wording.article(noun)} in {ahead}"
            if verdict.horizon_is_short:
                yield "A measure can also take longer than that to tell."
        case Action.GUARDS_AGAINST_FLARE_UP:
            yield from _guards_against_flare_up(verdict, results, ahead)
        case Action.AVERTS_MOST:
            yield from _averts_most(verdict, results, ahead)
        case Action.COSTS_LEAST:
            yield from _costs_least(verdict, results, ahead)
    if results.illustrative and verdict.answer in _RANKED:
        unlimited = "" if results.forecast.queues_in(BASELINE) else ", with no limit on teams"
        yield f"These are only examples{unlimited}: give your own with --control."
    if verdict.may_change:
        yield "So early, the comparison may well change."


def _named(scenario: str, forecast: Prediction) -> str:
    if scenario != BASELINE:
        return f"“{scenario}”"
    return forecast.baseline_name if forecast.has_response else "adding nothing"


def _guards_against_flare_up(verdict: ScenarioVerdict, results: Results, ahead: str) -> Iterator[str]:
    forecast = results.forecast
    guards = "guards best" if len(forecast.controls) > 1 else "guards"
    at_most = counted(int(Estimate.of_total(forecast, verdict.best, "averted").high), forecast.case_noun)
    yield f"{_named(verdict.best, forecast)} {guards} against a flare-up"
    yield f"{_measures(results, verdict.best)}."
    yield f"It more likely than not changes nothing in {ahead}, but could avert as many as {at_most}."
    yield "Costs are not counted."


def _averts_most(verdict: ScenarioVerdict, results: Results, ahead: str) -> Iterator[str]:
    forecast, best = results.forecast, verdict.best
    if verdict.alike:
        yield f"{_named(best, forecast)} is among those that avert most"
    elif len(forecast.controls) > 1:
        yield f"{_named(best, forecast)} averts most, of {len(forecast.controls):,} tried"
    else:
        yield f"{_named(best, forecast)} would help"
    yield f"{_measures(results, best)}."
    averts = f"It averts {wording.many(total(forecast, best, 'averted'), forecast.case_noun)} in {ahead}"
    if forecast.has_response:
        averts += f", against {forecast.baseline_name}"
    effort = _effort(results, best)
    if effort and _effort(results, BASELINE):
        yield f"{averts}. With that response's own work, there would be {listing(effort)}."
    else:
        yield f"{averts}, with {listing(effort)}." if effort else f"{averts}."
    if verdict.culls_exceed_averted:
        the = "The extra" if forecast.culls_in(BASELINE) else "The"
        yield (
            f"{the} {results.outbreak.words.cull.done} include some already infected, and outnumber the "
            f"{forecast.case_noun}s averted."
        )
    if verdict.alike:
        avert = "averts" if len(verdict.alike) == 1 else "avert"
        yield f"{listing((_named(name, forecast) for name in verdict.alike), 3)} {avert} about as many."
    yield "Costs are not counted: give --costs to weigh them."


def _costs_least(verdict: ScenarioVerdict, results: Results, ahead: str) -> Iterator[str]:
    forecast, best = results.forecast, verdict.best
    totals = forecast.totals
    if verdict.alike:
        headline = f"{_named(best, forecast)} and {_named(verdict.against, forecast)} cost about the same"
    else:
        headline = f"{_named(best, forecast)} costs least"
    period = f"Over {ahead}"
    if verdict.horizon_is_short:
        headline += f" over {ahead}"
        period = "In that time"
    yield wording.capitalised(headline)
    if best != BASELINE:
        yield f"{_measures(results, best)}."
    yield (
        f"{period}, {_named(best, forecast)} costs {amount(totals.at[best, 'cost_mean'])} on average, against "
        f"{amount(totals.at[verdict.against, 'cost_mean'])} for {_named(verdict.against, forecast)}."
    )
    yield (
        f"Its chance of being the cheapest of the {len(totals):,}, with ties shared, is "
        f"{forecast.describe_chance(totals.at[best, 'chance_best'])}."
    )
    if best != BASELINE and (averted := totals.at[best, "averted_median"]) > 0:
        yield f"It averts about {counted(round(averted), forecast.case_noun)}."
    if verdict.horizon_is_short:
        yield "The outbreak may well go on after that, so this favours doing less: try more --steps."
    if verdict.is_unpriced:
        yield "Some of its measures have no price, and count as free."

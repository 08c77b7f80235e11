"""In words: what the scenarios would do, and which comes out best."""

from collections.abc import Iterator

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts.scenarios import Action, ScenarioVerdict, has_scenarios
from cilm.reporting import model_wording, wording
from cilm.reporting.page.answers.placement import Folded, Restated
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.simulation.averages import Averages, as_percentages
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
    averages = Averages(forecast.totals)

    def outcomes(name: str, noun: str) -> str:
        return listing([wording.many(averages.with_interval(name, "cases"), noun), *_effort(results, name)])

    yield Restated(f"On average, with {forecast.baseline_name}: {outcomes(BASELINE, f'new {noun}')}.")
    for name in forecast.controls:
        if name not in within_ranges:
            yield Restated(f"{_measures(results, name)}: {outcomes(name, noun)}.")
    if averages.is_skewed:
        median = forecast.totals.at[BASELINE, "cases_median"]
        yield Restated(
            f"The worst epidemics pull these averages up. The forecast's {median:,.0f} is the middle outcome."
        )
    if within_ranges:
        yield Restated("The values between the ends of a range are in scenarios.csv.")
    if forecast.has_hidden_times and results.fit.model.alarm:
        followed = model_wording.alarm_follows(results.fit)
        yield f"The alarm follows {followed}, so removing them lowers it, which can add infections."


def _measures(results: Results, name: str) -> str:
    """What a scenario does, as the start of a sentence."""
    return wording.capitalised(results.forecast.describe_measures(name, results.outbreak.words))


def _effort(results: Results, name: str) -> list[str]:
    """Phrases for what a scenario takes: its mean culls and vaccinations, and any usual backlog."""
    forecast, words = results.forecast, results.outbreak.words
    averages, parts = Averages(forecast.totals), []
    if forecast.culls_in(name):
        parts.append(f"{averages.with_interval(name, 'culls')} {words.cull.done} in rings")
    if forecast.vaccinates_in(name):
        parts.append(f"{averages.with_interval(name, 'vaccinated')} {words.vaccinate.done}")
    if "backlog_median" in forecast.totals and forecast.totals.at[name, "backlog_median"]:
        parts.append(f"a backlog of {wording.total(forecast, name, 'backlog')} at its longest")
    return parts


def what_to_do(results: Results) -> Iterator[str]:
    """The headline on which scenario to choose, and then its grounds."""
    verdict, noun = results.verdicts.scenarios, results.forecast.case_noun
    ahead = wording.horizon(results.forecast, results.outbreak)
    match verdict.answer:
        case Action.NONE_COMPARED:
            yield "No measures were compared"
            yield Folded("Name yours with --control, and price them with --costs.")
        case Action.WITHHELD:
            yield wording.CANNOT_SAY
            yield "What a measure would avert rests on the forecast."
        case Action.TOO_EARLY:
            yield "Too early to compare measures"
            yield f"None is likely to show its worth in {ahead}."
            yield Folded(f"To see what each would do in a typical outbreak, give --steps {RECENT}.")
        case Action.NOTHING_TO_AVERT:
            yield "The model sees nothing to avert"
            yield f"It expects no new {noun}s in {ahead}, with or without more control."
        case Action.NONE_HELPS:
            yield f"No measure is likely to avert {wording.article(noun)} in {ahead}"
            if verdict.horizon_is_short:
                yield "A measure can also take longer than that to tell."
        case Action.TOO_FEW_SIMULATIONS:
            yield "No measure has been shown to help"
            yield f"What each seems to avert in {ahead} could be luck. A longer calculation may tell."
            yield Folded("The simulations are too few to compare the measures: give more --simulations.")
        case Action.GUARDS_AGAINST_FLARE_UP:
            yield from _guards_against_flare_up(verdict, results, ahead)
        case Action.AVERTS_MOST:
            yield from _averts_most(verdict, results, ahead)
        case Action.COSTS_LEAST:
            yield from _costs_least(verdict, results, ahead)
    if results.illustrative and verdict.answer in _RANKED:
        unlimited = "" if results.forecast.queues_in(BASELINE) else ", with no limit on teams"
        yield f"The measures are only examples{unlimited}."
        yield Folded("Give your own measures with --control.")
    if verdict.may_change:
        yield "So early, the comparison may well change."


def named(scenario: str, forecast: Prediction) -> str:
    """A scenario, or the baseline, as a sentence names it."""
    if scenario != BASELINE:
        return f"“{scenario}”"
    return (
        forecast.baseline_name if forecast.has_response or forecast.removals.preventive else "adding nothing"
    )


def _guards_against_flare_up(verdict: ScenarioVerdict, results: Results, ahead: str) -> Iterator[str]:
    forecast = results.forecast
    is_clear_best = len(forecast.controls) > 1 and not (verdict.alike or verdict.unresolved)
    at_most = counted(int(Estimate.of_total(forecast, verdict.best, "averted").high), forecast.case_noun)
    yield f"{named(verdict.best, forecast)} {'guards best' if is_clear_best else 'guards'} against a flare-up"
    yield f"{_measures(results, verdict.best)}."
    yield f"It more likely than not averts none in {ahead}, but could avert as many as {at_most}."
    yield from _rivals(verdict, forecast)
    yield from _what_is_not_counted(verdict, results)


def _averts_most(verdict: ScenarioVerdict, results: Results, ahead: str) -> Iterator[str]:
    forecast, best = results.forecast, verdict.best
    totals = forecast.totals
    yield _headline_on_averting(verdict, forecast)
    yield f"{_measures(results, best)}."
    # A share, since a mean number would stand beside the forecast's median and seem to disagree with it.
    share = wording.chance(totals.at[best, "averted_mean"] / totals.at[BASELINE, "cases_mean"])
    averts = f"On average it averts {share} of the new {forecast.case_noun}s"
    work = list(_added_work(results, best))
    yield f"{averts}, with {listing(work)}." if work else f"{averts}."
    averted = wording.many(Averages(totals).with_interval(best, "averted"), forecast.case_noun)
    yield Folded(f"On average it averts {averted} in {ahead}, against {forecast.baseline_name}.")
    fewest = as_percentages(totals["chance_fewest_cases"])[best]
    yield Folded(f"With ties shared, it has the fewest in {fewest} of simulations.")
    yield from _rivals(verdict, forecast)
    yield from _what_is_not_counted(verdict, results)


def _headline_on_averting(verdict: ScenarioVerdict, forecast: Prediction) -> str:
    """It must not read as advice to cull, where the culls would outnumber the cases that they avert."""
    best = named(verdict.best, forecast)
    if verdict.loses_fewer is not None:
        averts = "is among those that avert most" if verdict.alike or verdict.unresolved else "averts most"
        return f"{best} {averts}, but {named(verdict.loses_fewer, forecast)} loses fewer"
    if verdict.alike or verdict.unresolved:
        return f"{best} is among those that avert most"
    if len(forecast.controls) > 1:
        return f"{best} averts most, of {len(forecast.controls):,} tried"
    return f"{best} would help"


def _added_work(results: Results, name: str) -> Iterator[str]:
    """Phrases for the mean culls and vaccinations that a scenario adds to those of the baseline."""
    words, averages = results.outbreak.words, Averages(results.forecast.totals)
    for quantity, done in (("culls", words.cull.done), ("vaccinated", words.vaccinate.done)):
        if (added := round(averages.gap(name, BASELINE, quantity))) > 0:
            more = " more" if averages.table.at[BASELINE, quantity] else ""
            yield f"{added:,}{more} {words.one if added == 1 else words.many} {done}"


def _rivals(verdict: ScenarioVerdict, forecast: Prediction) -> Iterator[str]:
    if verdict.alike:
        avert = "averts" if len(verdict.alike) == 1 else "avert"
        yield f"{listing((named(name, forecast) for name in verdict.alike), 3)} {avert} about as many."
    yield from _unresolved(verdict, forecast)


def _unresolved(verdict: ScenarioVerdict, forecast: Prediction) -> Iterator[str]:
    if verdict.unresolved:
        rivals = listing((named(name, forecast) for name in verdict.unresolved), 3)
        yield f"Its lead over {rivals} could be luck."
        yield Folded(f"The simulations are too few to be sure that it beats {rivals} on average.")


def _what_is_not_counted(verdict: ScenarioVerdict, results: Results) -> Iterator[str]:
    """That the ranking ignores culls and costs, and which scenario is best if the culls do count."""
    forecast, culled = results.forecast, results.outbreak.words.cull.done
    if verdict.loses_fewer is not None:
        averages = Averages(forecast.totals)
        yield (
            f"Counting the uninfected that are {culled} too, it loses {averages.text(verdict.best, 'lost')} in all, "
            f"against {averages.text(verdict.loses_fewer, 'lost')} for {named(verdict.loses_fewer, forecast)}."
        )
        if averages.table.at[verdict.best, "culls"] > averages.table.at[verdict.best, "lost"]:
            yield f"That is fewer than are {culled}, as it leaves out those infected already."
    elif any(map(forecast.culls_in, forecast.curves)):
        yield f"This ranking ignores how many are {culled}."
    yield "Costs are not counted."
    yield Folded("To weigh costs, give --costs.")


def _costs_least(verdict: ScenarioVerdict, results: Results, ahead: str) -> Iterator[str]:
    forecast, best = results.forecast, verdict.best
    totals = forecast.totals
    if verdict.alike:
        headline = f"{named(best, forecast)} and {named(verdict.against, forecast)} cost about the same"
    elif verdict.unresolved:
        headline = f"{named(best, forecast)} is among those that cost least"
    else:
        headline = f"{named(best, forecast)} costs least"
    period = f"Over {ahead}"
    if verdict.horizon_is_short:
        headline += f" over {ahead}"
        period = "In that time"
    yield wording.capitalised(headline)
    if best != BASELINE:
        yield f"{_measures(results, best)}."
    yield (
        f"{period}, {named(best, forecast)} costs {amount(totals.at[best, 'cost_mean'])} on average, against "
        f"{amount(totals.at[verdict.against, 'cost_mean'])} for {named(verdict.against, forecast)}."
    )
    yield Folded(
        f"With ties shared, it is the cheapest of the {len(totals):,} in "
        f"{as_percentages(totals['chance_best'])[best]} of simulations."
    )
    yield from _unresolved(verdict, forecast)
    if forecast.difference(best).is_clearly_less:
        averted = wording.many(Averages(totals).text(best, "averted"), forecast.case_noun)
        yield Folded(f"On average it averts {averted}.")
    if verdict.horizon_is_short:
        yield "The outbreak may well go on after that, so this favours doing less."
        yield Folded("To look further ahead, give more --steps.")
    if verdict.is_unpriced:
        yield "Some of its measures have no price, and count as free."

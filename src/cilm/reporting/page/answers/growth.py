"""In words: whether the outbreak is growing and its pace has changed, or why that cannot be said."""

from collections.abc import Iterator

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.verdicts import growth
from cilm.evaluation.verdicts.growth import Growth, GrowthVerdict, Shortfall
from cilm.evaluation.verdicts.pace import Side
from cilm.model.sparks import SPARKS
from cilm.reporting import wording
from cilm.reporting.page.answers.placement import Folded, folded
from cilm.reporting.results import Results
from cilm.simulation.trend import Trend
from cilm.text.wording import counted, interval, roughly

_HEADLINES = {
    Growth.GROWING: "yes",
    Growth.PROBABLY_GROWING: "probably",
    Growth.RUNNING_OUT: "it is still spreading, and running out of those left to infect",
    Growth.EITHER_WAY: "it could go either way",
    Growth.PROBABLY_SLOWING: "it is probably slowing",
    Growth.SLOWING: "no, it is slowing",
    Growth.PROBABLY_OVER: "probably not",
}
_THE_LEVEL = {Side.BELOW: "has fallen", Side.ABOVE: "has risen", Side.EITHER: "shows no clear change"}
_THE_OUTBREAK = {Side.BELOW: "shrinks", Side.ABOVE: "grows", Side.EITHER: "could grow or shrink"}


def is_it_growing(results: Results) -> Iterator[str]:
    """The headline, its chance, and then its grounds. If the report has a fault, the headline is put down to the model.

    The verdict compares spans of its own length, whatever the forecast's. Only the folded grounds give that length.
    """
    verdict, outbreak = results.verdicts.growth, results.outbreak
    in_doubt = bool(results.verdicts.trust.faults)
    match verdict.answer:
        case Growth.NOBODY_LEFT:
            yield "Not among those in the file"
            yield f"All of these {outbreak.words.many} have been infected or removed. That says nothing of any others."
        case Growth.RECORD_MISLEADS:
            yield wording.CANNOT_SAY
            for distortion in results.verdicts.distortions:
                yield distortion.warning.cause
                yield Folded(distortion.warning.remedy)
            if not results.verdicts.distortions:
                yield "It has gaps that the model does not allow for."
        case Growth.TOO_EARLY:
            yield "Too early to say"
            yield from _what_is_lacking(verdict, outbreak.calendar.unit)
        case Growth.OVER:
            length = wording.steps(verdict.trend.steps, outbreak)
            yield "The model says not" if in_doubt else "No"
            yield f"No new {results.forecast.case_noun}s are expected in the coming {outbreak.calendar.unit}s."
            yield Folded(f"This verdict looks at the next {length}, whatever the length of the forecast.")
        case _:
            headline = _HEADLINES[verdict.answer]
            yield f"By this model: {headline}" if in_doubt else wording.capitalised(headline)
            yield _chance(verdict, results)
            if verdict.is_running_out:
                left = results.verdicts.risk.n_at_risk
                yield f"No more than {outbreak.words.counted(left)} {'is' if left == 1 else 'are'} left to infect."
            yield from folded(_grounds(verdict, results))


def _chance(verdict: GrowthVerdict, results: Results) -> str:
    """The chance of what the headline says or, if that is open, of a rise."""
    forecast, trend, unit = results.forecast, verdict.trend, results.outbreak.calendar.unit
    nouns = f"new {forecast.case_noun}s"
    if verdict.answer is Growth.PROBABLY_OVER:
        return f"The chance of no {nouns} in the coming {unit}s is {wording.forecast_chance(trend.quiet, forecast)}."
    is_about_fall = verdict.answer in (Growth.SLOWING, Growth.PROBABLY_SLOWING) or (
        verdict.answer is Growth.RUNNING_OUT and trend.falling > trend.rising
    )

    def chance_in(own: Trend) -> str:
        return wording.forecast_chance(own.falling if is_about_fall else own.rising, forecast)

    chance = chance_in(trend)
    if growth.counts_matter(trend) and trend.combined is not None and chance_in(trend.combined) != chance:
        chance += f", or {chance_in(trend.combined)} if recent counts are weighed in too"
    return (
        f"The chance of {'fewer' if is_about_fall else 'more'} {nouns} in the coming {unit}s than in those just past "
        f"is {chance}."
    )


def _grounds(verdict: GrowthVerdict, results: Results) -> Iterator[str]:
    forecast, outbreak, trend = results.forecast, results.outbreak, verdict.trend
    length = wording.steps(trend.steps, outbreak)
    before = Estimate(*trend.before)
    lately = counted(round(before.median), f"new {forecast.case_noun}")
    if before.is_uncertain:
        lately = f"an estimated {lately}"
    yield f"This verdict looks {length} each way, whatever the length of the forecast."
    yield f"The last {length} had {lately}."

    gives_both = growth.counts_matter(trend)
    the_next = "By the model alone, the next" if gives_both else "The next"
    bring = f"{the_next} {length} {'brings' if trend.steps == 1 else 'bring'}"
    if verdict.answer is Growth.PROBABLY_OVER:
        yield f"{bring} none in {forecast.describe_share(trend.quiet)}."
        return
    yield (
        f"{bring} more in {forecast.describe_share(trend.rising)}, and fewer in "
        f"{forecast.describe_chance(trend.falling)}."
    )
    if gives_both and trend.combined is not None:
        yield f"With recent counts too, the chance of more is {forecast.describe_chance(trend.combined.rising)}."
    if verdict.is_running_out:
        left = outbreak.words.counted(results.verdicts.risk.n_at_risk)
        new = Estimate(*trend.after).median
        yield f"Of the {left} left, about {new:,.0f} {'is' if round(new) == 1 else 'are'} infected in that time."
    if verdict.unseen_steps:
        lately = f"begun in the last {wording.steps(verdict.unseen_steps, outbreak)} or so, which would not show yet"
        if forecast.has_response:
            yield f"This counts {forecast.baseline_name}, but no other measure {lately}."
        else:
            yield f"This leaves out any measure {lately}."


def _what_is_lacking(verdict: GrowthVerdict, unit: str) -> Iterator[str]:
    """Why it is too early to say, and then what would change that."""
    so_far = verdict.so_far
    cases = counted(so_far.n_cases, "case")
    match verdict.shortfall:
        case Shortfall.FEW_CASES:
            has = f"only {cases}" if so_far.n_cases else "no case"
            if verdict.by_surveys:
                span = counted(growth.FEWEST_SURVEYS, "survey")
            else:
                span = counted(growth.FEWEST_STEPS, unit)
            yield f"The record has {has}, which cannot show the pace."
            yield (
                f"A verdict needs at least {growth.FEWEST_CASES}, over {span} or more, or else a long spell with "
                "none."
            )
        case Shortfall.ONE_BATCH:
            batch = (
                f"All {cases}" if so_far.busiest == so_far.n_cases else f"Of the {cases}, {so_far.busiest:,}"
            )
            yield f"{batch} came in one {unit}, and one {unit}'s batch cannot show the pace."
            yield (
                f"A verdict needs at least {growth.FEWEST_BESIDE_BATCH} on other {unit}s, or else a long spell with "
                "none."
            )
        case Shortfall.FEW_STEPS:
            yield f"The record covers only {counted(so_far.n_steps, unit)}, which cannot show the pace."
            yield f"A verdict needs at least {growth.FEWEST_STEPS}."
        case Shortfall.FEW_SURVEYS:
            yield "It takes three surveys to show whether spread is speeding up or slowing down."
            yield "Run again after the third."
        case Shortfall.ONLY_PRIOR:
            yield "The record says almost nothing yet of how fast one case infects others."
            yield f"That will show as the cases that these {so_far.n_cases:,} have caused are found, or fail to come."


def has_pace_changed(results: Results) -> Iterator[str]:
    """How the level of transmission has moved lately, and the reproduction number at the window's end."""
    if (verdict := results.verdicts.pace) is None:
        return
    if verdict.is_withheld:
        yield wording.SEE_GROWTH
        return
    has_response = results.verdicts.response is not None
    if verdict.change is not None:
        level = (
            "the level of transmission, apart from the response,"
            if has_response
            else "the level of transmission"
        )
        yield (
            f"Over the window's last {wording.steps(verdict.n_steps, results.outbreak)}, {level} "
            f"{_THE_LEVEL[verdict.change_side]}: it ended at {interval(*verdict.change, roughly)} times what it was."
        )
    elif verdict.reproduction is not None:
        yield "This model assumes that, apart from the response, the level of transmission does not change."
    if verdict.reproduction is not None:
        aside = ", leaving aside infection from outside" if SPARKS[results.fit.model.spark].outside else ""
        under = " under the response" if has_response else ""
        yield f"At the end, the reproduction number{under} was {interval(*verdict.reproduction, roughly)}."
        yield f"At that pace the outbreak {_THE_OUTBREAK[verdict.reproduction_side]}{aside}."
    if results.has_hidden_times and verdict.change is not None:
        yield "The latest infections have not shown yet, so the last steps mostly carry earlier ones on."

"""In words: whether the outbreak is growing, or why that cannot be said and what would change it."""

from collections.abc import Iterator

import numpy as np

from cilm.evaluation import growth
from cilm.evaluation.growth import CasesSoFar, Growth, Shortfall
from cilm.reporting import wording
from cilm.reporting.quantities import bound_model
from cilm.reporting.results import Results
from cilm.text.wording import counted

CANNOT_SAY = "This record cannot say"
_VERDICTS = {
    Growth.GROWING: "Yes",
    Growth.PROBABLY_GROWING: "Probably",
    Growth.RUNNING_OUT: "It is still spreading, and running out of those left to infect",
    Growth.EITHER_WAY: "It could go either way",
    Growth.PROBABLY_SLOWING: "It is probably slowing",
    Growth.SLOWING: "No, it is slowing",
    Growth.PROBABLY_OVER: "Probably not",
}


def is_it_growing(results: Results, in_doubt: bool) -> Iterator[str]:
    """The verdict, and then its grounds. A verdict is put down to the model if the report is `in_doubt`."""
    verdict, outbreak = results._growth, results.outbreak
    if verdict is Growth.NOBODY_LEFT:
        yield "Not among those in the file"
        yield f"All of these {outbreak.words.many} have been infected or removed. That says nothing of any others."
    elif verdict is Growth.RECORD_MISLEADS:
        yield CANNOT_SAY
        reasons = [distortion.warning for distortion in results._bending]
        yield from reasons or ["It has gaps that the model does not allow for."]
    elif verdict is Growth.TOO_EARLY:
        yield "Too early to say"
        yield from _what_is_lacking(results)
    elif verdict is Growth.OVER:
        length = wording.steps(results.trend.steps, outbreak)
        yield "The model says not" if in_doubt else "No"
        yield f"It expects no new {results.forecast.case_noun}s in the next {length}."
    else:
        words = _VERDICTS[verdict]
        yield f"By this model: {words[0].lower()}{words[1:]}" if in_doubt else words
        yield from _grounds(results)
        yield from _blind_spot(results)


def _grounds(results: Results) -> Iterator[str]:
    forecast, outbreak, trend = results.forecast, results.outbreak, results.trend
    length, lately = (
        wording.steps(trend.steps, outbreak),
        counted(round(trend.before[0]), f"new {forecast.case_noun}"),
    )
    yield f"The last {length} had {f'an estimated {lately}' if trend.before[1] < trend.before[2] else lately}."
    bring = f"The next {length} {'brings' if trend.steps == 1 else 'bring'}"
    if results._growth is Growth.PROBABLY_OVER:
        yield f"{bring} none in {forecast.describe_share(trend.quiet)}."
        return
    more, fewer = forecast.describe_share(trend.rising), forecast.describe_chance(trend.falling)
    yield f"{bring} more in {more}, and fewer in {fewer}."
    if growth.is_running_out(trend, results._uninfected):
        left, new = outbreak.words.counted(int(forecast.risk["at_risk"].sum())), trend.after[0]
        yield f"Of the {left} left, about {new:,.0f} {'is' if round(new) == 1 else 'are'} infected in that time."


def _blind_spot(results: Results) -> Iterator[str]:
    """A change in transmission takes a latent period and a delay to reach the detections."""
    fit = results.fit
    if fit.model.delay is None or results._growth is Growth.PROBABLY_OVER:
        return
    delay = np.median(fit.draws["delay.mean"]) if "delay.mean" in fit.draws else fit.fixed["delay.mean"]
    if lag := round(delay + (fit.outbreak.latent or 0)):
        yield (
            f"This leaves out any measure begun in the last {wording.steps(lag, fit.outbreak)} or so, which would "
            "not show yet."
        )


def _what_is_lacking(results: Results) -> Iterator[str]:
    so_far, unit = CasesSoFar.of(bound_model(results.fit)), results.outbreak.calendar.unit
    lacking, cases = results._shortfall, counted(so_far.n_cases, "case")
    if lacking is Shortfall.FEW_CASES:
        yield f"The record has {f'only {cases}' if so_far.n_cases else 'no case'}, which cannot show the pace."
        span = counted(growth.FEWEST_STEPS, unit)
        if results.outbreak.survey_steps is not None and results.outbreak.detected is None:
            span = counted(growth.FEWEST_SURVEYS, "survey")
        yield f"A verdict needs at least {growth.FEWEST_CASES}, over {span} or more, or else a long spell with none."
    elif lacking is Shortfall.ONE_BATCH:
        share = f"All {cases}" if so_far.busiest == so_far.n_cases else f"Of the {cases}, {so_far.busiest:,}"
        yield f"{share} came in one {unit}, and one {unit}'s batch cannot show the pace."
        yield f"A verdict needs at least {growth.FEWEST_BESIDE_BATCH} on other {unit}s, or else a long spell with none."
    elif lacking is Shortfall.FEW_STEPS:
        yield f"The record covers only {counted(so_far.n_steps, unit)}, which cannot show the pace."
        yield f"A verdict needs at least {growth.FEWEST_STEPS}."
    elif lacking is Shortfall.FEW_SURVEYS:
        yield "It takes three surveys to show whether spread is speeding up or slowing down."
        yield "Run again after the third."
    else:
        yield "The record says almost nothing yet of how fast one case infects others."
        yield f"That will show as the cases that these {so_far.n_cases:,} have caused are found, or fail to come."

"""In words: when the outbreak will be over, what capacity that takes, and what restocking risks."""

from collections.abc import Iterator

from cilm.evaluation.verdicts.ending import EndingVerdict, Over
from cilm.evaluation.verdicts.growth import Growth
from cilm.reporting import wording
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.simulation.capacity import Capacity
from cilm.simulation.decision_wording import about_capacity, about_restocking, by_step, meaning_of_free

_OFTEN = 0.05
"""The share of the simulations from which an ending that is no success, or that does not last, is mentioned."""
_MOST_RESTOCKINGS = 4
"""How many scenarios' restocking is put into words."""


def when_is_it_over(results: Results) -> Iterator[str]:
    """Paragraphs on the baseline, any better scenario, the capacity, and any restocking."""
    forecast, verdict, words = results.forecast, results.verdicts.ending, results.outbreak.words
    yield " ".join([*_as_things_stand(verdict, results), *_at_best(verdict, results)])
    search = forecast.capacity
    if search is not None and (verdict.answer is not Over.ALREADY or search.answer is Capacity.FOUND):
        yield " ".join(about_capacity(forecast, search, words))
    risks = forecast.restocking_risks()
    if len(risks) > _MOST_RESTOCKINGS:
        risks = [risks[0], risks[-1]]
    yield from (" ".join(about_restocking(forecast, risk, words)) for risk in risks)
    yield " ".join(_caveats(verdict, results))


def _as_things_stand(verdict: EndingVerdict, results: Results) -> Iterator[str]:
    forecast, freedom = results.forecast, verdict.baseline
    given, by_end = f"With {forecast.baseline_name}", by_step(forecast, forecast.window.last)
    share = forecast.describe_share(freedom.at_end)
    if verdict.answer is not Over.ALREADY and freedom.at_start > 0.5:
        # Without this, an outbreak that has ended and may start again would read as one that has yet to end.
        yield f"It is free of infection now in {forecast.describe_share(freedom.at_start)}."
    match verdict.answer:
        case Over.ALREADY:
            now = forecast.describe_share(freedom.at_start)
            yield f"By this model it is over: it is free of infection now in {now}."
        case Over.SURELY:
            assert freedom.sure_from is not None and freedom.likely_from is not None
            yield f"{given}, the chance of being free of infection reaches 95% {by_step(forecast, freedom.sure_from)}."
            if freedom.likely_from < freedom.sure_from:
                yield f"It is more likely than not {by_step(forecast, freedom.likely_from)}."
        case Over.PROBABLY:
            assert freedom.likely_from is not None
            by_then = by_step(forecast, freedom.likely_from)
            yield f"{given}, it is more likely than not to be free of infection {by_then}."
            yield f"When the forecast ends, it is free in {share}, which is short of 95%."
        case Over.PROBABLY_NOT_YET | Over.NOT_YET:
            verdict_words = "Not" if verdict.answer is Over.NOT_YET else "Probably not"
            yield f"{verdict_words} in {wording.horizon(forecast, results.outbreak)}."
            yield f"{given}, it is free of infection {by_end} in {share}."
        case Over.NEVER:
            yield f"{given}, never: the record has no removal and no infectious period, so cases stay infectious."


def _at_best(verdict: EndingVerdict, results: Results) -> Iterator[str]:
    forecast = results.forecast
    if verdict.likeliest is not None:
        share = forecast.describe_share(forecast.freedom_in(verdict.likeliest).at_end)
        yield f"With “{verdict.likeliest}”, it is free {by_step(forecast, forecast.window.last)} in {share}."
        if verdict.alike:
            does = "does" if len(verdict.alike) == 1 else "do"
            yield f"{listing((f'“{name}”' for name in verdict.alike), 3)} {does} about as well."
    elif forecast.controls and verdict.baseline.sure_from is None:
        yield "No scenario clearly improves on that."


def _caveats(verdict: EndingVerdict, results: Results) -> Iterator[str]:
    forecast, freedom = results.forecast, verdict.baseline
    yield meaning_of_free(forecast)
    if freedom.restarts >= _OFTEN:
        yield f"It ends and then starts again in {forecast.describe_share(freedom.restarts)}."
    if freedom.exhausted >= _OFTEN:
        yield f"In {forecast.describe_share(freedom.exhausted)}, it ends with none left to infect."
    if results.verdicts.growth.answer is Growth.TOO_EARLY:
        yield "So early, this rests on assumptions as much as on the record."
    if verdict.answer in (Over.PROBABLY, Over.PROBABLY_NOT_YET, Over.NOT_YET):
        yield "To look further ahead, give a later date in --free-by."

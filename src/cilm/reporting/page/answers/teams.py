"""In words: whether the teams should go to the cases sooner, or to the rings."""

from collections.abc import Iterator

from cilm.evaluation.verdicts.teams import Teams
from cilm.reporting import wording
from cilm.reporting.page.answers.scenarios import named
from cilm.reporting.results import Results
from cilm.simulation.averages import Averages, whole_percentages
from cilm.simulation.control.scenarios import BASELINE


def cases_or_rings(results: Results) -> Iterator[str]:
    """The choice, the two averages that it rests on, and how often each way does better."""
    verdict, forecast = results.verdicts.teams, results.forecast
    if verdict is None:
        return
    nouns, averages = f"{forecast.case_noun}s", Averages(forecast.totals)
    to_cases, to_rings = named(verdict.to_cases, forecast), named(verdict.to_rings, forecast)
    ahead = wording.horizon(forecast, results.outbreak)
    match verdict.answer:
        case Teams.NO_DIFFERENCE:
            yield f"It makes no difference to the {nouns} of {ahead}, in any of the simulations."
            return
        case Teams.UNCLEAR:
            yield "The simulations are too few to say which is better on average."
        case Teams.TO_CASES:
            yield f"To the cases, for the fewest {nouns}."
        case Teams.TO_RINGS:
            yield f"To the rings, for the fewest {nouns}."
    yield (
        f"On average, {ahead} bring {averages.text(verdict.to_cases, 'cases')} new {nouns} with {to_cases}, and "
        f"{averages.text(verdict.to_rings, 'cases')} with {to_rings}."
    )
    cases = verdict.cases
    less, more, same = whole_percentages([cases.chance_less, cases.chance_more, cases.chance_same])
    yield f"The first has fewer in {less}% of simulations, and the second in {more}%. They tie in {same}%."
    if verdict.losses_disagree:
        first, second = (averages.text(name, "lost") for name in (verdict.to_cases, verdict.to_rings))
        yield (
            f"Counting the uninfected that are {results.outbreak.words.cull.done} reverses that: the first loses "
            f"{first} in all, and the second {second}."
        )
    if BASELINE not in (verdict.to_cases, verdict.to_rings):
        yield f"With {forecast.baseline_name}, there are {averages.text(BASELINE, 'cases')}."

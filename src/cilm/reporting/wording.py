"""Numbers, times and distances in a reader's words."""

from collections.abc import Sequence

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.evaluation.estimate import Estimate
from cilm.simulation.chances import describe_plainly
from cilm.simulation.predict import Prediction
from cilm.text.wording import counted, decimal, fixed, interval, length, percent

CANNOT_SAY = "This record cannot say"
"""The headline of an answer that is withheld."""
SEE_GROWTH = "This record cannot show that, for the reason given under “Is it growing?”."
"""A fuller answer that is withheld."""
UNSETTLED = "The calculation has not settled, so another run could give other answers."
"""What a fit that has not converged means for a reader."""
ROLES = {
    "susceptibility": "the rate of being infected",
    "transmissibility": "the rate of infecting others",
    "spark": "the rate of infection from outside",
    "delay": "the mean delay to detection",
}
"""What the covariates in each role act on."""


def total(prediction: Prediction, scenario: str, quantity: str, named: bool = False) -> str:
    """A scenario's cases, culls, vaccinated or averted, with the interval. If `named`, that says "95% interval"."""
    return interval(*Estimate.of_total(prediction, scenario, quantity), fixed, named)


def many(amount: str, noun: str) -> str:
    """An amount that is already written, with its noun, such as "4 (1 to 9) cases"."""
    return f"{amount} {noun}" if amount == "1" else f"{amount} {noun}s"


def plural(noun: str, items: Sequence[object]) -> str:
    """A noun in the number that suits some items."""
    return noun if len(items) == 1 else f"{noun}s"


def article(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeiou" else f"a {noun}"


def capitalised(text: str) -> str:
    """The text with a capital first letter. Unlike `str.capitalize`, this leaves the names within it alone."""
    return text[0].upper() + text[1:]


def chance(share: float) -> str:
    """A share of the sampled histories, to no more digits than they support."""
    if 0 < share < 0.01:
        return "<1%"
    return percent(share) if share >= 0.1 else f"{share:.0%}"


def forecast_chance(share: float, forecast: Prediction) -> str:
    """A share of a forecast's simulations as the first screen gives it, such as "85%" or "about 8 in 10"."""
    return describe_plainly(share, forecast.n_simulations, forecast.copies) if share else "close to none"


def shares(estimate: Estimate, named: bool = False) -> str:
    """A share with its interval, in whole percentages. If `named`, that says "95% interval"."""
    median, low, high = map(chance, estimate)
    if low == high:
        return median
    return f"{median} (95% interval {low} to {high})" if named else f"{median} ({low} to {high})"


def mean_count(mean: float) -> str:
    """An average of counts, with a decimal place if it is small."""
    if mean == 0:
        return "0"
    if mean < 0.05:
        return "<0.1"
    return fixed(mean, 1 if mean < 10 else 0)


def expected_count(mean: float) -> str:
    """The average count in one area, which is often far below 1."""
    return "<0.01" if 0 < mean < 0.005 else fixed(mean, 2) if 0 < mean < 1 else mean_count(mean)


def steps(number: int, outbreak: Outbreak) -> str:
    """A length of time as it follows "the next" or "the last": "3 days", or just "day"."""
    return outbreak.calendar.unit if number == 1 else counted(number, outbreak.calendar.unit)


def horizon(forecast: Prediction, outbreak: Outbreak) -> str:
    """The steps of a forecast, such as "the next 14 days"."""
    return f"the next {steps(len(forecast.curve), outbreak)}"


def distance(value: float, unit: str | None) -> str:
    if unit:
        return length(value, unit)
    return many(decimal(value), "distance unit")


def span(window: Window, outbreak: Outbreak) -> str:
    """Some steps, as two dates or as "time 30 to 50". A single step is named once."""
    calendar = outbreak.calendar
    first, last = map(calendar.label, window)
    ends = first if first == last else f"{first} to {last}"
    return ends if calendar.origin else f"{calendar.time_unit or 'time'} {ends}"


def whole_step(step: int, outbreak: Outbreak) -> str:
    """One step. If it lasts several days, it is worded so that it is not taken for its first day."""
    return outbreak.calendar.name(step)


def by(outbreak: Outbreak) -> str:
    """The words that go before `whole_step` when all of that step is counted."""
    return "by the end of" if outbreak.calendar.step > 1 else "by"

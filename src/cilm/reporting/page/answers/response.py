"""In words: what the response has done, and whether infection from outside has ended."""

from collections.abc import Iterator

from cilm.evaluation.learned import Learned
from cilm.evaluation.verdicts.response import MUCH_WIDTH, Cut, CutVerdict, ResponseVerdict, Rival, Separation
from cilm.evaluation.verdicts.spillover import FADED, WEEK, Ending, Period, SpilloverVerdict
from cilm.model.drift import DRIFT, SPARK_DRIFT
from cilm.reporting import model_wording, wording
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import counted, decimal, fixed

_RIVALS = {DRIFT: "a general change in spread", SPARK_DRIFT: "a change in infection from outside"}
_ENDINGS = {
    Ending.ENDED: "Yes, as far as the record can show.",
    Ending.PROBABLY_ENDED: "Probably.",
    Ending.GOES_ON: "No.",
    Ending.FALLEN: "It has fallen, but the data do not show that it has ended.",
    Ending.SLIGHT_THROUGHOUT: "There is little sign that there was much at any time in the window.",
    Ending.UNCLEAR: "The data cannot say.",
    Ending.ONLY_PRIOR: "The data say almost nothing about infection from outside: its estimate is only its prior.",
    Ending.CANNOT_SAY: wording.SEE_GROWTH,
}


def what_response_did(results: Results) -> Iterator[str]:
    """What it has averted, and then a paragraph on the zones, one on isolation, and one on what qualifies them."""
    if (verdict := results.verdicts.response) is None:
        return
    words = results.outbreak.words
    if results.averted is not None:
        yield from results.averted.paragraphs()
    if verdict.zones is not None:
        rate = f"the rate at which {wording.article(words.one)} inside one is infected by distance"
        yield " ".join([*_about_cut(verdict.zones, "zones", "cut", rate), *_about_zones(verdict, results)])
    if verdict.isolation is not None:
        rate = f"a case's infectiousness after {model_wording.event_followed(results.fit)}"
        yield " ".join(_about_cut(verdict.isolation, "isolation", "cuts", rate))
    if caveats := " ".join(_caveats(verdict, results)):
        yield caveats


def _about_cut(verdict: CutVerdict, measure: str, cuts: str, rate: str) -> Iterator[str]:
    """What is known of one cut. `cuts` is the verb in the number that suits the `measure`."""
    assumed = listing(f"{decimal(100 * share)}%" for share in verdict.given)
    if verdict.how_far is None:
        yield f"It is assumed, and is no finding, that {measure} {cuts} {rate} by {assumed}."
        return
    by = wording.shares(verdict.how_far.posterior, named=True)
    match verdict.answer:
        case Cut.SHOWN:
            yield f"{measure.capitalize()} {cuts} {rate} by an estimated {by}."
        case Cut.SMALL:
            yield f"The data show little effect of {measure}: a cut of {by} in {rate}."
        case Cut.MAY_BE_SLIGHT:
            yield f"The data do not show clearly that {measure} {cuts} {rate}: the cut is {by}, so it may be slight."
        case Cut.MOSTLY_PRIOR:
            yield f"The data say little about how far {measure} {cuts} {rate}: its estimate, {by}, is mostly its prior."
        case Cut.ONLY_PRIOR:
            yield f"The data say almost nothing about how far {measure} {cuts} {rate}: that is only its prior."
    if verdict.answer is not Cut.ONLY_PRIOR:
        yield _narrowing(verdict.how_far)
    yield from map(_told_apart, verdict.rivals)
    if assumed:
        yield f"At other dates a cut of {assumed} is assumed."


def _narrowing(how_far: Learned) -> str:
    prior, left = how_far.prior, how_far.width_left
    before = f"Before the data, the interval was {wording.chance(prior.low)} to {wording.chance(prior.high)}"
    if left > MUCH_WIDTH:
        return f"{before}, and they have {'hardly' if left < 1 else 'not'} narrowed it."
    return f"{before}, so they have narrowed it to {wording.chance(left)} of that width."


def _told_apart(rival: Rival) -> str:
    other = _RIVALS[rival.walk]
    if rival.separation is Separation.WELL:
        return f"The data tell it apart from {other}, which explains {wording.chance(rival.share)} of its uncertainty."
    how = "only partly" if rival.separation is Separation.PARTLY else "hardly"
    return (
        f"The data {how} tell it apart from {other}, which explains {wording.chance(rival.share)} of its uncertainty: "
        f"the cut is about {wording.chance(rival.if_it_fell)} if that was at the low end of its range at the time, "
        f"and {wording.chance(rival.if_it_rose)} if at the high end."
    )


def _about_zones(verdict: ResponseVerdict, results: Results) -> Iterator[str]:
    fit = results.fit
    if verdict.n_in_zones:
        were = "was" if verdict.n_in_zones == 1 else "were"
        yield f"At the window's end, {fit.outbreak.words.counted(verdict.n_in_zones)} at risk {were} in a zone."
    untouched = ["spread along networks"] if fit.model.networks else []
    if fit.posterior.bound.rate.spark.outside:
        untouched.append("infection from outside")
    if untouched:
        yield f"The model does not apply this cut to {' or to '.join(untouched)}."


def _caveats(verdict: ResponseVerdict, results: Results) -> Iterator[str]:
    cuts = [cut for cut in (verdict.zones, verdict.isolation) if cut is not None]
    if not cuts and results.averted is None:
        yield f"The model estimates no effect of the response in force: {model_wording.describe_response(results.fit)}."
    if results.averted is None and not any(cut.is_finding for cut in cuts):
        return
    if verdict.zones is not None and verdict.zones.is_finding and not verdict.has_drift:
        yield (
            "This model has no drift, so any other change in spread that came with the zones, as from more care or "
            "the weather, is put down to them. To test that, fit with --drift."
        )
    if not results.fit.converged:
        yield "Those estimates have not settled, so another run could give others."


def has_spillover_ended(results: Results) -> Iterator[str]:
    """The verdict, the infections from outside now and at their height, and what "ended" means."""
    if (verdict := results.verdicts.spillover) is None:
        return
    headline = _ENDINGS[verdict.answer]
    if verdict.answer in (Ending.CANNOT_SAY, Ending.ONLY_PRIOR):
        yield headline
        return
    yield f"By this model: {headline[0].lower()}{headline[1:]}" if results.verdicts.trust.faults else headline
    yield from _amounts(verdict, results)
    if verdict.answer is Ending.GOES_ON and verdict.has_fallen:
        yield "That is a clear fall."
    elif verdict.has_risen and not verdict.has_fallen:
        yield "It has clearly risen within the window."
    unit = results.outbreak.calendar.unit
    few = "a week" if unit == "day" else f"in {counted(WEEK, unit)}"
    yield (
        f"The chance that it has ended is {wording.chance(verdict.chance_ended)}, taking that to mean under one "
        f"infection {few}, and under {FADED:.0%} of its highest level."
    )
    if verdict.unseen_steps:
        unseen = wording.steps(verdict.unseen_steps, results.outbreak)
        yield f"A new rise in the last {unseen} or so would not show yet."


def _amounts(verdict: SpilloverVerdict, results: Results) -> Iterator[str]:
    now, height, outbreak = verdict.now, verdict.height, results.outbreak
    each = "a week" if len(now.window.steps) == WEEK else wording.article(outbreak.calendar.unit)
    yield f"At the window's end, infection from outside is expected to cause {_infections(now)} infections {each}."
    if height.window == now.window:
        yield "That is its highest in the window, by the best estimate."
    else:
        yield f"At its height, {wording.span(height.window, outbreak)}, that was {_infections(height)}."


def _infections(period: Period) -> str:
    median, low, high = ("<0.1" if x < 0.05 else fixed(x, 1 if x < 10 else 0) for x in period.infections)
    return median if low == high else f"{median} ({low} to {high})"

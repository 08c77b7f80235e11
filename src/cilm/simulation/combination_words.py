"""In words: how a forecast was combined with recent counts, or why it was not."""

from collections.abc import Iterator

from cilm.model.setting import FEWEST_CASES
from cilm.runtime.arrays import Ints
from cilm.runtime.notices import Notice
from cilm.simulation.bands import bands
from cilm.simulation.combination import Combination, Unused
from cilm.simulation.outcomes import Outcomes
from cilm.simulation.recent_counts import NoCounts
from cilm.text.wording import counted, fixed, interval

_BECAUSE = {
    NoCounts.NO_REGULAR_COUNT: "tests of suspects, and bounds from tracing, give no count to carry on",
    NoCounts.TOO_SHORT: "the record is too short to have recent counts",
    Unused.FIRST_DAYS: f"recent counts say too little until there have been {FEWEST_CASES} cases",
    Unused.ONE_COUNT: "the record is too short to show whether recent counts are rising",
    Unused.NO_LOOK_AHEAD: "no survey or open day lies close enough ahead to set recent counts against",
    Unused.LATE_REPORTS: "the latest cases have not all been reported, so recent counts run low",
    Unused.MEASURE_ENDS: "recent counts cannot allow for the end of a measure of the response",
    Unused.COVARIATE_CHANGES: "recent counts cannot allow for the later values that are given for a covariate",
}


def describe_combination(forecast: Outcomes) -> Iterator[str]:
    """Whose forecast this is, and then what each would give alone. There is nothing unless it was to be combined."""
    if (combination := forecast.combination) is None:
        return
    if combination.why_alone is not None:
        yield f"This is the model's own forecast, because {_BECAUSE[combination.why_alone]}."
        return
    assert combination.recent is not None and combination.carried_on is not None
    latest, unit = combination.recent.latest, forecast.calendar.unit
    model, counts = _total(combination.model), _total(combination.carried_on)
    recent = (
        f"the {counted(latest.n_cases, forecast.recorded.removesuffix('s'))} of the "
        f"{counted(len(latest.window.steps), unit)} up to {forecast.calendar.name(latest.window.last)}"
    )
    if combination.changes_nothing:
        yield "This is the model's own forecast, which recent counts give no reason to lower."
        yield f"Carrying on {recent} gives {counts}."
        return
    over = ""
    if combination.n_steps < len(forecast.window.steps):
        over = f", over its first {counted(combination.n_steps, unit)}"
    yield f"This combines the model's forecast with recent counts{over}."
    yield f"The model alone gives {model} {forecast.recorded}, and carrying on {recent} gives {counts}."


def _total(counts: Ints) -> str:
    """The median and the interval of the total of some counts, which have a row for each simulation."""
    median, low, high = bands(counts.sum(axis=1))
    return interval(median, low, high, fixed)


def combination_warnings(combination: Combination | None) -> Iterator[Notice]:
    """Warn if a combined forecast rests on few epidemics."""
    if combination is None or not combination.rests_on_few:
        return
    assert combination.carried_on is not None
    yield Notice(
        f"The model and recent counts disagree. Alone, they forecast {_total(combination.model)} and "
        f"{_total(combination.carried_on)} recorded cases. The combined forecast rests on {combination.n_distinct:,} "
        f"of the {len(combination.copies):,} simulated epidemics, so its risks are rough and its range may be too "
        "narrow.",
        "Plan for the model's own range too, until the next counts show which is right.",
        code="model-and-counts-disagree",
    )

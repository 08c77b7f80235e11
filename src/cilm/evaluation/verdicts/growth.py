"""Whether an outbreak is growing: the verdict, and whether its record has earned one.

The direction is the model's own. Recent counts are carried on level, so they assume the answer and are no evidence
for it. They only withhold a verdict of growth that the combined forecast, which stands beside it, would contradict.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cilm.attribution.undetected import Undetected
from cilm.data.outbreak import Outbreak
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.quantities import average_delay, is_only_prior
from cilm.evaluation.verdicts.check import gaps_in_record
from cilm.inference.distortions import Distortion
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.map_priors import infectious_steps
from cilm.model.setting import FEWEST_CASES
from cilm.simulation.prediction import Prediction
from cilm.simulation.trend import Trend

SURE = 0.9
"""The share of the simulations that must agree for a plain yes or no."""
LIKELY = 0.8
"""The share that must agree for "probably"."""
LIKELY_DIRECTION = 0.85
"""The same for a rise or a fall. It is higher, to keep wrong verdicts under one in twenty."""
FEWEST_BESIDE_BATCH = 10
"""The cases that it needs outside its busiest step."""
FEWEST_STEPS = 4
"""The steps that it must cover, from its first case."""
FEWEST_SURVEYS = 3
"""The first survey gives a start, the second a rate, and only the third a change in that rate."""
_RUNS_OUT = 0.5
"""An outbreak is running out if the steps to come infect this share of the uninfected."""
_MANY_GONE = 1 / 3
"""It may be running out if the steps just past infected this share of them."""
_SOME_GONE = 0.2
"""This lesser share is enough to explain a fall that is likely anyway."""
_NOTABLE_CHANGE = 0.05
"""A smaller change in the chance of a rise is not worth a second sentence."""
_QUIET_GENERATIONS = 2
"""After so many generations with no case, a small outbreak can be called over."""


class Growth(Enum):
    """The answer to "Is it growing?"."""

    GROWING = auto()
    PROBABLY_GROWING = auto()
    RUNNING_OUT = auto()
    """It spreads about as hard as before, among fewer who are left."""
    EITHER_WAY = auto()
    PROBABLY_SLOWING = auto()
    SLOWING = auto()
    PROBABLY_OVER = auto()
    OVER = auto()
    NOBODY_LEFT = auto()
    """Everyone in the file has been infected or removed."""
    TOO_EARLY = auto()
    """The record has a `Shortfall`."""
    RECORD_MISLEADS = auto()
    """The record has a distortion or gaps that the model does not allow for."""


class Shortfall(Enum):
    """What a record lacks, when it is too early for it to show the pace."""

    FEW_CASES = auto()
    ONE_BATCH = auto()
    FEW_STEPS = auto()
    FEW_SURVEYS = auto()
    ONLY_PRIOR = auto()
    """There are cases enough, but the fit has learned nothing of the rate of spread from them."""


class CasesSoFar(NamedTuple):
    """How much a record holds by the window's end."""

    n_cases: int
    busiest: int
    """The most cases that were found in one step."""
    n_steps: int
    """The steps from the first case to the window's end, both included."""
    quiet_steps: int
    """The steps since the last case."""

    @classmethod
    def of(cls, bound: BoundModel) -> "CasesSoFar":
        last = bound.window.last
        steps, counts = np.unique(bound.case_times[bound.case_times <= last], return_counts=True)
        if not len(steps):
            return cls(n_cases=0, busiest=0, n_steps=0, quiet_steps=len(bound.window.steps))
        return cls(
            n_cases=int(counts.sum()),
            busiest=int(counts.max()),
            n_steps=int(last - steps[0]) + 1,
            quiet_steps=int(last - steps[-1]),
        )


class GrowthVerdict(NamedTuple):
    """Whether the outbreak is growing, with the grounds. Every other answer about today follows it."""

    answer: Growth
    trend: Trend
    """The forecast's first steps, against as many before them."""
    is_running_out: bool
    """Whether few are left to infect. This can hold of an outbreak that is still growing."""
    unseen_steps: int
    """For about how many of the latest steps a change in transmission would not have shown yet."""
    shortfall: Shortfall | None
    so_far: CasesSoFar
    by_surveys: bool
    """Whether the record's length is counted in surveys, and not in steps."""


def judge_growth(
    fit: Fit,
    check: Prediction,
    forecast: Prediction,
    undetected: Undetected | None,
    distortions: Sequence[Distortion],
) -> GrowthVerdict:
    """Decide whether an outbreak is growing. `distortions` are those that bend the picture of today."""
    assert forecast.trend is not None
    trend = _with_combined_count(forecast.trend)
    n_at_risk = forecast.risk["at_risk"].sum()
    n_undetected = 0 if undetected is None else undetected.counts.at["now", "median"]
    uninfected = max(float(n_at_risk - n_undetected), 0.0)
    lacking = shortfall(fit, trend)
    if distortions:
        answer = Growth.RECORD_MISLEADS
    elif not n_at_risk:
        answer = Growth.NOBODY_LEFT
    elif gaps_in_record(fit, check):
        answer = Growth.RECORD_MISLEADS
    elif lacking:
        answer = Growth.TOO_EARLY
    else:
        answer = growth_of(trend, uninfected)
    return GrowthVerdict(
        answer=answer,
        trend=trend,
        is_running_out=is_running_out(trend, uninfected),
        unseen_steps=_steps_to_show(fit),
        shortfall=lacking,
        so_far=CasesSoFar.of(fit.posterior.bound),
        by_surveys=_is_surveys(fit.outbreak),
    )


def _with_combined_count(trend: Trend) -> Trend:
    """The model's own shares, with the number of infections that the report gives for the steps to come.

    The upper end is the higher of the two, so that counts alone never call an outbreak over.
    """
    if trend.combined is None:
        return trend
    median, low, high = trend.combined.after
    return trend._replace(after=np.array([median, low, max(high, Estimate(*trend.after).high)]))


def is_rise_in_doubt(trend: Trend) -> bool:
    """Whether the model expects a rise that the combined forecast's median does not show."""
    if trend.combined is None or trend.rising < LIKELY:
        return False
    return round(Estimate(*trend.combined.after).median) <= round(Estimate(*trend.before).median)


def counts_matter(trend: Trend) -> bool:
    """Whether recent counts change the chance of a rise by enough that both chances should be given."""
    if trend.combined is None:
        return False
    return is_rise_in_doubt(trend) or abs(trend.rising - trend.combined.rising) >= _NOTABLE_CHANGE


def _is_surveys(outbreak: Outbreak) -> bool:
    """Whether cases are found by surveys alone."""
    return outbreak.survey_steps is not None and outbreak.detected is None


def _steps_to_show(fit: Fit) -> int:
    """A change in transmission takes a latent period and a delay to reach the detections."""
    if fit.model.delay is None:
        return 0
    return round(np.median(average_delay(fit)) + (fit.outbreak.latent or 0))


def shortfall_of_record(bound: BoundModel) -> Shortfall | None:
    """Why a record cannot show the pace, whatever a fit makes of it."""
    so_far = CasesSoFar.of(bound)
    if so_far.n_cases < FEWEST_CASES:
        return Shortfall.FEW_CASES
    if _is_surveys(bound.outbreak):
        n_surveys = np.count_nonzero(np.asarray(bound.outbreak.survey_steps) <= bound.window.last)
        return Shortfall.FEW_SURVEYS if n_surveys < FEWEST_SURVEYS else None
    if so_far.n_cases - so_far.busiest < FEWEST_BESIDE_BATCH:
        return Shortfall.ONE_BATCH
    return Shortfall.FEW_STEPS if so_far.n_steps < FEWEST_STEPS else None


def shortfall(fit: Fit, trend: Trend) -> Shortfall | None:
    """Why it is too early to say whether an outbreak is growing. One that has plainly ended needs few cases."""
    bound = fit.posterior.bound
    nobody_infected_now = not Estimate(*trend.live).high
    if trend.quiet >= LIKELY and (nobody_infected_now or _has_long_been_quiet(bound)):
        return None
    if lacking := shortfall_of_record(bound):
        return lacking
    # Where covariates are summed, their coefficients take the place of alpha.
    effect = bound.rate.susceptibility.covariates
    levels = effect.names if effect.is_sum else ["alpha"]
    return Shortfall.ONLY_PRIOR if is_only_prior(fit, levels) else None


def _has_long_been_quiet(bound: BoundModel) -> bool:
    """Whether any case that the last one caused would have shown by now."""
    if (observation := bound.observation) is None:
        generation = bound.outbreak.period or math.inf
    else:
        generation = infectious_steps(observation) + (observation.durations["cryptic"].given or 0)
    generation += bound.outbreak.latent or 0
    return CasesSoFar.of(bound).quiet_steps >= _QUIET_GENERATIONS * generation


def growth_of(trend: Trend, uninfected: float) -> Growth:
    """The verdict of a forecast that is to be believed, with so many left to infect."""
    if not Estimate(*trend.after).high:
        return Growth.OVER
    if trend.quiet >= LIKELY:
        return Growth.PROBABLY_OVER
    if is_rise_in_doubt(trend):
        return Growth.EITHER_WAY
    if trend.rising >= LIKELY_DIRECTION:
        return Growth.GROWING if trend.rising >= SURE else Growth.PROBABLY_GROWING
    if is_running_out(trend, uninfected):
        return Growth.RUNNING_OUT
    if trend.falling >= LIKELY_DIRECTION:
        return Growth.SLOWING if trend.falling >= SURE else Growth.PROBABLY_SLOWING
    return Growth.EITHER_WAY


def is_running_out(trend: Trend, uninfected: float) -> bool:
    """Whether most of those left will soon be infected, or any fall comes mainly from there being fewer of them."""
    before = Estimate(*trend.before).median
    after = Estimate(*trend.after).median
    if not after > 0:
        return False
    if after >= _RUNS_OUT * uninfected:
        return True
    # At an unchanged risk to each, the count would fall by the share that is left. That explains half of the fall,
    # on the log scale, if the count falls by no more than the square of that share.
    share_left = uninfected / (uninfected + before)
    least_gone = _SOME_GONE if trend.falling >= LIKELY else _MANY_GONE
    return bool(1 - share_left >= least_gone and before * share_left**2 <= after < before)

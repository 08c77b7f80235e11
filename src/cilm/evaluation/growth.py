"""Whether an outbreak is growing: the verdict, and whether its record has earned one."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.map_priors import infectious_steps
from cilm.simulation.prediction import Trend

SURE, LIKELY = 0.9, 0.8
FEWEST_CASES, FEWEST_BESIDE_BATCH, FEWEST_STEPS, FEWEST_SURVEYS = 20, 10, 4, 3
_RUNS_OUT = 0.5  # the share of the uninfected who are infected in the steps to come
# The same share in the steps just past. The lesser serves only to explain a fall.
_MANY_GONE, _SOME_GONE = 1 / 3, 0.2
_QUIET_GENERATIONS = 2


class Growth(Enum):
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
    TOO_EARLY = auto()
    RECORD_MISLEADS = auto()


class Shortfall(Enum):
    """What a record lacks, when it is too early for it to show the pace."""

    FEW_CASES = auto()
    ONE_BATCH = auto()
    FEW_STEPS = auto()
    FEW_SURVEYS = auto()
    ONLY_PRIOR = auto()


class CasesSoFar(NamedTuple):
    """How much a record holds by the window's end."""

    n_cases: int
    busiest: int
    """The most that were found in one step."""
    n_steps: int
    """From the first case to the window's end, both included."""
    quiet_steps: int
    """Since the last case."""

    @classmethod
    def of(cls, bound: BoundModel) -> "CasesSoFar":
        last = bound.window.last
        steps, counts = np.unique(bound.case_times[bound.case_times <= last], return_counts=True)
        if not len(steps):
            return cls(0, 0, 0, len(bound.window.steps))
        return cls(int(counts.sum()), int(counts.max()), int(last - steps[0]) + 1, int(last - steps[-1]))


def shortfall_of_record(bound: BoundModel) -> Shortfall | None:
    """Why a record cannot show the pace, whatever a fit makes of it."""
    so_far, outbreak = CasesSoFar.of(bound), bound.outbreak
    if so_far.n_cases < FEWEST_CASES:
        return Shortfall.FEW_CASES
    if outbreak.survey_steps is not None and outbreak.detected is None:
        # The first survey gives a start, the second a rate, and only the third a change in it.
        n_surveys = (outbreak.survey_steps <= bound.window.last).sum()
        return Shortfall.FEW_SURVEYS if n_surveys < FEWEST_SURVEYS else None
    if so_far.n_cases - so_far.busiest < FEWEST_BESIDE_BATCH:
        return Shortfall.ONE_BATCH
    return Shortfall.FEW_STEPS if so_far.n_steps < FEWEST_STEPS else None


def shortfall(fit: Fit, trend: Trend) -> Shortfall | None:
    """Why it is too early to say whether an outbreak is growing. One that has plainly ended needs few cases."""
    bound = fit.posterior.bound
    if trend.quiet >= LIKELY and (not trend.live[2] or _has_long_been_quiet(bound)):
        return None
    effect = bound.rate.susceptibility.covariates
    levels = set(effect.names if effect.is_sum else ["alpha"]) - set(fit.fixed)
    is_only_prior = bool(levels) and levels <= set(fit.unlearned)
    return shortfall_of_record(bound) or (Shortfall.ONLY_PRIOR if is_only_prior else None)


def _has_long_been_quiet(bound: BoundModel) -> bool:
    """Whether any case that the last one caused would have shown by now."""
    generation = bound.outbreak.period or math.inf
    if (observation := bound.observation) is not None:
        generation = infectious_steps(observation) + (observation.durations["cryptic"].given or 0)
    return CasesSoFar.of(bound).quiet_steps >= _QUIET_GENERATIONS * (
        generation + (bound.outbreak.latent or 0)
    )


def growth_of(trend: Trend, uninfected: float) -> Growth:
    """The verdict of a forecast that is to be believed, with so many left to infect."""
    if not trend.after[2]:
        return Growth.OVER
    if trend.quiet >= LIKELY:
        return Growth.PROBABLY_OVER
    if trend.rising >= LIKELY:
        return Growth.GROWING if trend.rising >= SURE else Growth.PROBABLY_GROWING
    if is_running_out(trend, uninfected):
        return Growth.RUNNING_OUT
    if trend.falling >= LIKELY:
        return Growth.SLOWING if trend.falling >= SURE else Growth.PROBABLY_SLOWING
    return Growth.EITHER_WAY


def is_running_out(trend: Trend, uninfected: float) -> bool:
    """Whether most of those left will soon be infected, or any fall comes mainly from there being fewer of them."""
    before, after = trend.before[0], trend.after[0]
    if not after > 0:
        return False
    if after >= _RUNS_OUT * uninfected:
        return True
    # At an unchanged risk to each, the count would fall by the share that is left. That explains half of the fall,
    # on the log scale, if the count falls by no more than the square of that share.
    share_left = uninfected / (uninfected + before)
    least_gone = _SOME_GONE if trend.falling >= LIKELY else _MANY_GONE
    return bool(1 - share_left >= least_gone and before * share_left**2 <= after < before)

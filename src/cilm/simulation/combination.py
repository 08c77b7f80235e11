"""Combining a model's forecast with recent counts, by choosing among its simulated epidemics.

A model can foresee a fall, but it compounds any error in the level of transmission, and so can run away upwards.
Recent counts cannot run away, and foresee nothing. So each quantile of the model's total is drawn towards that of the
counts, on the log scale, but only where the model's is the higher:

    combined = model + weight · min(counts + allowance for growth − model, 0)
    weight   = min(1/2, the model's variance / (the model's variance + the counts' squared error))

The counts' error includes what they would miss if a clear rise went on. So they have little say against a model that
is sure of itself, or in an outbreak that is growing fast. The 1/2 shrinks too, if a record of known times shows
decisively that cases follow the number infectious.

The epidemics whose totals are nearest to the combined quantiles are then used in place of them all. Each is still one
of the model's own, so all results stay consistent.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from cilm.data.window import Window
from cilm.inference.distortions import late_reports
from cilm.inference.result import Fit
from cilm.model.covariates.rows import find_series
from cilm.model.response.dates import InForce
from cilm.model.setting import FEWEST_CASES
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.seeds import stream
from cilm.simulation.differences import design_effect
from cilm.simulation.recent_counts import NoCounts, RecentCounts, recent_counts
from cilm.simulation.tally import Tally

MOST_WEIGHT = 0.5
MOST_COPIES = 10
"""No epidemic is used more often than this, so that a forecast never rests on a handful of them."""
WEEKS_OF_REACH = 4
"""Counts say little of the far future, so a longer forecast is combined by its total over this many weeks."""
CLEAR_RISE = 2.0
"""A rise counts as clear by as much as it exceeds this many standard errors."""
_CHANCE_RISE_LASTS = 0.5
"""With known times, a clear rise is taken to last only half the time, since `most_weight` guards growth too."""
_DECISIVE_LEAD = 6.0
"""How much better, in log score, the number infectious must have foreseen cases before the counts lose any weight.

It is high, since real outbreaks often follow the infectious for a while and then stop.
"""
_LEAD_PER_LOG_ODDS = 3.0
"""Beyond that, each further lead of this size divides the odds of the limit on the counts' weight by e."""
_SPREAD_OF_GROWTH = 1 / 3
"""The standard deviation of the allowance for growth, as a share of what any rise would add if it went on."""
_FEW_EFFECTIVE = 0.2
"""The share of the simulations, in effective number, below which the model and the counts are said to disagree."""


class Unused(Enum):
    """Why the counts that a record has were given no weight."""

    FIRST_DAYS = auto()
    """There are so few cases that the counts show only how the outbreak was discovered."""
    ONE_COUNT = auto()
    """The record has no earlier count to set the latest against, so it could be hiding any rise."""
    NO_LOOK_AHEAD = auto()
    """No survey or open step lies ahead, so the model's forecast has no count to compare."""
    LATE_REPORTS = auto()
    """The latest cases are not on record yet."""
    MEASURE_ENDS = auto()
    COVARIATE_CHANGES = auto()
    """In these two, the model has been told of a change that the counts know nothing of."""


class Combination(NamedTuple):
    """The model's own forecast and that of recent counts, and how the two were combined."""

    model: Ints
    """Shape (epidemics, steps): the cases that would be recorded, by the model alone."""
    recent: RecentCounts | None
    carried_on: Ints | None
    """The same as `model`, by recent counts alone. This and `recent` are None if the record has no counts."""
    copies: Ints
    """How often each of the model's epidemics is used. They add up to the number of epidemics."""
    weight: float = 0.0
    """That of the counts, at those quantiles where the model is above them."""
    n_steps: int = 0
    """How many of the first steps make up the totals that were combined."""
    why_alone: NoCounts | Unused | None = None
    """Why the forecast is the model's own, if the counts could not be used."""

    @property
    def changes_nothing(self) -> bool:
        """Whether the combined forecast is the model's own, as it also is where that is nowhere above the counts."""
        return bool((self.copies == 1).all())

    @property
    def n_distinct(self) -> int:
        """How many different epidemics are used."""
        return int(np.count_nonzero(self.copies))

    @property
    def rests_on_few(self) -> bool:
        """Whether the counts are so far below the model that few of its epidemics come near the combined forecast."""
        return 1 / design_effect(self.copies) < _FEW_EFFECTIVE


def combine_with_counts(fit: Fit, ahead: Window, own: Tally, seed: int) -> Combination:
    """Carry a fit's recent counts on through the steps `ahead`, and choose among the baseline's `own` epidemics."""
    model = own.detections if fit.has_hidden_times else own.incidence
    alone = Combination(model, None, None, np.ones(len(model), np.int64))
    recent = recent_counts(fit, ahead)
    if isinstance(recent, NoCounts):
        return alone._replace(why_alone=recent)
    carried_on = recent.carried_on(len(model), stream(seed, "recent counts"))
    alone = alone._replace(recent=recent, carried_on=carried_on)
    reach = Window(ahead.first, min(ahead.first - 1 + WEEKS_OF_REACH * _usual_span(recent), ahead.last))
    if (unused := _why_unused(fit, recent, reach)) is not None:
        return alone._replace(why_alone=unused)

    n_steps = len(reach.steps)
    model_totals, counts_totals = model[:, :n_steps].sum(axis=1), carried_on[:, :n_steps].sum(axis=1)
    weight = weight_of_counts(model_totals, recent, reach.last)
    allowance = _SPREAD_OF_GROWTH * recent.rise() * _spans_ahead(recent, reach.last)
    copies = choose_epidemics(model_totals, counts_totals, weight, allowance, stream(seed, "ties"))
    return alone._replace(copies=copies, weight=weight, n_steps=n_steps)


def weight_of_counts(model_totals: Ints, recent: RecentCounts, last: int) -> float:
    """The counts' weight for a total up to the step `last`: their share of the two precisions, within a limit."""
    model_variance = float(np.log1p(model_totals).var())
    missed_growth = recent.rise(CLEAR_RISE) * _spans_ahead(recent, last)
    chance_it_lasts = 1.0 if recent.lead_of_following is None else _CHANCE_RISE_LASTS
    counts_error = recent.log_variance(last) + chance_it_lasts * missed_growth**2
    return min(model_variance / (model_variance + counts_error), most_weight(recent))


def most_weight(recent: RecentCounts) -> float:
    """The limit on the counts' weight. It is a half, unless cases have clearly followed the infectious."""
    lead = recent.lead_of_following or 0.0
    return min(float(expit((_DECISIVE_LEAD - lead) / _LEAD_PER_LOG_ODDS)), MOST_WEIGHT)


def choose_epidemics(
    model_totals: Ints, counts_totals: Ints, weight: float, allowance: float, rng: np.random.Generator
) -> Ints:
    """How often to use each of the model's epidemics, so that their totals follow the combined quantiles.

    `allowance` is the standard deviation, on the log scale, by which the counts' upper half is widened for growth.
    """
    n, places = len(model_totals), np.arange(len(model_totals))
    order = np.lexsort((rng.random(n), model_totals))
    model, counts = _log_quantiles(model_totals), _log_quantiles(counts_totals)
    counts += allowance * np.maximum(ndtri((places + 0.5) / n), 0)
    combined = model + weight * np.minimum(counts - model, 0)
    nearest = np.round(np.interp(combined, model, places)).astype(np.int64)
    # Each epidemic has MOST_COPIES seats. A quantile takes the first seat of the nearest, or else the next one free.
    seats = places + np.maximum.accumulate(nearest * MOST_COPIES - places)
    return np.bincount(order[seats // MOST_COPIES], minlength=n)


def _log_quantiles(totals: Ints) -> Floats:
    """The logs of 1 + some totals, in order. Equal ones are spread evenly about their value, to tell them apart."""
    ordered = np.sort(totals)
    first, end = np.searchsorted(ordered, ordered), np.searchsorted(ordered, ordered, side="right")
    return np.log1p(ordered + (np.arange(len(ordered)) - first + 0.5) / (end - first) - 0.5)


def _usual_span(recent: RecentCounts) -> int:
    """The steps of a week, or those between the last two surveys if they are more."""
    return max(recent.steps_in_week, len(recent.latest.window.steps))


def _spans_ahead(recent: RecentCounts, last: int) -> float:
    """How many such spans lie between the middle of the latest and the middle of the forecast up to the step `last`."""
    return (1 + (last - recent.latest.window.last) / _usual_span(recent)) / 2


def _why_unused(fit: Fit, recent: RecentCounts, reach: Window) -> Unused | None:
    """Why recent counts would mislead about some steps, if they would."""
    outbreak, today = fit.outbreak, reach.first - 1
    if recent.n_so_far < FEWEST_CASES:
        return Unused.FIRST_DAYS
    if len(recent.weeks) < 2:
        return Unused.ONE_COUNT
    if not (recent.looks_ahead <= reach.last).any():
        return Unused.NO_LOOK_AHEAD
    if late_reports(outbreak, Window(fit.window.first, today), fit.has_hidden_times) is not None:
        return Unused.LATE_REPORTS
    ends = (InForce.of(control, outbreak.calendar).end for control in fit.model.response)
    if any(recent.latest.window.first <= end < reach.last for end in ends):
        return Unused.MEASURE_ENDS
    changing = (find_series(outbreak, name) for name in fit.posterior.bound.covariate_names)
    if any(np.isin(series.step, reach.steps).any() for series in changing if series):
        return Unused.COVARIATE_CHANGES
    return None

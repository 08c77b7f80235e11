"""What the zones and the isolation in force have done, and how far the data show it."""

from enum import Enum, auto
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from cilm.evaluation import learned
from cilm.inference.result import Fit
from cilm.model.bound import BoundModel
from cilm.model.control.settings import ESTIMATE
from cilm.model.drift import DRIFT, SPARK_DRIFT
from cilm.model.response.given import ISOLATION, ZONE_EFFECT
from cilm.runtime.arrays import Bools, Floats

SLIGHT_CUT = 0.1
"""A cut cannot be negative, so its interval never holds 0. It is shown only if the interval lies above this."""
SMALL_CUT = 0.25
"""One whose interval lies below this is shown to be small."""
MUCH_WIDTH = 0.85
"""A cut whose interval keeps over this share of its prior's width is no finding, unless the data moved it far."""
WELL_APART = 0.1
"""A cut is told apart from a rival if that explains under this share of its uncertainty."""
ENTANGLED = 0.5
"""It is hardly told apart if the rival explains over this share."""


class Cut(Enum):
    """The answer to "What have the zones done?", or to the same about isolation."""

    SHOWN = auto()
    SMALL = auto()
    MAY_BE_SLIGHT = auto()
    """The data narrowed the prior, but leave room both for a real cut and for next to none."""
    MOSTLY_PRIOR = auto()
    ONLY_PRIOR = auto()
    GIVEN = auto()
    """The user gave it, so it is an assumption."""


class Separation(Enum):
    """How far the data tell a cut from another reason for a change in the number of cases."""

    WELL = auto()
    PARTLY = auto()
    HARDLY = auto()


class Rival(NamedTuple):
    """A walk that could explain the same change as a cut does."""

    walk: str
    """DRIFT or SPARK_DRIFT."""
    separation: Separation
    share: float
    """The share of the cut's uncertainty that goes with how the walk moved while the measure was in force."""
    if_it_fell: float
    if_it_rose: float
    """The cut's median in the quarter of the draws in which the walk was lowest then, and in which it was highest."""


class CutVerdict(NamedTuple):
    """What is known of the share by which one measure cuts a rate."""

    answer: Cut
    given: tuple[float, ...] = ()
    """Any values that were assumed. Zones can have both these and an estimate, at different dates."""
    how_far: learned.Learned | None = None
    rivals: tuple[Rival, ...] = ()
    """There are none unless the data have informed the cut, since one that is only its prior goes with nothing."""

    @property
    def is_finding(self) -> bool:
        return self.answer in (Cut.SHOWN, Cut.SMALL, Cut.MAY_BE_SLIGHT)


class ResponseVerdict(NamedTuple):
    """The answer to "What has the response done?". A part that the model lacks is None."""

    zones: CutVerdict | None
    isolation: CutVerdict | None
    n_in_zones: int
    """How many are in a zone that has an effect, and are there and not yet cases, at the window's end."""
    has_drift: bool
    """Whether the model allows for spread to have changed for other reasons. If not, the cuts take the credit."""


_judged: WeakKeyDictionary[Fit, ResponseVerdict] = WeakKeyDictionary()
"""Setting the cuts against their priors takes a while, and both a report and its reruns of the past ask for it."""


def judge_response(fit: Fit) -> ResponseVerdict | None:
    """Sum up the effects of the response in force. None if the model has neither a response nor isolation."""
    if fit.posterior.bound.response is not None and fit not in _judged:
        _judged[fit] = _judge(fit)
    return _judged.get(fit)


def _judge(fit: Fit) -> ResponseVerdict:
    model, bound = fit.model, fit.posterior.bound
    episodes, last = bound.episodes, fit.window.last
    in_zone = episodes.zone > 0
    is_estimated_zone = np.array([False, *(each.estimates_zone_effect for each in model.response)])[
        episodes.zone
    ]
    zone_effects = [each.zone_effect for each in model.response if each.zone_effect is not None]
    isolation = [] if model.isolation is None else [model.isolation]
    who = episodes.who[in_zone & (episodes.first <= last) & (episodes.last >= last)]
    is_at_risk = fit.outbreak.is_there(last) & ~(bound.case_times <= last)
    return ResponseVerdict(
        zones=_judge_cut(fit, ZONE_EFFECT, zone_effects, is_estimated_zone),
        isolation=_judge_cut(fit, ISOLATION, isolation, episodes.isolated),
        n_in_zones=round(float(fit.outbreak.stands_for[who] @ is_at_risk[who])),
        has_drift=model.drift,
    )


def _judge_cut(fit: Fit, name: str, settings: list[float | str], applies: Bools) -> CutVerdict | None:
    """Judge one parameter, from what each measure sets it to. `applies` marks the episodes that it acts in."""
    if not settings:
        return None
    values = (fit.fixed.get(name) if each == ESTIMATE else each for each in settings)
    given = tuple(dict.fromkeys(float(value) for value in values if value is not None))
    if name not in fit.draws:
        return CutVerdict(Cut.GIVEN, given)
    how_far = learned.how_far_learned(fit, [name])[name]
    verdict = CutVerdict(cut_of(how_far), given, how_far)
    if not verdict.is_finding:
        return verdict
    bound = fit.posterior.bound
    points = np.concatenate([run.points for run in fit.posterior.runs])
    cuts, exposure = points[:, bound.layout.names.index(name)], _exposure(bound, applies)
    rivals = []
    for walk in (DRIFT, SPARK_DRIFT):
        if walk in bound.layout.walks:
            moves = _moves(bound, walk, points, exposure)
            if np.ptp(moves) > 1e-9:  # A measure that applies evenly throughout has no time of its own.
                rivals.append(judge_rival(walk, cuts, moves))
    return verdict._replace(rivals=tuple(rivals))


def cut_of(how_far: learned.Learned) -> Cut:
    """The verdict on a cut that was estimated."""
    if how_far.verdict == learned.ONLY_PRIOR:
        return Cut.ONLY_PRIOR
    is_nearly_as_wide = how_far.width_left > MUCH_WIDTH and not learned.disagrees_with_prior(*how_far[:2])
    if how_far.verdict == learned.MOSTLY_ASSUMED or is_nearly_as_wide:
        return Cut.MOSTLY_PRIOR
    if how_far.posterior.low >= SLIGHT_CUT:
        return Cut.SHOWN
    return Cut.SMALL if how_far.posterior.high <= SMALL_CUT else Cut.MAY_BE_SLIGHT


def _exposure(bound: BoundModel, applies: Bools) -> Floats:
    """At each step of the window, how many are in the marked episodes and have not been removed."""
    window = bound.window
    from_start = np.full(len(bound.outbreak), float(window.first))
    rows, first, last = bound.episodes.within(from_start, np.fmin(bound.outbreak.removed, window.last))
    first, last = first[applies[rows]], last[applies[rows]]
    return np.cumsum(window.count_each(first) - window.count_each(last + 1)).astype(float)


def _moves(bound: BoundModel, walk: str, points: Floats, exposure: Floats) -> Floats:
    """For each draw, a walk's mean log level while a measure applied, less its mean over the whole window."""
    contrast = exposure / max(exposure.sum(), 1) - 1 / len(exposure)
    knots = bound.layout.walks[walk].knots
    by_knot = [np.interp(bound.window.steps, knots, one_knot) @ contrast for one_knot in np.eye(len(knots))]
    return points[:, bound.layout.slices[walk]] @ np.array(by_knot)


def judge_rival(walk: str, cuts: Floats, moves: Floats) -> Rival:
    """How far the draws of a cut go with those of a walk's `moves`. The share is their squared rank correlation."""
    share = float(pd.Series(cuts).rank().corr(pd.Series(moves).rank()) ** 2)
    if share < WELL_APART:
        separation = Separation.WELL
    else:
        separation = Separation.PARTLY if share <= ENTANGLED else Separation.HARDLY
    low, high = np.quantile(moves, [0.25, 0.75])
    if_it_fell, if_it_rose = np.median(cuts[moves <= low]), np.median(cuts[moves >= high])
    return Rival(walk, separation, share, float(if_it_fell), float(if_it_rose))

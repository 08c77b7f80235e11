"""Whether infection from outside has ended."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cilm.attribution.spillover import Spillover
from cilm.data.window import Window
from cilm.evaluation.estimate import Estimate
from cilm.evaluation.quantities import Band
from cilm.evaluation.verdicts.growth import LIKELY, SURE, Growth, GrowthVerdict
from cilm.runtime.arrays import Floats

WEEK = 7
"""Spillover has not ended while it causes one infection or more in so many steps."""
FADED = 0.1
"""Nor has it while its level is above this share of that at its height."""
_CLEAR = 0.975
"""The chance from which a rise or a fall is called one, which is when its 95% interval excludes no change."""


class Ending(Enum):
    """The answer to "Has spillover ended?"."""

    ENDED = auto()
    PROBABLY_ENDED = auto()
    GOES_ON = auto()
    FALLEN = auto()
    """It is clearly below its height, and may or may not have ended."""
    SLIGHT_THROUGHOUT = auto()
    """Even at its height it caused few infections, and no fall can be seen."""
    UNCLEAR = auto()
    ONLY_PRIOR = auto()
    """The data say almost nothing of how much there is."""
    CANNOT_SAY = auto()
    """The record is too short or too distorted to show the pace of anything."""


class Period(NamedTuple):
    """Some steps, and the infections from outside that are expected in them."""

    window: Window
    infections: Estimate


class SpilloverVerdict(NamedTuple):
    """Whether infection from outside has ended, with the grounds."""

    answer: Ending
    now: Period
    """The window's last week or, unless steps are days, its last step."""
    height: Period
    """The period of the same length in which the spark's course was highest, by its median."""
    chance_ended: float
    has_fallen: bool
    has_risen: bool
    """Whether the latest level that the record can show is clearly below the height, or above some earlier one."""
    unseen_steps: int
    """For about how many of the latest steps an infection would not have shown yet."""


def judge_spillover(spillover: Spillover, growth: GrowthVerdict, is_only_prior: bool) -> SpilloverVerdict:
    """Decide whether spillover has ended. `is_only_prior` is whether the data say nothing of the spark's scale.

    Neither prior can give that verdict by itself. A small scale does not, since the level must also have faded from
    its height. The walk does not, since it is as likely to rise as to fall between two given periods, and since the
    level must already have faded in the last period that the record can show, before the walk alone carries it on.
    """
    window = spillover.window
    is_daily = spillover.calendar.unit == "day" and len(window.steps) >= 2 * WEEK
    length = WEEK if is_daily else 1
    level, infections = (_running_sums(each, length) for each in (spillover.level, spillover.infections))
    last = level.shape[1] - 1
    last_seen = max(last - growth.unseen_steps, 0)
    highest = int(np.median(level, axis=0).argmax())
    lowest = int(np.median(level[:, : last_seen + 1], axis=0).argmin())

    lately = [last_seen, last]
    is_few = infections * (WEEK / length) < 1
    has_faded = level[:, lately] < FADED * level[:, [highest]]
    chance_ended = float((is_few[:, lately] & has_faded).all(axis=1).mean())
    has_fallen = highest < last_seen and (level[:, lately].max(axis=1) < level[:, highest]).mean() >= _CLEAR
    if growth.answer in (Growth.TOO_EARLY, Growth.RECORD_MISLEADS):
        answer = Ending.CANNOT_SAY
    elif is_only_prior:
        answer = Ending.ONLY_PRIOR
    elif chance_ended >= LIKELY:
        answer = Ending.ENDED if chance_ended >= _CLEAR else Ending.PROBABLY_ENDED
    elif (~is_few[:, lately]).all(axis=1).mean() >= SURE:
        answer = Ending.GOES_ON
    elif has_fallen:
        answer = Ending.FALLEN
    elif is_few[:, [highest, last]].all(axis=1).mean() >= SURE:
        answer = Ending.SLIGHT_THROUGHOUT
    else:
        answer = Ending.UNCLEAR

    def period(place: int) -> Period:
        first = window.first + place
        return Period(Window(first, first + length - 1), Band.of(infections[:, place]).estimate())

    return SpilloverVerdict(
        answer=answer,
        now=period(last),
        height=period(highest),
        chance_ended=chance_ended,
        has_fallen=bool(has_fallen),
        has_risen=bool((level[:, last_seen] > level[:, lowest]).mean() >= _CLEAR),
        unseen_steps=growth.unseen_steps,
    )


def _running_sums(by_step: Floats, length: int) -> Floats:
    """For each draw, the sum over every run of some length, by the run's first step."""
    return np.lib.stride_tricks.sliding_window_view(by_step, length, axis=1).sum(axis=2)

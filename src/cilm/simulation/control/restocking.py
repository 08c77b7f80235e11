"""Putting a scenario's restocking on the calendar, and saying who counts as culled for it."""

from collections.abc import Sequence

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.model.control.control import Control
from cilm.model.response.dates import InForce
from cilm.runtime.arrays import Bools
from cilm.runtime.errors import InputError
from cilm.simulation.control.policy import Restocking
from cilm.simulation.control.programmes import Programme
from cilm.simulation.control.situation import Situation


def bind_restocking(control: Control, programmes: Sequence[Programme], situation: Situation) -> Restocking:
    """A scenario's restocking, which is refused if nobody can be culled or absent by then.

    `programmes` are the scenario's, with those of the response. A time that has passed stands for the first step.
    """
    if control.restock is None:
        return Restocking()
    outbreak, first = situation.outbreak, situation.window.first
    step, dates = outbreak.calendar.to_step(control.restock), InForce.of(control, outbreak.calendar)
    if not dates.start <= step <= dates.end:
        raise InputError(
            f"A scenario restocks at {outbreak.calendar.label(step)}, and is {control.dates_in_words()}.",
            "Restock within those times. Restocking happens once, so by itself it needs no start or end.",
            code="restock-outside-control",
        )
    step = max(step, first)
    if not _can_any_be_empty(outbreak, programmes, step):
        remedy = "Give the removals with --removed or --culls, or the spells with --present, or add a cull before then."
        if outbreak.period is not None:
            remedy += " A case that only comes to the end of its --period has not been culled."
        raise InputError(
            f"There is nobody to restock at {outbreak.calendar.label(step)}: none of the {outbreak.words.many} is "
            "culled or absent by then, and no measure removes any.",
            remedy,
            code="nobody-to-restock",
            options={"removed": None, "culls": None, "present": None},
        )
    return Restocking(float(step), _recovers(outbreak, first))


def _can_any_be_empty(outbreak: Outbreak, programmes: Sequence[Programme], step: int) -> bool:
    """Whether anyone is culled or absent at a step, going by the record, or could be removed by a measure before it."""
    if outbreak.absences is not None:
        is_present = ~outbreak.absences.absent(np.arange(len(outbreak)), step)
        if not outbreak.farms.any(is_present).all():
            return True
    controls = [phase.control for each in programmes for phase in each.phases if phase.start <= step]
    removals = [(each.cull_radius, each.period, each.sooner, each.detection_speed) for each in controls]
    return bool((outbreak.culled < step).any()) or any(
        value is not None for each in removals for value in each
    )


def _recovers(outbreak: Outbreak, first: int) -> Bools:
    """Whether the end of a declared period leaves each individual in its place, were it a case.

    For one that was over before the step `first`, the record says. The rest are culled then if any earlier case that
    lasted so long was.
    """
    if outbreak.period is None:
        return np.zeros(len(outbreak), bool)
    was_culled = outbreak.culled < first
    culls_follow = (was_culled & (outbreak.culled >= outbreak.onset + outbreak.period)).any()
    return np.where(outbreak.removed < first, ~was_culled, not culls_follow)

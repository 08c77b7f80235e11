"""The rings that the response in force drew about the recorded cases, and what became of those in them.

A simulation draws its own rings. So it must not also replay the culls that these explain, or learn from them how
soon cases are removed. A forecast takes over the work that they left unfinished.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cilm.model.bound import BoundModel
from cilm.model.control.control import Control
from cilm.model.covariates.conditions import Condition
from cilm.model.covariates.episodes import ABSENT
from cilm.model.response.cull_record import pairs_within
from cilm.model.response.dates import InForce
from cilm.model.response.zones import declared_at
from cilm.runtime.arrays import Bools, Floats, Ints


class Members(NamedTuple):
    """A row for each individual in each ring, in order of the rings' steps, and then of their cases."""

    case: Ints
    who: Ints
    step: Floats
    """The step at whose end the ring fell due."""
    squared_distance: Floats
    is_to_cull: Bools
    """Whether it was to be culled, and not vaccinated."""

    def take(self, index: np.ndarray) -> "Members":
        return Members._make(column[index] for column in self)


class RecordedRings:
    """The recorded rings of a model's response. There may be none.

    Attributes:
        members: Those in the rings of each measure that has any, by its place in the response.
        is_ring_cull: Whether each individual's recorded removal came while it was in a ring that is culled.
        undisturbed_until: For each individual, the last step up to which neither a ring could have brought its
            removal forward, nor a want of teams have put it off.
    """

    def __init__(self, bound: BoundModel) -> None:
        size, culled = len(bound.outbreak), bound.outbreak.culled
        self.members: dict[int, Members] = {}
        self.is_ring_cull = np.zeros(size, bool)
        self.undisturbed_until = np.full(size, np.inf)
        if bound.response is None:
            return
        for place, (control, dates) in enumerate(
            zip(bound.model.response, bound.response.dates, strict=True)
        ):
            if not control.has_rings:
                continue
            members = self.members[place] = _members(bound, control, dates)
            due = _first_due(members, size)
            # Teams that are quicker than the measure's delay are still culling its rings.
            at_once = _members(bound, replace(control, delay=0), dates) if control.delay else members
            self.is_ring_cull |= (np.minimum(due, _first_due(at_once, size)) <= culled) & (
                culled <= dates.end
            )
            if control.cases_first:
                due = np.minimum(due, _first_full_step(bound, control.capacity, dates))
            self.undisturbed_until = np.minimum(self.undisturbed_until, due - 1)


def followed_at(bound: BoundModel, control: Control, dates: InForce) -> Floats:
    """The step at whose end each recorded case got a measure's ring or zone, were it never to end, or NaN."""
    assert bound.response is not None
    return declared_at(control.delay, dates._replace(end=np.inf), bound.response.noticed, bound.response.gone)


def case_removals(bound: BoundModel) -> Floats:
    """The steps at which the cases that measures follow were seen to be removed, with NaN for all others."""
    assert bound.response is not None
    removed = bound.outbreak.removed if bound.observation is None else bound.outbreak.culled
    return np.where(bound.response.noticed <= removed, removed, np.nan)


def _members(bound: BoundModel, control: Control, dates: InForce) -> Members:
    """Those whom a measure's rings took: they were there when the ring fell due, and met its condition."""
    assert bound.response is not None
    outbreak, due = bound.outbreak, followed_at(bound, control, dates)
    cull_radius = -1.0 if control.cull_radius is None else control.cull_radius
    case, who, squared = pairs_within(
        outbreak, np.flatnonzero(due <= dates.end), max(cull_radius, control.vaccinate_radius or 0)
    )
    step = due[case]
    is_taken = bound.without_response().episodes.at(who, step) != ABSENT
    is_taken &= ~(bound.response.gone[who] < step)
    if control.only is not None:
        is_taken &= Condition(control.only).holds(outbreak, int(max(dates.start, bound.window.first)))[who]
    members = Members(case, who, step, squared, (squared <= cull_radius**2) & (cull_radius >= 0)).take(
        is_taken
    )
    return members.take(np.lexsort((members.who, members.case, members.step)))


def _first_due(members: Members, size: int) -> Floats:
    """The step at which each of `size` individuals first fell due to be culled, or infinity."""
    due = np.full(size, np.inf)
    np.minimum.at(due, members.who[members.is_to_cull], members.step[members.is_to_cull])
    return due


def _first_full_step(bound: BoundModel, capacity: int, dates: InForce) -> Floats:
    """For each case, the first step from its detection on in which removing cases took all the capacity."""
    assert bound.response is not None
    removed = case_removals(bound)
    steps, counts = np.unique(
        removed[(dates.start - 1 <= removed) & (removed <= dates.end)], return_counts=True
    )
    full = steps[counts >= capacity]
    return np.append(full, np.inf)[np.searchsorted(full, bound.response.noticed)]

"""The rings that the response in force drew about the recorded cases, and what became of those in them.

A simulation draws its own rings. So it must not also replay the culls that these explain, or learn from them how
soon cases are removed. A forecast takes over the work that they left unfinished.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cilm.data.outbreak import Outbreak
from cilm.model.bound import BoundModel
from cilm.model.control.control import Control
from cilm.model.covariates.conditions import Condition
from cilm.model.covariates.episodes import ABSENT
from cilm.model.response.dates import InForce
from cilm.model.response.zones import declared_at
from cilm.runtime.arrays import Bools, Floats, Ints

_SLACK = 1 + 1e-9  # widens a search, so that the tree's rounding loses nobody on the edge of a ring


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
        is_ring_cull: Whether each individual's recorded removal came while it was due to be culled in a ring.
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
            due = np.full(size, np.inf)
            np.minimum.at(due, members.who[members.is_to_cull], members.step[members.is_to_cull])
            self.is_ring_cull |= (due <= culled) & (culled <= dates.end)
            if control.cases_first:
                due = np.minimum(due, _first_full_step(bound, control.capacity, dates))
            self.undisturbed_until = np.minimum(self.undisturbed_until, due - 1)


def followed_at(bound: BoundModel, control: Control, dates: InForce) -> Floats:
    """The step at whose end each recorded case got a measure's ring or zone, were it never to end, or NaN."""
    assert bound.response is not None
    return declared_at(control, dates._replace(end=np.inf), bound.response.noticed, bound.response.gone)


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
    case, who, squared = _pairs_within(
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


def _pairs_within(outbreak: Outbreak, cases: Ints, radius: float) -> tuple[Ints, Ints, Floats]:
    """Each case with each other individual of its population within a radius, and their squared distance."""
    points = outbreak.coordinates("A ring around each case")
    pairs = KDTree(points[cases]).sparse_distance_matrix(
        KDTree(points, balanced_tree=False), radius * _SLACK + 1e-150, output_type="ndarray"
    )
    case, who = cases[pairs["i"]], pairs["j"].astype(np.int64)
    squared = ((points[who] - points[case]) ** 2).sum(axis=1)
    is_pair = (who != case) & (squared <= radius**2)
    if outbreak.populations is not None:
        is_pair &= outbreak.populations.labels[who] == outbreak.populations.labels[case]
    return case[is_pair], who[is_pair], squared[is_pair]


def _first_full_step(bound: BoundModel, capacity: int, dates: InForce) -> Floats:
    """For each case, the first step from its detection on in which removing cases took all the capacity."""
    assert bound.response is not None
    removed = case_removals(bound)
    steps, counts = np.unique(
        removed[(dates.start - 1 <= removed) & (removed <= dates.end)], return_counts=True
    )
    full = steps[counts >= capacity]
    return np.append(full, np.inf)[np.searchsorted(full, bound.response.noticed)]

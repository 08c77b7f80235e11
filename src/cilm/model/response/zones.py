"""Who was in a zone, and when, given the cases that the zones followed.

The rule is that of `simulation/simulator/response.py`, and a test holds the two together.
"""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from cilm.data.outbreak import Outbreak
from cilm.data.presence import Absences
from cilm.model.control.control import Control
from cilm.model.response.dates import InForce
from cilm.runtime.arrays import Floats, Ints

Stretches = Absences
"""Stretches of steps for some individuals, in order of individual and then of time, which never touch."""

_MOST_PAIRS_EACH = 4
"""With more pairs of a case and a neighbour than this for each individual, everyone looks for its nearest case."""
_SAMPLED_CASES = 8
"""The number of those pairs is judged from about this many of the cases."""
_SLACK = 1 + 1e-9
"""Widens a search, so that the tree's rounding loses nobody who is exactly on the edge of a zone."""


def declared_at(delay: int, dates: InForce, noticed: Floats, gone: Floats) -> Floats:
    """The step at whose end each individual's zone is declared, or NaN if it has none.

    That is `delay` steps after it was `noticed`. The first round is at the end of the step before the measure
    starts. It makes up for the cases that were noticed earlier, unless they are `gone` by then.
    """
    first_round = dates.start - 1
    was_over = (noticed < first_round) & (gone <= first_round)
    declared = np.maximum(noticed + delay, first_round)
    return np.where((declared < dates.end) & ~was_over, declared, np.nan)


_found: WeakKeyDictionary[Outbreak, dict[Any, Stretches]] = WeakKeyDictionary()
"""An outbreak's zones are found only once for each rule, since a search binds many models that share them."""


def stretches_in_zones(outbreak: Outbreak, control: Control, dates: InForce, declared: Floats) -> Stretches:
    """The steps that each individual spends in any zone of one measure, given when each was `declared`."""
    cases = np.flatnonzero(~np.isnan(declared))
    rule = control.zone_radius, control.zone_duration, dates.end, cases.tobytes(), declared[cases].tobytes()
    of_outbreak = _found.setdefault(outbreak, {})
    if rule not in of_outbreak:
        of_outbreak[rule] = _find_stretches(outbreak, control, dates, declared)
    return of_outbreak[rule]


def _find_stretches(outbreak: Outbreak, control: Control, dates: InForce, declared: Floats) -> Stretches:
    duration = math.inf if control.zone_duration is None else control.zone_duration
    cases = np.flatnonzero(~np.isnan(declared) & (duration > 0))
    cases = cases[np.argsort(declared[cases], kind="stable")]
    steps, starts = np.unique(declared[cases], return_index=True)
    surroundings = None if control.zone_radius is None else _Surroundings(outbreak, control.zone_radius)

    # Each individual's latest stretch. A later zone never ends sooner, so it lengthens this or starts another.
    first = np.full(len(outbreak), np.nan)
    last = np.full(len(outbreak), -np.inf)
    finished = []
    for step, centres in zip(steps, np.split(cases, starts[1:]), strict=False):
        members = centres if surroundings is None else surroundings.of(centres)
        entering = members[last[members] < step]
        returning = entering[~np.isnan(first[entering])]
        finished.append((returning, first[returning], last[returning]))
        first[entering] = step + 1
        last[members] = min(step + duration, dates.end)
    ever = np.flatnonzero(~np.isnan(first))
    finished.append((ever, first[ever], last[ever]))

    stretches = Stretches(*map(np.concatenate, zip(*finished, strict=True)))
    return stretches.take(np.lexsort((stretches.first, stretches.who)))


class _Surroundings:
    """Finds all who are within a radius of some cases, in their own population."""

    def __init__(self, outbreak: Outbreak, radius: float) -> None:
        self.points = outbreak.coordinates("A zone around each case")
        self.radius = min(radius, float(np.ptp(self.points, axis=0).sum()) + 1)  # which holds everyone
        self.reach = self.radius * _SLACK + 1e-150  # whose square is above 0
        if outbreak.populations is not None:  # a third axis keeps them out of one another's reach
            self.points = np.column_stack([self.points, outbreak.populations.labels * (2 * self.radius + 1)])
        self.tree = KDTree(self.points, balanced_tree=False)

    def of(self, cases: Ints) -> Ints:
        """Those within the radius of any of these cases, who are among them."""
        centres = self.points[cases]
        a_few = centres[:: 1 + len(centres) // _SAMPLED_CASES]
        n_pairs = len(cases) * self.tree.query_ball_point(a_few, self.reach, return_length=True).mean()
        if n_pairs <= _MOST_PAIRS_EACH * len(self.points):
            around_each = self.tree.query_ball_point(centres, self.reach, return_sorted=False)
            who = np.concatenate(around_each)
            centre = np.repeat(np.arange(len(cases)), [len(around) for around in around_each])
        else:
            _, nearest = KDTree(centres).query(self.points, distance_upper_bound=self.reach)
            who = np.flatnonzero(nearest < len(cases))
            centre = nearest[who]
        squared_distance = ((self.points[who] - centres[centre]) ** 2).sum(axis=1)
        is_within = np.zeros(len(self.points), bool)
        is_within[who[squared_distance <= self.radius**2]] = True
        return np.flatnonzero(is_within)

"""A record's culls beside its cases, and how well a rule of ring culling would account for them.

A *cull* here is the removal of an individual that was not known to be a case. `found_rings.py` searches for the rule.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import xlogy

from cilm.data.calendar import Calendar
from cilm.data.outbreak import Outbreak
from cilm.model.control.control import Control
from cilm.model.control.measures import NEAREST, Priority
from cilm.model.response.dates import InForce
from cilm.model.response.zones import declared_at
from cilm.runtime.arrays import Bools, Floats, Ints

_SLACK = 1 + 1e-9
"""Widens a search, so that the tree's rounding loses nobody on the edge of a ring."""
BEYOND = 1.5
"""The edge of a ring is judged by those who are outside it, but within this many times its radius."""
_PAIRS_FOR_CULL = 200
_PAIRS_FOR_CASE = 20
_MOST_PAIRS = 1_000_000
"""Rings that held more pairs of a case and a neighbour than these allow could not have been filled by the culls."""
_MOST_STEPS_OFF = 5
"""A cull that a rule misses by more steps than this counts as this many, so that a few cannot outweigh the rest."""
_STEPS_OF_GRACE = 2
"""Those whom a rule would have culled in the record's last steps may only be late, and are not held against it."""


class RingRule(NamedTuple):
    """One measure of ring culling, with its dates as steps. The settings are those of a `Control`."""

    cull_radius: float
    delay: int = 0
    start: float = -math.inf
    end: float = math.inf
    capacity: float = math.inf
    cases_first: bool = False
    nearest_first: bool = False

    @classmethod
    def of(cls, control: Control, calendar: Calendar) -> "RingRule":
        """The rule of a measure that culls. Any priority but the nearest is taken as the oldest."""
        return cls(
            control.cull_radius,
            control.delay,
            *InForce.of(control, calendar),
            math.inf if control.capacity is None else control.capacity,
            control.cases_first,
            Priority.read(control.priority).order == NEAREST,
        )

    def as_control(self, calendar: Calendar) -> Control:
        has_limit = self.capacity < math.inf
        return Control(
            cull_radius=self.cull_radius,
            delay=self.delay,
            capacity=int(self.capacity) if has_limit else None,
            cases_first=has_limit and self.cases_first,
            priority="nearest" if has_limit and self.nearest_first else None,
            start=calendar.label(self.start) if self.start > -math.inf else None,
            end=calendar.label(self.end) if self.end < math.inf else None,
        )


class Share(NamedTuple):
    """How many of some individuals were culled."""

    n_culled: int
    n: int

    @property
    def value(self) -> float:
        return self.n_culled / max(self.n, 1)


class CullRecord:
    """The culls and the cases on record by the end of the step `today`. A time that has not come by then is infinite.

    Args:
        noticed, gone: As in `RecordedResponse`.

    Attributes:
        culled: The step of each individual's cull.
        is_cull: Whether it has one.
    """

    def __init__(self, outbreak: Outbreak, noticed: Floats, gone: Floats, today: int) -> None:
        def so_far(times: Floats) -> Floats:
            return np.where(times <= today, times, np.inf)

        self.outbreak, self.today = outbreak, today
        self.noticed, self.gone = so_far(noticed), so_far(gone)
        self.culled = np.where(self.noticed <= outbreak.culled, np.inf, so_far(outbreak.culled))
        self.is_cull = np.isfinite(self.culled)

    def distances_to_cases(self) -> Floats:
        """From each cull to the nearest case that was known by then. Culls that came before any are left out."""
        points, distances = self.outbreak.coordinates("A ring around each case"), [np.zeros(0)]
        for step in np.unique(self.culled[self.is_cull]):
            if (is_known := self.noticed <= step).any():
                distances.append(KDTree(points[is_known]).query(points[self.culled == step])[0])
        return np.concatenate(distances)

    def widest_rings(self) -> float:
        """A radius beyond which rings need not be looked for."""
        points = self.outbreak.coordinates("A ring around each case")
        cases, everyone = KDTree(points[np.isfinite(self.noticed)]), KDTree(points, balanced_tree=False)
        most_pairs = min(_PAIRS_FOR_CULL * self.is_cull.sum() + _PAIRS_FOR_CASE * cases.n, _MOST_PAIRS)
        # The farthest cull can fall short of the edge, and rounding can move that outwards.
        radius = 2 * float(self.distances_to_cases().max(initial=0))
        while cases.count_neighbors(everyone, radius) > most_pairs + cases.n and radius > 1e-150:
            radius *= 0.8
        return radius


class Neighbours:
    """Those within some `reach` of a record's cases, on whom any rule with rings no wider can be tried.

    Args:
        eligible: Whether rings apply to each individual of the outbreak. By default they apply to all.

    Attributes:
        who: Their places in the outbreak. Every array that a method returns has an entry for each of them.
        culled: The step of each one's cull, or infinity.
    """

    def __init__(self, record: CullRecord, reach: float, eligible: Bools | None = None) -> None:
        outbreak, self.record, self.reach = record.outbreak, record, reach
        self._cases = np.flatnonzero(np.isfinite(record.noticed))
        case, who, squared = pairs_within(outbreak, self._cases, reach)
        rows = np.arange(len(who)) if eligible is None else np.flatnonzero(eligible[who])
        first, last = record.noticed[case[rows]], record.gone[who[rows]]
        if outbreak.absences is not None:
            pair, first, last = outbreak.absences.cut(who[rows], first, last)
            rows = rows[pair]

        # There is a row for each pair and each stretch of steps in which the neighbour was there, nearest first.
        order = np.flatnonzero(first <= np.minimum(last, record.today))
        order = order[np.argsort(squared[rows[order]], kind="stable")]
        rows, self._first, self._last = rows[order], first[order], last[order]
        self._case, self._squared = np.searchsorted(self._cases, case[rows]), squared[rows]
        self.who, self._neighbour = np.unique(who[rows], return_inverse=True)
        self.culled, self._is_cull = record.culled[self.who], record.is_cull[who[rows]]

        # One can be culled up to the step in which it goes, unless it has become a case.
        watched_until = np.minimum(np.minimum(record.gone, record.noticed - 1), record.today)
        self._watched_until = watched_until[self.who]
        began = min(record.noticed.min(), record.culled.min())
        self._n_chances = float(np.maximum(watched_until - began + 1, 0).sum())

    @property
    def distances_of_culls(self) -> Floats:
        """The radii at which a ring would take in another cull, in rising order."""
        return np.sqrt(np.unique(self._squared[self._is_cull])) * _SLACK

    def due(self, rule: RingRule) -> Floats:
        """The step at whose end each one's first ring fell due, or infinity."""
        rows, steps = self._in_rings(rule)
        due = np.full(len(self.who), np.inf)
        np.minimum.at(due, self._neighbour[rows], steps)
        return due

    def _in_rings(self, rule: RingRule) -> tuple[Ints, Floats]:
        """The rows of those who were there when a ring fell due about them, and the steps of those rings."""
        record, n_rows = self.record, np.searchsorted(self._squared, rule.cull_radius**2, side="right")
        # The last round of a measure is at the end of its last step.
        dates = InForce(rule.start, min(rule.end, record.today) + 1)
        declared = declared_at(rule.delay, dates, record.noticed[self._cases], record.gone[self._cases])
        steps = declared[self._case[:n_rows]]
        # One who was culled sooner than the delay was in the ring all the same.
        last = self._last[:n_rows] + np.where(self._is_cull[:n_rows], rule.delay, 0)
        rows = np.flatnonzero((self._first[:n_rows] <= steps) & (steps <= last))
        return rows, steps[rows]

    def explained(self, rules: Sequence[RingRule]) -> Bools:
        """Whether each was culled in a ring of some rules, however soon or late after its case was found."""
        is_explained = np.zeros(len(self.who), bool)
        for rule in rules:
            is_in_time = self.culled <= min(rule.end, self.record.today)
            is_explained |= is_in_time & (self.due(rule._replace(delay=0)) <= self.culled)
        return is_explained

    def log_likelihood(self, rules: Sequence[RingRule]) -> float:
        """That of the culls, with one chance of a cull in each step for those due in a ring, and one for the rest.

        Each chance is at its best value. No queue is needed, so it can find a ring's size however far the teams lag.
        """
        is_in_ring, n_chances = np.zeros(len(self.who), bool), 0.0
        for rule in rules:
            due, last = self.due(rule), np.minimum(self._watched_until, rule.end)
            due[is_in_ring] = np.inf
            is_in_ring |= (due <= self.culled) & (self.culled <= last)
            n_chances += np.maximum(last - due + 1, 0).sum()
        inside = int(is_in_ring.sum()), n_chances
        outside = int(self.record.is_cull.sum()) - inside[0], self._n_chances - n_chances
        if inside[0] * outside[1] <= outside[0] * inside[1]:
            return -math.inf
        return _best_binomial(*inside) + _best_binomial(*outside)

    def replay(self, rule: RingRule) -> Floats:
        """The step at which a rule's teams would have culled each, given the recorded cases, or infinity."""
        due, record = self.due(rule), self.record
        if rule.capacity == math.inf:
            return due
        rows, _ = self._in_rings(rule)
        squared = np.full(len(self.who), np.inf)
        np.minimum.at(squared, self._neighbour[rows], self._squared[rows])
        queue = np.lexsort((due, squared) if rule.nearest_first else (squared, due))
        queue = queue[np.isfinite(due[queue])]
        leaves = np.where(np.isfinite(self.culled), np.inf, record.gone[self.who])
        removals = self.case_removals if rule.cases_first else np.zeros(0)

        served = np.full(len(self.who), np.inf)
        for step in np.arange(due.min(initial=record.today), min(rule.end, record.today) + 1):
            queue = queue[(leaves[queue] > step) & np.isinf(served[queue])]
            room = max(int(rule.capacity - (removals == step).sum()), 0)
            served[queue[due[queue] <= step][:room]] = step
        return served

    @property
    def case_removals(self) -> Floats:
        """The steps at which cases were removed."""
        gone = self.record.gone[self._cases]
        return gone[np.isfinite(gone)]

    def steps_off(self, rules: Sequence[RingRule], among: Bools) -> float:
        """The steps by which a replay of some rules runs ahead of the recorded culls of some, or behind them, in all.

        The first cull of each is set against the first of the other, and so on, so the order of a queue plays no part.
        """
        replayed = np.minimum.reduce([self.replay(rule) for rule in rules])
        out_of_sight = np.where(np.isfinite(self.culled), self.record.today, self._watched_until) + 1
        ours, theirs = (np.sort(np.minimum(steps, out_of_sight)[among]) for steps in (replayed, self.culled))
        return float(np.minimum(np.abs(ours - theirs), _MOST_STEPS_OFF).sum())

    def share_done(self, rule: RingRule) -> Share:
        """Of those whom a rule's teams would have reached, the share that was culled."""
        return self._share_culled(self.replay(rule), self.record.today)

    def share_beyond(self, rule: RingRule) -> Share:
        """Of those who were just outside its rings, the share that was culled while it was in force."""
        wider = self.due(rule._replace(cull_radius=BEYOND * rule.cull_radius))
        wider[np.isfinite(self.due(rule))] = np.inf
        return self._share_culled(wider, min(rule.end - 1, self.record.today))

    def _share_culled(self, due: Floats, until: float) -> Share:
        counts = (
            np.where(np.isfinite(self.culled), self.record.today, self._watched_until)
            >= due + _STEPS_OF_GRACE
        )
        return Share(int((counts & (self.culled <= until)).sum()), int(counts.sum()))


def _best_binomial(n_events: float, n_chances: float) -> float:
    """The log-likelihood of some events among some chances, at the probability that suits them best."""
    share = min(n_events / max(n_chances, 1), 1)
    return float(xlogy(n_events, share) + xlogy(max(n_chances - n_events, 0), 1 - share))


def pairs_within(outbreak: Outbreak, cases: Ints, radius: float) -> tuple[Ints, Ints, Floats]:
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

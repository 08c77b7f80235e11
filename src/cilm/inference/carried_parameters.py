"""From the parameters of an earlier fit, by name, to the free coordinates of today's model.

Coordinates cannot simply be copied. Their meaning depends on the record: on the map, through the priors, and on the
window and its cases, through the knots and the modes of a drift.
"""

from collections.abc import Mapping

import numpy as np

from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.data.calendar import Calendar
from cilm.model.layout import ParameterLayout
from cilm.model.priors import REAL
from cilm.runtime.arrays import Floats

_MOST_SOLVED = 300
"""With more coordinates than this, only the single parameters are carried. The groups start from their priors."""
_MOST_STEPS = 100
_LONGEST_STEP = 2.0
_FURTHEST = 30.0
"""How far a coordinate may go from its usual start, as it would for ever towards a value outside today's prior."""
_NUDGE = 1e-6
_TINY = 1e-300


class CarriedParameters:
    """Finds the coordinates at which a layout's parameters are nearest to some earlier values."""

    def __init__(self, layout: ParameterLayout, calendar: Calendar) -> None:
        self.layout = layout
        self.calendar = calendar
        free = inputs(layout.n_free)
        self._to_points = Program(free, layout.constrain(free).point)
        # A group's members have the range of the parameter that varies. Those of a walk or of regions have any value.
        owners = (layout.singles.get(name.partition("[")[0]) for name in layout.names[len(layout.singles) :])
        domains = [each.domain for each in layout.singles.values()]
        domains += [REAL if owner is None else owner.domain for owner in owners]
        self._low, self._high = np.array(domains, float).T

    def coordinates(self, values: Mapping[str, float]) -> Floats:
        """Solve by Gauss and Newton's method. A parameter that has no earlier value stays near a typical one."""
        layout, start = self.layout, self.layout.start()
        wanted = self._unbounded(self._point(values))
        is_given = np.isfinite(wanted) & ~np.isin(layout.names, list(layout.held))
        n_solved = layout.n_free
        if n_solved > _MOST_SOLVED:
            n_solved = len(layout.free)
            is_given[len(layout.singles) :] = False
        nudges = _NUDGE * np.eye(n_solved + 1, layout.n_free, k=-1)

        free = start.copy()
        for _ in range(_MOST_STEPS if n_solved and is_given.any() else 0):
            reached = self._unbounded(self._to_points.many(free + nudges))[:, is_given]
            if not np.isfinite(reached).all():
                return start
            slopes = (reached[1:] - reached[0]).T / _NUDGE
            step = np.linalg.lstsq(slopes, wanted[is_given] - reached[0], rcond=None)[0]
            if (longest := np.abs(step).max()) < _NUDGE:
                break
            free[:n_solved] += step * min(1.0, _LONGEST_STEP / longest)
            free = np.clip(free, start - _FURTHEST, start + _FURTHEST)
        return free

    def _point(self, values: Mapping[str, float]) -> Floats:
        """The values in the layout's order, with NaN for none. A walk is read off at today's knots."""
        point = np.array([values.get(name, np.nan) for name in self.layout.names])
        for group, walk in self.layout.walks.items():
            # A knot is named by its date, which means the same however the steps are now counted.
            levels = {
                self.calendar.to_step(name[len(group) + 1 : -1]): value
                for name, value in values.items()
                if name.startswith(f"{group}[")
            }
            if levels:
                point[self.layout.slices[group]] = np.interp(walk.knots, list(levels), list(levels.values()))
        return point

    def _unbounded(self, points: Floats) -> Floats:
        """The parameters on a log or logit scale where they have bounds, on which they are nearly linear."""
        has_low, has_high = np.isfinite(self._low), np.isfinite(self._high)
        with np.errstate(invalid="ignore"):
            above_low = np.log(np.maximum(points - self._low, _TINY))
            below_high = np.log(np.maximum(self._high - points, _TINY))
            return np.where(has_low, above_low - np.where(has_high, below_high, 0), points)

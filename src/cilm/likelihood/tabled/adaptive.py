"""Error control: each evaluation uses the cheapest approximation that is accurate at its parameters."""

import threading
from typing import Any

import numpy as np

from cilm.data.history import History
from cilm.data.window import Window
from cilm.likelihood.tabled.approximation import Approximation
from cilm.likelihood.tabled.compress import compress
from cilm.likelihood.tabled.grid import Fineness, Grid
from cilm.likelihood.tabled.spacing import Spacing
from cilm.likelihood.tabled.tables import Resolution
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints

GRIDS = (Fineness(octaves=3, bits=3), Fineness(octaves=1, bits=5))
"""The grids of distances, from the coarser to the finer."""
_ORDERS = (12, 20, 0)
"""The numbers of proxy points along each side of a far box. The last, 0, uses none and visits every pair."""

Accuracy = tuple[int, int]
"""A place in GRIDS and a place in _ORDERS. Past the last grid come direct sums."""
COARSEST: Accuracy = (0, 0)
DIRECT: Accuracy = (len(GRIDS), len(_ORDERS) - 1)
"""Exact sums over the pairs, with no table."""


class AdaptiveLikelihood:
    """The log-likelihood of one history, at whichever accuracy a point needs.

    Each approximation is built when it is first needed. A result depends on its point alone, and not on earlier calls.
    """

    def __init__(
        self,
        bound: BoundModel,
        history: History,
        window: Window | None = None,
        held: bool = False,
        by_step: bool = False,
    ) -> None:
        """Score the history in `window`, which by default is the model's own.

        `held` promises that no call will change a fixed parameter. An effect that has no other is then a constant,
        which makes the tables smaller. `by_step` keeps the steps apart, even where the rate would let them be merged.
        """
        self.bound = bound
        self.timeline = Timeline(bound, history, window or bound.window, by_step)
        self._susceptibility = self._transmissibility = None
        if held:
            self._susceptibility = bound.rate.susceptibility.constant_basis(self.timeline.escapes.episode)
            self._transmissibility = bound.rate.transmissibility.constant_basis(self.timeline.sources.episode)
        self._built: dict[Accuracy, Approximation] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        """A lock cannot be sent to another process, so a copy there makes its own."""
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def at(self, accuracy: Accuracy = COARSEST) -> Approximation:
        """The approximation that has this accuracy."""
        with self._lock:
            if accuracy not in self._built:
                self._built[accuracy] = Approximation(
                    self.timeline, self._resolution(accuracy), self._susceptibility, self._transmissibility
                )
            return self._built[accuracy]

    def _resolution(self, accuracy: Accuracy) -> Resolution | None:
        """The grid and the proxies of an accuracy. There are none for direct sums, or with no kernel."""
        spacing = self.timeline.spacing
        if spacing is None or accuracy == DIRECT:
            return None
        grid_place, order_place = accuracy
        grid = grid_for(spacing, GRIDS[grid_place])
        return Resolution(grid, _ORDERS[order_place], grid.nodes())

    def accuracy_for(self, points: Floats, accuracy: Accuracy = COARSEST) -> Accuracy:
        """The lowest accuracy, from `accuracy` up, that suffices at all the points."""
        for point in np.atleast_2d(points):
            while accuracy != DIRECT:
                grid_suffices, proxies_suffice = self.at(accuracy).suffices(self.bound.layout.unpack(point))
                grid_place, order_place = accuracy
                # The grid is refined first. On too coarse a grid, the probes say little about the proxies.
                if not grid_suffices:
                    accuracy = DIRECT if grid_place + 1 == len(GRIDS) else (grid_place + 1, order_place)
                elif not proxies_suffice:
                    accuracy = (grid_place, order_place + 1)
                else:
                    break
        return accuracy

    def value(self, point: Floats) -> float:
        """The log-likelihood at one point."""
        return float(self.at(self.accuracy_for(point)).program(point)[0])

    def value_and_gradient(self, point: Floats) -> tuple[float, Floats]:
        return self.at(self.accuracy_for(point)).program.value_and_gradient(point)

    def accurate_over(self, points: Floats) -> Approximation:
        """A cheap approximation for a cloud of draws, checked at its extremes."""
        edge = points[extremes(points)]
        exact = self.at(self.accuracy_for(edge))
        cloud = np.vstack([edge, points[:: max(len(points) // 400, 1)]])
        compressed = compress(exact, np.median(points, axis=0), cloud)
        return compressed if compressed.agrees_with(exact, edge) else exact

    def values(self, points: Floats) -> Floats:
        """The log-likelihood at each of a cloud of draws, with the error checked at its extremes."""
        return self.at(self.accuracy_for(points[extremes(points)])).program.many(points)[:, 0]


def grid_for(spacing: Spacing, fineness: Fineness) -> Grid:
    """A grid that covers a map's distances. It starts a little lower, as a proxy can be nearer than any real pair."""
    return Grid.covering(0.7 * spacing.least, spacing.most, spacing.has_zero, fineness)


def extremes(points: Floats, most: int = 24) -> Ints:
    """The rows at the edge of a cloud of points, where an approximation is likeliest to fail.

    They are those with the least or the greatest value of some column, and the farthest from the middle come first.
    """
    rows = np.unique(np.concatenate([points.argmin(axis=0), points.argmax(axis=0)]))
    spread = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)
    distance = np.abs((points[rows] - np.median(points, axis=0)) / spread).max(axis=1)
    return rows[np.argsort(-distance, kind="stable")[:most]]

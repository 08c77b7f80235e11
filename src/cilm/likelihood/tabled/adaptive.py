"""Error control: each evaluation uses the cheapest approximation that is accurate at its parameters."""

import threading
from typing import Any

import numpy as np

from cilm.data.history import History
from cilm.data.outbreak import Window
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
    """Approximations are built when first needed. A result depends on its point alone, not on earlier calls."""

    def __init__(
        self, bound: BoundModel, history: History, window: Window | None = None, held: bool = False
    ) -> None:
        """With `held`, no call changes a fixed parameter, so an effect that has no other is a constant."""
        self.bound, self.timeline = bound, Timeline(bound, history, window or bound.window)
        rate, spells = bound.rate, (self.timeline.escapes, self.timeline.sources)
        self._bases = [
            weight.constant_basis(own.episode) if held else None
            for weight, own in zip((rate.susceptibility, rate.transmissibility), spells, strict=True)
        ]
        self._built: dict[Accuracy, Approximation] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def at(self, accuracy: Accuracy = (0, 0)) -> Approximation:
        with self._lock:
            if accuracy not in self._built:
                self._built[accuracy] = Approximation(self.timeline, self._resolution(accuracy), *self._bases)
            return self._built[accuracy]

    def _resolution(self, accuracy: Accuracy) -> Resolution | None:
        spacing = self.timeline.spacing
        if spacing is None or accuracy == DIRECT:
            return None
        grid = grid_for(spacing, GRIDS[accuracy[0]])
        return Resolution(grid, _ORDERS[accuracy[1]], grid.nodes())

    def accuracy_for(self, points: Floats, accuracy: Accuracy = (0, 0)) -> Accuracy:
        """The lowest accuracy, from `accuracy` up, that suffices at all the points."""
        for point in np.atleast_2d(points):
            while accuracy != DIRECT:
                grid, proxies = self.at(accuracy).suffices(self.bound.layout.unpack(point))
                if grid and proxies:
                    break
                # On too coarse a grid, the probes say little about the proxies.
                accuracy = (accuracy[0], accuracy[1] + 1) if grid else (accuracy[0] + 1, accuracy[1])
                accuracy = DIRECT if accuracy[0] == len(GRIDS) else accuracy
        return accuracy

    def value(self, point: Floats) -> float:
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
    """A proxy can be a little nearer than any real pair."""
    return Grid.covering(0.7 * spacing.least, spacing.most, spacing.has_zero, fineness)


def extremes(points: Floats, most: int = 24) -> Ints:
    """Rows at the edge of a cloud, where interpolation is hardest: each column's ends, the farthest first."""
    rows = np.unique(np.concatenate([points.argmin(axis=0), points.argmax(axis=0)]))
    spread = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)
    distance = np.abs((points[rows] - np.median(points, axis=0)) / spread).max(axis=1)
    return rows[np.argsort(-distance, kind="stable")[:most]]

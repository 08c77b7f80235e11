"""How the page's map keeps its data small: positions as whole numbers, and each figure's words given once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cilm.runtime.arrays import Floats

NONE = -1
"""It stands in a column of places or stops for an individual that has none."""
_CELLS_ACROSS = 1e6
"""Positions are whole numbers, which go up to this across the map."""


class Grid:
    """Turns positions into whole numbers of cells from the map's corner."""

    def __init__(self, positions: Floats) -> None:
        self.corner = positions.min(axis=0)
        self.cell = (np.ptp(positions, axis=0).max() or 1.0) / _CELLS_ACROSS
        self.extent = self.of(positions.max(axis=0)).tolist()

    def of(self, points: Floats) -> np.ndarray:
        return np.round((points - self.corner) / self.cell).astype(np.int64)

    def columns(self, points: Floats) -> list[list[int]]:
        """The points' x, and their y."""
        return self.of(points).T.tolist()


def coded(figures: Floats, in_words: Callable[[float], str]) -> dict[str, Any] | None:
    """The figures that read differently, in rising order, with their words, and which each individual or area has.

    It is None if no figure is above zero, and the map then has no such layer.
    """
    if not (figures > 0).any():
        return None
    values = np.unique(figures[figures >= 0])
    labels = np.array(list(map(in_words, values)))
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    which = np.where(figures >= 0, np.searchsorted(values[starts], figures, "right") - 1, NONE)
    return {
        "values": values[starts].round(6).tolist(),
        "labels": labels[starts].tolist(),
        "of": which.tolist(),
    }

"""How the page's map keeps its data small: positions as whole numbers, and each figure's words given once."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from cilm.runtime.arrays import Floats

NONE = -1
"""It stands in a column of places or stops for an individual that has none."""
_CELLS_ACROSS = 1e6
"""Positions are whole numbers, which go up to this across the map."""
_LEVELS = 4
"""The most colours that a layer has."""
_ROUND_COUNTS = np.outer(10.0 ** np.arange(-2, 9), [1, 2, 5]).ravel().round(2)
_ROUND_CHANCES = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8])
"""Where one colour can give way to the next."""


class Grid:
    """Turns positions into whole numbers of cells from the map's corner."""

    def __init__(self, positions: Floats) -> None:
        self.corner = positions.min(axis=0)
        self.cell = (np.ptp(positions, axis=0).max() or 1.0) / _CELLS_ACROSS
        self.extent = self.of(positions.max(axis=0)).tolist()

    def of(self, points: Floats) -> np.ndarray:
        return np.round((points - self.corner) / self.cell).astype(np.int64)

    def steps(self, corners: Floats) -> list[int]:
        """A line, as the x and y of the step to each corner from the last. These are shorter than the corners."""
        return np.diff(self.of(corners), axis=0, prepend=0).ravel().tolist()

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
    # Zero stays apart from the rest, even where they read the same, since it is never coloured.
    starts = np.flatnonzero(np.append(True, (labels[1:] != labels[:-1]) | (values[:-1] == 0)))
    which = np.where(figures >= 0, np.searchsorted(values[starts], figures, "right") - 1, NONE)
    return {
        "values": [float(f"{value:.6g}") for value in values[starts]],
        "labels": labels[starts].tolist(),
        "of": which.tolist(),
    }


def coloured(figures: Floats, in_words: Callable[[float], str], are_chances: bool) -> dict[str, Any] | None:
    """A `coded` layer, with the `floors` from which each of its colours starts, and their `ranges` for the key.

    The floors are the round numbers just under the highest figure. The many small figures below them have no colour,
    since they would bury the rest.
    """
    layer = coded(figures, in_words)
    if layer is None:
        return None
    possible = _ROUND_CHANCES if are_chances else _ROUND_COUNTS
    floors = possible[possible <= layer["values"][-1]][-_LEVELS:].tolist()
    if not floors:
        least = min(value for value in layer["values"] if value > 0)
        return layer | {"floors": [least], "ranges": ["under 1%" if are_chances else "under 0.01"]}
    numbers = [f"{100 * floor if are_chances else floor:,g}" for floor in floors]
    sign = "%" if are_chances else ""
    ranges = [f"{low}–{high}{sign}" for low, high in pairwise(numbers)]
    return layer | {"floors": floors, "ranges": [*ranges, f"{numbers[-1]}{sign} or more"]}

"""Plots, fields or seasons that share parameters and cannot infect one another."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats, Ints

_GAP = 0.25
"""The space between neighbouring panels of a map, as a share of the longest side of any population."""

_ASPECT = 1.4
"""The ratio of width to height that the grid of panels aims for."""


class Populations(NamedTuple):
    """The separate population to which each individual belongs."""

    column: str
    """The column that names them."""
    names: tuple[str, ...]
    labels: Ints
    """Each individual's place in `names`. No population is empty."""
    in_ids: bool = False
    """Whether they shared ids, so that each id now starts with its population, as in north/12."""

    def take(self, who: Ints) -> "Populations":
        """The populations of some individuals, without any that has no member left."""
        kept, labels = np.unique(self.labels[who], return_inverse=True)
        return self._replace(names=tuple(self.names[number] for number in kept), labels=labels)

    def name(self, number: int) -> str:
        """One population as a message names it, such as "plot 'north'"."""
        return f"{self.column} {self.names[number]!r}"

    def members(self) -> list[Ints]:
        """The places of the individuals in each population."""
        ends = np.cumsum(np.bincount(self.labels))
        return np.split(np.argsort(self.labels, kind="stable"), ends[:-1])

    def extremes(self, values: Floats, who: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """The least and the greatest value in each population, with NaN where it has none.

        `values` has a value, or a row of them, for each individual or for each of `who`.
        """
        groups = pd.DataFrame(values).groupby(self.labels[who])
        every = range(len(self.names))
        low = groups.min().reindex(every).to_numpy(float)
        high = groups.max().reindex(every).to_numpy(float)
        return (low[:, 0], high[:, 0]) if values.ndim == 1 else (low, high)

    def side_by_side(self, positions: Floats) -> Floats:
        """The positions with each population moved to its own panel of a grid, in reading order."""
        low, high = self.extremes(positions)
        largest = np.nanmax(high - low, axis=0)
        gap = _GAP * largest.max() or 1.0
        width, height = largest + gap
        count = len(self.names)
        n_across = int(np.clip(round(math.sqrt(_ASPECT * count * height / width)), 1, count))
        row, column = np.divmod(np.arange(count), n_across)
        old_centres = (low + high) / 2
        new_centres = np.column_stack([column * width, -row * height])
        return positions - old_centres[self.labels] + new_centres[self.labels]

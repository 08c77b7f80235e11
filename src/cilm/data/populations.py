"""Plots, fields or seasons that share parameters and cannot infect one another."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.runtime.arrays import Floats, Ints

_GAP = 0.25  # between neighbouring panels, as a share of the longest side


class Populations(NamedTuple):
    column: str
    names: tuple[str, ...]
    labels: Ints
    """Each individual's place in `names`. No population is empty."""
    in_ids: bool = False
    """Whether they shared ids, so that each id now starts with its population, as in north/12."""

    def take(self, who: Ints) -> "Populations":
        kept, labels = np.unique(self.labels[who], return_inverse=True)
        return self._replace(names=tuple(self.names[k] for k in kept), labels=labels)

    def name(self, number: int) -> str:
        """Such as "plot 'north'"."""
        return f"{self.column} {self.names[number]!r}"

    def members(self) -> list[Ints]:
        return np.split(np.argsort(self.labels, kind="stable"), np.cumsum(np.bincount(self.labels))[:-1])

    def extremes(self, values: Floats, who: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """By population, the least and the greatest of some individuals' values. NaN where there is none."""
        groups, every = pd.DataFrame(values).groupby(self.labels[who]), range(len(self.names))
        low, high = (each.reindex(every).to_numpy(float) for each in (groups.min(), groups.max()))
        return (low[:, 0], high[:, 0]) if values.ndim == 1 else (low, high)

    def side_by_side(self, positions: Floats) -> Floats:
        """Each population moved to its own panel of a grid, in reading order."""
        low, high = self.extremes(positions)
        size = np.nanmax(high - low, axis=0)
        cell = size + (_GAP * size.max() or 1.0)
        across = int(np.clip(round(math.sqrt(1.4 * len(low) * cell[1] / cell[0])), 1, len(low)))
        row, column = np.divmod(np.arange(len(low)), across)
        return (
            positions
            - ((low + high) / 2)[self.labels]
            + (np.column_stack([column, -row]) * cell)[self.labels]
        )

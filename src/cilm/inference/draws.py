"""A fit's draws, in the form in which forecasts, attribution and reports use them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cilm.data.history import History
from cilm.inference.hidden.draws import HiddenDraws
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats
from cilm.runtime.indices import evenly_spaced


class Draws(NamedTuple):
    """Draws that share their clusters and their history."""

    bound: BoundModel
    history: History
    points: Floats
    """A row for each draw, and a column for each parameter of `bound.layout`."""


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    """All that later stages need of a fit in order to compute with its posterior."""

    runs: list[Draws]
    """One for each partition that was fitted. With hidden times, its history is only the record."""
    hidden: HiddenDraws | None
    """The sampled histories, or None with known times."""

    @property
    def bound(self) -> BoundModel:
        """The model with its data and parameters. In a pooled fit, it has the first partition."""
        return self.runs[0].bound

    def spaced(self, n: int) -> list[Draws]:
        """Take n points, spread evenly over partitions and chains. They repeat if there are too few."""
        n_in_run = len(self.runs[0].points)
        from_run, row = np.divmod(evenly_spaced(n, n_in_run * len(self.runs)), n_in_run)
        return [
            run._replace(points=run.points[row[from_run == number]])
            for number, run in enumerate(self.runs)
            if number in from_run
        ]

    def with_histories(self, n: int) -> Iterator[Draws]:
        """Take n points for work that needs the history. With hidden times, each comes with its own.

        A history is as long as the population, so they are made one at a time.
        """
        if self.hidden is None:
            yield from self.spaced(n)
            return
        bound, points = self.bound, self.hidden.points
        assert bound.observation is not None
        chosen = evenly_spaced(n, len(points))
        for number, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            history = self.hidden.histories.history(number, bound.observation.evidence.culled)
            yield Draws(bound, history, np.tile(points[number], (count, 1)))

"""Infection from outside at each step, for a model whose spark has a course of its own."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.data.calendar import Calendar
from cilm.data.window import Window
from cilm.inference.draws import Draws
from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import checkpoint
from cilm.simulation.bands import band_columns

_MOST_DRAWS = 400


class Spillover(NamedTuple):
    """Each array has a row for each of some posterior draws, and a column for each step of the window."""

    level: Floats
    """The spark's course, which multiplies everyone's rate of infection from outside."""
    infections: Floats
    """The infections that it is expected to cause: the sum of that rate over all who are there and at risk."""
    window: Window
    calendar: Calendar

    @property
    def table(self) -> pd.DataFrame:
        """By step: the median, low and high of the expected infections from outside."""
        steps = self.window.steps
        return pd.DataFrame(
            {"step": steps, "time": self.calendar.times(steps), **band_columns(self.infections)}
        )


def spillover(fit: Fit) -> Spillover | None:
    """The course of infection from outside over a fit's window. None unless the model has `spark_drift`."""
    if not fit.model.spark_drift:
        return None
    n_available = fit.sample_stats["diverging"].size if fit.hidden is None else len(fit.hidden.points)
    by_history = [_in_history(draws) for draws in fit.posterior.with_histories(min(_MOST_DRAWS, n_available))]
    level, infections = (np.concatenate(part) for part in zip(*by_history, strict=True))
    return Spillover(level, infections, fit.window, fit.outbreak.calendar)


def _in_history(draws: Draws) -> tuple[Floats, Floats]:
    """The spark's course and its expected infections, by point and step, in one history."""
    bound, history, points = draws
    window, route = bound.window, bound.rate.routes[-1]
    from_start = np.full(len(bound.outbreak), float(window.first))
    rows, first, last = bound.episodes.within(from_start, history.last_at_risk(window.last))
    enters, leaves = (first - window.first).astype(np.int64), (last + 1 - window.first).astype(np.int64)
    n_edges = len(window.steps) + 1
    levels, weights = [], []
    for point in points:
        checkpoint()
        values = bound.layout.unpack(point)
        own = np.broadcast_to(route.weight.at(values, rows), len(rows))
        changes = np.bincount(enters, own, n_edges) - np.bincount(leaves, own, n_edges)
        weights.append(np.maximum(changes.cumsum()[:-1], 0))  # Rounding can leave less than nothing.
        levels.append(bound.rate.courses(values, window.steps)[route.number])
    return np.array(levels), np.array(levels) * np.array(weights)

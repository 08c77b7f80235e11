"""A fan: the median of some simulated counts, within the central 50% and 95% of them."""

from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from cilm.data.calendar import Calendar
from cilm.reporting.plots import style
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.simulation.bands import bands

MIDDLE, INNER, OUTER = "Middle estimate", "50% range", "95% range"
"""The key's words for the parts of a fan."""
_INNER_STRENGTH, _OUTER_STRENGTH = 0.48, 0.2
_BAR_WIDTH = 0.8
"""The share of a step that is filled, where steps are drawn apart."""


def quartiles(counts: np.ndarray) -> Floats:
    """The ends of the central 50% over the first axis. As in `bands`, they are counts that occurred."""
    ordered, n = np.sort(counts, axis=0), len(counts)
    n_in_tail = (n - 1) // 4
    return ordered[[n_in_tail, n - 1 - n_in_tail]].astype(float)


class Fan(NamedTuple):
    """The counts to expect at some steps. A part that is None is not drawn."""

    steps: Ints
    median: Floats | None
    inner: Floats | None
    outer: Floats
    """The 50% and the 95% band. Each has a row for its lower end, and one for its upper end."""
    is_apart: bool = False
    """Whether nothing can be counted between the steps, so that each is drawn as a bar of its own."""

    @classmethod
    def of(cls, steps: Ints, counts: Ints, only: Bools | None = None) -> "Fan":
        """Sum up counts that have a row for each simulation, at all the steps or `only` at some."""
        is_apart = only is not None and not only.all()
        if only is not None:
            steps, counts = steps[only], counts[:, only]
        median, *outer = bands(counts)
        return cls(steps, median, quartiles(counts), np.array(outer), is_apart)

    def outer_only(self) -> "Fan":
        """The same fan, with nothing to suggest where in its range the truth lies."""
        return self._replace(median=None, inner=None)


def positions(steps: np.ndarray, calendar: Calendar) -> Floats:
    """Where some steps, whole or not, lie on a plot's axis of time."""
    return style.as_numbers(calendar.times(steps))


def band_colours(colour: str) -> list[str]:
    """The tints of a colour for the 50% and the 95% band. They are opaque, so a key shows them as they are drawn."""
    ink = 1 - np.array(to_rgb(colour))
    return [to_hex(tuple(1 - strength * ink)) for strength in (_INNER_STRENGTH, _OUTER_STRENGTH)]


def draw_fan(ax: Axes, fan: Fan, calendar: Calendar, colour: str) -> list[Artist]:
    """Draw a fan, and give one artist for each of its parts, labelled for a key."""
    if fan.is_apart:
        # Each step is drawn from its start to its end, and a NaN then lifts the pen.
        steps = (fan.steps[:, None] + np.array([-1, 1, 1]) * _BAR_WIDTH / 2).ravel()
        columns = np.repeat(np.arange(len(fan.steps)), 3)
        gaps = np.tile([0, 0, np.nan], len(fan.steps))
    else:
        # The first and last steps reach their edges, so that a fan of one step has a width too.
        steps = np.concatenate([fan.steps[:1] - 0.5, fan.steps, fan.steps[-1:] + 0.5])
        columns = np.clip(np.arange(len(steps)) - 1, 0, len(fan.steps) - 1)
        gaps = np.zeros(len(steps))
    times = positions(steps, calendar)

    drawn: list[Artist] = []
    if fan.median is not None:
        drawn += ax.plot(times, fan.median[columns] + gaps, color=colour, lw=1.8, label=MIDDLE)
    inner_colour, outer_colour = band_colours(colour)
    for band, tint, label, layer in (
        (fan.inner, inner_colour, INNER, 1.1),
        (fan.outer, outer_colour, OUTER, 1),
    ):
        if band is not None:
            low, high = band[:, columns] + gaps
            drawn.append(ax.fill_between(times, low, high, color=tint, lw=0, zorder=layer, label=label))
    return drawn

"""Plots of when an outbreak is over."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from cilm.data.host import words_for
from cilm.reporting.plots import style
from cilm.simulation.freedom import SURE
from cilm.simulation.predict import BASELINE, Prediction

_COLOURS = [colour for colour in style.PALETTE if colour != style.BLACK]  # Black is the baseline's.
MOST_DRAWN = len(_COLOURS)
"""How many scenarios are drawn beside the baseline, unless the user names them."""
_DASHES = ("--", "-.", ":")  # so that a line which lies under another still shows


def plot_freedom(
    prediction: Prediction, scenarios: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The chance that nobody is latent or infectious at the end of each step, for the baseline and some scenarios.

    By default they are the six that are most often free at the end.
    """
    table = prediction.freedom.set_index("scenario")
    lines = {name: table.loc[[name], "chance_free"].to_numpy() for name in _shown(prediction, scenarios)}
    ax = _draw_lines(prediction, lines, ax)
    ax.axhline(SURE, color=style.GREY, lw=0.8, ls="--", zorder=0)
    ax.set(ylabel="Chance of being free of infection", ylim=(0, 1), yticks=[0, 0.25, 0.5, 0.75, SURE])
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    return ax


def plot_still_infected(
    prediction: Prediction, scenarios: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """The median number who are latent or infectious at the end of each step. `scenarios` are as in `plot_freedom`."""
    lines = {name: np.median(prediction.tally(name).live, axis=0) for name in _shown(prediction, scenarios)}
    ax = _draw_lines(prediction, lines, ax)
    ax.set_ylabel(f"{words_for(prediction.host).many.capitalize()} latent or infectious")
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    return ax


def _shown(prediction: Prediction, scenarios: Sequence[str] | None) -> list[str]:
    """The baseline, and then the scenarios to draw."""
    if scenarios is None:
        ranking = {
            name: (-prediction.totals.at[name, "chance_ended"], prediction.tally(name).live[:, -1].mean())
            for name in prediction.controls
        }
        best = sorted(ranking, key=ranking.__getitem__)[:MOST_DRAWN]
        scenarios = [name for name in prediction.controls if name in best]
    names = [scenarios] if isinstance(scenarios, str) else scenarios
    return list(dict.fromkeys([BASELINE, *names]))


def _draw_lines(prediction: Prediction, lines: dict[str, np.ndarray], ax: Axes | None) -> Axes:
    ax = style.given_or_new(ax, (style.SIZE[0], style.SIZE[1] + 0.1 * len(lines)))
    times = prediction.calendar.times(prediction.window.steps)
    marker = "o" if len(times) == 1 else None
    handles = []
    for place, (name, values) in enumerate(lines.items(), -1):
        look: dict[str, Any] = {"color": style.BLACK, "lw": 2}
        if name != BASELINE:
            look = {"color": _COLOURS[place % len(_COLOURS)], "ls": _DASHES[place % len(_DASHES)], "lw": 1.8}
        handles += ax.plot(times, values, marker=marker, label=style.plain(name, 26), clip_on=False, **look)
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    style.legend(ax, handles=handles)
    return ax

"""Plots of the infections that a record hides."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from cilm.attribution.undetected import EMPTY, FOUND, NOT_FOUND, REMOVED, Undetected
from cilm.data.outbreak import Outbreak
from cilm.evaluation.thinning import MOST_POINTS, thinned
from cilm.reporting.by_farm import places_of
from cilm.reporting.plots import style
from cilm.reporting.plots.area_plots import plot_by_area
from cilm.reporting.plots.points import PointMap, key
from cilm.runtime.errors import InputError

RINGED = 10
"""How many of the first on the list of visits the map rings."""


def _checked(undetected: Undetected | None) -> Undetected:
    """Refuse the None that a report with known times has in place of its undetected."""
    if not isinstance(undetected, Undetected):
        raise InputError(
            "Give the `undetected` of a report whose findings come from a fit with hidden times.",
            code="no-hidden-times",
        )
    return undetected


def plot_infections(undetected: Undetected, *, ax: Axes | None = None) -> Axes:
    """The estimated infections at each step, with their 95% band, beside what was recorded."""
    curve = _checked(undetected).curve
    calendar = undetected.calendar
    ax = style.given_or_new(ax)
    times = curve["time"].to_numpy()
    steps = curve["step"].to_numpy()
    edges = style.as_numbers(calendar.times(np.append(steps, steps[-1] + 1) - 0.5))
    if curve["recorded"].any():
        label = f"Recorded {undetected.recorded}"
        ax.stairs(curve["recorded"], edges, fill=True, color=style.LIGHT_GREY, label=label, zorder=0)
    style.draw_band(ax, times, curve["median"], curve["low"], curve["high"], "Infections, median")
    if curve["not_found"].any():
        ax.plot(times, curve["not_found"], "--", color=style.VERMILION, label="Of them not found, median")
    ax.axvline(edges[undetected.window.first - steps[0]], color=style.GREY, lw=0.8, ls=":")
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    ax.set_ylabel(f"Number per {calendar.unit}")
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    style.legend(ax)
    return ax


def plot_undetected(undetected: Undetected, outbreak: Outbreak, *, ax: Axes | None = None) -> Axes:
    """A map of the chance of being infected now, for those not found. The first ten to visit are ringed.

    With a map of hosts, each cell or area is shaded by how many of them it is expected to hold.
    """
    table = _checked(undetected).individuals
    if undetected.area_noun is not None:
        return plot_by_area(table, "expected", "Undetected infections expected", outbreak, ax)
    chart = PointMap(outbreak, ax)
    places = places_of(outbreak, table["id"])
    status = table["status"].to_numpy()
    if (places < 0).any():
        raise InputError(
            "These chances are of another outbreak.",
            "Give the report's own, report.outbreak.",
            code="different-outbreaks",
        )
    keys = []
    drawn = 0
    for kind, label, colour, marker in (
        (EMPTY, "Away" if outbreak.flocks is None else "Empty", style.LIGHT_GREY, "."),
        (REMOVED, "Removed", style.GREY, "x"),
        (FOUND, "Found", style.BLUE, "+"),
    ):
        if len(who := thinned(places[status == kind], MOST_POINTS // 4)):
            chart.draw(who, 0.8, color=colour, marker=marker, linewidths=0.6)
            keys.append(key(label, colour, marker))
            drawn += len(who)
    rows = np.flatnonzero(status == NOT_FOUND)
    rows = np.union1d(thinned(rows), rows[: MOST_POINTS // 10])[::-1]  # the likeliest lie on top
    chances = table["infected_now"].to_numpy()[rows]
    scale = {"cmap": "YlOrRd", "vmin": 0, "vmax": chances.max(initial=0) or 1}
    points = chart.draw(places[rows], 1.3, c=chances, **scale, **chart.outline)
    bar = chart.colour_bar(points, "Chance of being infected now, if not found")
    bar.ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    if n_first := min(len(undetected.ranked), RINGED):
        ring = {"facecolors": "none", "edgecolors": style.BLACK, "linewidths": 0.9}
        chart.draw(places[:n_first], max(4, 45 / chart.area), **ring)
        keys.append(key(f"First {n_first} on the list", style.BLACK, markerfacecolor="none"))
    if keys:
        style.legend(chart.ax, 3 if len(keys) <= 3 else 2, keys)
    chart.note_thinning(drawn + len(rows), "the highest chances and a random sample")
    return chart.ax


def plot_finds(undetected: Undetected, *, ax: Axes | None = None) -> Axes:
    """How many infections to expect among those visited, by the number of visits from the top of the list."""
    finds = _checked(undetected).finds
    if finds.empty:
        raise InputError(
            "Nobody who has not been found can be infected now, so there is nobody to visit.",
            code="nobody-to-visit",
        )
    # Far down a long list, visits find too little to be worth the room.
    finds = finds[finds["visits"] <= max(200, 4 * undetected.counts.at["now", "median"])]
    no_visits = pd.DataFrame(0, [0], finds.columns)
    finds = pd.concat([no_visits, finds])
    ax = style.given_or_new(ax)
    visits = finds["visits"].to_numpy()
    if not np.allclose(finds["infected"], finds["finds"]):
        ax.plot(visits, finds["infected"], "--", color=style.VERMILION, label="Infected among them")
    style.draw_band(ax, visits, finds["finds"], finds["finds_low"], finds["finds_high"], "Expected finds")
    ax.plot(visits, finds["at_random"], ":", color=style.GREY, label="Finds by visits at random")
    what = "Visits" if undetected.area_noun is None else f"{undetected.area_noun.capitalize()}s searched"
    ax.set(xlabel=f"{what}, from the top of the list", ylabel="Number infected", xlim=(0, visits[-1]))
    style.start_at_zero(ax)
    style.count_axis(ax.xaxis)
    style.count_axis(ax.yaxis)
    style.legend(ax)
    return ax

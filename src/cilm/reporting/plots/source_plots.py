"""Plots of who infected whom, and of infection from outside."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cilm.attribution.attribute import Attribution
from cilm.attribution.spillover import Spillover, spillover
from cilm.data.outbreak import Outbreak
from cilm.evaluation.thinning import MOST_POINTS, thinned
from cilm.inference.result import Fit
from cilm.reporting.by_farm import places_of
from cilm.reporting.plots import style
from cilm.reporting.plots.points import MOST_VECTOR_MARKS, PointMap, key
from cilm.runtime.errors import InputError

_MOST_ARROWS = 2000
_ARROW: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.0022, "headwidth": 5}


def plot_sources(attribution: Attribution, outbreak: Outbreak, *, ax: Axes | None = None) -> Axes:
    """A map of the window's cases, with an arrow to each from any source that is more likely than not.

    A source at the case's own position gets a ring.
    """
    ids = attribution.sources["id"].drop_duplicates()
    if outbreak.hosts is not None:
        ids = ids[~ids.isin(outbreak.hosts.ids)]
    cases = places_of(outbreak, ids)
    chart = PointMap(outbreak, ax)
    if (cases < 0).any():
        raise InputError(
            "These sources are of another outbreak.",
            "Give the fit's own, fit.outbreak.",
            code="different-outbreaks",
        )
    links = attribution.likely_links.dropna(subset="distance")  # one with none has an end that was placed
    at_home = links[links["distance"] == 0]
    links = links[links["distance"] != 0]
    shown = links.iloc[thinned(np.arange(len(links)), _MOST_ARROWS)]
    others = thinned(np.setdiff1d(outbreak.farms.first_flock, cases))
    cases = thinned(cases, MOST_POINTS // 2)
    if outbreak.hosts is None:
        chart.draw(others, 0.5, color=style.LIGHT_GREY)
        backdrop = key("Other", style.LIGHT_GREY)
    else:
        backdrop = chart.shade_hosts(outbreak.words.many)
    chart.draw(cases, 0.8 if outbreak.hosts is None else 3, color=style.SKY)
    keys = [key("Case in the window", style.SKY), backdrop]
    if len(shown):
        start, end = (chart.positions[places_of(outbreak, shown[column])] for column in ("source", "id"))
        chart.ax.quiver(
            *start.T, *(end - start).T, color=style.BLACK, rasterized=len(shown) > MOST_VECTOR_MARKS, **_ARROW
        )
        keys.append(Line2D([], [], color=style.BLACK, lw=1, label="From probable source"))
    if len(at_home):
        ringed = thinned(places_of(outbreak, at_home["id"]))
        chart.draw(ringed, 2.5, facecolors="none", edgecolors=style.VERMILION, linewidths=0.8)
        keys.append(key("Probable source at the same position", style.VERMILION, markerfacecolor="none"))
    style.legend(chart.ax, 2 if len(at_home) or outbreak.hosts is not None else 3, keys)
    if len(shown) < len(links):
        chart.note(f"{len(shown):,} of {len(links):,} arrows shown: a random sample")
    else:
        chart.note_thinning(len(others) + len(cases), "a random sample of each kind")
    return chart.ax


def plot_spillover(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The infections expected from outside at each step, for a model whose spark has a course of its own."""
    if (course := spillover(fit)) is None:
        raise InputError(
            "This model's infection from outside has no course of its own.",
            "Fit one with --spark constant and --spark-drift.",
            code="no-spark-drift",
            options={"spark": "constant", "spark_drift": True},
        )
    return draw_spillover(course, 0, ax)


def draw_spillover(course: Spillover, unseen_steps: int, ax: Axes | None = None) -> Axes:
    """As `plot_spillover`, with the last `unseen_steps` shaded."""
    ax = style.given_or_new(ax)
    table = course.table
    times = table["time"].to_numpy()
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    style.draw_band(ax, times, table["median"], table["low"], table["high"], "Median")
    if unseen_steps:
        since = times[max(len(times) - 1 - unseen_steps, 0)]
        ax.axvspan(
            since, times[-1], color=style.LIGHT_GREY, alpha=0.35, lw=0, zorder=0, label="Too recent to show"
        )
    ax.set_ylabel(f"Infections from outside per {course.calendar.unit}")
    style.start_at_zero(ax, least_top=0)
    style.legend(ax, 3)
    return ax


def plot_secondary(attribution: Attribution, *, ax: Axes | None = None) -> Axes:
    """How many of the window's cases each case is expected to have caused, by its time of infection."""
    table = attribution.secondary
    if table.empty:
        raise InputError(
            "Nobody is infected by the end of the window, so there are no secondary cases.", code="no-cases"
        )
    ax = style.given_or_new(ax)
    shown = table.iloc[thinned(np.arange(len(table)), MOST_POINTS // 4)]
    kinds = [(True, "Infectious only within the window", style.BLUE), (False, "Others", style.LIGHT_GREY)]
    for complete, label, colour in kinds:
        if len(rows := shown[shown["complete"] == complete]):
            x, y = rows["time"].to_numpy(), rows["secondary"]
            ax.scatter(
                x,
                y,
                14,
                label=label,
                color=colour,
                alpha=0.7,
                linewidths=0,
                rasterized=len(x) > MOST_VECTOR_MARKS,
            )
    means = table[table["complete"]].groupby("time")["secondary"].mean()
    if len(means):
        ax.plot(means.index.to_numpy(), means.to_numpy(), color=style.BLACK, lw=1.2, label="Their mean")
    ax.axhline(1, color=style.GREY, lw=0.8, ls="--", zorder=0)
    word = style.time_axis(ax.xaxis, table["time"].to_numpy())
    if attribution.has_hidden_times:
        ax.set(
            xlabel=f"Likeliest {word.lower()} of the source's infection", ylabel="Expected infections caused"
        )
    else:
        ax.set(xlabel=f"{word} of the source's infection", ylabel="Expected cases caused")
    style.legend(ax)
    return ax

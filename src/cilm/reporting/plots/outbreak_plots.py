"""Plots of the data and its clusters, which need no fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from cilm.clustering.partition import Partition, centroids
from cilm.data.by_area import is_placed
from cilm.data.outbreak import Outbreak
from cilm.evaluation.thinning import thinned
from cilm.reporting.by_farm import preferring
from cilm.reporting.plots import style
from cilm.reporting.plots.points import PointMap, key
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.errors import InputError

_MARKERS = "os^DvP"
_MOST_NAMED = 40
"""With more clusters than this, none is named."""
_MOST_SPREAD_OUT = 2000
"""With more clusters than this, they take the colours in turn, wherever they lie."""
_MOST_BARS = 400
"""An epidemic curve with more steps than this has several in each bar."""
_VIRIDIS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.93, 256)))
"""Viridis without its palest end, which is lost on white."""


def plot_outbreak(outbreak: Outbreak, *, hidden: bool = False, ax: Axes | None = None) -> Axes:
    """A map of the population, with the cases coloured by their time of infection.

    With `hidden` times, which detections, tests and bounds imply, the colour is when each was found.
    """
    chart = PointMap(outbreak, ax)
    hidden = hidden or outbreak.partial
    steps = outbreak.found if hidden else outbreak.infected
    infected = np.isfinite(steps)
    removed = np.isfinite(outbreak.removed)
    # A farm is drawn once: as its last flock to be a case, or else to be removed.
    is_drawn = np.zeros(len(outbreak), bool)
    is_drawn[preferring(outbreak, preferring(outbreak, outbreak.farms.first_flock, removed), infected)] = True
    infected &= is_drawn
    is_drawn &= ~is_placed(outbreak)
    keys = [] if outbreak.hosts is None else [chart.shade_hosts(outbreak.words.many)]

    def draw_others(members: Bools, label: str, colour: str, marker: str, line_width: float) -> int:
        who = thinned(np.flatnonzero(members))
        if len(who):
            chart.draw(who, 0.8, color=colour, marker=marker, linewidths=line_width)
            keys.append(key(f"{label} ({members.sum():,})", colour, marker))
        return len(who)

    label = "Not found to be a case" if hidden else "Never infected"
    shown = draw_others(is_drawn & ~infected & ~removed, label, style.LIGHT_GREY, "o", line_width=0)
    label = "Removed, not found" if hidden else "Removed uninfected"
    shown += draw_others(is_drawn & ~infected & removed, label, style.GREY, "x", line_width=0.6)
    if len(cases := thinned(np.flatnonzero(infected))):
        cases = cases[np.argsort(-steps[cases], kind="stable")]  # the first cases lie on top
        times = outbreak.calendar.times(steps[cases])
        points = chart.draw(
            cases, 1.4 if outbreak.hosts is None else 4, c=style.as_numbers(times), cmap=_VIRIDIS
        )
        bar = chart.colour_bar(points, "")
        bar.set_label(f"{style.time_axis(bar.ax.xaxis, times)} {'found' if hidden else 'of infection'}")
        keys.insert(0, key(f"Cases ({infected.sum():,})", _VIRIDIS(0.4)))
    style.legend(chart.ax, 2, keys)
    chart.note_thinning(shown + len(cases), "a random sample of each kind")
    return chart.ax


def add_boundaries(ax: Axes, lines: Sequence[Floats]) -> None:
    """Draw some outlines on a map, without changing how much of the plane it shows."""
    if lines:
        ax.add_collection(LineCollection(lines, colors=style.GREY, linewidths=0.6, zorder=0.5), autolim=False)


def plot_epidemic_curve(
    outbreak: Outbreak, window: Any = None, *, hidden: bool = False, ax: Axes | None = None
) -> Axes:
    """The number of new infections at each step. With `window`, those outside it are grey.

    With `hidden` times, which detections, tests and bounds imply, it is the number of cases found.
    """
    hidden = hidden or outbreak.partial
    steps = outbreak.found if hidden else outbreak.infected
    if not len(steps := steps[np.isfinite(steps)]):
        raise InputError(
            f"Nobody is {'found' if hidden else 'infected'} in this outbreak, so it has no epidemic curve.",
            code="no-cases",
        )
    first, last = (steps.min(), steps.max()) if window is None else outbreak.window(window, hidden)
    start = min(steps.min(), first)
    end = max(steps.max(), last)
    width = int((end - start) // _MOST_BARS) + 1
    edges = np.arange(start, end + width + 1, width) - 0.5
    places = style.as_numbers(outbreak.calendar.times(edges))
    inside = (steps >= first) & (steps <= last)
    ax = style.given_or_new(ax)
    if not inside.all():
        counts = np.histogram(steps, edges)[0]
        ax.stairs(counts, places, fill=True, color=style.LIGHT_GREY, label="Outside the fitted window")
    counts = np.histogram(steps[inside], edges)[0]
    ax.stairs(counts, places, fill=True, color=style.BLUE, label="In the fitted window")
    # Two steps in a row show whether the times are whole numbers.
    word = style.time_axis(ax.xaxis, outbreak.calendar.times(np.array([start, min(start + 1, end), end])))
    each = outbreak.calendar.unit if width == 1 else f"{width:,} {outbreak.calendar.unit}s"
    if hidden:
        ax.set(xlabel=f"{word} found", ylabel=f"Cases found per {each}")
    else:
        ax.set(xlabel=f"{word} of infection", ylabel=f"New infections per {each}")
    style.count_axis(ax.yaxis)
    if not inside.all():
        style.legend(ax)
    return ax


def plot_clusters(partition: Partition, outbreak: Outbreak, *, ax: Axes | None = None) -> Axes:
    """A map with a colour and shape for each cluster, and its name at its centre."""
    partition.check_covers(outbreak)
    chart = PointMap(outbreak, ax)
    middles = centroids(chart.positions, partition.labels)
    colours, shapes = cluster_symbols(middles)
    shown = thinned(outbreak.farms.first_flock)
    labels = partition.labels[shown]
    for shape in np.unique(shapes[labels]):
        own = shapes[labels] == shape
        chart.draw(
            shown[own], 1.1, color=np.array(style.PALETTE)[colours[labels[own]]], marker=_MARKERS[shape]
        )
    if partition.n_clusters <= _MOST_NAMED:
        for name, middle, colour in zip(partition.names, middles, colours, strict=True):
            chart.name(name, middle, style.PALETTE[colour])
    chart.note_thinning(len(shown))
    return chart.ax


def cluster_symbols(middles: Floats) -> tuple[Ints, Ints]:
    """The number of a colour and of a shape for each cluster, from their centres, so that neighbours differ.

    Each takes the colour whose nearest use is furthest away, and that colour's next shape.
    """
    colours = np.zeros(len(middles), np.int64)
    shapes = np.zeros(len(middles), np.int64)
    if len(middles) > _MOST_SPREAD_OUT:
        return np.arange(len(middles)) % len(style.PALETTE), shapes
    nearest_use = np.full((len(style.PALETTE), len(middles)), np.inf)  # by colour and cluster
    for cluster, middle in enumerate(middles):
        colour = nearest_use[:, cluster].argmax()
        colours[cluster] = colour
        shapes[cluster] = (colours[:cluster] == colour).sum() % len(_MARKERS)
        nearest_use[colour] = np.minimum(nearest_use[colour], np.hypot(*(middles - middle).T))
    return colours, shapes


def plot_certainty(partition: Partition, outbreak: Outbreak, *, ax: Axes | None = None) -> Axes:
    """A map of how sure the mixture is of each individual's cluster."""
    partition.check_covers(outbreak)
    if partition.certainty is None:
        raise InputError(
            f"Clusters from {partition.method} have no certainty.",
            "Use dpmm or dpmm-spatial.",
            code="no-certainty",
            options={"clusters": None},
        )
    chart = PointMap(outbreak, ax)
    shown = thinned(outbreak.farms.first_flock)
    points = chart.draw(shown, 1.1, c=partition.certainty[shown], cmap=_VIRIDIS, vmin=0, vmax=1)
    chart.colour_bar(points, "Certainty of the cluster assignment")
    chart.note_thinning(len(shown))
    return chart.ax

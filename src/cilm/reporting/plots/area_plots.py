"""Shaded maps of results by cell or area."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from cilm.data.outbreak import Outbreak
from cilm.reporting.plots import style
from cilm.reporting.plots.points import NOTHING, PointMap, key
from cilm.runtime.errors import InputError


def plot_by_area(
    table: pd.DataFrame, column: str, label: str, outbreak: Outbreak, ax: Axes | None, colours: str = "YlOrRd"
) -> Axes:
    """Shade each area by a column of a table of areas. Those where it is 0 stay grey."""
    hosts = outbreak.hosts
    if hosts is None or set(table["id"]) != set(hosts.ids):
        raise InputError(
            "These areas are of another outbreak.",
            "Give the fit's own, fit.outbreak.",
            code="different-outbreaks",
        )
    values = table.set_index("id")[column].reindex(hosts.ids).to_numpy(float)
    chart = PointMap(outbreak, ax)
    # The square root spreads out the small figures that most areas have.
    norm = PowerNorm(0.5, 0, values.max(initial=0) or 1)
    shaded = chart.shade(np.where(values > 0, values, np.nan), cmap=colours, norm=norm)
    bar = chart.colour_bar(shaded, f"{label} in each {hosts.areas.noun}")
    bar.ax.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=table[column].dtype.kind == "i"))
    if not (values > 0).all():
        style.legend(chart.ax, 1, [key("None", NOTHING, "s")])
    return chart.ax


def plot_area_cases(table: pd.DataFrame, outbreak: Outbreak, *, ax: Axes | None = None) -> Axes:
    """Shade each area by its cases, from a table of areas such as a forecast's `risk`."""
    return plot_by_area(table, "cases", "Cases", outbreak, ax, "viridis_r")

"""Plots of a model's optional parts: covariates, cluster and regional effects, and the alarm."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from cilm.clustering.partition import centroids
from cilm.evaluation.covariate_effects import covariate_effects
from cilm.evaluation.quantities import HIGHER, LOWER, REGION, alarm_levels, alarm_of, group_effects, groups_of
from cilm.evaluation.thinning import thinned
from cilm.inference.result import Fit
from cilm.reporting.plots import style
from cilm.reporting.plots.points import PointMap
from cilm.runtime.errors import InputError

_MOST_ROWS = 40
"""How many clusters or regions a plot names."""


def _ratios(ax: Axes, table: pd.DataFrame, labels: list[str], colours: list[str], title: str) -> Axes:
    """Draw a forest plot: a row for each `ratio` in the table, with its interval."""
    rows = np.arange(len(table))
    ax.axvline(1, color=style.GREY, lw=0.8, ls="--")
    ax.hlines(rows, table["low"], table["high"], colors=colours, lw=1.6)
    ax.scatter(table["ratio"], rows, c=colours, s=22, zorder=3)
    ax.set(xscale="log", xlabel=f"{title}\nwith 95% interval, log scale")
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    style.label_rows(ax, labels)
    return ax


def ratio_name(table: pd.DataFrame) -> str:
    """What the ratios in a table of `covariate_effects` are. One for the delay is of its mean, and not of a rate."""
    return "Ratio" if (table["role"] == "delay").any() else "Rate ratio"


def plot_covariates(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each covariate's rate ratio, for the change in its label, with the others at their means."""
    table = covariate_effects(fit)
    if table.empty:
        raise InputError(
            "This model estimates no covariate effects.",
            "Add some, such as with --susceptibility.",
            code="no-covariates",
            options={"susceptibility": None},
        )
    labels = []
    for row in table.itertuples():
        role = f"{row.role}, prior only" if row.prior_only else row.role
        labels.append(f"{style.plain(row.term, 24)}, {style.plain(row.change, 24)}\n({role})")
    colours = [style.GREY if is_only_prior else style.BLUE for is_only_prior in table["prior_only"]]
    ax = style.given_or_new(ax, style.rows_size(len(table), 0.48))
    return _ratios(ax, table, labels, colours, ratio_name(table))


def _ratio_title(parameter: str, fit: Fit) -> str:
    if parameter == REGION:
        return "Susceptibility, relative to the average region"
    return (
        f"{style.plain(parameter)}, relative to the typical {style.plain(fit.posterior.bound.cluster_word)}"
    )


def plot_group_intervals(fit: Fit, parameter: str = "alpha", *, ax: Axes | None = None) -> Axes:
    """Clusters in order of a parameter that varies, or regions for 'region'. Of many, the extremes."""
    table = group_effects(fit, parameter).sort_values("ratio", ascending=False)
    kind = "Region" if parameter == REGION else style.plain(fit.posterior.bound.cluster_word).capitalize()
    if len(table) > _MOST_ROWS:
        kind += f" (the {_MOST_ROWS} most extreme of {len(table):,})"
        table = pd.concat([table.head(_MOST_ROWS // 2), table.tail(_MOST_ROWS // 2)])
    ax = style.given_or_new(ax, (style.SIZE[0], 1.3 + 0.18 * max(len(table), 6)))
    colours = table["stands_out"].map({HIGHER: style.VERMILION, LOWER: style.BLUE, "": style.GREY})
    ax.set_ylabel(kind)
    labels = [style.plain(name, 20) for name in table["name"]]
    return _ratios(ax, table, labels, list(colours), _ratio_title(parameter, fit))


def plot_cluster_effects(fit: Fit, parameter: str = "alpha", *, ax: Axes | None = None) -> Axes:
    """A map of a parameter that varies by cluster. Those that stand out are named, with ▲ or ▼."""
    table = group_effects(fit, parameter)
    labels, _ = groups_of(fit, parameter)
    chart = PointMap(fit.outbreak, ax)
    shown = thinned(fit.outbreak.farms.first_flock)
    # The scale never shrinks below a factor of 2, or trivial differences would get strong colours.
    reach = max(float(np.exp(np.abs(np.log(table["ratio"])).max())), 2.0)
    ratios = table["ratio"].to_numpy()[labels[shown]]
    points = chart.draw(shown, 1.4, c=ratios, cmap="RdBu_r", norm=LogNorm(1 / reach, reach), **chart.outline)
    bar = chart.colour_bar(points, _ratio_title(parameter, fit))
    style.log_ticks(bar.ax.xaxis, 1 / reach, reach)
    marked = table[table["stands_out"] != ""]
    middles = centroids(chart.positions, labels)
    for row in marked.head(_MOST_ROWS).itertuples():
        arrow = "▲" if row.stands_out == HIGHER else "▼"
        chart.name(f"{arrow} {row.name}", middles[row.Index], style.BLACK)
    note = "▲ ▼ 95% interval wholly above or below 1" if len(marked) else "Every 95% interval includes 1"
    chart.ax.set_title(note, loc="left", fontsize=9)
    chart.note_thinning(len(shown))
    return chart.ax


def plot_regions(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """A map of the regional effects on susceptibility. Those that stand out are named, with ▲ or ▼."""
    if fit.model.regions is None:
        raise InputError(
            "This model has no regional effects.",
            "Fit some with --regions.",
            code="no-regions",
            options={"regions": None},
        )
    return plot_cluster_effects(fit, REGION, ax=ax)


def plot_alarm(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The alarm through the window, with its 95% band. If it differs by cluster, the population's mean."""
    band = alarm_levels(fit)
    times = fit.outbreak.calendar.times(fit.window.steps)
    ax = style.given_or_new(ax)
    style.draw_band(ax, times, band.median, band.low, band.high, "Median")
    ax.set(xlabel=style.time_axis(ax.xaxis, times), ylabel=f"Alarm ({alarm_of(fit).label})", ylim=(0, 1))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend(ax)
    return ax

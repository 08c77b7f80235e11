"""Plots of the simulation study's tables. Each makes its own figure, and returns its first axes."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cilm.model.sparks import ABSENT
from cilm.reporting.plots import style

_FULL = "full"
"""What the tables give as the spark, and as the clusters, of the full model."""
_MARKERS = "osD^vPX"
_COVERED = {
    "alpha_coverage": "Intervals for alpha",
    "beta_coverage": "Intervals for beta",
    "check_coverage": "Predictive check",
    "forecast_coverage": "Forecast",
}
"""The title of the panel for each column of coverage."""
_MOST_SCENARIOS = 12
"""How many scenarios' curves are drawn."""


def plot_waic(summary: pd.DataFrame) -> Axes:
    """From `Study.summary`: how far each composite model's WAIC lies above the full model's."""
    (ax,) = _panels(1, 1, (6.4, 4.2))[0]
    sparks = _draw_models(ax, summary["waic_above_full"])
    for absent in set(sparks) & set(ABSENT):
        text = "not comparable: it scores fewer infections"
        row = sparks.index(absent)
        ax.text(
            0.5, row, text, transform=ax.get_yaxis_transform(), ha="center", va="center", size=9, c=style.GREY
        )
    ax.set_xlabel("WAIC above the full model's, mean for one epidemic (lower is better)")
    ax.set_ylabel("Spark")
    _key(ax)
    return ax


def plot_coverage(summary: pd.DataFrame) -> Axes:
    """From `Study.summary`: how often the 95% intervals and bands hold the truth."""
    panels = _panels(2, 2, (8.4, 7.4))
    for ax, (column, title) in zip(panels.flat, _COVERED.items(), strict=True):
        _draw_models(ax, summary[column])
        ax.axvline(0.95, color=style.GREY, ls=":", label="Nominal 95%")
        ax.set_xlim(-0.03, 1.03)
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
        ax.set_title(title, fontsize=10)
    for ax in panels[0]:
        ax.set_xlabel("Epidemics whose interval holds the truth")
    for ax in panels[1]:
        ax.set_xlabel("Steps of an epidemic within the band")
    for ax in panels[:, 0]:
        ax.set_ylabel("Spark")
    _key(panels[0, 0])
    return panels[0, 0]


def plot_estimates(fits: pd.DataFrame, truth: Mapping[str, float], spark: str, clusters: str) -> Axes:
    """From `Study.fits`: each epidemic's medians and 95% intervals, for the full model and one other."""
    panels = _panels(len(truth), 1, (9.0, 5.6))[:, 0]
    full = fits[fits["spark"] == _FULL]
    other = fits[(fits["spark"] == spark) & (fits["clusters"] == clusters)]
    scenario, scenarios = pd.factorize(full["scenario"])
    places = np.arange(len(full)) + scenario  # a gap between scenarios
    middles = np.bincount(scenario, places) / np.bincount(scenario)
    models = ((full, "Full model", style.BLACK, -0.18), (other, _name(spark, clusters), style.ORANGE, 0.18))
    for ax, (name, value) in zip(panels, truth.items(), strict=True):
        for rows, label, colour, shift in models:
            ax.vlines(places + shift, rows[f"{name}_low"], rows[f"{name}_high"], color=colour, lw=1)
            ax.plot(places + shift, rows[name], "o", ms=2.5, color=colour, label=label)
        ax.axhline(value, color=style.BLUE, ls="--", lw=1, label="Truth")
        ax.set_xticks(middles, map(style.plain, scenarios))
        ax.tick_params(axis="x", length=0)
        ax.set_xlim(-1, places[-1] + 1)
        ax.set_ylabel(f"{name}: median and 95% interval", fontsize=9)
    panels[-1].set_xlabel("Epidemics, by scenario")
    _key(panels[0])
    return panels[0]


def plot_curves(curves: pd.DataFrame, spark: str, clusters: str) -> Axes:
    """From `Study.curves`: one model's check and forecast, for the first epidemic of each scenario."""
    curves = curves[(curves["spark"] == spark) & (curves["clusters"] == clusters)]
    curves = curves[curves["replicate"] == curves.groupby("scenario")["replicate"].transform("min")]
    scenarios = curves["scenario"].unique()[:_MOST_SCENARIOS]
    panels = _panels(max(len(scenarios), 1), 2, (7.4, 1.6 + 1.3 * len(scenarios)))
    for row, scenario in zip(panels, scenarios, strict=False):
        own = curves[curves["scenario"] == scenario]
        seen = own[own["kind"] == "check"]
        for ax, kind in zip(row, ("check", "forecast"), strict=True):
            band = own[own["kind"] == kind]
            style.draw_band(ax, band["step"].to_numpy(), band["median"], band["low"], band["high"], "Median")
            ax.plot(seen["step"], seen["observed"], "o", ms=3, color=style.BLACK, label="Observed")
            style.count_axis(ax.yaxis)
            ax.set_title(f"{style.plain(scenario)}: {kind}", fontsize=9)
        row[1].sharey(row[0])
        row[0].set_ylim(top=1.1 * max(own["high"].max(), own["observed"].max(), 1))
        row[0].set_ylabel("New cases", fontsize=9)
    for ax in panels[-1]:
        ax.set_xlabel("Step")
    _key(panels[0, 0], _name(spark, clusters))
    return panels[0, 0]


def _panels(n_rows: int, n_columns: int, size: style.Size) -> np.ndarray:
    panels = Figure(size, layout="constrained").subplots(n_rows, n_columns, squeeze=False)
    for ax in panels.flat:
        style.tidy(ax)
    return panels


def _name(spark: str, clusters: str) -> str:
    return style.plain(f"Spark {spark}, clusters {clusters}")


def _draw_models(ax: Axes, values: pd.Series) -> list[str]:
    """Draw a row for each spark, a marker for each way of clustering, and a line for the full model.

    Gives the sparks, in the order of their rows.
    """
    composite = values.drop(_FULL, level="spark")
    sparks, clusterings = (list(composite.index.unique(level)) for level in ("spark", "clusters"))
    shifts = 0.7 * ((np.arange(len(clusterings)) + 0.5) / len(clusterings) - 0.5)
    for clusters, shift, colour, marker in zip(clusterings, shifts, cycle(style.PALETTE), cycle(_MARKERS)):
        x = [composite[spark, clusters] for spark in sparks]
        ax.plot(x, np.arange(len(sparks)) + shift, marker, ms=5, color=colour, label=style.plain(clusters))
    for row in range(0, len(sparks), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=style.LIGHT_GREY, alpha=0.2, lw=0)
    ax.axvline(values[_FULL, _FULL], color=style.BLACK, lw=1, label="Full model")
    style.label_rows(ax, sparks)
    return sparks


def _key(ax: Axes, title: str | None = None) -> None:
    """Put one panel's key above the whole figure."""
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        ax.figure.legend(
            handles, labels, loc="outside upper center", ncols=4, frameon=False, fontsize=9, title=title
        )

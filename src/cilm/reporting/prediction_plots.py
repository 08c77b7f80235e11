"""Plots of what a fit predicts."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from cilm.data.outbreak import Outbreak
from cilm.reporting import style
from cilm.reporting.points import MOST_POINTS, PointMap, key, thinned


def plot_prediction(prediction: Any, *, ax: Axes | None = None) -> Axes:
    """New infections at each step: the predicted median and 95% band, and those recorded."""
    ax, curve = style.given_or_new(ax), prediction.curve
    times = curve["time"].to_numpy()
    ax.fill_between(
        times, curve["low"], curve["high"], color=style.BLUE, alpha=style.BAND_OPACITY, lw=0, label="95% band"
    )
    ax.plot(times, curve["median"], color=style.BLUE, label="Predicted median")
    if curve["observed"].notna().any():
        ax.plot(times, curve["observed"], "o", color=style.BLACK, ms=3.5, clip_on=False, label="Recorded")
    ax.set(xlabel=f"{style.time_axis(ax.xaxis, times)} of infection", ylabel="New infections", ylim=(0, None))
    style.count_axis(ax.yaxis)
    style.legend(ax, 3)
    return ax


def plot_risk(prediction: Any, outbreak: Outbreak, *, ax: Axes | None = None) -> Axes:
    """A map of each individual's chance of being infected within the prediction's window."""
    chart = PointMap(outbreak, ax)
    risk, at_risk = prediction.risk["risk"].to_numpy(float), prediction.risk["at_risk"].to_numpy(bool)
    gone, exposed = thinned(np.flatnonzero(~at_risk), MOST_POINTS // 2), np.flatnonzero(at_risk)
    highest = exposed[np.argsort(risk[exposed])[-MOST_POINTS // 10 :]]
    shown = np.union1d(thinned(exposed), highest)
    shown = shown[np.argsort(risk[shown], kind="stable")]
    chart.draw(gone, 0.7, color=style.GREY, marker="x", linewidths=0.5)
    # The square root spreads out the small risks that most individuals have.
    norm = PowerNorm(0.5, 0, risk[shown].max(initial=0) or 1)
    points = chart.draw(shown, 1.3, c=risk[shown], cmap="YlOrRd", norm=norm, ec="#00000055", linewidths=0.2)
    chart.colour_bar(points, "Chance of infection").ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    if len(gone):
        style.legend(chart.ax, 1, [key("Already infected or removed", style.GREY, "x")])
    chart.note_thinning(len(gone) + len(shown), "the highest risks and a random sample")
    return chart.ax

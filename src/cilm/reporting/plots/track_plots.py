"""Plots of how transmission changed, and of how earlier forecasts did."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cilm.attribution.pace import pace
from cilm.evaluation.track_record import Backtest
from cilm.inference.result import Fit
from cilm.reporting.plots import style
from cilm.runtime.errors import InputError
from cilm.simulation.prediction import ENDS
from cilm.text.wording import counted


def plot_level(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The level of transmission at each step, as a multiple of its typical value."""
    return draw_pace(_pace(fit), "level", ax)


def plot_reproduction(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The reproduction number at each step, for a model whose level changes."""
    return draw_pace(_pace(fit), "r", ax)


def _pace(fit: Fit) -> pd.DataFrame:
    if (table := pace(fit)) is None:
        raise InputError("This model's level of transmission does not change. Fit one with --drift.")
    return table


def draw_pace(table: pd.DataFrame, what: str, ax: Axes | None = None) -> Axes:
    times, (median, low, high) = table["time"].to_numpy(), (table[f"{what}_{end}"] for end in ENDS)
    if median.isna().all():
        raise InputError(
            "Too few cases were removed to give a reproduction number. Read the data with --period."
        )
    ax = style.given_or_new(ax)
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    style.draw_band(ax, times, median, low, high, "Median")
    ax.axhline(1, color=style.GREY, lw=0.8, ls="--", zorder=0)
    if what == "level":
        ax.set(yscale="log", ylabel="Transmission, against its typical level")
        style.log_ticks(ax.yaxis, *ax.get_ylim())
    else:
        ax.set(ylabel="Reproduction number", ylim=(0, max(ax.get_ylim()[1], 1.2)))
    style.legend(ax)
    return ax


def plot_backtest(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """For each origin: the forecast's total with its 95% interval, the baseline's, and what was then recorded."""
    ax, table = style.given_or_new(ax), backtest.table
    times = table["origin"].to_numpy()
    ax.set_xlabel(f"{style.time_axis(ax.xaxis, times)} of the forecast")
    style.draw_band(ax, times, table["median"], table["low"], table["high"], "Forecast median", apart=True)
    ax.plot(
        times,
        table["baseline"],
        "x",
        color=style.VERMILION,
        ms=6,
        clip_on=False,
        label="Recent counts carried on",
    )
    ax.plot(times, table["observed"], "o", color=style.BLACK, ms=4.5, clip_on=False, label="Recorded")
    ax.margins(x=0.12)
    ahead = counted(backtest.steps, backtest.calendar.unit)
    ax.set(ylabel=f"{backtest.recorded.capitalize()} in the next {ahead}", ylim=(0, max(ax.get_ylim()[1], 1)))
    style.count_axis(ax.yaxis)
    style.legend(ax)
    return ax


def plot_track_record(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Earlier forecasts, step by step, over what was then recorded."""
    ax, counts = style.given_or_new(ax), backtest._counts
    times = backtest.calendar.times(counts.index.to_numpy())
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    for number, (_, curve) in enumerate(backtest.curves.groupby("origin")):
        own, colour = curve["time"].to_numpy(), style.PALETTE[number % (len(style.PALETTE) - 1)]
        label = (
            f"From {backtest.calendar.label(backtest._origins[number])}" if len(backtest.table) <= 6 else None
        )
        if len(curve) > 1:
            ax.fill_between(own, curve["low"], curve["high"], color=colour, alpha=0.15, lw=0)
        else:
            ax.vlines(own, curve["low"], curve["high"], color=colour, alpha=style.BAND_OPACITY, lw=8)
        ax.plot(own, curve["median"], "-" if len(curve) > 1 else "_", color=colour, label=label)
    ax.plot(times, counts.to_numpy(), "o", color=style.BLACK, ms=3.5, clip_on=False, label="Recorded")
    ylabel = f"{backtest.recorded.capitalize()} per {backtest.calendar.unit}"
    ax.set(ylabel=ylabel, ylim=(0, max(ax.get_ylim()[1], np.nanmax(counts, initial=1))))
    style.count_axis(ax.yaxis)
    style.legend(ax, 3)
    return ax

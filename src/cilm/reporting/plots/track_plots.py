"""Plots of how transmission changed, and of how earlier forecasts did."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cilm.attribution.pace import pace
from cilm.evaluation.track_record import Backtest
from cilm.inference.result import Fit
from cilm.reporting.plots import style
from cilm.runtime.errors import InputError
from cilm.simulation.bands import ENDS
from cilm.text.wording import counted

_MOST_NAMED = 6
"""With more origins than this, the key names none of them."""


def plot_level(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The level of transmission at each step, as a multiple of its typical value."""
    return draw_level(_pace(fit, "level"), ax)


def plot_reproduction(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The reproduction number at each step, for a model whose level changes or that has a response."""
    return draw_reproduction(_pace(fit, "r"), ax)


def _pace(fit: Fit, quantity: str) -> pd.DataFrame:
    if (table := pace(fit)) is None or f"{quantity}_median" not in table:
        raise InputError(
            "This model's level of transmission does not change.",
            "Fit one with --drift.",
            code="no-drift",
            options={"drift": True},
        )
    return table


def draw_level(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """As `plot_level`, from the table of a fit's pace."""
    ax = _draw_against_one(table, "level", ax)
    ax.set(yscale="log", ylabel="Transmission, against its typical level")
    style.log_ticks(ax.yaxis, *ax.get_ylim())
    style.legend(ax)
    return ax


def draw_reproduction(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """As `plot_reproduction`, from the table of a fit's pace."""
    if table["r_median"].isna().all():
        raise InputError(
            "Too few cases were removed to give a reproduction number.",
            "Read the data with --period.",
            code="no-reproduction-number",
            options={"period": None},
        )
    ax = _draw_against_one(table, "r", ax)
    ax.set_ylabel("Reproduction number")
    style.start_at_zero(ax, least_top=1.2)
    style.legend(ax)
    return ax


def _draw_against_one(table: pd.DataFrame, quantity: str, ax: Axes | None) -> Axes:
    ax = style.given_or_new(ax)
    times = table["time"].to_numpy()
    median, low, high = (table[f"{quantity}_{end}"] for end in ENDS)
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    style.draw_band(ax, times, median, low, high, "Median")
    ax.axhline(1, color=style.GREY, lw=0.8, ls="--", zorder=0)
    return ax


def plot_backtest(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """For each origin: the forecast's total with its 95% interval, the median of recent counts, and the record."""
    ax = style.given_or_new(ax)
    table = backtest.table
    times = table["origin"].to_numpy()
    ax.set_xlabel(f"{style.time_axis(ax.xaxis, times)} of the forecast")
    style.draw_band(ax, times, table["median"], table["low"], table["high"], "Forecast median", apart=True)
    ax.plot(
        times,
        backtest.totals_alone["counts_median"],
        "x",
        color=style.VERMILION,
        ms=6,
        clip_on=False,
        label="Recent counts alone",
    )
    if backtest.combine:
        model = backtest.totals_alone["model_median"]
        ax.plot(times, model, "+", color=style.GREEN, ms=8, clip_on=False, label="The model alone")
    ax.plot(times, table["observed"], "o", color=style.BLACK, ms=4.5, clip_on=False, label="Recorded")
    ax.margins(x=0.12)
    ahead = counted(backtest.steps, backtest.calendar.unit)
    ax.set_ylabel(f"{backtest.recorded.capitalize()} in the next {ahead}")
    style.start_at_zero(ax)
    style.count_axis(ax.yaxis)
    style.legend(ax, 3 if backtest.combine else 2)
    return ax


def plot_track_record(backtest: Backtest, *, ax: Axes | None = None) -> Axes:
    """Earlier forecasts, step by step, over what was then recorded."""
    ax = style.given_or_new(ax)
    counts = backtest.recorded_counts
    times = backtest.calendar.times(counts.index.to_numpy())
    ax.set_xlabel(style.time_axis(ax.xaxis, times))
    colours = [colour for colour in style.PALETTE if colour != style.BLACK]  # black is for the record
    for origin, (_, curve), colour in zip(
        backtest.origin_steps, backtest.curves.groupby("origin"), cycle(colours)
    ):
        ahead = curve["time"].to_numpy()
        label = f"From {backtest.calendar.label(origin)}" if len(backtest.table) <= _MOST_NAMED else None
        if len(curve) > 1:
            ax.fill_between(ahead, curve["low"], curve["high"], color=colour, alpha=0.15, lw=0)
            ax.plot(ahead, curve["median"], "-", color=colour, label=label)
        else:
            ax.vlines(ahead, curve["low"], curve["high"], color=colour, alpha=style.BAND_OPACITY, lw=8)
            ax.plot(ahead, curve["median"], "_", color=colour, label=label)
    ax.plot(times, counts.to_numpy(), "o", color=style.BLACK, ms=3.5, clip_on=False, label="Recorded")
    ax.set_ylabel(f"{backtest.recorded.capitalize()} per {backtest.calendar.unit}")
    style.start_at_zero(ax, least_top=np.nanmax(counts, initial=1))
    style.count_axis(ax.yaxis)
    style.legend(ax, 3)
    return ax

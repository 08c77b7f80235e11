"""Plots of what each scenario averts, and of how sure their ranking is."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from cilm.reporting.plots import style
from cilm.reporting.plots.control_plots import scenario_labels
from cilm.reporting.plots.fans import INNER, OUTER, band_colours, quartiles
from cilm.runtime.errors import InputError
from cilm.simulation.averages import Averages, as_percentages
from cilm.simulation.predict import BASELINE, Prediction
from cilm.simulation.ranks import rank_chances

_RANKS = (("First", "#08417A"), ("Second", "#4F9BD0"), ("Third", "#B5D6EC"))
_LOWER_RANKS = ("Lower", "#E9EBEE")
"""The label and the colour of each rank."""


def _new_axes(prediction: Prediction, ax: Axes | None) -> Axes:
    if not prediction.controls:
        raise InputError(
            "This prediction has no scenarios.",
            "Give predict some, as in controls={'ring': cilm.Control(cull_radius=2)}.",
            code="no-scenarios",
            options={"controls": None},
        )
    n_rows = len(prediction.curves)
    return style.given_or_new(ax, style.rows_size(n_rows, 0.36 if n_rows < 10 else 0.26))


def _label_right(ax: Axes, labels: list[str], heading: str) -> None:
    """Write a column of figures to the right of the rows."""
    for row, label in enumerate(labels):
        ax.text(1.02, row, label, transform=ax.get_yaxis_transform(), va="center", fontsize=9)
    ax.text(1.02, 1, heading, transform=ax.transAxes, va="bottom", fontsize=9, fontweight="bold")


def plot_cases_averted(prediction: Prediction, *, ax: Axes | None = None) -> Axes:
    """The infections that each scenario averts: their mean, within the central 50% and 95% of the epidemics.

    Each epidemic is set against the baseline's with the same luck. The scenario that averts most is at the top.
    """
    ax = _new_axes(prediction, ax)
    totals = prediction.totals.drop(BASELINE).sort_values("averted_mean", ascending=False, kind="stable")
    cases = {name: prediction.tally(name).incidence.sum(axis=1) for name in prediction.curves}
    inner = quartiles(np.column_stack([cases[BASELINE] - cases[name] for name in totals.index]))
    rows = np.arange(len(totals))
    outer = totals["averted_low"], totals["averted_high"]
    inner_colour, outer_colour = band_colours(style.BLUE)
    keys = [
        ax.hlines(rows, *outer, color=outer_colour, lw=11, label=OUTER),
        ax.hlines(rows, *inner, color=inner_colour, lw=11, label=INNER),
        *ax.plot(totals["averted_mean"], rows, "o", color=style.BLACK, ms=5, label="Average"),
    ]
    ax.axvline(0, color=style.BLACK, lw=0.8)
    ax.spines["left"].set_visible(False)
    averages = Averages(prediction.totals)
    style.label_rows(ax, scenario_labels(prediction, totals.index))
    _label_right(ax, [averages.text(name, "averted") for name in totals.index], "Average")
    ax.set_xlabel(f"{prediction.case_noun.capitalize()}s averted")
    ax.set_xlim(right=max(ax.get_xlim()[1], 1))
    style.count_axis(ax.xaxis)
    style.legend_below(ax, keys[::-1], 3)
    return ax


def plot_ranking(prediction: Prediction, *, ax: Axes | None = None) -> Axes:
    """How often each scenario comes first, second, third or lower: by its cost, or with no costs by its cases.

    Scenarios that tie in an epidemic share their places. The one that is best on average is at the top.
    """
    ax = _new_axes(prediction, ax)
    chances = rank_chances(prediction)
    shares = dict(zip(_RANKS, chances.to_numpy().T, strict=False))
    if len(chances) > len(_RANKS):
        shares[_LOWER_RANKS] = chances.to_numpy()[:, len(_RANKS) :].sum(axis=1)
    rows, left = np.arange(len(chances)), np.zeros(len(chances))
    keys = []
    for (label, colour), share in shares.items():
        keys.append(ax.barh(rows, share, 0.62, left, color=colour, label=label))
        left = left + share
    first = as_percentages(prediction.totals["chance_best"])
    style.label_rows(ax, scenario_labels(prediction, chances.index))
    _label_right(ax, [first[name] for name in chances.index], "First")
    by = f"fewest {prediction.case_noun}s" if prediction.costs is None else "least cost"
    ax.set(xlabel=f"Chance of each place, for the {by}", xlim=(0, 1))
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend_below(ax, keys, 4)
    return ax

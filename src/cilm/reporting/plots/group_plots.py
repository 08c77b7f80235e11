"""A plot of a prediction by the groups of one column."""

import numpy as np
from matplotlib.axes import Axes

from cilm.reporting.plots import style
from cilm.runtime.errors import InputError, unknown
from cilm.simulation.predict import BASELINE, Prediction

MOST_SHOWN = 30
"""How many of a column's groups are shown."""


def plot_groups(
    prediction: Prediction, column: str | None = None, scenario: str = BASELINE, *, ax: Axes | None = None
) -> Axes:
    """The new cases in each group of a column, by default the first. Of many groups, those that expect most."""
    if (table := prediction.groups) is None:
        raise InputError(
            "This prediction has no groups.",
            "Name a column with --by.",
            code="no-groups",
            options={"by": None},
        )
    columns = list(table["column"].unique())
    column = columns[0] if column is None else column
    if column not in columns:
        raise unknown("column of groups named", column, columns)
    if scenario not in prediction.curves:
        raise unknown("scenario", scenario, prediction.curves)
    table = table[(table["column"] == column) & (table["scenario"] == scenario)]
    shown = table.sort_values("cases_mean", ascending=False, kind="stable").head(MOST_SHOWN)

    ax = style.given_or_new(ax, style.rows_size(len(shown), 0.24))
    rows = np.arange(len(shown))
    ax.hlines(rows, shown["cases_low"], shown["cases_high"], color=style.BLUE, lw=1.6)
    ax.plot(shown["cases_median"], rows, "o", color=style.BLUE, ms=5, clip_on=False)
    ax.set_xlabel(f"New {prediction.case_noun}s: median and 95% interval")
    ax.set_xlim(0, max(ax.get_xlim()[1], 1))
    if len(shown) < len(table):
        ax.set_ylabel(f"The {len(shown)} that expect most, of {len(table):,}")
    style.count_axis(ax.xaxis)
    style.label_rows(ax, [style.plain(name, 24) for name in shown["group"]])
    return ax

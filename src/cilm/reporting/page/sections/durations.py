"""The part of the page about the durations and the tests' accuracies."""

import pandas as pd

from cilm.evaluation import learned
from cilm.inference.result import Fit
from cilm.model.observation import ACCURACIES
from cilm.reporting import model_wording
from cilm.reporting.page.answers.durations import amount, prior_and_posterior, quantity_name
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.plots.fit_plots import plot_durations
from cilm.reporting.results import Results


def durations_section(results: Results) -> Section:
    """With hidden times, each duration and accuracy before the data and after."""
    section = Section("durations", "What was learned, and what was assumed")
    if (table := results.durations) is None:
        return section
    if table.empty:
        section.text.append(model_wording.describe_stages(results.fit))
        return section
    section.text.append(
        "The findings depend on these. Where one is assumed, the intervals on this page hold only if the "
        "assumption does: run again with another value to see how much it matters."
    )
    if learned.estimated_of_record(results.fit):
        caption = (
            "Where the two shapes are alike, the data added little. Dots are medians, and bars 95% intervals."
        )
        section.show(plot_durations(results.fit), "Before and after the data", caption)
    section.tables.append(_durations(table, results.fit))
    return section


def _durations(table: pd.DataFrame, fit: Fit) -> PageTable:
    rows = []
    for row in table.itertuples():
        prior, posterior = prior_and_posterior(row)
        if row.verdict == learned.GIVEN:
            values = [amount(row.Index, posterior), ""]
        else:
            values = [amount(row.Index, prior), amount(row.Index, posterior)]
        rows.append([quantity_name(row.Index, fit).capitalize(), row.verdict, *values])
    caption = f"Durations are in {fit.outbreak.calendar.unit}s."
    if (table["verdict"] == learned.GIVEN).all():
        header = ["Quantity", "Verdict", "Value"]
        rows = [row[: len(header)] for row in rows]
    else:
        header = ["Quantity", "Verdict", "Before the data", "After"]
        caption += (
            f" Medians, with 95% intervals. “Mostly learned” leaves under {learned.LITTLE_LEFT:.0%} of the prior's "
            f"variance, and “mostly assumed” over {learned.MUCH_LEFT:.0%}, within the prior's interval."
        )
    if table.index.str.endswith(".shape").any():
        caption += " The larger a shape, the more alike the cases are."
    title = "Durations and tests" if table.index.isin(ACCURACIES).any() else "Durations"
    return PageTable(title, caption, header, rows, n_text=2)

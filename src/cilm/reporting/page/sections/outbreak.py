"""The parts of the page about the record and its clusters."""

import numpy as np
import pandas as pd

from cilm.evaluation.quantities import case_steps
from cilm.inference.result import Fit
from cilm.reporting import model_wording, wording
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.page.tables import by_population
from cilm.reporting.plots import outbreak_plots
from cilm.reporting.results import Results
from cilm.text.wording import counted, fixed

_MOST_POPULATIONS = 30
"""How many separate populations the page lists."""


def outbreak_section(results: Results) -> Section:
    """Where and when the cases were."""
    outbreak, hidden = results.outbreak, results.has_hidden_times
    section = Section(
        "outbreak", "The outbreak", [_summary(results), model_wording.describe_stages(results.fit)]
    )
    if outbreak.positions is not None:
        caption = f"Each point is {wording.article(outbreak.words.one)}, over the whole record."
        if outbreak.hosts is not None:
            caption = "Each point is a case, over the whole record."
            if outbreak.hosts.is_placed[np.isfinite(outbreak.case_times)].any():
                caption += f" One with no position is drawn at its {outbreak.hosts.areas.noun}'s centre."
        if outbreak.populations is not None:
            caption += f" Each {outbreak.populations.column} has its own panel, at one scale."
        if pd.DataFrame(outbreak.by_farm.coordinates("A map")).duplicated().any():
            caption += " Some share a position, and the earliest case there is drawn on top."
        axes = outbreak_plots.plot_outbreak(outbreak, hidden=hidden)
        outbreak_plots.add_boundaries(axes, results.boundaries)
        section.show(axes, "Where the cases were", caption)
    if np.isfinite(case_steps(results.fit)).any():
        if hidden:
            title = "When they were found"
            caption = (
                "Each case is counted at its first record. Earlier records are used, and later ones are not."
            )
        else:
            title = "When they were infected"
            caption = "The model is fitted to the window. Earlier cases act as sources, and later ones are not used."
        section.show(
            outbreak_plots.plot_epidemic_curve(outbreak, results.fit.window, hidden=hidden), title, caption
        )
    if (table := by_population(results)) is not None:
        section.tables.append(_populations(table, results))
    return section


def _summary(results: Results) -> str:
    """A paragraph on what was fitted."""
    outbreak, window = results.outbreak, results.fit.window
    steps = case_steps(results.fit)
    cases = counted(int(np.isfinite(steps).sum()), "case")
    if results.has_hidden_times:
        cases += " found"
    sentences = [
        f"The file has {cases} among {outbreak.words.counted(outbreak.n_hosts)}.",
        f"The fitted window, {wording.span(window, outbreak)}, holds {int(window.holds(steps).sum()):,} of them.",
    ]
    if (populations := outbreak.populations) is not None:
        separate = counted(len(populations.names), "separate population")
        sentences.append(f"The {outbreak.words.many} are in {separate}, by {populations.column}.")
    if results.has_hidden_times and not outbreak.infections_dated:
        sentences.append("When they were infected, and who else is, are estimated.")
    if outbreak.positions is not None and not outbreak.distance_unit:
        sentences.append("Distances are in the unit of the coordinates.")
    return " ".join(sentences)


def _populations(table: pd.DataFrame, results: Results) -> PageTable:
    column = table.columns[0]
    shown = table.nlargest(_MOST_POPULATIONS, "expected").sort_index()
    rows = [(name, f"{size:,}", f"{cases:,}", fixed(mean, 1)) for name, size, cases, mean in shown.to_numpy()]
    caption = "Cases are those recorded by the window's end. The last column is the mean of the forecast."
    if len(shown) < len(table):
        caption += (
            f" These are the {len(shown)} that expect most, and populations.csv has all {len(table):,}."
        )
    header = [
        column.capitalize(),
        results.outbreak.words.many.capitalize(),
        "Cases",
        f"New {results.forecast.case_noun}s expected",
    ]
    return PageTable(f"By {column}", caption, header, rows)


def clusters_section(results: Results) -> Section:
    """A map of each distinct set of clusters among the fits."""
    section = Section("clusters", "Clusters")
    words = results.outbreak.words
    drawn: list[np.ndarray] = []
    for name, fit in results.fits.items():
        partition = fit.partition
        if partition is None or fit.outbreak.positions is None:
            continue
        if any(np.array_equal(partition.labels, labels) for labels in drawn):
            continue
        drawn.append(partition.labels)
        caption = f"{partition.in_words(words)}."
        if partition.saw_infections_until is not None:
            caption += (
                f" {clustered_times(fit).capitalize()} helped to form them, so they can overlap on the map."
            )
        section.show(
            outbreak_plots.plot_clusters(partition, fit.outbreak), f"Clusters of model {name!r}", caption
        )
        if partition.certainty is not None:
            caption = f"Where this is low, the {words.one} could as well belong to another cluster."
            section.show(
                outbreak_plots.plot_certainty(partition, fit.outbreak), "How sure the clusters are", caption
            )
    return section


def clustered_times(fit: Fit) -> str:
    """The times that a fit's clusters saw, if they saw any."""
    return "the cases' recorded times" if fit.has_hidden_times else "infection times"

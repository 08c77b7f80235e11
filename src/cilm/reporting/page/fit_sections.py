"""The parts of the page about the data and the fitted models."""

import numpy as np
import pandas as pd

from cilm.evaluation.comparable import exact_fits, ranked_fits
from cilm.evaluation.comparison import clustering_converged
from cilm.inference.result import Fit
from cilm.model.sparks import SPARKS
from cilm.reporting import wording
from cilm.reporting.page.blocks import PageTable, Picture, Section
from cilm.reporting.page.choice_sections import search_tables
from cilm.reporting.page.findings import standing_out
from cilm.reporting.page.hidden_findings import why_hidden
from cilm.reporting.plots import effect_plots, fit_plots, outbreak_plots
from cilm.reporting.quantities import bound_model, case_steps, has_curve, single_parameters
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import fixed, interval, number

_MOST_POPULATIONS = 30


def outbreak_section(results: Results) -> Section:
    outbreak, hidden = results.outbreak, results.has_hidden_times
    section = Section("outbreak", "The outbreak", [wording.describe_stages(results.fit)])
    if outbreak.positions is not None:
        caption = f"Each point is {wording.article(outbreak.words.one)}, over the whole record."
        if outbreak.populations is not None:
            caption += f" Each {outbreak.populations.column} has its own panel, at one scale."
        if pd.Series(outbreak.coordinates("A map") @ [1, 1j]).duplicated().any():
            caption += " Some share a position, and the earliest case there is drawn on top."
        section.show(outbreak_plots.plot_outbreak(outbreak, hidden=hidden), "Where the cases were", caption)
    if np.isfinite(case_steps(results.fit)).any():
        caption = (
            "The model is fitted to the window. Earlier cases act as sources, and later ones are not used."
        )
        curve = outbreak_plots.plot_epidemic_curve(outbreak, results.fit.window, hidden=hidden)
        if hidden:
            caption = (
                "Each case is counted at its first record. Earlier records are used, and later ones are not."
            )
        section.show(curve, f"When they were {'found' if hidden else 'infected'}", caption)
    if (table := results._by_population) is not None:
        section.tables.append(_populations(table, results))
    return section


def clusters_section(results: Results) -> Section:
    section, words = Section("clusters", "Clusters"), results.outbreak.words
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
            caption += f" {_times(fit).capitalize()} helped to form them, so they can overlap on the map."
        clusters = outbreak_plots.plot_clusters(partition, fit.outbreak)
        section.show(clusters, f"Clusters of model {name!r}", caption)
        if partition.certainty is not None:
            caption = f"Where this is low, the {words.one} could as well belong to another cluster."
            certainty = outbreak_plots.plot_certainty(partition, fit.outbreak)
            section.show(certainty, "How sure the clusters are", caption)
    return section


def _populations(table: pd.DataFrame, results: Results) -> PageTable:
    column, new = table.columns[0], f"New {results.forecast.case_noun}s expected"
    shown = table.nlargest(_MOST_POPULATIONS, "expected").sort_index()
    rows = [(name, f"{size:,}", f"{cases:,}", fixed(mean, 1)) for name, size, cases, mean in shown.to_numpy()]
    caption = "Cases are those recorded by the window's end. The last column is the mean of the forecast."
    if len(shown) < len(table):
        caption += (
            f" These are the {len(shown)} that expect most, and populations.csv has all {len(table):,}."
        )
    header = [column.capitalize(), results.outbreak.words.many.capitalize(), "Cases", new]
    return PageTable(f"By {column}", caption, header, rows)


def _times(fit: Fit) -> str:
    return "infection times" if not fit.has_hidden_times else "the cases' recorded times"


def _taken_as_exact(results: Results) -> str:
    """For a plot that sets fits with and without hidden times side by side."""
    exact = exact_fits(results.fits)
    if len(exact) in (0, len(results.fits)):
        return ""
    return f" The record is taken as exact in {listing(map(repr, exact))}: see “Which model”."


def spread_section(results: Results) -> Section:
    section = Section("spread", "How far it spreads")
    if spatial := {name: fit for name, fit in results._distinct.items() if has_curve(fit)}:
        aside = wording.set_aside(spatial.values())
        caption = (
            f"The chance that an average infectious {results.outbreak.words.one} infects one average "
            f"other{aside and ', '}{aside}. Bands are 95% intervals. Far pairs are many, so a small chance there "
            "can still cause many cases."
        )
        for name, fit in spatial.items():
            spark = SPARKS[fit.model.spark]
            shapes = [*fit.model.kernel.priors, *(p.name for p in spark.parameters if p.name != spark.scale)]
            if unlearned := [name for name in shapes if name in fit.unlearned]:
                caption += f" In model {name!r}, the estimate of {listing(unlearned)} is only its prior."
        if any(SPARKS[fit.model.spark].between for fit in spatial.values()):
            caption += " Between clusters, the distance is that between their centres."
        section.show(fit_plots.plot_kernel(spatial), "Risk by distance", caption + _taken_as_exact(results))
    return section


def effects_section(results: Results) -> Section:
    section = Section("effects", "What changes the risk")
    for name, table in results._covariates.items():
        caption = (
            "A ratio of 2 doubles the rate, for the change named, with the other covariates at their means. "
            "These are associations, and need not be causes."
        )
        title = f"Covariates in model {name!r}"
        section.show(effect_plots.plot_covariates(results.fits[name]), title, caption)
        rows = [
            (
                r.term,
                r.role,
                r.change if np.isnan(r.start) else f"{r.change} from {number(r.start)}",
                "only its prior" if r.prior_only else interval(r.ratio, r.low, r.high),
            )
            for r in table.itertuples()
        ]
        section.tables.append(PageTable(title, "", ["Covariate", "Acts on", "Change", "Rate ratio"], rows, 3))
    for (name, parameter), table in results._groups.items():
        fit = results.fits[name]
        what = "Regions" if parameter == "region" else f"{parameter} by {bound_model(fit).cluster_word}"
        title = f"{what} in model {name!r}"
        caption = f"{standing_out(table, parameter, fit)} One stands out when its 95% interval excludes 1."
        if fit.partition and fit.partition.saw_infections_until is not None:
            caption += f" Clusters formed from {_times(fit)} tend to differ for that reason alone."
        section.show(effect_plots.plot_group_intervals(fit, parameter), title, caption)
        if fit.outbreak.positions is not None:
            chart = effect_plots.plot_cluster_effects(fit, parameter)
            section.show(chart, f"{title}, mapped", "Posterior medians.")
    if (alarmed := results._alarmed) is not None:
        caption = (
            f"Alarm stands for any behaviour that follows {wording.followed(results.fits[alarmed])}. The model "
            "cannot make it negative, so compare with a fit that has none before concluding that behaviour changed."
        )
        alarm = effect_plots.plot_alarm(results.fits[alarmed])
        section.show(alarm, f"Alarm in model {alarmed!r}", caption)
    return section


def estimates_section(results: Results) -> Section:
    text = [f"Model {name!r}: {wording.describe_model(fit)}" for name, fit in results._distinct.items()]
    section = Section("estimates", "Estimates", text + results._about_twins)
    if any(map(single_parameters, results.fits.values())):
        caption = "The shapes show which values are plausible. Dots are medians, and bars 95% intervals."
        if len({fit.model.kernel and fit.model.kernel.name for fit in results.fits.values()}) > 1:
            caption += " Under different kernels, a parameter's name does not mean the same thing."
        section.show(
            fit_plots.plot_estimates(results._distinct), "Parameters", caption + _taken_as_exact(results)
        )
    for name, fit in results._distinct.items():
        section.tables.append(_estimates(name, fit))
        if fit.pooled is not None:
            spread = fit.by_partition()
            caption = (
                f"The estimates pool {len(spread)} plausible ways to cluster. These have "
                f"{spread['clusters'].min()} to {spread['clusters'].max()} clusters, and a WAIC of "
                f"{fixed(spread['waic'].min(), 1)} to {fixed(spread['waic'].max(), 1)}."
            )
            title = f"How far model {name!r} depends on its clusters"
            section.show(fit_plots.plot_partitions(fit), title, caption)
    return section


def _estimates(name: str, fit: Fit) -> PageTable:
    summary = fit.summary().loc[single_parameters(fit)]
    rows = [
        (r.Index, interval(r.median, r.hdi_low, r.hdi_high), fixed(r.ess_bulk), fixed(r.r_hat, 3))
        for r in summary.itertuples()
    ]
    notes = [
        f"{wording.meaning(p, fit)}. Prior {wording.prior(p, fit)}"
        + ". The data say almost nothing: this is only its prior" * (p in fit.unlearned)
        for p in summary.index
    ]
    caption = "Posterior medians, with 95% highest-density intervals."
    if fit.fixed:
        caption += f" Held fixed: {listing(f'{p} = {value:g}' for p, value in fit.fixed.items())}."
    header = ["Parameter", "Estimate (95% interval)", "Effective draws", "R\N{NON-BREAKING HYPHEN}hat"]
    return PageTable(f"Model {name!r}", caption, header, rows, notes=notes)


def comparison_section(results: Results) -> Section:
    comparison, compared = results.comparison, results._compared
    hidden = [" ".join(why_hidden(results))] if results._needs_why_hidden else []
    if comparison is None:
        text = ["These fits cannot be ranked: see the warnings."] * (len(ranked_fits(results.fits)) > 1)
        return Section("comparison", "Which model", hidden + text, tables=list(search_tables(results)))
    scores = {"holdout": "Held-out score", "waic": "WAIC", "loo": "PSIS-LOO"}
    scores = {key: label for key, label in scores.items() if key in comparison.table}

    def cell(name: str, key: str) -> str:
        score, gap, error = (comparison.table.at[name, key + part] for part in ("", "_diff", "_diff_se"))
        if name == comparison.best or not np.isfinite(error):
            return fixed(score, 1)
        return f"{fixed(score, 1)} ({'+' if gap >= 0 else ''}{fixed(gap, 1)} ± {fixed(error, 1)})"

    caption = "Lower is better. In brackets: the difference from the first row, ± one standard error."
    if comparison.ranking.score.by_clustering:
        which = "WAIC and PSIS-LOO" if comparison.held_out is None else "the held-out score"
        caption += f" For {which}, that includes the variation between clusterings."
    among = f"Among {listing(map(repr, compared))} alone: " * (len(compared) < len(results.fits))
    text = [
        among + comparison.recommendation,
        "WAIC and PSIS-LOO estimate how well each model would predict.",
    ]
    if comparison.held_out is not None:
        text[1] += (
            " The held-out score measures it: each model is clustered and fitted again without the last "
            "steps of the window, and predicts them one at a time."
        )
    rows = [(name, *(cell(name, key) for key in scores)) for name in comparison.table.index]
    reading = "A bar that reaches zero means that this score does not separate that model from the first."
    picture = Picture.of(fit_plots.plot_comparison(comparison), "Differences between the models", reading)
    table = PageTable("Scores", caption, ["Model", *scores.values()], rows)
    return Section("comparison", "Which model", hidden + text, [picture], [*search_tables(results), table])


def traces_section(results: Results) -> Section:
    text = "Independent chains should overlap in a level band, with no trend. R-hat should be 1.01 or less."
    section = Section("traces", "Did the fitting converge?", [text])
    for name, fit in results._distinct.items():
        if fit.diagnostics.empty:
            continue
        chains, length = fit.sample_stats["diverging"].shape
        caption = (
            f"{'Converged' if fit.converged else 'NOT converged'}: largest R-hat "
            f"{fixed(fit.diagnostics['r_hat'].max(), 3)}, and {fit.divergences:,} divergent among "
            f"{chains:,} × {length:,} draws."
        )
        if not clustering_converged(fit):
            caption += " That is for these clusters: the clustering that found them has not converged."
        section.show(fit_plots.plot_traces(fit), f"Chains of model {name!r}", caption)
    return section if section.pictures else Section("traces", section.title)

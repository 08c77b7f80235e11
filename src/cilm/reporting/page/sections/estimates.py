"""The parts of the page about the fitted parameters: the kernel, the estimates, the pace and the chains."""

from cilm.evaluation.comparable import exact_fits
from cilm.evaluation.comparison import clustering_converged
from cilm.evaluation.quantities import has_curve, single_parameters
from cilm.inference.result import Fit
from cilm.model.sparks import SPARKS
from cilm.reporting import model_wording
from cilm.reporting.page.answers.models import describe_duplicates
from cilm.reporting.page.blocks import PageTable, Picture, Section
from cilm.reporting.plots import fit_plots, track_plots
from cilm.reporting.results import Results
from cilm.runtime.errors import listing
from cilm.text.wording import fixed, interval

_DPI_OF_TRACES = 90
"""Traces are noise, which does not compress. At the usual resolution they would be half of a page's size."""


def spread_section(results: Results) -> Section:
    """The chance of infection by distance, under each model that has a kernel."""
    section = Section("spread", "How far it spreads")
    spatial = {name: fit for name, fit in results.models.distinct.items() if has_curve(fit)}
    if not spatial:
        return section
    caption = f"The chance that an average infectious {results.outbreak.words.one} infects one average other"
    if aside := model_wording.set_aside(spatial.values()):
        caption += f", {aside}"
    caption += (
        ". Bands are 95% intervals. Far pairs are many, so a small chance there can still cause many cases."
    )
    for name, fit in spatial.items():
        if unlearned := [parameter for parameter in _shape_parameters(fit) if parameter in fit.unlearned]:
            caption += f" In model {name!r}, the estimate of {listing(unlearned)} is only its prior."
    if any(SPARKS[fit.model.spark].between for fit in spatial.values()):
        caption += " Between clusters, the distance is that between their centres."
    section.show(fit_plots.plot_kernel(spatial), "Risk by distance", caption + _taken_as_exact(results))
    return section


def _shape_parameters(fit: Fit) -> list[str]:
    """The parameters that set how risk falls with distance, within clusters and between them."""
    spark = SPARKS[fit.model.spark]
    of_spark = [parameter.name for parameter in spark.parameters if parameter.name != spark.scale]
    return [*fit.model.kernel.priors, *of_spark]


def _taken_as_exact(results: Results) -> str:
    """The end of a caption, if its plot sets fits with and without hidden times side by side."""
    exact = exact_fits(results.fits)
    if len(exact) in (0, len(results.fits)):
        return ""
    return f" The record is taken as exact in {listing(map(repr, exact))}: see “Which model should I trust?”."


def pace_section(results: Results) -> Section:
    """The level of transmission and the reproduction number over time, if the level can change."""
    section = Section("pace", "How the pace changed")
    if (table := results.pace) is None:
        return section
    model, has_response = results.fit.model, results.verdicts.response is not None
    if "level_median" in table:
        but = " but that from outside" if model.spark_drift else ""
        caption = f"The level multiplies every chance of infection{but}."
        caption += " 1 is its value when the typical case was infected."
        if model.alarm:
            caption += " It is apart from the alarm."
        if has_response:
            caption += " It is apart from the response in force."
        section.show(track_plots.draw_level(table), "Level of transmission", caption)
    if table["r_median"].notna().any():
        caption = (
            "The infections that a case would cause, had things stayed as they were at that step. It also moves with "
            "who was infectious, and with how many near them were left to infect."
        )
        if has_response:
            caption += " It counts the response as it stood then."
        if table["r_median"].isna().any():
            caption += " It has gaps where none was infectious."
        section.show(track_plots.draw_reproduction(table), "Reproduction number", caption)
    return section


def estimates_section(results: Results) -> Section:
    """Each model in words, with its parameters."""
    distinct = results.models.distinct
    text = [f"Model {name!r}: {model_wording.describe_model(fit)}" for name, fit in distinct.items()]
    section = Section("estimates", "Estimates", text + describe_duplicates(results.models))
    if any(map(single_parameters, results.fits.values())):
        caption = "The shapes show which values are plausible. Dots are medians, and bars 95% intervals."
        if max(len(single_parameters(fit)) for fit in distinct.values()) > fit_plots.MOST_ROWS:
            caption += f" Only the first {fit_plots.MOST_ROWS} are drawn."
        kernels = {
            None if fit.model.kernel is None else fit.model.kernel.name for fit in results.fits.values()
        }
        if len(kernels) > 1:
            caption += " Under different kernels, a parameter's name does not mean the same thing."
        section.show(fit_plots.plot_estimates(distinct), "Parameters", caption + _taken_as_exact(results))
    for name, fit in distinct.items():
        section.tables.append(_estimates(name, fit))
        if fit.pooled is not None:
            partitions = fit.by_partition()
            caption = (
                f"The estimates pool {len(partitions)} plausible ways to cluster. These have "
                f"{partitions['clusters'].min()} to {partitions['clusters'].max()} clusters, and a WAIC of "
                f"{fixed(partitions['waic'].min(), 1)} to {fixed(partitions['waic'].max(), 1)}."
            )
            section.show(
                fit_plots.plot_partitions(fit), f"How far model {name!r} depends on its clusters", caption
            )
    return section


def _estimates(name: str, fit: Fit) -> PageTable:
    rows = []
    notes = []
    for row in fit.summary().loc[single_parameters(fit)].itertuples():
        parameter = row.Index
        estimate = interval(row.median, row.hdi_low, row.hdi_high)
        rows.append((parameter, estimate, fixed(row.ess_bulk), fixed(row.r_hat, 3)))
        note = f"{model_wording.meaning(parameter, fit)}. Prior {model_wording.prior(parameter, fit)}"
        if parameter in fit.unlearned:
            note += ". The data say almost nothing: this is only its prior"
        notes.append(note)
    caption = "Posterior medians, with 95% highest-density intervals."
    if fit.fixed:
        caption += f" Held fixed: {listing(f'{held} = {value:g}' for held, value in fit.fixed.items())}."
    header = ["Parameter", "Estimate (95% interval)", "Effective draws", "R\N{NON-BREAKING HYPHEN}hat"]
    return PageTable(f"Model {name!r}", caption, header, rows, notes=notes)


def traces_section(results: Results) -> Section:
    """The chains of each fit that sampled anything."""
    section = Section("traces", "Did the fitting converge?")
    for name, fit in results.models.distinct.items():
        if fit.diagnostics.empty:
            continue
        n_chains, n_draws = fit.sample_stats["diverging"].shape
        caption = (
            f"{'Converged' if fit.converged else 'NOT converged'}: largest R-hat "
            f"{fixed(fit.diagnostics['r_hat'].max(), 3)}, and {fit.divergences:,} divergent among "
            f"{n_chains:,} × {n_draws:,} draws."
        )
        if not clustering_converged(fit):
            caption += " That is for these clusters: the clustering that found them has not converged."
        chains = Picture.of(
            fit_plots.plot_traces(fit), f"Chains of model {name!r}", caption, dpi=_DPI_OF_TRACES
        )
        section.pictures.append(chains)
    if section.pictures:
        section.text.append(
            "Independent chains should overlap in a level band, with no trend. R-hat should be 1.01 or less."
        )
    return section

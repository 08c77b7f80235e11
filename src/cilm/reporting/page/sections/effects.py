"""The part of the page about what changes the risk."""

import numpy as np
import pandas as pd

from cilm.evaluation.quantities import REGION
from cilm.evaluation.verdicts.effects import GroupVerdict
from cilm.inference.result import Fit
from cilm.reporting import model_wording
from cilm.reporting.page.answers.effects import standing_out
from cilm.reporting.page.blocks import PageTable, Section
from cilm.reporting.page.sections.outbreak import clustered_times
from cilm.reporting.plots import effect_plots
from cilm.reporting.results import Results
from cilm.text.wording import interval, number


def effects_section(results: Results) -> Section:
    """The effects of covariates, of clusters or regions, and of the alarm."""
    section = Section("effects", "What changes the risk")
    effects = results.verdicts.effects
    for name, covariates in effects.covariates.items():
        title = f"Covariates in model {name!r}"
        caption = (
            "A ratio of 2 doubles the rate, for the change named, with the other covariates at their means. "
            "These are associations, and need not be causes."
        )
        if (covariates.table["role"] == "delay").any():
            caption += " For the delay, 2 doubles the mean time from onset to detection."
        section.show(effect_plots.plot_covariates(results.fits[name]), title, caption)
        section.tables.append(_rate_ratios(title, covariates.table))
    for name, groups in effects.groups:
        _show_groups(section, groups, name, results.fits[name])
    if effects.alarm is not None:
        fit = results.fits[effects.alarm.model]
        caption = (
            f"Alarm stands for any behaviour that follows {model_wording.alarm_follows(fit)}. The model "
            "cannot make it negative, so compare with a fit that has none before concluding that behaviour changed."
        )
        section.show(effect_plots.plot_alarm(fit), f"Alarm in model {effects.alarm.model!r}", caption)
    return section


def _rate_ratios(title: str, table: pd.DataFrame) -> PageTable:
    rows = []
    for row in table.itertuples():
        change = row.change if np.isnan(row.start) else f"{row.change} from {number(row.start)}"
        ratio = "only its prior" if row.prior_only else interval(row.ratio, row.low, row.high)
        rows.append((row.term, row.role, change, ratio))
    return PageTable(
        title, "", ["Covariate", "Acts on", "Change", effect_plots.ratio_name(table)], rows, n_text=3
    )


def _show_groups(section: Section, verdict: GroupVerdict, name: str, fit: Fit) -> None:
    parameter = verdict.parameter
    what = "Regions" if parameter == REGION else f"{parameter} by {fit.posterior.bound.cluster_word}"
    title = f"{what} in model {name!r}"
    caption = f"{standing_out(verdict, fit)} One stands out when its 95% interval excludes 1."
    if fit.partition and fit.partition.saw_infections_until is not None:
        caption += f" Clusters formed from {clustered_times(fit)} tend to differ for that reason alone."
    section.show(effect_plots.plot_group_intervals(fit, parameter), title, caption)
    if fit.outbreak.positions is not None:
        section.show(
            effect_plots.plot_cluster_effects(fit, parameter), f"{title}, mapped", "Posterior medians."
        )

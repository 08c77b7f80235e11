"""Every plot of the report. Each function draws on `ax`, or on a new figure, and returns Matplotlib axes."""

from cilm.reporting.plots.averted_plots import plot_averted
from cilm.reporting.plots.control_plots import plot_backlog, plot_scenarios, plot_tradeoff
from cilm.reporting.plots.effect_plots import (
    plot_alarm,
    plot_cluster_effects,
    plot_covariates,
    plot_group_intervals,
    plot_regions,
)
from cilm.reporting.plots.fit_plots import (
    plot_comparison,
    plot_durations,
    plot_estimates,
    plot_kernel,
    plot_partitions,
    plot_response,
    plot_traces,
)
from cilm.reporting.plots.freedom_plots import plot_freedom, plot_still_infected
from cilm.reporting.plots.group_plots import plot_groups
from cilm.reporting.plots.outbreak_plots import (
    plot_certainty,
    plot_clusters,
    plot_epidemic_curve,
    plot_outbreak,
)
from cilm.reporting.plots.outlook_plots import plot_outlook, plot_scenario
from cilm.reporting.plots.prediction_plots import plot_prediction, plot_risk
from cilm.reporting.plots.ranking_plots import plot_cases_averted, plot_ranking
from cilm.reporting.plots.source_plots import plot_secondary, plot_sources, plot_spillover
from cilm.reporting.plots.track_plots import plot_backtest, plot_level, plot_reproduction, plot_track_record
from cilm.reporting.plots.undetected_plots import plot_finds, plot_infections, plot_undetected

__all__ = [
    "plot_alarm",
    "plot_averted",
    "plot_backlog",
    "plot_backtest",
    "plot_cases_averted",
    "plot_certainty",
    "plot_cluster_effects",
    "plot_clusters",
    "plot_comparison",
    "plot_covariates",
    "plot_durations",
    "plot_epidemic_curve",
    "plot_estimates",
    "plot_finds",
    "plot_freedom",
    "plot_group_intervals",
    "plot_groups",
    "plot_infections",
    "plot_kernel",
    "plot_level",
    "plot_outbreak",
    "plot_outlook",
    "plot_partitions",
    "plot_prediction",
    "plot_ranking",
    "plot_regions",
    "plot_reproduction",
    "plot_response",
    "plot_risk",
    "plot_scenario",
    "plot_scenarios",
    "plot_secondary",
    "plot_sources",
    "plot_spillover",
    "plot_still_infected",
    "plot_traces",
    "plot_track_record",
    "plot_tradeoff",
    "plot_undetected",
]

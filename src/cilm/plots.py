"""Every plot of the report. Each function draws on `ax`, or on a new figure, and returns Matplotlib axes."""

from cilm.reporting.plots.effect_plots import (
    plot_alarm,
    plot_cluster_effects,
    plot_covariates,
    plot_group_intervals,
    plot_regions,
)
from cilm.reporting.plots.fit_plots import (
    plot_comparison,
    plot_estimates,
    plot_kernel,
    plot_partitions,
    plot_traces,
)
from cilm.reporting.plots.outbreak_plots import (
    plot_certainty,
    plot_clusters,
    plot_epidemic_curve,
    plot_outbreak,
)
from cilm.reporting.plots.prediction_plots import plot_prediction, plot_risk, plot_scenarios
from cilm.reporting.plots.source_plots import plot_secondary, plot_sources

__all__ = [
    "plot_alarm",
    "plot_certainty",
    "plot_cluster_effects",
    "plot_clusters",
    "plot_comparison",
    "plot_covariates",
    "plot_epidemic_curve",
    "plot_estimates",
    "plot_group_intervals",
    "plot_kernel",
    "plot_outbreak",
    "plot_partitions",
    "plot_prediction",
    "plot_regions",
    "plot_risk",
    "plot_scenarios",
    "plot_secondary",
    "plot_sources",
    "plot_traces",
]

"""Every plot of the report. Each function draws on `ax`, or on a new figure, and returns Matplotlib axes."""

from cilm.reporting.prediction_plots import plot_prediction, plot_risk

__all__ = ["plot_prediction", "plot_risk"]

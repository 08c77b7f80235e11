"""Every plot of the report. Each function draws on `ax`, or on a new figure, and returns Matplotlib axes."""

from cilm.reporting.plots import *  # noqa: F403
from cilm.reporting.plots import __all__ as __all__

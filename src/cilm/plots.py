"""The public home of the report's plots."""

from cilm.reporting.plots import *  # noqa: F403
from cilm.reporting.plots import __all__ as __all__

"""The functions that turn a fit into another library's objects.

An export can include simulated epidemics, and the simulator is built on `Fit`. So `Fit` imports no exporter: it looks
one up here, and `cilm/__init__.py` supplies them. This module is loaded at every start, so it must stay light.
"""

from collections.abc import Callable
from typing import Any

EXPORTERS: dict[str, Callable[[Any, int | None], Any]] = {}
"""By the library's name, a function of a `Fit` and of how many draws to keep from each chain."""

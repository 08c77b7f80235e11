"""Bayesian individual-level models of epidemics in space.

The names in `__all__` are the public interface; the subpackages are private.
"""

from importlib import import_module
from typing import Any

from cilm.runtime.errors import CilmWarning, InputError
from cilm.runtime.version import __version__

# Each name is imported on first use, so that a command pays only for the libraries it needs.
_HOMES = {
    "Outbreak": "data.outbreak",
    "read_outbreak": "data.read",
    "Network": "data.network",
    "DPMM": "clustering.methods",
    "KMeans": "clustering.methods",
    "Partition": "clustering.partition",
    "cluster": "clustering.cluster",
    "Model": "model.model",
    "Kernel": "model.kernels",
    "Likelihood": "likelihood.likelihood",
    "Fit": "inference.result",
    "fit": "inference.fit",
    "load": "inference.storage",
    "simulate": "simulation.simulate",
    "population": "simulation.populations",
    "predict": "simulation.predict",
    "Prediction": "simulation.prediction",
    "Control": "simulation.control",
    "attribute": "simulation.attribution",
    "Attribution": "simulation.attribution",
    "compare": "workflows.compare",
    "Comparison": "inference.comparison",
    "report": "reporting.page",
    "analyse": "workflows.analyse",
    "study": "workflows.study",
}

__all__ = ["CilmWarning", "InputError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cilm' has no attribute {name!r}")
    return getattr(import_module(f"cilm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)

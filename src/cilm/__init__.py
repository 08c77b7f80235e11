"""Bayesian individual-level models of epidemics in space.

The names in `__all__` are the public interface; the subpackages are private.
"""

import sys as _sys
from typing import Any as _Any

import lazy_loader

from cilm import older_pickles as _older_pickles
from cilm.inference import exporters as _exporters
from cilm.runtime import pickling as _pickling

# The names are listed in __init__.pyi. Each is imported on first use, so that a command pays only for
# the libraries it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _to_arviz(fit: _Any, draws: int | None) -> _Any:
    from cilm.evaluation.for_arviz import to_arviz

    return to_arviz(fit, draws)


# `Fit.to_arviz` needs the simulator, which is built on `Fit`. So the two are joined here, above them both.
_exporters.EXPORTERS["arviz"] = _to_arviz

# Opening an older pickle can need any layer, so that too is joined here.
_pickling.UPGRADES["rebuild"] = _older_pickles.rebuild
_sys.meta_path.append(_older_pickles.MovedModules())

"""On a command's first run, other processes compile what it will need later.

Each does so by starting one part of the same work on a tiny outbreak. If one fails, the command compiles for itself.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.inference.hidden import sweeps
from cilm.inference.hidden.workspace import Workspace
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.density import log_density
from cilm.model.bound import bind
from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.machine_code.cache import is_missing
from cilm.runtime.parallel import available_threads
from cilm.simulation import epidemic
from cilm.simulation.simulate import simulate

HIDDEN = ("density", "sweeps")
"""Names the compiled code that samples hidden times. Its two parts take about as long as each other."""
SIMULATOR = ("simulator",)
"""Names the compiled code that simulates epidemics."""
_TINY = pd.DataFrame({"x": [0.0, 1.0, 0.0], "y": [0.0, 0.0, 2.0], "day": [2, 3, None]})


def _tiny_workspace() -> Workspace:
    return Workspace(Engine(bind(Model(delay=2), read_outbreak(_TINY, detected="day", period=3), (1, 4), 0)))


def _start_density() -> None:
    workspace = _tiny_workspace()
    workspace.value_and_gradient(workspace.position)


def _start_sweeps() -> None:
    _tiny_workspace().scan(np.zeros(len(_TINY), bool), np.random.default_rng(0))


def _start_simulator() -> None:
    outbreak = read_outbreak(_TINY, infected="day", period=3)
    simulate(Model(), outbreak, {"alpha": 0.1, "beta": 2}, (3, 4), seed=0)


class _Stage(NamedTuple):
    """Some compiled code that takes long to compile."""

    function: Any
    """Its outermost compiled function. If that is in the cache, so is the rest."""
    start: Callable[[], None]
    """Work that makes it compile, with the same types of argument as a real outbreak gives."""


_STAGES = {
    "density": _Stage(log_density, _start_density),
    "sweeps": _Stage(sweeps.advance, _start_sweeps),
    "simulator": _Stage(epidemic.advance, _start_simulator),
}
_under_way: set[str] = set()
"""The stages that have a helper, which a block within the first need not start again."""


@contextmanager
def compiling_ahead(stages: Sequence[str]) -> Iterator[None]:
    """While the block runs, compile those of the stages that are not in the cache, if there is a core to spare."""
    missing = [
        name for name in stages if name not in _under_way and is_missing(_STAGES[name].function.dispatcher)
    ]
    helpers = list(filter(None, map(_start_helper, missing))) if available_threads() > 1 else []
    _under_way.update(missing)
    try:
        yield
    finally:
        _under_way.difference_update(missing)
        for helper in helpers:
            helper.terminate()
            helper.wait()


def _start_helper(stage: str) -> "subprocess.Popen[bytes] | None":
    """Run this file as another process, or give None if none can be started."""
    # -P: a file in the user's folder must not stand in for a library.
    command = [sys.executable, "-P", "-m", __name__, stage]
    quiet = subprocess.DEVNULL
    try:
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None


if __name__ == "__main__":
    _STAGES[sys.argv[1]].start()

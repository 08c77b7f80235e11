"""On a command's first run, a second process compiles what the first will need later.

It does so by starting the same work on a tiny outbreak. If it fails, the command compiles for itself.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.inference.hidden import sweeps
from cilm.inference.hidden.workspace import Workspace
from cilm.likelihood.incremental.building.engine import Engine
from cilm.model.bound import bind
from cilm.model.model import Model
from cilm.reading.read import read_outbreak
from cilm.runtime.machine_code.cache import is_missing
from cilm.runtime.parallel import available_threads
from cilm.simulation import epidemic
from cilm.simulation.simulate import simulate

HIDDEN = "hidden"
"""Names the compiled code that samples hidden times."""
SIMULATOR = "simulator"
"""Names the compiled code that simulates epidemics."""
_TINY = pd.DataFrame({"x": [0.0, 1.0, 0.0], "y": [0.0, 0.0, 2.0], "day": [2, 3, None]})


def _start_hidden() -> None:
    bound = bind(Model(delay=2), read_outbreak(_TINY, detected="day", period=3), (1, 4), 0)
    Workspace(Engine(bound)).scan(np.zeros(len(_TINY), bool), np.random.default_rng(0))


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
    HIDDEN: _Stage(sweeps.advance, _start_hidden),
    SIMULATOR: _Stage(epidemic.advance, _start_simulator),
}


@contextmanager
def compiling_ahead(*stages: str) -> Iterator[None]:
    """While the block runs, compile those of the stages that are not in the cache, if there is a core to spare."""
    missing = [name for name in stages if is_missing(_STAGES[name].function.dispatcher)]
    helper = _start_helper(missing) if missing and available_threads() > 1 else None
    try:
        yield
    finally:
        if helper is not None:
            helper.terminate()
            helper.wait()


def _start_helper(stages: list[str]) -> "subprocess.Popen[bytes] | None":
    """Run this file as a second process, or give None if none can be started."""
    # -P: a file in the user's folder must not stand in for a library.
    command = [sys.executable, "-P", "-m", __name__, *stages]
    quiet = subprocess.DEVNULL
    try:
        return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return None


if __name__ == "__main__":
    for stage in sys.argv[1:]:
        _STAGES[stage].start()

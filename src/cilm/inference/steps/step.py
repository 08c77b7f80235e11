"""What the loop in `chains.py` asks of each move that it composes."""

from typing import NamedTuple, Protocol

import numpy as np

from cilm.data.history import History
from cilm.runtime.arrays import Floats

Records = dict[str, np.ndarray]
"""What a step keeps of its moves, by name, with a row for each."""


class ChainState(NamedTuple):
    position: Floats
    """The parameters, in free coordinates."""
    history: History | None = None


class Step(Protocol):
    """A move that leaves the posterior as it is. Each chain has a shallow copy, and `start` gives it its tuning."""

    def start(self, state: ChainState, rng: np.random.Generator) -> ChainState: ...

    def run(
        self, state: ChainState, rng: np.random.Generator, n: int, tune: bool
    ) -> tuple[ChainState, Records]: ...

    def adapt(self, records: Records | None) -> None:
        """After each stage of the warm-up but the last. There are records if the stage is one to learn from."""

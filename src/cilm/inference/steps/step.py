"""What the loop in `chains.py` asks of each move that it composes."""

from typing import NamedTuple, Protocol

import numpy as np

from cilm.data.history import History
from cilm.inference.tuning import Tuning
from cilm.runtime.arrays import Floats

Records = dict[str, np.ndarray]
"""What a step keeps of its moves, by name, with a row for each."""


class Handover(NamedTuple):
    """What a chain is told when its first state comes from an earlier fit."""

    tuning: Tuning | None
    """What that fit's warm-up learned, in the terms of this one. None if it kept none that applies."""
    goes_on: bool
    """Whether the posterior is the same, and the chain is to go on exactly where an earlier one ended.

    Otherwise the state is only a guess, which today's record and model may rule out.
    """


class ChainState(NamedTuple):
    """Where a chain is. It is all that one step hands to the next, and no step changes its arrays in place."""

    position: Floats
    """The parameters, in the free coordinates of the model's layout."""
    history: History | None = None
    """None if the record is taken as exact, or if a chain has yet to find its first history."""
    handover: Handover | None = None
    """Only `Step.start` reads it."""


class Step(Protocol):
    """A move that leaves the posterior as it is. A sampler is a list of them, which take turns.

    Each chain has a shallow copy of each step. So what is made in `__init__` is shared, and what is made in `start` is
    the chain's own. A step may also have the property `tuning`, to hand on what it has learned to a later fit.
    """

    def start(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        """Make what one chain needs, and give the state from which it begins."""

    def run(
        self, state: ChainState, rng: np.random.Generator, n: int, tune: bool
    ) -> tuple[ChainState, Records]:
        """Make n moves from a state, which other steps may have changed since this one last ran."""

    def adapt(self, records: Records | None) -> None:
        """Retune, after each stage of the warm-up but the last. There are records if it is a stage to learn from."""

"""One chain's arrays, and the calls into the compiled code that move them."""

from typing import NamedTuple

import numpy as np

from cilm.inference.hidden import sweeps
from cilm.inference.hidden.births import Births
from cilm.inference.hidden.hamiltonian import Hamiltonian
from cilm.inference.hidden.sweeps import HISTORIES_ALONE, Results, Schedule
from cilm.inference.steps import nuts
from cilm.likelihood.incremental import arrays as a
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.state import new_state, set_history, with_room
from cilm.likelihood.incremental.density import EVERYTHING, log_density
from cilm.runtime.arrays import Bools, Floats, Ints
from cilm.runtime.machine_code.packing import Packed
from cilm.runtime.parallel import checkpoint


class TooFar(Exception):
    """The kernel reaches too far, or has too loose a bound, for contacts to be sampled."""


class Kept(NamedTuple):
    """One draw: the infected, their rows of `State.history`, and the parameters."""

    who: Ints
    times: np.ndarray
    position: Floats


class Workspace:
    def __init__(self, engine: Engine, neighbours: np.ndarray | None = None, n_quick: int = 0) -> None:
        size, n = len(engine.order), engine.bound.layout.n_free
        self.engine, self.state = engine, new_state(engine)
        neighbours = np.full((size, 1), -1, np.int32) if neighbours is None else neighbours
        self.births = Births(
            np.zeros((4, size)),
            np.ones(self.state.steps.shape[1]),
            np.zeros((3, size), np.int32),
            neighbours,
            np.full(size, -1, np.int32),
            np.zeros(2 * size + 100),
            np.zeros(2, np.int64),
        )
        self.sampler = Hamiltonian(
            np.zeros((4, n)), np.zeros((2, n, n)), np.array([n_quick, n]), np.zeros((2, 6))
        )
        self.infections = np.zeros((size, engine.n_steps), np.uint32)
        """By individual and step, the number of counted histories in which it was infected then."""
        self._packed: list[Packed] = []

    def _arguments(self) -> list[Packed]:
        if not self._packed or self._packed[1].record is not self.state:
            self._packed = list(map(Packed, (self.engine.setup, self.state, self.births, self.sampler)))
        return self._packed

    @property
    def position(self) -> Floats:
        return self.sampler.phase[nuts.POSITION]

    @property
    def infected(self) -> Bools:
        return self.state.history[:, a.INFECTED] < self.engine.n_steps

    def value_and_gradient(self, position: Floats) -> tuple[float, Floats]:
        """Given the history. The state is left at this position."""
        gradient = np.empty(len(position))
        return log_density(*self._arguments()[:2], position, gradient, EVERYTHING), gradient

    def snapshot(self) -> Kept:
        history, setup = self.state.history, self.engine.setup
        infected = history[:, [a.INFECTED, a.RECENT, a.LATE]].min(axis=1)
        who = np.flatnonzero(infected < setup.n_steps)
        times = history[who, : a.N_TIMES].astype(np.int32)
        late = times[:, a.INFECTED] != infected[who]
        times[late, a.INFECTED] = infected[who[late]]
        times[late, a.ONSET] = times[late, a.INFECTED] + setup.people[who[late], a.LAG]
        return Kept(who, times, self.position.copy())

    def value_at(self, draw: Kept) -> float:
        """With every case taken as near."""
        set_history(self.engine.setup, self.state, draw.who, draw.times)
        return self.value_and_gradient(draw.position)[0]

    def scan(self, who: Bools, rng: np.random.Generator) -> None:
        """Move some individuals' histories, once each."""
        self.advance(Schedule(who, 1, 1, 1, HISTORIES_ALONE), 1, rng)

    def advance(self, schedule: Schedule, n: int, rng: np.random.Generator) -> Results:
        counters, by_draw = np.zeros(3, np.int64), np.zeros((2, n, len(self.position)))
        results = Results(by_draw[0], by_draw[1], np.zeros((n, len(nuts.STATISTICS))), np.zeros(n, np.int64))
        setup = self.engine.setup
        while counters[sweeps.DRAW] < n:
            self.state.marks[a.UNBOUNDED] = 0
            sweeps.advance(*self._arguments(), schedule, counters, results, self.infections, rng)
            if self.state.marks[a.UNBOUNDED] and (self.engine.has_far or setup.recent < setup.horizon):
                raise TooFar
            self.state = with_room(self.state)
            checkpoint()
        return results

"""One chain's arrays, and the calls into the compiled code that move them."""

from typing import Any, NamedTuple

import numpy as np

from cilm.inference.hidden import sweeps
from cilm.inference.hidden.moves.birth_death import new_births
from cilm.inference.hidden.moves.hamiltonian import Hamiltonian, Metric
from cilm.inference.hidden.moves.overrelaxation import AFRESH
from cilm.inference.hidden.sweeps import HISTORIES_ALONE, Cursor, Results, Schedule, Tools
from cilm.inference.steps import nuts
from cilm.inference.steps.step_size import new_step_size
from cilm.likelihood.incremental.building.engine import Engine
from cilm.likelihood.incremental.building.histories import Infections, read_infections, set_history
from cilm.likelihood.incremental.building.state import new_state, restored, with_room
from cilm.likelihood.incremental.contacts.decoys import Decoys
from cilm.likelihood.incremental.contacts.forward import simulate_forward
from cilm.likelihood.incremental.density import EVERYTHING, log_density
from cilm.likelihood.incremental.numerics import NOBODY
from cilm.runtime.arrays import Bools, Floats
from cilm.runtime.machine_code.packing import Packed
from cilm.runtime.parallel import checkpoint

_QUICK_ACCEPTANCE = 0.97  # The quick move's leaps cost little, so it takes short ones.


class UnboundedKernel(Exception):
    """The kernel reaches too far, or has too loose a bound, for contacts to be sampled."""


class Snapshot(NamedTuple):
    """One draw of the history and the parameters, in the engine's own terms."""

    infections: Infections
    position: Floats


class Workspace:
    """All that one chain changes as it runs.

    Args:
        engine: What the chains share.
        neighbours: From `find_neighbours`. With none, births are not made likelier beside the infectious.
        n_quick: How many of the coordinates the quick move of the parameters takes.
        target_accept: The rate of acceptance for which the full move is tuned.

    Attributes:
        state: The history, the parameters' values, and their sums.
        tools: What the moves need besides.
        infections: By individual and step, the number of counted histories in which it was infected then.
    """

    def __init__(
        self,
        engine: Engine,
        neighbours: np.ndarray | None = None,
        n_quick: int = 0,
        target_accept: float = 0.8,
    ) -> None:
        size, n = len(engine.order), engine.bound.layout.n_free
        if neighbours is None:
            neighbours = np.full((size, 1), NOBODY, np.int32)

        def metric(n_coordinates: int, target: float) -> Metric:
            return Metric(
                np.zeros((n, n)), np.array([n_coordinates]), new_step_size(max(n, 1) ** -0.25, target)
            )

        def number() -> np.ndarray:
            return np.zeros(1, np.int64)

        self.engine = engine
        self.state = new_state(engine)
        self.tools = Tools(
            births=new_births(engine.setup, neighbours),
            partner=np.full(size, NOBODY, np.int32),
            hamiltonian=Hamiltonian(
                position=np.zeros(n),
                gradient=np.zeros(n),
                proposal=np.zeros(n),
                momentum=np.zeros(n),
                quick=metric(n_quick, _QUICK_ACCEPTANCE),
                full=metric(n, target_accept),
            ),
            decoys=Decoys(reference=np.zeros(n), multiple=np.zeros(1)),
            cursor=Cursor(number(), number(), number(), np.zeros(1, bool), number()),
        )
        self.infections = np.zeros((size, engine.n_steps), np.uint32)
        self._packed: list[Packed] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_packed": []}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        """A chain that has come from another process needs its views of arrays joined up again."""
        vars(self).update(saved, state=restored(saved["engine"], saved["state"]))

    def _arguments(self) -> list[Packed]:
        """The setup, the state and the tools, packed once for all calls until the state is replaced."""
        if not self._packed or self._packed[1].record is not self.state:
            self._packed = [Packed(self.engine.setup), Packed(self.state), Packed(self.tools)]
        return self._packed

    @property
    def position(self) -> Floats:
        """The parameters, in the sampler's coordinates. After changing them, call `value_and_gradient`."""
        return self.tools.hamiltonian.position

    @property
    def infected(self) -> Bools:
        """Who is infected in the history, which leaves out the recent and late infections."""
        return self.state.history.infected < self.engine.n_steps

    def value_and_gradient(self, position: Floats) -> tuple[float, Floats]:
        """The log density and its gradient, given the history. The state's sums are left at this position."""
        setup, state, _ = self._arguments()
        gradient = np.empty(len(position))
        return log_density(setup, state, position, gradient, EVERYTHING), gradient

    def snapshot(self) -> Snapshot:
        return Snapshot(read_infections(self.engine.setup, self.state), self.position.copy())

    def value_at(self, draw: Snapshot) -> float:
        """Take up a draw, with every case as a near one, and give its log density."""
        set_history(self.engine.setup, self.state, draw.infections)
        return self.value_and_gradient(draw.position)[0]

    def simulate_late_infections(self, rng: np.random.Generator) -> None:
        """Complete the history at the end of a sweep that was not counted."""
        setup, state, _ = self._arguments()
        simulate_forward(setup, state, True, rng)

    def scan(self, who: Bools, rng: np.random.Generator, afresh: bool = False) -> None:
        """Give some individuals one Gibbs move each, and leave the parameters alone.

        With `afresh`, their draws do not depend on their present times. An over-relaxed draw would take an impossible
        history to the opposite extreme.
        """
        if afresh:
            self.tools.cursor.manner[0] = AFRESH
        self.advance(Schedule(who, 1, 1, 1, HISTORIES_ALONE), 1, rng)

    def advance(self, schedule: Schedule, n_draws: int, rng: np.random.Generator) -> Results:
        """Make some draws, and give what was recorded of them."""
        setup, cursor = self.engine.setup, self.tools.cursor
        results = Results(
            position=np.zeros((n_draws, len(self.position))),
            gradient=np.zeros((n_draws, len(self.position))),
            statistics=np.zeros((n_draws, len(nuts.STATISTICS))),
            undetected=np.zeros(n_draws, np.int64),
        )
        cursor.draw[0] = 0
        while cursor.draw[0] < n_draws:
            self.state.far.is_unbounded[0] = False
            sweeps.advance(*self._arguments(), schedule, results, self.infections, rng)
            if self.state.far.is_unbounded[0] and self.engine.samples_contacts:
                raise UnboundedKernel
            self.state = with_room(setup, self.state)
            checkpoint()
        return results

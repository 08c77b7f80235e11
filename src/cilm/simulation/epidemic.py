"""Running the compiled simulator from Python."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cilm.data.window import Window
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.errors import InputError
from cilm.runtime.machine_code.packing import Packed
from cilm.runtime.parallel import checkpoint, run_tasks
from cilm.simulation.compiled_model import CompiledModel
from cilm.simulation.control.policy import BaselineAlarm, Policy
from cilm.simulation.course import with_courses
from cilm.simulation.simulator.allocation import make_epidemic
from cilm.simulation.simulator.loop import advance
from cilm.simulation.simulator.state import Epidemic
from cilm.simulation.start import EXACT, Start, Surveillance
from cilm.simulation.tally import Tally

_FEWEST_TO_SHARE = 3  # scenarios, for it to pay that they share their searches for contacts
_LARGEST_TO_SHARE = 50_000  # individuals. The searches that are kept take up to 1 kB for each.


def empty_tallies(
    policies: Sequence[Policy], n_epidemics: int, n_steps: int, size: int, *, hidden: bool
) -> list[Tally]:
    """A tally for each policy. Only the first, which is the baseline's, follows each of the `size` individuals."""
    return [
        Tally.empty(
            n_epidemics,
            n_steps,
            size if place == 0 else 0,
            hidden=hidden,
            queued=policy.has_queue,
            n_groups=int(policy.groups.max(initial=-1)) + 1,
        )
        for place, policy in enumerate(policies)
    ]


def _should_share_searches(model: CompiledModel, n_scenarios: int) -> bool:
    """Whether searches that take everyone to be at risk will pay. Unlike the others, they outlast any arrival too."""
    can_pay = n_scenarios >= _FEWEST_TO_SHARE or len(model.changes.step) > 0
    return can_pay and len(model.forest.order) <= _LARGEST_TO_SHARE


class Simulator:
    """One task's simulator, which can run epidemics from one start after another into the same tallies.

    Attributes:
        tallies: One for each policy, with individuals in the forest's order.
        state: That in which the last epidemic ended.
    """

    def __init__(
        self,
        model: CompiledModel,
        surveillance: Surveillance,
        policies: Sequence[Policy],
        n_epidemics: int,
        n_steps: int,
        areas: Ints | None = None,
    ) -> None:
        """With a map of hosts, `areas` has each individual's, in the outbreak's order."""
        self._areas = None if areas is None else areas[model.forest.order]
        is_hidden = surveillance.kind != EXACT
        self.tallies = empty_tallies(
            policies, n_epidemics, n_steps, len(model.forest.order), hidden=is_hidden
        )
        self._shares_searches = _should_share_searches(model, len(policies))
        n_programmes = max(policy.n_programmes for policy in policies)
        self.state = make_epidemic(model, surveillance, n_programmes, self._shares_searches)
        self._alarm_counts = None
        if policies[0].baseline_alarm.is_used:
            self._alarm_counts = np.zeros((n_steps, len(self.state.step_values.alarm_counts)))
            policies = [
                policy._replace(baseline_alarm=BaselineAlarm(True, place == 0, self._alarm_counts))
                for place, policy in enumerate(policies)
            ]
        self._n_steps = n_steps
        self._n_done = 0
        self._found_before: Ints | int = 0
        # With hidden times, nearly every epidemic has a start of its own. Packing these records for compiled
        # code again at each would take longer than a small epidemic does.
        self._packed_model = Packed(model)
        self._packed_state = Packed(self.state)
        self._packed_scenarios = [
            (Packed(policy), Packed(tally)) for policy, tally in zip(policies, self.tallies, strict=True)
        ]

    def run(self, start: Start, points: Floats, rng: np.random.Generator, copies: Ints | int = 1) -> None:
        """Run an epidemic for each row of `points` under every policy, with the same random numbers in each.

        `points` are as `with_courses` gives them, and `start` is in the forest's order. `copies` says how often to
        run each epidemic, and has no effect on its random numbers.
        """
        keys = np.repeat(rng.integers(2**64, size=len(points), dtype=np.uint64), copies)
        if not len(keys):
            return
        points, packed_start = np.array(np.repeat(points, copies, axis=0), order="C"), Packed(start)
        # Areas, searches and a shared alarm are read from what the last run left, so they need one epidemic at a time.
        are_linked = self._shares_searches or self._areas is not None or self._alarm_counts is not None
        n_together = 1 if are_linked else max(len(points), 1)
        for row in range(0, len(points), n_together):
            own_points, own_keys = points[row : row + n_together], keys[row : row + n_together]
            if self._alarm_counts is not None:
                self._alarm_counts[:] = 0  # for the steps after a baseline that dies out
            for place, (policy, tally) in enumerate(self._packed_scenarios):
                self._run_policy(packed_start, policy, own_points, own_keys, tally, self._n_done + row)
                if place == 0 and self._areas is not None:
                    self._count_areas_reached(self._areas, start.window)

        n_earlier = self.tallies[0].earlier_incidence.shape[1]
        earlier = Window(start.first - n_earlier, start.first - 1).count_each(start.infected)
        for own in self.tallies:
            own.earlier_incidence[self._n_done : self._n_done + len(points)] = earlier
        self._n_done += len(points)

    def _count_areas_reached(self, areas: Ints, window: Window) -> None:
        """Enter in the baseline's tally one of the last epidemic's infections, and of its records, from each area."""
        tally = self.tallies[0]
        infected = np.flatnonzero(window.holds(self.state.times.infected))
        found = np.flatnonzero(tally.found != self._found_before)
        self._found_before = tally.found.copy()
        for who, n_epidemics in ((infected, tally.first_in_area), (found, tally.first_found_in_area)):
            _, first = np.unique(areas[who], return_index=True)
            n_epidemics[who[first]] += 1

    def _run_policy(
        self, start: Packed, policy: Packed, points: Floats, keys: np.ndarray, tally: Packed, first_row: int
    ) -> None:
        """Call the compiled loop until it has finished, and report progress in steps whenever it pauses."""
        progress = self.state.progress
        progress.draw[0] = 0
        steps_reported = 0
        while progress.draw[0] < len(points):
            advance(self._packed_model, start, policy, points, keys, self._packed_state, tally, first_row)
            if progress.has_invalid_rate[0]:
                raise InputError(
                    "These parameters give a rate of infection that is negative, or not a number.",
                    "Check their size, and that the kernel is 0 or more at every distance.",
                    code="invalid-rate",
                )
            steps_done = int(progress.draw[0] * self._n_steps + progress.step[0])
            checkpoint(steps_done - steps_reported)
            steps_reported = steps_done


def run_epidemics(
    model: CompiledModel, start: Start, policies: Sequence[Policy], points: Floats, rng: np.random.Generator
) -> tuple[list[Tally], Epidemic]:
    """Run a `Simulator` from a single start, and return its tallies and its last state."""
    simulator = Simulator(model, start.surveillance, policies, len(points), len(start.window.steps))
    simulator.run(start, points, rng)
    return simulator.tallies, simulator.state


def run_one_epidemic(
    bound: BoundModel,
    model: CompiledModel,
    start: Start,
    policy: Policy,
    point: Floats,
    rng: np.random.Generator,
) -> Epidemic:
    """Run a single epidemic, as a task that shows its progress, and return its last state."""
    points = with_courses(bound, point[None], start.window, rng)
    task = partial(run_epidemics, model, start, [policy], points)
    ((_, state),) = run_tasks(task, [rng], "Simulating", work_each=len(start.window.steps))
    return state

"""Epidemics simulated from a posterior sample, which every check, forecast and scenario is made from.

Nothing here knows of a `Fit`, so that a fit can ask for its own check.
"""

from typing import NamedTuple

import numpy as np

from cilm.data.outbreak import Outbreak
from cilm.data.window import Window
from cilm.inference.draws import PosteriorSample
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats, Ints
from cilm.simulation.bands import count_by_step
from cilm.simulation.batches import simulate_histories, simulate_runs
from cilm.simulation.compiled_model import compile_model
from cilm.simulation.control.binding import bind_response
from cilm.simulation.control.policy import Policy
from cilm.simulation.control.recorded_rings import RecordedRings
from cilm.simulation.control.situation import Situation
from cilm.simulation.control.so_far import resumed
from cilm.simulation.hidden_start import EarlierCases
from cilm.simulation.record import NAMES, Record, last_complete, recorded_events
from cilm.simulation.start import Start, make_start
from cilm.simulation.tally import INFECTED, Tally


class Plan(NamedTuple):
    """What to simulate."""

    window: Window
    """The first and last steps."""
    is_forecast: bool
    """Whether the record is cut off before the window. A check may use all of it."""
    replay: bool
    """Whether those never recorded as cases are still removed when the record says, unless in a ring."""
    policies: list[Policy]
    """The measures in force in each scenario. The baseline's come first."""
    planned: bool = False
    """Whether the removals that the record dates after a forecast's start are plans, to be carried out."""

    @classmethod
    def baseline(cls, bound: BoundModel, window: Window, is_forecast: bool) -> "Plan":
        """The plan of a check or a forecast with no scenario, in which any response in force carries on."""
        return cls(window, is_forecast, not is_forecast, [bind_response(Situation.of(bound, window)).policy])

    def given_cases(self, outbreak: Outbreak, conditioned: Ints) -> Ints:
        """The infections within the window that are replayed, and not simulated.

        In a check they are the first cases of each separate population, if the fit took them as given.
        """
        if self.is_forecast:
            return conditioned[:0]
        return conditioned[outbreak.introduced[conditioned]]

    def start(self, outbreak: Outbreak, conditioned: Ints, rings: RecordedRings) -> Start:
        """With known times, the state from which every epidemic starts."""
        known_until = self.window.first - 1 if self.is_forecast else None
        given = self.given_cases(outbreak, conditioned)
        return make_start(
            outbreak, outbreak.history, self.window, self.replay, known_until, given, rings, self.planned
        )

    def record(self, bound: BoundModel) -> Record:
        """With hidden times, as much of the record as the simulations may know."""
        return Record(bound, self.window.first - 1 if self.is_forecast else bound.window.last)


class RecordedCounts(NamedTuple):
    """What the record has to set against simulated counts."""

    name: str
    """What is counted: 'cases', 'detections', 'onsets', 'first positives' or 'infections'."""
    by_step: Floats
    """It is NaN after the record ends."""


class Check(NamedTuple):
    """The fitted window simulated again, beside the record."""

    recorded: RecordedCounts
    simulated: Ints
    """The same kind of count, with a row for each epidemic and a column for each step."""


def simulate_check(posterior: PosteriorSample, conditioned: Ints, n: int, seed: int) -> Check:
    """Rerun the fitted window n times. `conditioned` are the infections that the fit took as given."""
    plan = Plan.baseline(posterior.bound, posterior.bound.window, is_forecast=False)
    (tally,) = simulate_posterior(posterior, conditioned, plan, n, seed)
    simulated = tally.incidence if posterior.hidden is None else tally.detections
    return Check(recorded_counts(posterior, plan.window), simulated)


def simulate_posterior(
    posterior: PosteriorSample, conditioned: Ints, plan: Plan, n: int, seed: int, copies: Ints | None = None
) -> list[Tally]:
    """Simulate n epidemics under each of a plan's policies, and return a tally for each policy.

    `conditioned` are the infections that the fit took as given, and `copies` says how often to run each epidemic.
    """
    bound, outbreak = posterior.bound, posterior.bound.outbreak
    if posterior.hidden is None:
        rings = RecordedRings(bound)
        policies = resumed(plan.policies, bound, rings, plan.window, plan.planned)
        start = plan.start(outbreak, conditioned, rings)
        tallies = simulate_runs(posterior.spaced(n), start, policies, seed, copies)
        given = plan.given_cases(outbreak, conditioned)
        given = given[plan.window.holds(outbreak.infected[given])]
        for tally, policy in zip(tallies, plan.policies, strict=True):
            tally.incidence[:] += plan.window.count_each(outbreak.infected[given])
            if policy.groups.size:
                counts = tally.by_group[:, INFECTED]
                counts += np.bincount(policy.groups[given].ravel(), minlength=counts.shape[1])
        return tallies
    model, record = compile_model(bound), plan.record(bound)
    policies = resumed(plan.policies, bound, record.rings, plan.window, plan.planned)
    shared = record.shared_start(plan.window, plan.replay, model.forest.order, plan.planned)
    draws = [
        (EarlierCases.before(each.history, plan.window.first), each.points)
        for each in posterior.with_histories(n)
    ]
    return simulate_histories(bound, model, shared, draws, policies, seed, copies)


def recorded_counts(posterior: PosteriorSample, window: Window) -> RecordedCounts:
    """Count the recorded cases at each step of a window, which may reach past the fitted one."""
    outbreak, last_fitted = posterior.bound.outbreak, posterior.bound.window.last
    if posterior.hidden is None:
        until = observed_until(outbreak, last_fitted)
        return RecordedCounts("cases", count_by_step(outbreak.infected, window, until))
    kind, times = recorded_events(outbreak)
    return RecordedCounts(NAMES[kind], count_by_step(times, window, last_complete(outbreak, last_fitted)))


def observed_until(outbreak: Outbreak, last: int) -> int:
    """The last step of a record that is taken as exact, and is known to be complete at the step `last`."""
    if outbreak.last_survey is not None:
        return outbreak.last_survey
    return int(np.fmax.reduce(outbreak.infected, initial=last))

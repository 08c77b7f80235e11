"""The sampler of hidden times, written plainly, to be read beside the equations of docs/explanations/sampler.md.

It keeps everyone's rate at every step, sums every pair, and has no auxiliary variables. Each individual's history is
drawn from a table of all that it could be, and the parameters move by a random walk. That is far too slow for a real
outbreak. The fast sampler is tested against it, and shares with it only the model's formulas and priors.

Steps count from the start of the lookback. The step `n_steps` stands for any time after the window, or for never.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import nbinom

from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.data.history import History
from cilm.inference.steps.step import ChainState, Records
from cilm.likelihood.record_ranges import find_ranges
from cilm.model.bound import BoundModel
from cilm.model.covariates.episodes import ABSENT
from cilm.model.observation import Duration
from cilm.model.parameters import Values
from cilm.runtime.arrays import Bools, Floats, Ints

_LEAST_RATE = 1e-100  # stands for a rate of zero, so that differences of logarithms stay finite


class Times(NamedTuple):
    """Histories. An individual is infectious at the steps t with onset < t < end.

    The never infected have `n_steps` as their infection and their onset.
    """

    infected: Ints
    onset: Ints
    end: Ints


class Data:
    """What is known, in steps. Arrays are by individual."""

    def __init__(self, bound: BoundModel) -> None:
        assert bound.observation is not None
        self.bound = bound
        self.observation = bound.observation
        self.size = len(bound.outbreak)
        self.start = self.observation.start
        self.n_steps = bound.window.last - self.start + 1

        evidence = self.observation.evidence
        # Each is there until before this step, unless it comes and goes.
        self.gone = np.clip(np.fmin(evidence.gone - self.start + 1, self.n_steps), 0, None).astype(int)
        self.episode = bound.episodes.at(np.arange(self.size), self.start + np.arange(self.n_steps)[:, None])
        self.is_there = self.episode != ABSENT
        """By step and individual, whether it is in one of its spells of presence."""
        self.own_latent = find_ranges(self.observation).lag
        """Each one's latent period, where that is not uncertain."""

    def times_of(self, history: History) -> Times:
        def in_steps(times: Floats) -> Ints:
            return np.fmin(times - self.start, self.n_steps).astype(int)

        end = np.minimum(in_steps(history.removed + 1), self.gone)
        return Times(in_steps(history.infected), in_steps(history.onset), end)

    def history_of(self, times: Times) -> History:
        durations, gone = self.observation.durations, self.observation.evidence.gone
        infected = np.where(times.infected < self.n_steps, times.infected + self.start, np.nan)
        latent = times.onset - times.infected if durations["latent"].uncertain else self.own_latent
        onset = infected + latent
        if durations["period"].uncertain:
            ended = np.where(times.end < self.gone, times.end - 1 + self.start, np.nan)
        else:
            ended = onset + (durations["period"].given or np.nan)
        return History(infected, onset, np.fmin(ended, gone))


class Rates:
    """The rates of infection under some parameters:

    rate(i, t) = per_pressure(i, t) · Σ T(j, t) · pair(i, j, t) + per_spark(i, t) · between(i, t) + outside(i, t)

    The sum is over those who are infectious at step t. Arrays are by step of the window, and then by individual.
    The response follows the record, so it is the same in every history: zones are in `pair` and `per_spark`, bans in
    `pair`, and isolation in T.
    """

    def __init__(self, data: Data, values: Values) -> None:
        self.data, self.values = data, values
        bound, rate, lookback = data.bound, data.bound.rate, data.observation.lookback
        n_window = data.n_steps - lookback
        shape, episode, is_there = (
            (n_window, data.size),
            data.episode[lookback:].ravel(),
            data.is_there[lookback:],
        )

        def as_table(by_row: Floats) -> Floats:
            return np.broadcast_to(by_row, n_window * data.size).reshape(shape)

        # An alarm follows the cases that were noticed, so the levels do not depend on the hidden history.
        cell = bound.labels * n_window + np.arange(n_window)[:, None]
        moments = bound.moments(data.observation.noticed, bound.window).take(cell.ravel())
        levels = rate.levels(values, moments)
        none, one = np.zeros(len(episode)), np.ones(len(episode))
        self.outside = as_table(rate(values, episode, levels, none, none)) * is_there
        self.per_pressure = as_table(rate(values, episode, levels, one, none)) * is_there - self.outside
        zone = as_table(rate.zone_factor(values, episode))
        self.per_spark = zone * (as_table(rate(values, episode, levels, none, one)) * is_there - self.outside)
        self.transmissibility = as_table(rate.transmissibility.at(values, episode)) * is_there

        # The kernel within a cluster, plus any contacts. It is by step, target and source.
        self.pair = np.zeros((*shape, data.size))
        if rate.kernel is not None:
            # Two flocks of one farm never meet. At their distance of 0, the kernel may be infinite.
            meet = is_there.T @ is_there & ~np.eye(data.size, dtype=bool)
            i, j = np.nonzero((bound.labels[:, None] == bound.labels) & meet)
            distance = np.hypot(*(bound.positions[i] - bound.positions[j]).T)
            parameters = [as_table(each)[:, i] for each in rate.kernel_parameters(values, moments)]
            self.pair[:, i, j] = zone[:, i] * rate.kernel.at(distance, *parameters)
        for name, edges in bound.edges.items():
            for t, step in enumerate(bound.window.steps):
                holds = (edges.first <= step) & (step <= edges.last) & (edges.source != edges.target)
                np.add.at(self.pair[t], (edges.target, edges.source), values[name] * edges.weight * holds)

    def given(self, is_infectious: Bools) -> Floats:
        """Everyone's rate at every step, the lookback's included, from who is infectious at each."""
        lookback = self.data.observation.lookback
        is_infectious = is_infectious[lookback:] & self.data.is_there[lookback:]
        strength = self.transmissibility * is_infectious
        pressure = (self.pair @ strength[:, :, None])[:, :, 0]
        in_window = self.per_pressure * pressure + self.outside
        if self.data.bound.rate.spark.between:
            between = np.array([self._between(*step) for step in zip(is_infectious, strength, strict=True)])
            in_window += self.per_spark * between[:, self.data.bound.labels]
        in_lookback = self.values["seeding"] * self.data.is_there[:lookback]
        return np.vstack([in_lookback, in_window]) + _LEAST_RATE

    def _between(self, is_infectious: Bools, strength: Floats) -> Floats:
        """For each cluster in one step: Σ strength(load) · decay(distance), over the other clusters."""
        bound, spark = self.data.bound, self.data.bound.rate.spark
        load, centroids = np.bincount(bound.labels, strength), bound.centroids.copy()
        if spark.follows_infectious:
            for k in np.unique(bound.labels[is_infectious]):
                centroids[k] = bound.positions[is_infectious & (bound.labels == k)].mean(axis=0)
        own, other = np.nonzero(~np.eye(len(load), dtype=bool) & (load > 0))
        decay = spark.decay(np.hypot(*(centroids[own] - centroids[other]).T), bound.local(self.values, own))
        between = np.zeros(len(load))
        np.add.at(between, own, spark.strength(load[other], bound.local(self.values, other)) * decay)
        return between


class Length:
    """The distribution of a duration, in whole steps, which is the same for everyone."""

    def __init__(self, duration: Duration, values: Values, longest: int) -> None:
        lengths = np.arange(-1, longest + 2)
        if duration.uncertain:
            mean, shape = duration.mean_and_shape(values)
            arguments = shape, shape / (shape + mean), duration.least
            self._exactly, self._at_least = (
                nbinom.pmf(lengths, *arguments),
                nbinom.sf(lengths - 1, *arguments),
            )
        else:
            given = np.inf if duration.given is None else duration.given
            self._exactly, self._at_least = 1.0 * (lengths == given), 1.0 * (lengths <= given)

    def exactly(self, length: Ints) -> Floats:
        return self._exactly[np.maximum(length, -1) + 1]

    def at_least(self, length: Ints) -> Floats:
        return self._at_least[np.maximum(length, -1) + 1]


class Posterior:
    """The joint density of the history and the record, under some parameters."""

    def __init__(self, data: Data, values: Values) -> None:
        self.data = data
        self.rates = Rates(data, values)
        durations = data.observation.durations
        self.lengths = {
            name: Length(durations[name], values, data.n_steps) for name in ("latent", "period", "cryptic")
        }
        self.of_detection = self._chance_of_detection(values)
        self.of_tests = self._chance_of_tests(values)

    def log_density(self, times: Times) -> float:
        transmission = self.log_transmission(times, self.rates.given(self.who_is_infectious(times)))
        return float(transmission.sum() + self.log_own(np.arange(self.data.size), times).sum())

    def who_is_infectious(self, times: Times) -> Bools:
        """By step and individual."""
        t = np.arange(self.data.n_steps)[:, None]
        return (times.onset < t) & (t < times.end)

    def log_transmission(self, times: Times, rates: Floats) -> Floats:
        """By step and individual: −rate if it escapes, log(1 − exp(−rate)) if it is infected, and otherwise 0."""
        t = np.arange(self.data.n_steps)[:, None]
        escapes = (t < times.infected) & (t < self.data.gone)
        return np.where(t == times.infected, np.log(-np.expm1(-rates)), -rates * escapes)

    def log_own(self, who: Ints, times: Times) -> Floats:
        """The log chance of an individual's durations and record, given its infection. The arguments broadcast."""
        with np.errstate(divide="ignore"):
            return np.log(
                self._is_within_bounds(who, times)
                * self._chance_of_onset(who, times)
                * self._chance_of_end(who, times)
                * self.of_detection[who, times.onset]
                * self.of_tests[who, times.onset]
            )

    def _is_within_bounds(self, who: Ints, times: Times) -> Bools:
        """Whether the times agree with any that were recorded, with tracing, and with its removal."""
        data, evidence = self.data, self.data.observation.evidence
        infected, onset = times.infected + data.start, times.onset + data.start
        is_allowed = (evidence.infected_from[who] <= infected) & (infected <= evidence.infected_by[who])
        is_allowed = is_allowed & (evidence.onset_from[who] <= onset) & (onset <= evidence.onset_by[who])
        may_escape = np.isinf(evidence.infected_by[who]) & np.isinf(evidence.onset_by[who])
        return np.where(
            times.infected == data.n_steps, may_escape, is_allowed & (times.infected < data.gone[who])
        )

    def _chance_of_onset(self, who: Ints, times: Times) -> Floats:
        """P(latent = onset − infection). An onset after the window stands for all such onsets."""
        latent, is_to_come = times.onset - times.infected, times.onset == self.data.n_steps
        if self.data.observation.durations["latent"].uncertain:
            length = self.lengths["latent"]
            return np.where(is_to_come, length.at_least(latent), length.exactly(latent))
        return np.where(is_to_come, latent <= self.data.own_latent[who], latent == self.data.own_latent[who])

    def _chance_of_end(self, who: Ints, times: Times) -> Floats:
        """P(period = its number of infectious steps). One that lasts until its removal, or today, is censored."""
        length, period, gone = self.lengths["period"], times.end - 1 - times.onset, self.data.gone[who]
        return np.where(
            times.end == gone, length.at_least(period), length.exactly(period) * (times.end < gone)
        )

    def _chance_of_detection(self, values: Values) -> Floats:
        """By individual and onset, the chance of its detection, or of there being none.

        A detection fell due on its own step, or on one of the closed steps just before it. Anyone else's falls due
        after the last open step at which it was watched.
        """
        data, observation, evidence = self.data, self.data.observation, self.data.observation.evidence
        onset = data.start + np.arange(data.n_steps + 1)
        if evidence.detected is None:
            return np.ones((data.size, len(onset)))
        assert evidence.watched_until is not None and evidence.due_from is not None
        means = np.broadcast_to(observation.delay_means(values, np.arange(data.size)), data.size)
        shape = values["delay.shape"]

        def due_after(steps: Floats) -> Floats:
            return nbinom.sf(steps[:, None] - onset, shape, shape / (shape + means[:, None]))

        after_watching = due_after(evidence.watched_until)
        is_detected = np.isfinite(evidence.detected)[:, None]
        return np.where(is_detected, due_after(evidence.due_from - 1) - after_watching, after_watching)

    def _chance_of_tests(self, values: Values) -> Floats:
        """By individual and onset, the chance of its test results, with the cryptic period summed out."""
        observation, steps = self.data.observation, np.arange(self.data.n_steps + 1)
        tests = observation.evidence.tests
        shows = (
            steps <= (tests.step - self.data.start)[:, None]
        )  # by test, and step from which the infection shows
        sensitivity = observation.accuracy("sensitivity", values)
        specificity = observation.accuracy("specificity", values)
        positive = np.where(shows, sensitivity, 1 - specificity)
        by_visible = np.ones((self.data.size, len(steps)))
        np.multiply.at(by_visible, tests.who, np.where(tests.positive[:, None], positive, 1 - positive))

        cryptic, wait = self.lengths["cryptic"], steps[:, None] - steps  # by visible step, and onset
        visible_given_onset = np.where(
            steps[:, None] == steps[-1], cryptic.at_least(wait), cryptic.exactly(wait)
        )
        return by_visible @ visible_given_onset

    def draw_history(self, j: int, times: Times, rng: np.random.Generator) -> None:
        """Replace j's times by a draw from their full conditional, given everyone else's."""
        n_steps, is_infectious = self.data.n_steps, self.who_is_infectious(times)
        is_infectious[:, j] = False
        rates_without = self.rates.given(is_infectious)
        is_infectious[:, j] = True
        rates_with = self.rates.given(is_infectious)

        # What the others' log density gains in each step if j is infectious then, and its sum before each step
        gains = self.log_transmission(times, rates_with) - self.log_transmission(times, rates_without)
        gain_before = np.append(0, np.cumsum(np.delete(gains, j, axis=1).sum(axis=1)))

        # The log chance that j escapes until each step and is infected then, or escapes throughout
        own_rates = rates_without[:, j]
        hazard_before = np.append(0, np.cumsum(own_rates * (np.arange(n_steps) < self.data.gone[j])))
        by_infection = np.append(np.log(-np.expm1(-own_rates)), 0) - hazard_before

        # Every history that j could have, as a table by infection, onset and end
        every = Times(*np.ogrid[: n_steps + 1, : n_steps + 1, : n_steps + 1])
        first_infectious = np.minimum(every.onset + 1, every.end)
        of_others = gain_before[every.end] - gain_before[first_infectious]
        log_weights = by_infection[every.infected] + of_others + self.log_own(np.array(j), every)

        cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
        chosen = np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right")
        times.infected[j], times.onset[j], times.end[j] = np.unravel_index(chosen, log_weights.shape)


class PlainStep:
    """A `Step` that draws each individual's history in turn, and then moves the parameters by random-walk Metropolis.

    It must be started from a history that the model allows.
    """

    def __init__(self, bound: BoundModel, n_proposals: int = 3) -> None:
        self.data = Data(bound)
        self.n_proposals = n_proposals
        free = inputs(bound.layout.n_free)
        constrained = bound.layout.constrain(free)
        self.to_point = Program(free, constrained.point)
        self.log_prior = Program(
            free, constrained.log_prior + constrained.log_pooling + constrained.log_jacobian
        )

    def posterior_at(self, position: Floats) -> Posterior:
        return Posterior(self.data, self.data.bound.layout.unpack(self.to_point(position)))

    def start(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        self.proposal_factor = 0.15 * np.eye(len(state.position))
        return state

    def run(
        self, state: ChainState, rng: np.random.Generator, n: int, tune: bool
    ) -> tuple[ChainState, Records]:
        assert state.history is not None
        position, times = state.position, self.data.times_of(state.history)
        posterior = self.posterior_at(position)
        positions, infections = [], []
        for _ in range(n):
            for j in range(self.data.size):
                posterior.draw_history(j, times, rng)

            log_density = posterior.log_density(times) + self.log_prior(position)[0]
            for _ in range(self.n_proposals):
                proposal = position + self.proposal_factor @ rng.standard_normal(len(position))
                proposed = self.posterior_at(proposal)
                proposed_log_density = proposed.log_density(times) + self.log_prior(proposal)[0]
                if np.log(rng.random()) < proposed_log_density - log_density:
                    position, posterior, log_density = proposal, proposed, proposed_log_density
            positions.append(position)
            infections.append(times.infected.copy())
        records = {"free": np.array(positions), "infected": np.array(infections)}
        return ChainState(position, self.data.history_of(times)), records

    def adapt(self, records: Records | None) -> None:
        """Shape the proposals like the draws so far, and a little shorter than 2.38 / √n, as the history is held."""
        if records is not None and (n := records["free"].shape[1]):
            covariance = np.cov(records["free"].T).reshape(n, n) + 0.01 * np.eye(n)
            self.proposal_factor = 1.7 / np.sqrt(n) * np.linalg.cholesky(covariance)

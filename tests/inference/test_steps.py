"""Steps compose, and other histories than the recorded one can be scored under the same parameters and priors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import softmax

import cilm
from cilm.inference.chains import Settings, sample
from cilm.inference.posterior import Posterior
from cilm.inference.steps.parameters import ParameterStep
from cilm.inference.steps.step import ChainState
from cilm.likelihood import plain
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.bound import bind
from cilm.runtime.parallel import using

WINDOW, TIMES = (1, 6), (1, 2, 3, 4)


def outbreak_with(time):
    """The second individual is infected at `time`."""
    infected = [0, time, 2, 4, 5, np.nan, np.nan, np.nan]
    table = pd.DataFrame(
        {"x": [0, 1, 0.5, 2, 3, 4, 1.5, 6], "y": [0, 0, 1, 1, 0, 2, 3, 1], "infected": infected}
    )
    return cilm.read_outbreak(table, period=5)


class TimeStep:
    """Draws the second individual's time of infection from its full conditional."""

    def __init__(self, posterior, histories):
        self.posterior, self.histories = posterior, histories

    def start(self, state, rng):
        return state._replace(history=self.histories[0])

    def run(self, state, rng, n, tune):
        assert n == 1
        bound = self.posterior.likelihood.bound
        values = bound.layout.unpack(self.posterior.to_points(state.position))
        logs = [plain.log_likelihood(bound, history, values).sum() for history in self.histories]
        history = self.histories[rng.choice(len(logs), p=softmax(logs))]
        return state._replace(history=history), {"time": history.infected[1:2]}

    def adapt(self, records):
        pass


@pytest.fixture(scope="module")
def histories():
    return [outbreak_with(time).history for time in TIMES]


@pytest.mark.parametrize("model", [cilm.Model(), cilm.Model(spark="constant", alarm="exponential")])
def test_another_history_scores_as_if_it_had_been_recorded(model, histories):
    bound = bind(model, outbreak_with(1), WINDOW, 0)
    theta = dict.fromkeys(bound.layout.names, 0.4)
    point = bound.point(theta)
    for time, history in zip(TIMES, histories, strict=True):
        recorded = cilm.Likelihood(model, outbreak_with(time), WINDOW)(theta)
        assert AdaptiveLikelihood(bound, history).value(point) == pytest.approx(recorded, rel=1e-9)
        terms = plain.log_likelihood(bound, history, bound.layout.unpack(point))
        assert terms.sum() == pytest.approx(recorded, rel=1e-9)


@pytest.mark.slow
def test_two_steps_sample_the_joint_posterior(histories):
    model = cilm.Model(fixed={"beta": 2}, priors={"alpha": "gamma(1.5, 1)"})
    bound = bind(model, outbreak_with(1), WINDOW, 0)
    posteriors = {history: Posterior(AdaptiveLikelihood(bound, history)) for history in histories}
    densities = {history: each.density(each.likelihood.at()) for history, each in posteriors.items()}

    class GivenHistory(ParameterStep):
        def density_at(self, state):
            return densities[state.history]

    first = posteriors[histories[0]]
    steps = [TimeStep(first, histories), GivenHistory(densities[histories[0]], first.laplace, 0.8)]
    start, settings = ChainState(first.laplace.mode), Settings(2, 600, 100, 0.8)
    chains = sample(steps, start, settings, seed=1)

    alphas = np.linspace(0.015, 6, 200)
    likelihoods = [cilm.Likelihood(model, outbreak_with(time), WINDOW) for time in TIMES]
    logs = [[each({"alpha": alpha}) for alpha in alphas] for each in likelihoods]
    exact = softmax(logs + stats.gamma(1.5).logpdf(alphas))
    alpha = np.exp(chains["position"][..., 0])
    for draws, expected in (
        (alpha, exact.sum(axis=0) @ alphas),
        (chains["time"], exact.sum(axis=1) @ TIMES),
        (alpha * (chains["time"] > 2), exact[2:].sum(axis=0) @ alphas),
    ):
        assert abs(draws.mean() - expected) < 4 * array_stats.mcse(draws)
    short = replace(settings, draws=20)
    with using(threads=1):
        np.testing.assert_array_equal(sample(steps, start, short, seed=1)["time"], chains["time"][:, :20])

"""The sampler on known distributions. Tolerances are Monte Carlo standard errors."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from cilm.calculus.expression import inputs
from cilm.calculus.linear import product, total
from cilm.calculus.program import Program
from cilm.inference.chains import Settings, sample
from cilm.inference.mode import Laplace, find_mode
from cilm.inference.steps.nuts import DIVERGING, LP
from cilm.inference.steps.parameters import ParameterStep
from cilm.inference.steps.step import ChainState


def draw(n, log_density, draws=4000, guess=None, target_accept=0.85, guide=None):
    """By default the sampler gets no hint of the scales, and must learn them."""
    x = inputs(n)
    guess = guess or Laplace(np.zeros(n), np.eye(n))
    step = ParameterStep(Program(x, log_density(x)), guess, target_accept, guide and Program(x, guide(x)))
    return sample([step], ChainState(guess.mode), Settings(4, draws, 1000, target_accept), seed=1)


def worst_error(values, distribution):
    """The largest miss, in standard errors, of the probabilities below some quantiles."""
    errors = []
    for p in (0.025, 0.25, 0.5, 0.75, 0.975):
        below = (values < distribution.ppf(p)) * 1.0
        effective = array_stats.ess(below, method="mean")
        assert effective > 400
        errors.append(abs(below.mean() - p) / np.sqrt(p * (1 - p) / effective))
    return max(errors)


def normal(root):
    return lambda x: -0.5 * total(product(np.linalg.inv(root), x) ** 2)


def test_strongly_correlated():
    root = np.linalg.cholesky([[1, 99.9], [99.9, 1e4]])
    white = draw(2, normal(root))["position"] @ np.linalg.inv(root).T
    assert worst_error(white[..., 0], stats.norm) < 4
    assert worst_error(white[..., 1], stats.norm) < 4
    assert worst_error((white**2).sum(axis=2), stats.chi2(2)) < 4


@pytest.mark.parametrize(("shape", "right"), [(0.7, True), (0.8, False)])
def test_skewed_and_a_wrong_target(shape, right):
    values = np.exp(draw(1, lambda x: shape * x - np.exp(x), 10_000)["position"][..., 0])
    assert (worst_error(values, stats.gamma(0.7)) < 4) == right


def test_a_wrong_guide_still_gives_the_right_draws():
    chains = draw(1, lambda x: 0.7 * x - np.exp(x), 10_000, guide=lambda x: 0.5 * x - 0.8 * np.exp(x))
    x = chains["position"][..., 0]
    assert worst_error(np.exp(x), stats.gamma(0.7)) < 4
    assert worst_error(np.exp(x), stats.gamma(0.5, scale=1 / 0.8)) > 4
    np.testing.assert_allclose(chains["statistics"][..., LP], 0.7 * x - np.exp(x), atol=1e-12)


def test_heavy_tailed():
    positions = draw(2, lambda x: -2 * total(np.log(1 + x**2 / 3)), 10_000)["position"]
    assert worst_error(positions[..., 0], stats.t(3)) < 4
    assert worst_error(positions[..., 1], stats.norm(0, 3**0.5)) > 4


def test_fifty_dimensions():
    root = np.random.default_rng(0).normal(size=(50, 50)) / 10 + np.eye(50)
    root *= np.geomspace(0.1, 10, 50)[:, None]
    white = draw(50, normal(root), 1000)["position"] @ np.linalg.inv(root).T
    assert worst_error((white**2).sum(axis=2), stats.chi2(50)) < 4
    assert max(worst_error(white[..., i], stats.norm) for i in range(50)) < 4.5  # the worst of 250


def test_a_funnel_is_reported_as_divergences():
    def funnel(x):
        return -(x[0:1] ** 2) / 18 - 0.5 * total(x[1:] ** 2) * np.exp(-x[0:1]) - x[0:1]

    assert draw(3, funnel, 2000, target_accept=0.6)["statistics"][..., DIVERGING].sum() > 0


def test_the_mode_and_its_curvature():
    x, root = inputs(2), np.array([[2.0, 0.0], [0.5, 0.1]])
    mode, factor = find_mode(Program(x, normal(root)(x - np.array([7.0, -3.0]))), np.zeros(2))
    assert mode == pytest.approx([7, -3], abs=1e-2)
    assert factor @ factor.T == pytest.approx(root @ root.T, rel=1e-4)


@pytest.mark.parametrize("size", [1e30, 1e50, 1e100])
def test_a_chain_stuck_among_absurd_gradients_keeps_a_usable_metric(size):
    x, rng = inputs(3), np.random.default_rng(0)
    step = ParameterStep(Program(x, -total(x * x)), Laplace(np.zeros(3), np.eye(3)), 0.8)
    step.start(ChainState(np.zeros(3)), rng)
    for _ in range(3):
        gradients = size * rng.standard_normal((75, 1)) * [1, 70, 90]
        step.adapt({"position": np.ones((75, 3)), "gradient": gradients})
        assert np.linalg.matrix_rank(step.sampler.factor) == 3

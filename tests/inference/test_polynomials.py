import numpy as np
import pytest

import cilm
from cilm.calculus.expression import inputs
from cilm.calculus.polynomials import Polynomials
from cilm.calculus.program import Program
from cilm.inference import criteria, posterior


@pytest.fixture(scope="module")
def outbreak():
    start = cilm.population("uniform", 9000, index_cases=300, seed=1)
    simulated = cilm.simulate(cilm.Model(), start, {"alpha": 0.15, "beta": 2.0}, (1, 12), seed=1)
    assert np.isfinite(simulated.infected).sum() > posterior.MANY_CASES
    return simulated


def use_polynomials(monkeypatch):
    """Returns a list that notes, for each attempt at sampling and at scoring, whether it held."""
    held = []

    def spy(owner, name):
        original = getattr(owner, name)

        def noted(*arguments):
            result = original(*arguments)
            held.append((name, result is not None))
            return result

        monkeypatch.setattr(owner, name, noted)

    for module in (criteria, posterior):
        monkeypatch.setattr(module, "MANY_CASES", 1)
    spy(posterior.Posterior, "_sample_polynomial")
    spy(criteria, "_score_at_nodes")
    return held


def test_a_polynomial_is_reproduced():
    cloud = np.random.default_rng(1).normal(size=(600, 3)) @ [[1, 0.9, 0], [0, 0.1, 0], [0, 0, 0]] + 5
    values = (cloud[:, 0] - 5) ** 4 * cloud[:, 1] ** 2 - cloud[:, 1]
    polynomials, x = Polynomials.over(cloud), inputs(3)
    at_nodes = values[polynomials.nodes]
    assert len(at_nodes) == 28
    assert polynomials.weights @ at_nodes == pytest.approx(values, abs=1e-6)
    np.testing.assert_allclose(
        Program(x, polynomials.through(at_nodes, x)).many(cloud)[:, 0], values, atol=1e-6
    )


@pytest.mark.parametrize("shape", [(2000, 5), (50, 2)])
def test_too_many_dimensions_or_too_few_points_give_none(shape):
    assert Polynomials.over(np.random.default_rng(1).normal(size=shape)) is None


def test_a_fit_through_polynomials_matches_the_plain_one(outbreak, monkeypatch):
    monkeypatch.setattr(posterior, "MANY_CASES", 10**9)
    monkeypatch.setattr(criteria, "MANY_CASES", 10**9)
    plain = cilm.fit(cilm.Model(), outbreak, (1, 12), seed=1)
    held = use_polynomials(monkeypatch)
    quick = cilm.fit(cilm.Model(), outbreak, (1, 12), seed=1)
    assert {("_sample_polynomial", True), ("_score_at_nodes", True)} <= set(held)
    for name, draws in plain.draws.items():
        assert quick.draws[name].mean() == pytest.approx(draws.mean(), abs=0.06 * draws.std())
        assert quick.draws[name].std() == pytest.approx(draws.std(), rel=0.06)


def test_scores_from_a_few_draws_are_those_from_all(outbreak, monkeypatch):
    fit = cilm.fit(cilm.Model(), outbreak, (1, 12), seed=1)
    points, approx = (
        fit.posterior.runs[0].points,
        cilm.Likelihood(cilm.Model(), outbreak, (1, 12)).adaptive.at(),
    )
    monkeypatch.setattr(criteria, "MANY_CASES", 10**9)
    plain = criteria.pointwise(approx, points)
    held = use_polynomials(monkeypatch)
    quick = criteria.pointwise(approx, points)
    assert ("_score_at_nodes", True) in held
    for ours, theirs in zip(quick, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def test_a_wide_posterior_is_noticed_and_sampled_plainly(monkeypatch):
    start = cilm.population("uniform", 30, index_cases=2, seed=1)
    small = cilm.simulate(cilm.Model(), start, {"alpha": 0.15, "beta": 2.0}, (1, 6), seed=1)
    plain = cilm.fit(cilm.Model(), small, (1, 6), seed=1)
    held = use_polynomials(monkeypatch)
    again = cilm.fit(cilm.Model(), small, (1, 6), seed=1)
    assert not any(worked for _, worked in held)
    assert np.array_equal(again.draws["beta"], plain.draws["beta"])
    assert again.waic == plain.waic

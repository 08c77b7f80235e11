import json
import math

import numpy as np
import pytest
from scipy import sparse

import cilm
from cilm.calculus import linear, pairs, program
from cilm.calculus.expression import inputs, logistic, saturate
from cilm.calculus.program import Program
from cilm.calculus.recipe import record, replay
from cilm.runtime.parallel import using

RNG = np.random.default_rng(1)
DENSE = RNG.normal(size=(1500, 6))
SPARSE = sparse.random_array((40, 6), density=0.15, rng=RNG).tocsr()
INDEX = RNG.integers(0, 6, 30)

FORMULAS = {
    "arithmetic": lambda x: (x + 2) * x[:1] - x / x[1:2] + 1 / x - x * x[::1],
    "powers": lambda x: x**2 + x**-1.5 + np.arange(6.0) ** x + x ** x[:1] + np.sqrt(x),
    "exponentials": lambda x: np.exp(x) + np.log(x) + np.expm1(x) + np.log1p(x) + saturate(x),
    "sigmoids": lambda x: logistic(x) + np.tanh(x),
    "branches": lambda x: np.maximum(x, 1) + np.minimum(x, 1) ** 2 + abs(x - 1) + np.where(x <= 1, x, 3),
    "sum of logs": lambda x: linear.total(np.log(linear.product(DENSE**2, x))),
    "single values": lambda x: np.log(x[:1] * x[1:2] + np.exp(x[2:3])) * 3 + x[:1] * x[:1],
    "dense": lambda x: linear.product(DENSE, x),
    "blocks": lambda x: linear.block_product(DENSE[:, :2], np.array([0, 7, 7, 1500]), x),
    "sparse": lambda x: linear.product(SPARSE, x),
    "take and join": lambda x: linear.join([x[INDEX], 2.0, x[2:4] * linear.total(x)]),
    "slices with a step": lambda x: x[::2] * x[::-1][:3],
    "products": lambda x: linear.sum_of_products(INDEX % 4, 4, x, INDEX, x, INDEX[::-1], 0.5),
}


def check_against_numpy(formula, at):
    x = inputs(len(at))
    np.testing.assert_allclose(Program(x, formula(x))(at), formula(at), rtol=1e-12, atol=1e-13)

    def scalar(v):
        return linear.total(formula(v) ** 2)

    value, gradient = Program(x, scalar(x)).value_and_gradient(at)
    slopes = [(scalar(at + h) - scalar(at - h))[0] / 2e-6 for h in 1e-6 * np.eye(len(at))]
    assert value == pytest.approx(scalar(at)[0], rel=1e-12)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-9 * abs(value))


@pytest.mark.parametrize("name", FORMULAS)
def test_program_matches_numpy_and_finite_differences(name):
    check_against_numpy(FORMULAS[name], np.array([0.3, 0.8, 1.4, 2.0, 0.6, 1.1]))


@pytest.mark.parametrize(("stored", "share"), [(10**9, 10**9), (0, 10**9), (0, 500)])
def test_pair_sums_match_a_double_loop(monkeypatch, stored, share):
    monkeypatch.setattr(pairs, "MOST_STORED_PAIRS", stored)
    monkeypatch.setattr(program, "_LEAST_SHARE", share)
    monkeypatch.setattr(program, "_MOST_SHARE", share)
    rng = np.random.default_rng(2)
    listing = pairs.PairList(
        targets=rng.random((60, 2)),
        target_starts=np.array([0, 10, 15, 60]),
        sources=rng.random((4, 2)),
        listed=rng.integers(0, 4, 607),
        listed_weight=rng.random(607),
        listed_starts=np.array([0, 600, 600, 607]),
    )

    def formula(x):
        return pairs.pair_sums(listing, lambda d, b, s: (d + s) ** -b, [x[:3], x[3:4]], x[4:])

    at = rng.uniform(0.5, 2, 8)
    expected = np.zeros(60)
    for run in range(3):
        for i in range(*listing.target_starts[run : run + 2]):
            for entry in range(*listing.listed_starts[run : run + 2]):
                j = listing.listed[entry]
                kernel = (math.dist(listing.targets[i], listing.sources[j]) + at[3]) ** -at[run]
                expected[i] += listing.listed_weight[entry] * at[4 + j] * kernel
    with using(threads=2):
        np.testing.assert_allclose(formula(at), expected, rtol=1e-13)
        check_against_numpy(formula, at)


def test_recipe_survives_json():
    def kernel(d, scale, shape):
        return np.where(d < 2, 1 / (1 + (d / scale) ** shape), np.exp(-d))

    recipe = json.loads(json.dumps(record(kernel, 3)))
    d = np.linspace(0, 4, 9)
    np.testing.assert_allclose(replay(recipe, d, 1.5, 2.5), kernel(d, 1.5, 2.5), rtol=1e-14)


@pytest.mark.parametrize("formula", [np.sin, math.exp, lambda x: 1 if x > 0 else 0, np.cumsum])
def test_unsupported_functions_are_named(formula):
    with pytest.raises(cilm.InputError, match="exp, expm1, log") as error:
        formula(inputs(1))
    assert error.value.code == "unsupported-function"


def test_many_points_at_once_through_a_wide_matrix(monkeypatch):
    monkeypatch.setattr(program, "_MOST_VALUES", 40_000)
    rng, x = np.random.default_rng(0), inputs(6)
    first, wide, points = rng.normal(size=(230, 6)), rng.normal(size=(210, 230)), rng.normal(size=(150, 6))
    formula = Program(x, linear.product(wide, logistic(linear.product(first, x))) ** 2 + x[:1])
    assert len(formula._wide_products()) == 1
    right = (1 / (1 + np.exp(-points @ first.T)) @ wide.T) ** 2 + points[:, :1]
    np.testing.assert_allclose(formula.many(points), right, rtol=1e-9, atol=1e-11)

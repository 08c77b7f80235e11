"""A user's kernel means what NumPy makes of it, in the likelihood, its gradient and the simulator."""

import numpy as np
import pytest
from outbreaks import line, random_table, read
from twin import KERNELS, Twin

import cilm

FORMULAS = {
    "NaN not taken": lambda d, beta: np.where(d > 2, (d - 2) ** (0.5 * beta) * d**-3, 0.3 * beta),
    "infinity not taken": lambda d, beta: np.where(
        d < 3, np.exp(-beta * d), 1 / (1 + np.exp(900 / d - 300) + beta)
    ),
    "infinite at zero": lambda d, beta: np.where(d > 0, d**-beta, 2.0),
    "NaN in the condition": lambda d, beta: np.where(np.log(d - 1) >= 0, d**-beta, 1.0),
    "a number as the condition": lambda d, beta: np.where(d, d**-beta, 1.5),
    "a whole power of a negative base": lambda d, beta: (
        1 / (1 + beta * (d - 4) ** 6) + 1 / (2000 + (d - 4) ** 5)
    ),
}


def kernel(formula):
    class Own(cilm.Kernel):
        priors = {"beta": "gamma(2, 1)"}

        def __call__(self, d, beta):
            return formula(d, beta)

    return Own()


@pytest.mark.parametrize("name", FORMULAS)
def test_the_likelihood_and_its_gradient_match_the_twin(name, monkeypatch):
    table = random_table(3)
    table.loc[2, ["x", "y"]] = table.loc[1, ["x", "y"]]
    outbreak, point = read(table, period=3), {"alpha": 0.2, "beta": 1.3, "epsilon": 0.01}
    monkeypatch.setitem(KERNELS, "own", lambda d, p: FORMULAS[name](np.float64(d), p("beta")))
    twin = Twin(outbreak, (1, 7), spark="constant", kernel="own")
    with np.errstate(all="ignore"):
        expected, slopes = twin(point), twin.gradient(point)
    likelihood = cilm.Likelihood(
        cilm.Model(spark="constant", kernel=kernel(FORMULAS[name])), outbreak, (1, 7)
    )
    value, gradient = likelihood.value_and_gradient(point)
    assert value == pytest.approx(expected, rel=1e-9)
    assert gradient == pytest.approx(slopes, rel=1e-6)


@pytest.mark.parametrize("name", FORMULAS)
def test_the_simulator_infects_as_the_formula_says(name):
    distances = np.repeat([0, 0.7, 1.9, 2.1, 3.5, 6], 2000)
    outbreak = read(line([0] + [np.nan] * len(distances)).assign(x=np.append(0, distances)), period=1)
    result = cilm.simulate(
        cilm.Model(kernel=kernel(FORMULAS[name])), outbreak, {"alpha": 1, "beta": 1.3}, (1, 1), seed=1
    )
    with np.errstate(all="ignore"):
        chance = -np.expm1(-FORMULAS[name](distances[::2000], 1.3))
    seen = (result.infected[1:] == 1).reshape(6, -1).mean(axis=1)
    assert (np.abs(seen - chance) <= 4 * np.sqrt(chance * (1 - chance) / 2000) + 1 / 2000).all()

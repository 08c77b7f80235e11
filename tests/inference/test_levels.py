"""A fit finds the true mode, however far the priors' typical level is from the data's."""

import numpy as np
import pytest

import cilm
from cilm.calculus.expression import inputs
from cilm.calculus.linear import total
from cilm.calculus.program import Program
from cilm.evaluation.search.evidence import measure
from cilm.inference.levels import with_levels_found
from cilm.model.bound import bind


def likelihood_at_mode(outbreak, window, **parts):
    model = cilm.Model(**parts)
    mode = measure(bind(model, outbreak, window, 1), outbreak.history, {})
    return cilm.Likelihood(model, outbreak, window)(mode.values)


@pytest.mark.parametrize("window", [(30, 36), (30, 54)])
@pytest.mark.parametrize("kernel", ["exponential", "gaussian", "cauchy"])
@pytest.mark.parametrize(
    "more", [{"spark": "constant"}, {"drift": True}, {"spark": "constant", "drift": True}]
)
def test_a_model_fits_no_worse_than_one_that_it_contains(farms, window, kernel, more):
    """The priors keep a spark from 0, which costs a little. At a false mode the loss is 15 or more."""
    smaller = likelihood_at_mode(farms, window, kernel=kernel)
    assert likelihood_at_mode(farms, window, kernel=kernel, **more) > smaller - 3


@pytest.mark.parametrize("best", [(-7.2, -11.9), (4.1, 0.3)])
def test_only_the_levels_move_and_each_ends_within_a_step_of_its_best(farms, best):
    bound = bind(cilm.Model(spark="constant"), farms, (30, 36), 1)
    assert bound.layout.free == ["alpha", "beta", "epsilon"]
    x = inputs(3)
    density = Program(x, -total((x - np.array([best[0], 5.0, best[1]])) ** 2))
    assert with_levels_found(density, np.zeros(3), bound).tolist() == [round(best[0]), 0, round(best[1])]

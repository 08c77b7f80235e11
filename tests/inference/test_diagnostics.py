import numpy as np
import pytest
from arviz_stats.base import array_stats

from cilm.inference.diagnostics import summarise


@pytest.mark.parametrize("length", [200, 201])
def test_ess_and_r_hat_are_those_of_arviz(length):
    # On a binary grid, ArviZ folds about the median with no rounding.
    noise = np.round(np.random.default_rng(0).normal(size=(4, length)) * 2**30) / 2**30
    draws = {
        "drifting": noise.cumsum(axis=1),
        "tied": noise.round(),
        "one wide": noise * [[1], [1], [1], [4]],
    }
    summary = summarise(draws)
    assert list(summary["ess_bulk"]) == pytest.approx(
        [float(array_stats.ess(x)) for x in draws.values()], rel=1e-9
    )
    assert list(summary["r_hat"]) == pytest.approx(
        [float(array_stats.rhat(x)) for x in draws.values()], rel=1e-9
    )


def test_rounding_does_not_move_r_hat():
    draws = np.random.default_rng(0).normal(1, [[1], [2]], size=(2, 100))
    r_hat = summarise({f"{k}": draws * (1 + k * 1e-13) for k in range(20)})["r_hat"]
    assert r_hat.nunique() == 1


def test_a_lone_chain_is_judged_by_its_halves():
    noise = np.random.default_rng(0).normal(size=(1, 1000))
    r_hat = summarise({"level": noise, "shifting": noise + (np.arange(1000) > 500)})["r_hat"]
    assert r_hat["level"] < 1.01 < r_hat["shifting"]

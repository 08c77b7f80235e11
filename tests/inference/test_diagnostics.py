import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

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


@pytest.mark.parametrize("n_chains", [1, 4])
@pytest.mark.parametrize("length", [10, 11, 16, 75, 1000])
@pytest.mark.parametrize("persistence", [-0.9, -0.3, 0.0, 0.6, 0.999])
def test_ess_and_intervals_are_those_of_arviz_for_any_chains(n_chains, length, persistence):
    rng = np.random.default_rng(length)
    draws = lfilter([1.0], [1.0, -persistence], rng.exponential(size=(20, n_chains, length)))
    summary = summarise(dict(enumerate(draws)))
    np.testing.assert_allclose(summary["ess_bulk"], array_stats.ess(draws, method="bulk"), rtol=1e-9)
    np.testing.assert_array_equal(
        summary[["hdi_low", "hdi_high"]], array_stats.hdi(draws.reshape(20, -1), 0.95)
    )

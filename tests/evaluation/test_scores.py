"""The scores of forecasts, against those of scoringrules and SciPy."""

import numpy as np
import pytest
import scoringrules
from scipy import stats

from cilm.evaluation.scores import auc, crps


@pytest.mark.parametrize("observed", [0, 7, 30, 500])
@pytest.mark.parametrize("n_draws", [1, 2, 400])
def test_the_crps_is_that_of_scoringrules(n_draws, observed):
    draws = np.random.default_rng(1).negative_binomial(2, 0.1, n_draws)
    reference = scoringrules.crps_ensemble(
        float(observed), draws.astype(float), estimator="nrg", backend="numpy"
    )
    assert crps(draws, observed) == pytest.approx(reference)


def test_the_crps_of_many_draws_is_that_of_their_distribution():
    quantiles = stats.poisson.ppf((np.arange(20_000) + 0.5) / 20_000, 12)
    assert crps(quantiles, 17) == pytest.approx(scoringrules.crps_poisson(17, 12, backend="numpy"), rel=1e-3)


def test_the_auc_is_the_mann_whitney_statistic():
    rng = np.random.default_rng(1)
    risk = rng.random(300).round(1)  # with ties
    happened = rng.random(300) < risk
    wins = stats.mannwhitneyu(risk[happened], risk[~happened]).statistic
    assert auc(risk, happened) == pytest.approx(wins / happened.sum() / (~happened).sum())

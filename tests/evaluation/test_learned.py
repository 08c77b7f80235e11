from dataclasses import replace

import numpy as np
import pytest
from reporting.pages import WINDOW, detected_table
from scipy import stats
from simulation.hidden import hidden_fit

import cilm
from cilm.evaluation.learned import learned

LEVELS = [0.5, 0.025, 0.975]
DELAY = stats.gamma(8, scale=2 / 8)


def table_for(scores, **model):
    """The draws of the mean delay have these normal scores under its default prior."""
    outbreak = cilm.read_outbreak(detected_table(), detected="detected", latent=1, period=4)
    point = {"alpha": 0.1, "beta": 2, "seeding": 0.01, "delay.mean": 2, "delay.shape": 3}
    point |= {"period.mean": 4, "period.shape": 3} if "uncertain" in model else {}
    fit = hidden_fit(cilm.Model(delay=2, **model), outbreak, WINDOW, (point, {}))
    draws = {name: np.full(scores.shape, float(value)) for name, value in point.items()}
    draws["delay.mean"] = DELAY.ppf(stats.norm.cdf(scores))
    return learned(replace(fit, draws=draws, sample_stats={"diverging": np.zeros(scores.shape, bool)}))


def normal(mean, sd):
    return np.random.default_rng(0).normal(mean, sd, (2, 1000))


@pytest.mark.parametrize(
    ("mean", "sd", "verdict"),
    [
        (0, 0.3, "mostly learned"),
        (0, 0.6, "partly learned"),
        (1, 0.95, "mostly assumed"),
        (2.5, 0.95, "partly learned"),
        (0, 1, "only its prior"),
    ],
)
def test_the_verdict_follows_what_is_left_of_the_prior(mean, sd, verdict):
    row = table_for(normal(mean, sd)).loc["delay.mean"]
    assert row["verdict"] == verdict
    assert row["variance_left"] == pytest.approx(sd**2, rel=0.1)


def test_chains_that_disagree_are_not_taken_for_the_prior():
    assert table_for(normal([[-1], [1]], 0.1)).at["delay.mean", "verdict"] != "only its prior"


def test_priors_are_quoted_with_their_shift_and_given_values_as_assumed():
    table = table_for(normal(0, 1), uncertain="period")
    priors = table[["prior_median", "prior_low", "prior_high"]]
    np.testing.assert_allclose(priors.loc["delay.mean"], DELAY.ppf(LEVELS), rtol=1e-4)
    np.testing.assert_allclose(
        priors.loc["period.mean"], 1 + stats.gamma(8, scale=3 / 8).ppf(LEVELS), rtol=1e-4
    )
    assert list(table.loc["latent", ["median", "verdict"]]) == [1, "assumed"]
    assert "cryptic" not in table.index

"""How far a fit learned each duration, each test's accuracy and each cut by a response, and how far it assumed them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cilm.evaluation.estimate import Estimate
from cilm.evaluation.quantities import average_delay
from cilm.inference.result import Fit
from cilm.model.observation import ACCURACIES
from cilm.runtime.arrays import Floats

# The values of the column `verdict`, which users read.
GIVEN = "assumed"
ONLY_PRIOR = "only its prior"
MOSTLY_ASSUMED = "mostly assumed"
PARTLY_LEARNED = "partly learned"
MOSTLY_LEARNED = "mostly learned"

LITTLE_LEFT = 0.2
"""A quantity is mostly learned if less than this share of its prior's variance is left."""
MUCH_LEFT = 0.7
"""It is mostly assumed if more than this share is left."""
_LEVELS = np.array([0.5, 0.025, 0.975])
"""The quantiles of an `Estimate`."""
_FURTHEST = 8.0
"""Past so many of its standard deviations, a prior's tail rounds to nothing."""
_COLUMNS = ["prior_median", "prior_low", "prior_high", "median", "low", "high", "variance_left", "verdict"]


class Learned(NamedTuple):
    """One estimated parameter before the data and after. `learned` describes the last two fields."""

    prior: Estimate
    posterior: Estimate
    variance_left: float
    verdict: str

    @property
    def width_left(self) -> float:
        """The width of the posterior's 95% interval, as a share of the prior's."""
        return (self.posterior.high - self.posterior.low) / (self.prior.high - self.prior.low)


def estimated_of_record(fit: Fit) -> list[str]:
    """The names of the durations' parameters and of the tests' accuracies, where they were estimated."""
    observation = fit.posterior.bound.observation
    if observation is None:
        return []
    left_out = {"seeding", *observation.delay_effect.names, *fit.fixed}
    return [parameter.name for parameter in observation.parameters if parameter.name not in left_out]


def learned(fit: Fit) -> pd.DataFrame:
    """By quantity: the prior's and the posterior's median and central 95% interval, and a verdict.

    `variance_left` is the posterior's variance on the scale on which the prior is standard normal. For a normal
    posterior, that is the weight that the prior has in the estimate. A given value has only a median.
    """
    estimated = how_far_learned(fit, estimated_of_record(fit))
    rows = {}
    for name, given in _quantities(fit).items():
        if name in estimated:
            prior, posterior, *rest = estimated[name]
            rows[name] = dict(zip(_COLUMNS, [*prior, *posterior, *rest], strict=True))
        else:
            rows[name] = {"median": given, "verdict": GIVEN}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="quantity"), _COLUMNS)


def how_far_learned(fit: Fit, names: Sequence[str]) -> dict[str, Learned]:
    """Set each of some estimated parameters against its prior."""
    bound, _, points = fit.posterior.runs[0]
    scores = bound.layout.prior_scores(points) if names else {}
    results = {}
    for name, quantiles in prior_quantiles(fit, _LEVELS, names).items():
        prior = Estimate(*quantiles)
        posterior = Estimate(*np.quantile(draws_like_prior(fit, name), _LEVELS))
        variance_left = float(np.clip(scores[name], -_FURTHEST, _FURTHEST).var())
        verdict = ONLY_PRIOR if name in fit.unlearned else _verdict(prior, posterior, variance_left)
        results[name] = Learned(prior, posterior, variance_left, verdict)
    return results


def is_delay_at_baseline(fit: Fit) -> bool:
    """Whether the user's own prior or value for delay.mean is set against it, which is where any covariates are 0."""
    return "delay.mean" in {*fit.model.priors, *fit.fixed}


def draws_like_prior(fit: Fit, name: str) -> Floats:
    """A parameter's draws. With covariates, the default prior of delay.mean is on the average individual's mean."""
    if name == "delay.mean" and fit.model.delay_covariates and not is_delay_at_baseline(fit):
        return average_delay(fit)
    return fit.draws[name]


def _quantities(fit: Fit) -> dict[str, Any]:
    """The durations and accuracies that bear on a fit, each with its value if that was given."""
    observation = fit.posterior.bound.observation
    assert observation is not None
    has_tests = fit.outbreak.tests is not None
    quantities: dict[str, Any] = {}
    for name, duration in observation.durations.items():
        if duration.uncertain:
            quantities |= {parameter.name: fit.fixed.get(parameter.name) for parameter in duration.parameters}
        elif duration.given is not None and (name != "cryptic" or has_tests):
            quantities[name] = duration.given
    if has_tests:
        quantities |= {name: observation.accuracy(name, fit.fixed) for name in ACCURACIES}
    return quantities


def _verdict(prior: Estimate, posterior: Estimate, variance_left: float) -> str:
    if variance_left < LITTLE_LEFT:
        return MOSTLY_LEARNED
    # The data can move an estimate without narrowing it.
    if variance_left < MUCH_LEFT or disagrees_with_prior(prior, posterior):
        return PARTLY_LEARNED
    return MOSTLY_ASSUMED


def disagrees_with_prior(prior: Estimate, posterior: Estimate) -> bool:
    """Whether the posterior median lies outside the prior's 95% interval."""
    return not prior.low <= posterior.median <= prior.high


def prior_quantiles(fit: Fit, levels: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """The prior's quantiles at some levels, for each of some estimated parameters that cannot be negative.

    They are found by bisection on the prior's normal scores, which respects any shift or cut of the prior.
    """
    if not names:
        return {}
    layout, observation = fit.posterior.bound.layout, fit.posterior.bound.observation
    places = [layout.names.index(name) for name in names]
    one_draw = fit.posterior.runs[0].points[0]
    points = np.tile(one_draw, (len(levels), 1))
    if observation is not None:  # With no effect of covariates, delay.mean is the average individual's.
        points[:, [layout.names.index(name) for name in observation.delay_effect.names]] = 0
    domains = np.minimum([layout.singles[name].domain for name in names], 1e9)
    low, high = (np.tile(end, (len(levels), 1)) for end in domains.T)
    for _ in range(50):
        middle = (low + high) / 2
        points[:, places] = middle
        by_name = layout.prior_scores(points)
        scores = np.column_stack([by_name[name] for name in names])
        # Outside its support a prior has no score, and a draw shows on which side the support lies.
        is_above = np.where(np.isnan(scores), middle > one_draw[places], scores > ndtri(levels)[:, None])
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return dict(zip(names, high.T, strict=True))

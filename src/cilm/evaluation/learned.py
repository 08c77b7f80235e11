"""How far a fit with hidden times learned each duration and each test's accuracy, and how far it assumed them."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cilm.inference.result import Fit
from cilm.model.observation import ACCURACIES
from cilm.runtime.arrays import Floats

GIVEN, ONLY_PRIOR = "assumed", "only its prior"
MOSTLY_ASSUMED, PARTLY_LEARNED, MOSTLY_LEARNED = "mostly assumed", "partly learned", "mostly learned"
LITTLE_LEFT, MUCH_LEFT = 0.2, 0.7  # of the prior's variance
_LEVELS = np.array([0.5, 0.025, 0.975])
_COLUMNS = ["prior_median", "prior_low", "prior_high", "median", "low", "high", "variance_left", "verdict"]
_FURTHEST = 8.0  # in the prior's standard deviations, past which its tail rounds to nothing


def estimated_of_record(fit: Fit) -> list[str]:
    """The durations' parameters and the accuracies, if they were estimated."""
    observation = fit.posterior.bound.observation
    names = [] if observation is None else [parameter.name for parameter in observation.parameters]
    return [name for name in names if name != "seeding" and name not in fit.fixed]


def learned(fit: Fit) -> pd.DataFrame:
    """By quantity: the prior's and the posterior's median and central 95% interval, and a verdict.

    `variance_left` is the posterior's variance on the scale on which the prior is standard normal. For a normal
    posterior, that is the weight that the prior has in the estimate. A given value has only a median.
    """
    bound, _, points = fit.posterior.runs[0]
    observation, rows = bound.observation, {}
    assert observation is not None
    given: dict[str, float | None] = {}
    for name, duration in observation.durations.items():
        if duration.uncertain:
            given |= {parameter.name: fit.fixed.get(parameter.name) for parameter in duration.parameters}
        elif duration.given is not None and (name != "cryptic" or fit.outbreak.tests is not None):
            given[name] = duration.given
    if fit.outbreak.tests is not None:
        given |= {name: observation.accuracy(name, fit.fixed) for name in ACCURACIES}
    priors = prior_quantiles(fit, _LEVELS)
    scores = bound.layout.prior_scores(points) if priors else {}
    for name, value in given.items():
        if name not in priors:
            rows[name] = [*[np.nan] * 3, value, *[np.nan] * 3, GIVEN]
            continue
        left = float(np.clip(scores[name], -_FURTHEST, _FURTHEST).var())
        verdict = (
            MOSTLY_LEARNED if left < LITTLE_LEFT else PARTLY_LEARNED if left < MUCH_LEFT else MOSTLY_ASSUMED
        )
        posterior = np.quantile(fit.draws[name], _LEVELS)
        if not priors[name][1] <= posterior[0] <= priors[name][2] and verdict == MOSTLY_ASSUMED:
            verdict = PARTLY_LEARNED  # the data moved it, though they did not narrow it
        rows[name] = [*priors[name], *posterior, left, ONLY_PRIOR if name in fit.unlearned else verdict]
    return pd.DataFrame.from_dict(rows, "index", columns=_COLUMNS).rename_axis("quantity")


def prior_quantiles(fit: Fit, levels: Floats) -> dict[str, Floats]:
    """For `estimated_of_record`. Bisection on the prior's scores respects any shift or cut of the prior."""
    if not (names := estimated_of_record(fit)):
        return {}
    layout, drawn = fit.posterior.bound.layout, fit.posterior.runs[0].points[0]
    places, points = [layout.names.index(name) for name in names], np.tile(drawn, (len(levels), 1))
    domains = np.minimum([layout.singles[name].domain for name in names], 1e9)
    low, high = (np.tile(end, (len(levels), 1)) for end in domains.T)
    for _ in range(50):
        middle = points[:, places] = (low + high) / 2
        by_name = layout.prior_scores(points)
        scores = np.column_stack([by_name[name] for name in names])
        # Outside its support a prior has no score, and a draw shows on which side the support lies.
        above = np.where(np.isnan(scores), middle > drawn[places], scores > ndtri(levels)[:, None])
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return dict(zip(names, high.T, strict=True))

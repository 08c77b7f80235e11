"""How strongly a history supports a model: the log of its marginal likelihood, by Laplace's approximation."""

import math
from typing import Any, NamedTuple

import numpy as np

from cilm.data.history import History
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.likelihood.tabled.timeline import Timeline
from cilm.model.bound import BoundModel


class Mode(NamedTuple):
    evidence: float
    values: dict[str, float]
    """Every parameter, by name."""
    n_cases: int
    """That were scored."""


def measure(bound: BoundModel, history: History, tables: dict[Any, Any]) -> Mode:
    """`tables` is kept between models that can share them.

    Two of the paper's priors are so far from any data's scale that they would decide the matter. So alpha's is taken as
    flat on the log scale, and the constant spark's is cut off where it alone would give all the cases.
    """
    likelihood = AdaptiveLikelihood(bound, history, held=True)
    likelihood.timeline.tables = tables
    posterior, layout = Posterior(likelihood, rough=True), bound.layout
    mode, factor = posterior.laplace
    values = dict(zip(layout.names, posterior.to_points(mode).tolist(), strict=True))
    evidence = posterior.density_of_mode(mode)[0] + np.linalg.slogdet(factor)[1]
    for place, name in enumerate(layout.free):
        default, prior = name not in bound.model.priors and not bound.has_map_priors, layout.prior(name)
        evidence += 0.5 * math.log(2 * math.pi)
        if name == "alpha" and default:
            evidence -= prior.log_density(math.exp(mode[place])) + mode[place]
        elif name == bound.rate.spark.scale and bound.rate.spark.outside and default:
            evidence += prior.log_constant((0.0, _rate_of_all(likelihood.timeline)))
        else:
            evidence += layout.log_constant(name)
    return Mode(float(evidence), values, len(likelihood.timeline.cases.who))


def _rate_of_all(timeline: Timeline) -> float:
    cases, escapes = len(timeline.cases.who), timeline.escapes
    return (cases + 1) / (cases + 1 + (escapes.last - escapes.first + 1).sum())

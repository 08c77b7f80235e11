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
    """A model at its posterior mode, given one history."""

    evidence: float
    """The log of its marginal likelihood."""
    values: dict[str, float]
    """Every parameter, by name."""
    n_cases: int
    """How many infections were scored."""


def measure(bound: BoundModel, history: History, tables: dict[Any, Any]) -> Mode:
    """Find a model's mode and its evidence. `tables` is a cache, kept between models that can share it.

    The evidence is log p(y, θ̂) + (d / 2) log 2π + ½ log |Σ|, for d parameters with mode θ̂ and covariance Σ.

    Two of the paper's priors are so far from any data's scale that they would decide the matter. So alpha's is
    taken as flat on the log scale, and the constant spark's is cut off where it alone would give all the cases.
    """
    likelihood = AdaptiveLikelihood(bound, history, held=True)
    likelihood.timeline.tables = tables
    posterior = Posterior(likelihood, rough=True)
    layout, spark = bound.layout, bound.rate.spark
    mode, root_of_covariance = posterior.laplace
    evidence = posterior.density_of_mode(mode)[0] + np.linalg.slogdet(root_of_covariance).logabsdet
    # The density leaves out the priors' normalising constants, which differ between models.
    for place, name in enumerate(layout.free):
        prior = layout.prior(name)
        has_paper_prior = name not in bound.model.priors and not bound.has_map_priors
        evidence += 0.5 * math.log(2 * math.pi)
        if has_paper_prior and name == "alpha":
            evidence -= prior.log_density(math.exp(mode[place])) + mode[place]
        elif has_paper_prior and name == spark.scale and spark.outside:
            evidence += prior.log_constant((0.0, _crude_rate(likelihood.timeline)))
        else:
            evidence += layout.log_constant(name)
    return Mode(
        evidence=float(evidence),
        values=dict(zip(layout.names, posterior.to_points(mode).tolist(), strict=True)),
        n_cases=len(likelihood.timeline.cases.who),
    )


def _crude_rate(timeline: Timeline) -> float:
    """The infections per step at risk, with one more infection so that it is never zero."""
    n_cases = len(timeline.cases.who) + 1
    n_escapes = (timeline.escapes.last - timeline.escapes.first + 1).sum()
    return n_cases / (n_cases + n_escapes)

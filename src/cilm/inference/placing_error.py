"""How much a fit's estimates can be out because one placed individual stands for many hosts."""

import numpy as np

from cilm.inference.criteria import pointwise
from cilm.inference.hidden.draws import HiddenDraws
from cilm.likelihood.tabled.adaptive import AdaptiveLikelihood
from cilm.model.bound import BoundModel
from cilm.runtime.arrays import Floats
from cilm.runtime.notices import Notice
from cilm.text.wording import percent

MOST_ADDED_VARIANCE = 0.2
"""With this much more variance than its intervals allow for, a 95% interval holds the truth 93% of the time."""


def added_variance(bound: BoundModel, terms: Floats, is_case: np.ndarray) -> float:
    """The variance that sampling the hosts adds to the level of transmission, as a share of the posterior's own.

    `terms` is each individual's log-likelihood, which is −H for one that escapes. The level is fixed by Σ H, which is
    about the number of cases n, and has a variance of n. Keeping one host in w adds Σ (1 − 1 / w) H².
    """
    assert bound.outbreak.hosts is not None
    escaped = (1 - 1 / bound.outbreak.hosts.stands_for) * terms**2
    return float(escaped[~is_case].sum() / max(is_case.sum(), 1))


def placing_warnings(bound: BoundModel, terms: Floats, hidden: HiddenDraws | None) -> list[Notice]:
    """A warning if too few individuals were placed for the fitted kernel. With hidden times, one history shows it."""
    if not bound.outbreak.is_thinned:
        return []
    history = bound.outbreak.history
    if hidden is not None and bound.observation is not None:
        last = len(hidden.points) - 1
        history = hidden.histories.history(last, bound.observation.evidence.culled)
        approx = AdaptiveLikelihood(bound, history, held=True).at()
        terms = pointwise(approx, hidden.points[[last, last]]).lppd
    added = added_variance(bound, terms, bound.window.holds(history.infected))
    if not added > MOST_ADDED_VARIANCE:  # nor is it for a fit that was not scored
        return []
    return [
        Notice(
            "Too few individuals stand for the hosts near the cases. The luck of their placing adds "
            f"{percent(added) if added < 0.99 else 'over 100%'} to the variance of the rate of transmission, and the "
            "intervals leave that out.",
            "Raise --most-placed, or clip the map to the outbreak's region.",
            code="too-few-placed",
            options={"most_placed": None},
        )
    ]

"""Whether simulated epidemics stay true where one placed individual stands for many hosts.

Such an individual is infected at most once, and its other hosts then leave the population. That slows an epidemic in
two ways: a case may reach the same individual twice, and so may different cases.
"""

import numpy as np

from cilm.inference.result import Fit
from cilm.runtime.arrays import Floats
from cilm.runtime.indices import evenly_spaced
from cilm.runtime.notices import Notice
from cilm.simulation.tally import Tally
from cilm.text.wording import percent

MOST_LOST = 0.05
"""The share of infections that can be lost in each generation before a prediction is said to run low."""

_CASES_SAMPLED = 30


def share_lost(fit: Fit, tally: Tally) -> float:
    """Roughly the share of each generation's infections that fall on a placed individual which is infected already."""
    hosts = fit.outbreak.hosts
    assert hosts is not None
    if not tally.infections.any():
        return 0.0
    weights = hosts.stands_for
    risk = tally.infections / (len(tally.incidence) + 1)
    # An individual that escapes with the chance 1 − risk has hosts that each escape with the w-th root of that.
    among_hosts = -weights * np.expm1(np.log1p(-risk) / weights)
    from_different_cases = 1 - risk.sum() / among_hosts.sum()
    return min(from_different_cases + _chance_of_same_individual(fit, tally, weights), 1.0)


def _chance_of_same_individual(fit: Fit, tally: Tally, weights: Floats) -> float:
    """The chance that two infections from a typical simulated case fall on different hosts of one individual."""
    bound = fit.posterior.bound
    kernel = bound.rate.kernel
    if kernel is None:
        return 0.0
    values = bound.layout.unpack(np.median(fit.posterior.runs[0].points, axis=0))
    so_far = np.cumsum(tally.infections)
    chances = []
    for case in np.searchsorted(so_far, evenly_spaced(_CASES_SAMPLED, so_far[-1]), side="right"):
        distances = np.hypot(*(bound.positions - bound.positions[case]).T)
        distances[case] = np.inf
        pressure = weights * kernel.at(distances, *(values[name] for name in kernel.priors))
        # A case whose kernel reaches no other individual has lost all of its infections.
        shares = pressure / pressure.sum() if pressure.any() else np.arange(len(weights)) == case
        chances.append(shares**2 @ (1 - 1 / weights))
    return float(np.mean(chances))


def thinning_warnings(fit: Fit, tally: Tally, is_forecast: bool) -> list[Notice]:
    """A warning if the simulated epidemics go where too few individuals stand for the hosts."""
    if not fit.outbreak.is_thinned or (lost := share_lost(fit, tally)) <= MOST_LOST:
        return []
    prediction = "forecast" if is_forecast else "rerun of the window"
    return [
        Notice(
            f"The {prediction} reaches places where few individuals stand for many hosts, and each can be infected "
            f"only once. That loses about {percent(lost, 1)} of each generation's infections, so it runs low.",
            "Raise --most-placed, or clip the map to the outbreak's region.",
            code="too-few-placed-to-simulate",
            options={"most_placed": None},
        )
    ]

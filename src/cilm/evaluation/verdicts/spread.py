"""How far infection spreads, by distance and along networks."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cilm.evaluation import quantities
from cilm.evaluation.estimate import Estimate
from cilm.inference.result import Fit


class Reach(Enum):
    """What the data show of spread by distance."""

    ESTIMATED = auto()
    SHAPE_ONLY_PRIOR = auto()
    RATE_ONLY_PRIOR = auto()
    """The kernel's shape was given, and the data say almost nothing of its height."""
    NO_DISTANCES = auto()
    """The model has no kernel, or no distance for it to act over."""


class SpreadVerdict(NamedTuple):
    """The answer to "How far does it spread?". Each chance is for one source, one recipient and one step."""

    answer: Reach
    by_distance: dict[float, Estimate]
    """If it is estimated, the chance at a typical neighbour's distance, and at up to ten times that."""
    by_network: dict[str, Estimate | None]
    """The chance through an average contact in each network that has any. None where it is only its prior."""


def judge_spread(fit: Fit) -> SpreadVerdict:
    """Work out the chances of infection that a reader can picture, where the data have informed them."""
    answer = _reach(fit)
    by_network: dict[str, Estimate | None] = {}
    for name in fit.model.networks:
        if f"network.{name}" in fit.unlearned:
            by_network[name] = None
        elif len(fit.posterior.bound.edges[f"network.{name}"].weight):
            by_network[name] = quantities.contact_chance(fit, name).estimate()
    return SpreadVerdict(answer, _chances_by_distance(fit) if answer is Reach.ESTIMATED else {}, by_network)


def _reach(fit: Fit) -> Reach:
    if not quantities.has_curve(fit):
        return Reach.NO_DISTANCES
    shape = set(fit.model.kernel.priors)
    if quantities.is_only_prior(fit, shape):
        return Reach.SHAPE_ONLY_PRIOR
    if shape <= set(fit.fixed) and "alpha" in fit.unlearned:
        return Reach.RATE_ONLY_PRIOR
    return Reach.ESTIMATED


def _chances_by_distance(fit: Fit) -> dict[float, Estimate]:
    distances = quantities.distance_range(fit)
    # A map of hosts cannot show distances within one of its cells.
    shortest = 0 if fit.outbreak.hosts is None else min(fit.outbreak.hosts.typical_width, distances.longest)
    near = quantities.to_one_digit(max(distances.typical, shortest))
    far = quantities.to_one_digit(min(10 * near, distances.longest))
    band = quantities.pair_chance(fit, np.array([near, far]))
    chances = {near: band.estimate(0)}
    if far > near:
        chances[far] = band.estimate(1)
    return chances

"""Whether the priors pull the estimates away from the data, or the data leave them at their priors."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cilm.calculus.program import Program
from cilm.inference.distance_unit import better_scale, scale_options
from cilm.inference.mode import Density, find_mode
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.spacing import Spacing
from cilm.model.bound import BoundModel
from cilm.model.drift import SD, TREND
from cilm.model.layout import ParameterLayout
from cilm.model.observation import DURATIONS
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing

_LARGEST_QUIET_PULL = 1.5  # posterior standard deviations
_LEAST_GAIN = 1.5  # in log-likelihood; below this the data have no real preference
_MOST_SHIFT, _MOST_NARROWING = 0.2, 0.1  # in the prior's standard deviations
_MOST_DRAWS, _FEWEST_DRAWS = 2000, 50
_MANY = 8  # coordinates, past which finding two more modes takes a while
_APART = 1.2  # R-hat. Chains that disagree can span the prior between them, though each is narrow.


class Pulled(NamedTuple):
    """Two densities of the free coordinates, without the Jacobian."""

    bound: BoundModel
    spacing: Spacing | None
    posterior: Density
    likelihood: Density
    to_points: Program

    @classmethod
    def of(cls, posterior: Posterior) -> "Pulled":
        adaptive, both = posterior.likelihood, map(posterior.without_jacobian, (True, False))
        return cls(adaptive.bound, adaptive.timeline.spacing, next(both), next(both), posterior.to_points)


def measure_pull(
    target: Pulled, start: Floats, free: Floats, points: Floats
) -> tuple[dict[str, tuple[float, float]], float]:
    """Each parameter's pull and its estimate under flat priors, and the log-likelihood that the priors cost."""
    layout, with_priors = target.bound.layout, find_mode(target.posterior, start, 25).mode
    flat = find_mode(target.likelihood, with_priors, 25).mode
    ours, theirs = target.to_points(with_priors), target.to_points(flat)
    # The smaller of the shifts on the two scales: either alone would exaggerate in a skewed posterior.
    free_shifts = np.abs(with_priors - flat) / free.std(axis=(0, 1))
    shifts = np.abs(ours - theirs) / points.std(axis=(0, 1))
    pulls = {}
    for name, free_shift in zip(layout.free, free_shifts, strict=False):
        if name not in layout.hyper:
            place = layout.names.index(name)
            pulls[name] = float(np.fmin(shifts[place], free_shift)), float(theirs[place])
    best, reached = (target.likelihood.value_and_gradient(x)[0] for x in (flat, with_priors))
    return pulls, float(best - reached)


def _clearly_gentle(target: Pulled, start: Floats, free: Floats) -> bool:
    """To first order, the priors move the mode by the posterior's covariance times their own slope."""
    slope = target.posterior.value_and_gradient(start)[1] - target.likelihood.value_and_gradient(start)[1]
    draws, n = free.reshape(-1, len(start)), len(target.bound.layout.free)
    shifts = (np.atleast_2d(np.cov(draws.T)) @ slope / draws.std(axis=0))[:n]
    return len(start) > _MANY and bool((np.abs(shifts) < _LARGEST_QUIET_PULL / 3).all())


def pull_warnings(target: Pulled, start: Floats, free: Floats, points: Floats) -> list[str]:
    with np.errstate(all="ignore"):
        if _clearly_gentle(target, start, free):
            return []
        pulls, gain = measure_pull(target, start, free, points)
    pulled = sorted(
        (name for name in pulls if pulls[name][0] > _LARGEST_QUIET_PULL), key=lambda name: -pulls[name][0]
    )
    if not pulled or not gain > _LEAST_GAIN:
        return []
    name = "alpha" if "alpha" in pulled else pulled[0]
    pulled.remove(name)
    (pull, estimate), prior = pulls[name], target.bound.layout.prior(name)
    if name not in target.bound.model.priors and (measures := target.bound.layout.singles[name].measures):
        prior_words = f"{prior} on {measures}"
    else:
        prior_words = str(prior)
    others = f" It also moves {listing(pulled)}." if pulled else ""
    remedy = f'Give a prior that suits the data, such as --prior "{name}=normal({estimate:.2g}, {abs(estimate):.2g})".'
    if not target.bound.has_map_priors and (scale := better_scale(target.spacing)):
        remedy = (
            "The default priors depend on the unit of distance: rescale the positions with "
            f"{scale_options(target.bound.outbreak, scale)}. Or {remedy[0].lower()}{remedy[1:]}"
        )
    return [
        f"The prior pulls against the data: under flat priors {name} would be about {estimate:.3g}, which is "
        f"{pull:.1f} posterior standard deviations from its estimate under {prior_words}.{others} {remedy}"
    ]


def prior_only(layout: ParameterLayout, points: Floats, summary: pd.DataFrame) -> list[str]:
    """The parameters whose draws are as wide as their prior and in its place, but for Monte Carlo error."""
    points, names = points[:: -(-len(points) // _MOST_DRAWS)], []
    for name, scores in layout.prior_scores(points).items() if layout.free else ():
        error = np.fmax(np.fmin(summary.at[name, "ess_bulk"], len(scores)), _FEWEST_DRAWS) ** -0.5
        unmoved = np.isfinite(scores).all() and abs(scores.mean()) < _MOST_SHIFT + 2 * error
        mixed = not summary.at[name, "r_hat"] > _APART
        if unmoved and mixed and abs(scores.std() - 1) < _MOST_NARROWING + 2 * error:
            names.append(name)
    return names


def prior_only_warnings(names: list[str]) -> list[str]:
    # These are nuisances, which nobody expects to learn.
    names = [
        name for name in names if name not in ("seeding", SD, TREND, *(f"{each}.shape" for each in DURATIONS))
    ]
    if not names:
        return []
    its = "its estimate is" if len(names) == 1 else "each estimate is"
    remedy = ""
    if any(name.startswith("network.") for name in names):
        remedy = " Check that the network has contacts from the infectious to those at risk, in the window."
    return [
        f"The data say almost nothing about {listing(names)}: {its} only its prior, and is no finding.{remedy}"
    ]

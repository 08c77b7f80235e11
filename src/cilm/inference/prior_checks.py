"""Whether the priors pull the estimates away from the data, or the data leave them at their priors."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cilm.calculus.program import Program
from cilm.inference.distance_unit import Rescaling, better_scale, radii_reminder
from cilm.inference.mode import Density, find_mode
from cilm.inference.posterior import Posterior
from cilm.likelihood.tabled.spacing import Spacing
from cilm.model.bound import BoundModel
from cilm.model.drift import SD, SPARK_SD, TREND
from cilm.model.layout import ParameterLayout
from cilm.model.observation import DURATIONS
from cilm.runtime.arrays import Floats
from cilm.runtime.errors import listing
from cilm.runtime.notices import Notice

_LARGEST_QUIET_PULL = 1.5
"""A prior may move an estimate by this many posterior standard deviations without a warning."""
_LEAST_GAIN = 1.5
"""Unless flat priors gain this much in log-likelihood, the data have no real preference, and there is no warning."""
_MANY_COORDINATES = 8
"""With more coordinates than this, finding two more modes takes a while, so a quick test comes first."""

# An estimate is only its prior if its draws are like the prior's, on the scale where the prior is standard normal.
_MOST_SHIFT = 0.2
"""How far the mean of such draws may be from 0."""
_MOST_NARROWING = 0.1
"""How far their standard deviation may be from 1."""
_MOST_DRAWS = 2000
"""The draws are thinned to this many for that comparison."""
_FEWEST_EFFECTIVE = 50
"""Monte Carlo error is allowed for, but no more of it than this many effective draws would have."""
_MOST_R_HAT = 1.2
"""Above this there is no verdict. Chains that disagree can span the prior between them, though each is narrow."""
_NUISANCES = ("seeding", SD, TREND, SPARK_SD, *(f"{duration}.shape" for duration in DURATIONS))
"""Parameters that nobody expects to learn, and that therefore bring no warning."""


class Pulled(NamedTuple):
    """What is needed to measure the priors' pull: a log density with them, and one without.

    Both are functions of the free coordinates. Neither has the Jacobian, so their modes are those of the parameters.
    """

    bound: BoundModel
    spacing: Spacing | None
    posterior: Density
    likelihood: Density
    to_points: Program
    """From the free coordinates to the parameters."""

    @classmethod
    def of(cls, posterior: Posterior) -> "Pulled":
        return cls(
            bound=posterior.likelihood.bound,
            spacing=posterior.likelihood.timeline.spacing,
            posterior=posterior.without_jacobian(prior=True),
            likelihood=posterior.without_jacobian(prior=False),
            to_points=posterior.to_points,
        )


class Pull(NamedTuple):
    """How far the priors move one parameter."""

    shift: float
    """The distance between its modes with the priors and without, in posterior standard deviations."""
    flat_estimate: float
    """Its mode under flat priors."""


def measure_pull(
    target: Pulled, start: Floats, free: Floats, points: Floats
) -> tuple[dict[str, Pull], float]:
    """The pull on each parameter, and the log-likelihood that the priors cost. See `pull_warnings` for the rest."""
    layout = target.bound.layout
    with_priors = find_mode(target.posterior, start, most_steps=25).mode
    flat = find_mode(target.likelihood, with_priors, most_steps=25).mode
    flat_point = target.to_points(flat)
    # The smaller of the shifts on the two scales is taken: either alone would exaggerate in a skewed posterior.
    free_shifts = np.abs(with_priors - flat) / free.std(axis=(0, 1))
    shifts = np.abs(target.to_points(with_priors) - flat_point) / points.std(axis=(0, 1))
    pulls = {}
    for name, free_shift in zip(layout.free, free_shifts, strict=False):
        if name not in layout.hyper:
            place = layout.names.index(name)
            pulls[name] = Pull(float(np.fmin(shifts[place], free_shift)), float(flat_point[place]))
    best, reached = (target.likelihood.value_and_gradient(x)[0] for x in (flat, with_priors))
    return pulls, float(best - reached)


def _is_clearly_gentle(target: Pulled, start: Floats, free: Floats) -> bool:
    """Whether the pull is far too small to matter, by a test that needs no search for a mode.

    To first order, the priors move the mode by the posterior's covariance times their own slope.
    """
    slope = target.posterior.value_and_gradient(start)[1] - target.likelihood.value_and_gradient(start)[1]
    draws = free.reshape(-1, len(start))
    shifts = np.atleast_2d(np.cov(draws.T)) @ slope / draws.std(axis=0)
    of_single_parameters = shifts[: len(target.bound.layout.free)]
    return bool((np.abs(of_single_parameters) < _LARGEST_QUIET_PULL / 3).all())


def pull_warnings(target: Pulled, start: Floats, free: Floats, points: Floats) -> list[Notice]:
    """A warning if the priors hold any estimate well away from where the data would put it.

    Args:
        target: The densities with the priors and without.
        start: Free coordinates near the mode.
        free: The draws as free coordinates, by chain, draw and coordinate.
        points: The same draws as parameters.
    """
    with np.errstate(all="ignore"):
        if len(start) > _MANY_COORDINATES and _is_clearly_gentle(target, start, free):
            return []
        pulls, gain = measure_pull(target, start, free, points)
    pulled = [name for name, pull in pulls.items() if pull.shift > _LARGEST_QUIET_PULL]
    if not pulled or not gain > _LEAST_GAIN:
        return []
    pulled.sort(key=lambda name: -pulls[name].shift)
    name = "alpha" if "alpha" in pulled else pulled[0]
    pulled.remove(name)
    return [_pull_notice(target, name, pulls[name], others=pulled)]


def _pull_notice(target: Pulled, name: str, pull: Pull, others: list[str]) -> Notice:
    """The warning about one parameter, which mentions any `others` that are pulled too."""
    bound = target.bound
    prior = str(bound.layout.prior(name))
    if name not in bound.model.priors and (measures := bound.layout.singles[name].measures):
        prior += f" on {measures}"
    cause = (
        f"The prior pulls against the data: under flat priors {name} would be about {pull.flat_estimate:.3g}, which "
        f"is {pull.shift:.1f} posterior standard deviations from its estimate under {prior}."
    )
    if others:
        cause += f" It also moves {listing(others)}."

    wider = f"normal({pull.flat_estimate:.2g}, {abs(pull.flat_estimate):.2g})"
    a_prior = f'a prior that suits the data, such as --prior "{name}={wider}".'
    options: dict[str, Any] = {"priors": {name: wider}}
    if not bound.has_map_priors and (scale := better_scale(target.spacing)):
        rescaling = Rescaling.of(bound.outbreak, scale)
        options = rescaling.options | {
            "priors": None
        }  # the prior that is offered suits only the present unit
        remedy = (
            f"The default priors depend on the unit of distance: rescale the positions with {rescaling.words}. "
            f"{radii_reminder(bound.model, scale)}Or give {a_prior}"
        )
    else:
        remedy = f"Give {a_prior}"
    return Notice(cause, remedy, code="prior-pulls", options=options)


def prior_only(layout: ParameterLayout, points: Floats, summary: pd.DataFrame) -> list[str]:
    """The parameters whose draws are as wide as their prior and in its place, but for Monte Carlo error."""
    if not layout.free:
        return []
    thinned = points[:: math.ceil(len(points) / _MOST_DRAWS)]
    names = []
    for name, scores in layout.prior_scores(thinned).items():
        if summary.at[name, "r_hat"] > _MOST_R_HAT or not np.isfinite(scores).all():
            continue
        n_effective = np.fmax(np.fmin(summary.at[name, "ess_bulk"], len(scores)), _FEWEST_EFFECTIVE)
        error = n_effective**-0.5
        is_unmoved = abs(scores.mean()) < _MOST_SHIFT + 2 * error
        is_as_wide = abs(scores.std() - 1) < _MOST_NARROWING + 2 * error
        if is_unmoved and is_as_wide:
            names.append(name)
    return names


def prior_only_warnings(names: list[str]) -> list[Notice]:
    """A warning that the estimates of these parameters are no findings, unless all of them are nuisances."""
    names = [name for name in names if name not in _NUISANCES]
    if not names:
        return []
    its = "its estimate is" if len(names) == 1 else "each estimate is"
    remedy = ""
    if any(name.startswith("network.") for name in names):
        remedy = "Check that the network has contacts from the infectious to those at risk, in the window."
    cause = f"The data say almost nothing about {listing(names)}: {its} only its prior, and is no finding."
    return [Notice(cause, remedy, code="prior-only")]

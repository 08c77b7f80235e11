"""Whether the priors move the estimates away from where the data alone would put them."""

import numpy as np

from cilm.inference.distance_unit import better_scale, scale_options
from cilm.inference.mode import find_mode
from cilm.inference.posterior import Posterior, Sampled
from cilm.runtime.errors import listing

_LARGEST_QUIET_PULL = 1.5  # posterior standard deviations
_LEAST_GAIN = 1.5  # in log-likelihood; below this the data have no real preference


def measure_pull(posterior: Posterior, sampled: Sampled) -> tuple[dict[str, tuple[float, float]], float]:
    """Each parameter's pull and its estimate under flat priors, and the log-likelihood that the priors cost."""
    form, layout = posterior.likelihood.form(posterior.accuracy), posterior.layout
    with_priors = find_mode(posterior.density(form, jacobian=False), posterior.laplace.mode, 25).mode
    likelihood = posterior.density(form, prior=False, jacobian=False)
    flat = find_mode(likelihood, with_priors, 25).mode
    ours, theirs = posterior.to_points(with_priors), posterior.to_points(flat)
    # The smaller of the shifts on the two scales: either alone would exaggerate in a skewed posterior.
    free_shifts = np.abs(with_priors - flat) / sampled.chains.positions.std(axis=(0, 1))
    shifts = np.abs(ours - theirs) / sampled.points.std(axis=(0, 1))
    pulls = {}
    for name, free_shift in zip(layout.free, free_shifts, strict=False):
        if name not in layout.hyper:
            place = layout.names.index(name)
            pulls[name] = float(np.fmin(shifts[place], free_shift)), float(theirs[place])
    return pulls, float(likelihood(flat)[0] - likelihood(with_priors)[0])


def pull_warnings(posterior: Posterior, sampled: Sampled) -> list[str]:
    with np.errstate(all="ignore"):
        pulls, gain = measure_pull(posterior, sampled)
    pulled = sorted(
        (name for name in pulls if pulls[name][0] > _LARGEST_QUIET_PULL), key=lambda name: -pulls[name][0]
    )
    if not pulled or not gain > _LEAST_GAIN:
        return []
    name = "alpha" if "alpha" in pulled else pulled[0]
    pulled.remove(name)
    (pull, estimate), prior = pulls[name], posterior.layout.prior(name)
    others = f" It also moves {listing(pulled)}." if pulled else ""
    remedy = f'Give a prior that suits the data, such as --prior "{name}=normal({estimate:.2g}, {abs(estimate):.2g})".'
    bound = posterior.likelihood.bound
    if scale := better_scale(posterior.likelihood.timeline.spacing):
        remedy = (
            "The default priors depend on the unit of distance: rescale the positions with "
            f"{scale_options(bound.outbreak, scale)}. Or {remedy[0].lower()}{remedy[1:]}"
        )
    return [
        f"The prior pulls against the data: under flat priors {name} would be about {estimate:.3g}, which is "
        f"{pull:.1f} posterior standard deviations from its estimate under {prior}.{others} {remedy}"
    ]

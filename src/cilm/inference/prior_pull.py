"""Whether the priors move the estimates away from where the data alone would put them."""

import numpy as np

from cilm.inference.mode import find_mode
from cilm.inference.posterior import Posterior, Sampled

_LARGEST_QUIET_PULL = 1.5  # posterior standard deviations
_LEAST_GAIN = 2.0  # in log-likelihood; below this the data have no real preference


def measure_pull(posterior: Posterior, sampled: Sampled) -> tuple[dict[str, tuple[float, float]], float]:
    """Each parameter's pull and its estimate under flat priors, and the log-likelihood that the priors cost."""
    form, layout = posterior.ladder.form(posterior.rung), posterior.layout
    with_priors = find_mode(posterior.density(form, jacobian=False), posterior.laplace.mode, 25).mode
    likelihood = posterior.density(form, prior=False, jacobian=False)
    flat = find_mode(likelihood, with_priors, 25).mode
    ours, theirs = posterior.to_points(with_priors), posterior.to_points(flat)
    spreads = sampled.points.std(axis=(0, 1))
    pulls = {
        name: (float(abs(ours[place] - theirs[place]) / spreads[place]), float(theirs[place]))
        for place, name in enumerate(layout.names)
        if name in layout.free and name not in layout.hyper and spreads[place] > 0
    }
    return pulls, float(likelihood(flat)[0] - likelihood(with_priors)[0])


def pull_warnings(posterior: Posterior, sampled: Sampled) -> list[str]:
    with np.errstate(all="ignore"):
        pulls, gain = measure_pull(posterior, sampled)
    pulled = sorted(
        (name for name in pulls if pulls[name][0] > _LARGEST_QUIET_PULL), key=lambda name: -pulls[name][0]
    )
    if not pulled or not gain > _LEAST_GAIN:
        return []
    name = pulled[0]
    (pull, estimate), prior = pulls[name], posterior.layout.prior(name)
    others = f" It also moves {', '.join(pulled[1:])}." if pulled[1:] else ""
    remedy = f'Give a prior that suits the data, such as --prior "{name}=normal({estimate:.2g}, {abs(estimate):.2g})".'
    if "alpha" in pulled and posterior.layout.model.kernel is not None:
        remedy = (
            "alpha depends on the unit of distance: if the positions are in metres, turn them into kilometres "
            f"with --scale 0.001. Or {remedy[0].lower()}{remedy[1:]}"
        )
    return [
        f"The prior pulls against the data: under flat priors {name} would be about {estimate:.3g}, which is "
        f"{pull:.1f} posterior standard deviations from its estimate under {prior}.{others} {remedy}"
    ]

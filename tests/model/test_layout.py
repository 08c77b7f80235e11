"""The sampler's coordinates carry the priors that the manual states."""

import numpy as np
import pytest
from outbreaks import random_table, read
from scipy import stats

import cilm
from cilm.model.bound import bind


def stated_log_prior(values, vary):
    medians = {"alpha": stats.gamma(1.5), "beta": stats.gamma(2, scale=1 / 3)}
    log_density = medians["beta"].logpdf(values["beta_between"])
    for name, prior in medians.items():
        log_density += prior.logpdf(values[name])
        if name in vary:
            spread = values[f"{name}.sd"]
            members = [value for key, value in values.items() if key.startswith(f"{name}[")]
            log_density += stats.halfnorm(scale=1 if name == "alpha" else 0.5).logpdf(spread)
            log_density += stats.lognorm(spread, scale=values[name]).logpdf(members).sum()
    return log_density


@pytest.mark.parametrize("fixed", [{}, {"alpha": 0.3}, {"alpha.sd": 0.7}])
@pytest.mark.parametrize("vary", [["alpha"], ["alpha", "beta"]])
def test_the_density_of_the_coordinates_is_the_prior_times_the_jacobian(vary, fixed):
    model = cilm.Model("zone", vary=vary, fixed=fixed)
    layout = bind(model, read(random_table(1), period=3), (1, 7), 0).layout
    estimated = [place for place, name in enumerate(layout.names) if name not in fixed]
    gaps = []
    for free in np.random.default_rng(1).normal(1, 1.5, (6, layout.n_free)):
        slopes = [
            (layout.constrain(free + nudge).point - layout.constrain(free - nudge).point)[estimated] / 2e-5
            for nudge in 1e-5 * np.eye(len(free))
        ]
        parts = layout.constrain(free)
        prior = stated_log_prior(dict(zip(layout.names, parts.point, strict=True)), vary)
        ours = parts.log_prior + parts.log_pooling + parts.log_jacobian
        gaps.append(ours - prior - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-6

"""Simulate from the default priors of the optional parts, and show what they allow.

Each part should allow both a negligible and a strong effect, and rarely an absurd one. An effect is the
ratio by which it changes a rate.

python verification/priors.py
"""

import numpy as np
from common import FARM_WINDOW, farms, require

import cilm
from cilm.calculus.expression import inputs
from cilm.calculus.program import Program
from cilm.inference.chains import Settings, sample
from cilm.inference.mode import Laplace
from cilm.inference.steps.parameters import ParameterStep
from cilm.inference.steps.step import ChainState
from cilm.model.bound import bind


def prior_draws(bound):
    layout = bound.layout
    free = inputs(layout.n_free)
    parts = layout.constrain(free)
    density = Program(free, parts.log_prior + parts.log_pooling + parts.log_jacobian)
    step = ParameterStep(density, Laplace(layout.start(), np.eye(layout.n_free)), 0.9)
    chains = sample([step], ChainState(layout.start()), Settings(2, 1000, 500, 0.9), 1)
    return map(layout.unpack, Program(free, parts.point).many(chains["position"].reshape(-1, layout.n_free)))


def between_farms(bound, values):
    """Between the farms at the 90th and 10th percentiles of susceptibility."""
    high, low = np.quantile(bound.rate.susceptibility.at(values, np.arange(len(bound.outbreak))), [0.9, 0.1])
    return high / low


def at_the_peak(bound, values):
    return 1 / bound.rate.levels(values, bound.moments(bound.outbreak.history, bound.window))[0].min()


def with_distance(bound, values):
    """Between 1 km and 3 km."""
    near, far = bound.rate.kernel.at(
        np.array([1.0, 3.0]), *(values[name] for name in bound.rate.kernel.priors)
    )
    return near / max(far, 1e-300)


CHECKS = [
    *((between_farms, cilm.Model(susceptibility="Cattle + Sheep", susceptibility_form=form))
      for form in ("log-linear", "linear", "power-sum")),
    (between_farms, cilm.Model("k20", vary=["alpha"])),
    (between_farms, cilm.Model("k20", regions="clusters")),
    *((at_the_peak, cilm.Model(alarm=name)) for name in ("exponential", "scaled-exponential", "threshold", "hill")),
    *((with_distance, cilm.Model(kernel=name)) for name in ("offset-power", "exponential", "gaussian", "cauchy")),
]  # fmt: skip


def main():
    outbreak, sensible = farms(), []
    for effect, model in CHECKS:
        bound = bind(model, outbreak, FARM_WINDOW, 0)
        low, middle, high = np.quantile(
            [effect(bound, values) for values in prior_draws(bound)], [0.05, 0.5, 0.95]
        )
        print(f"{effect.__name__:<14} 5% {low:6.2f}  median {middle:6.2f}  95% {high:9.3g}  {model}")
        sensible.append(low < 3 < high and middle < 30)
    require(all(sensible), "each prior allows ratios on both sides of 3, with a median below 30")


if __name__ == "__main__":
    main()

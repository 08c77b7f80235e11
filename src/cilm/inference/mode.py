"""The mode of a log density, and the normal distribution that fits it there."""

from typing import NamedTuple

import numpy as np

from cilm.calculus.program import Program
from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import checkpoint

_LONGEST_STEP = 2.0
_NUDGE = 1e-6


class Laplace(NamedTuple):
    mode: Floats
    factor: Floats
    """factor · factorᵀ is the covariance."""


def find_mode(
    density: Program, start: Floats, most_steps: int = 200, least_curvature: float = 0.05
) -> Laplace:
    """Newton's method with bounded steps, on a density that is finite at `start`.

    SciPy's line searches give up where the density is not finite, which a first step often reaches.
    """
    x = start
    value, gradient = density.value_and_gradient(x)
    factor = np.eye(len(x))
    for _ in range(most_steps):
        checkpoint()
        hessian = np.array([density.value_and_gradient(x + h)[1] - gradient for h in _NUDGE * np.eye(len(x))])
        if not np.isfinite(hessian).all():
            break
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / (2 * _NUDGE))
        factor = axes / np.sqrt(np.maximum(np.abs(curvature), least_curvature))
        step = factor @ (factor.T @ gradient)
        if gradient @ step < 1e-5:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for shrink in 0.5 ** np.arange(30):
            new_value, new_gradient = density.value_and_gradient(x + shrink * step)
            if value < new_value < np.inf and np.isfinite(new_gradient).all():
                x, value, gradient = x + shrink * step, new_value, new_gradient
                break
        else:
            break
    return Laplace(x, factor)

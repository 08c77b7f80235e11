"""The mode of a log density, and the normal distribution that fits it there."""

from typing import NamedTuple, Protocol

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import checkpoint

_LONGEST_STEP = 2.0
_NUDGE = 1e-6
_MOST_STRETCH = 1e10
_FEW = 8  # coordinates. With more, the Hessian is updated between its measurements.


class Density(Protocol):
    def value_and_gradient(self, x: Floats, /) -> tuple[float, Floats]: ...


class Laplace(NamedTuple):
    mode: Floats
    factor: Floats
    """factor · factorᵀ is the covariance."""


def find_mode(
    density: Density, start: Floats, most_steps: int = 400, least_curvature: float = 0.05
) -> Laplace:
    """Newton's method with bounded steps, on a density that is finite at `start`.

    SciPy's line searches give up where the density is not finite, which a first step often reaches.
    """
    x = start
    value, gradient = density.value_and_gradient(x)
    factor, age = np.eye(len(x)), 0
    for _ in range(most_steps):
        checkpoint()
        if age == 0:
            nudged = np.array(
                [density.value_and_gradient(x + h)[1] - gradient for h in _NUDGE * np.eye(len(x))]
            )
            if not np.isfinite(nudged).all():
                break
            curvature, axes = np.linalg.eigh((nudged + nudged.T) / (2 * _NUDGE))
            factor = axes / np.sqrt(np.maximum(np.abs(curvature), least_curvature))
        step = factor @ (factor.T @ gradient)
        found = None if gradient @ step < 1e-5 else _climb(density, x, value, step)
        if found is None and age == 0:
            break
        if found is None:
            age = 0
            continue
        if len(x) > _FEW:
            factor, age = _updated(factor, found[0] - x, gradient - found[2]), (age + 1) % len(x)
        x, value, gradient = found
    return Laplace(x, factor)


def rescaled(factor: Floats, change: Floats) -> Floats:
    """factor · change, unless that is nearly singular.

    A chain can stray to where a table is inaccurate and its gradients are absurd. It has to finish all the same,
    for the check of accuracy to see that and start again.
    """
    new = factor @ change
    return new if np.isfinite(new).all() and (not new.size or np.linalg.cond(new) < _MOST_STRETCH) else factor


def _climb(density: Density, x: Floats, value: float, step: Floats) -> tuple[Floats, float, Floats] | None:
    step = step * min(1.0, _LONGEST_STEP / np.abs(step).max())
    for shrink in 0.5 ** np.arange(30):
        new_value, new_gradient = density.value_and_gradient(x + shrink * step)
        if value < new_value < np.inf and np.isfinite(new_gradient).all():
            return x + shrink * step, new_value, new_gradient
    return None


def _updated(factor: Floats, moved: Floats, fall: Floats) -> Floats:
    """The BFGS update, in product form, from a move and the fall in the gradient along it."""
    if not (along := moved @ fall) > 0:
        return factor
    round_move = np.linalg.solve(factor, moved)
    direction = round_move / np.sqrt(along * (round_move @ round_move)) - factor.T @ fall / along
    return factor + np.outer(moved, direction)


def usable_start(density: Density, start: Floats) -> Floats | None:
    """`start`, or the best point along an axis from it if a kernel underflows there."""

    def height(x: Floats) -> float:
        value, gradient = density.value_and_gradient(x)
        return value if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf

    if height(start) > -np.inf:
        return start
    best = max(
        (start + length * axis for axis in np.eye(len(start)) for length in (-8, -4, -2, 2, 4, 8)),
        key=height,
        default=start,
    )
    return best if height(best) > -np.inf else None

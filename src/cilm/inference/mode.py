"""The mode of a log density, and the normal distribution that fits it there."""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from cilm.runtime.arrays import Floats
from cilm.runtime.parallel import checkpoint

_LONGEST_STEP = 2.0
"""No step of the search moves any coordinate further than this."""
_NUDGE = 1e-6
"""The step of the finite differences that measure the Hessian."""
_LEAST_GAIN = 1e-5
"""The search ends when gradient · step, which is twice the gain that Newton's step expects, falls below this."""
_MOST_CONDITION = 1e10
"""A factor of a covariance is taken as singular if its condition number reaches this."""
_FEW_COORDINATES = 8
"""With more coordinates than this, the Hessian is updated between its measurements, which are then fewer."""


class Density(Protocol):
    """A log density, up to a constant, of unconstrained coordinates."""

    def value_and_gradient(self, x: Floats, /) -> tuple[float, Floats]: ...


class Laplace(NamedTuple):
    """The normal distribution that has a density's mode and its curvature there."""

    mode: Floats
    factor: Floats
    """factor · factorᵀ is the covariance."""


class _Point(NamedTuple):
    """Some coordinates, with the log density and its gradient there."""

    x: Floats
    value: float
    gradient: Floats


def find_mode(
    density: Density, start: Floats, most_steps: int = 400, least_curvature: float = 0.05
) -> Laplace:
    """Climb to the mode by Newton's method with bounded steps, from a `start` at which the density is finite.

    SciPy's line searches give up where the density is not finite, which a first step often reaches.
    `least_curvature` keeps the variance finite in directions where the density is flat.
    """
    here = _Point(start, *density.value_and_gradient(start))
    factor = np.eye(len(start))
    n_updates = 0  # since the Hessian was last measured
    for _ in range(most_steps):
        checkpoint()
        if n_updates == 0:
            measured = _measure_factor(density, here, least_curvature)
            if measured is None:
                break
            factor = measured
        step = factor @ (factor.T @ here.gradient)
        higher = None if here.gradient @ step < _LEAST_GAIN else _climb(density, here, step)
        if higher is None:
            if n_updates == 0:
                break
            n_updates = 0  # the updated Hessian may be at fault, so measure it before stopping
            continue
        if len(start) > _FEW_COORDINATES:
            factor = _updated(factor, higher.x - here.x, here.gradient - higher.gradient)
            n_updates = (n_updates + 1) % len(start)
        here = higher
    return Laplace(here.x, factor)


def _measure_factor(density: Density, at: _Point, least_curvature: float) -> Floats | None:
    """A factor of the inverse Hessian, with every curvature made positive. None if the gradient is not finite."""
    nudges = _NUDGE * np.eye(len(at.x))
    changes = np.array([density.value_and_gradient(at.x + nudge)[1] - at.gradient for nudge in nudges])
    if not np.isfinite(changes).all():
        return None
    curvature, axes = np.linalg.eigh((changes + changes.T) / (2 * _NUDGE))
    return axes / np.sqrt(np.maximum(np.abs(curvature), least_curvature))


def rescaled(factor: Floats, change: Floats) -> Floats:
    """Change a covariance's factor to factor · change, or leave it as it is if that would be nearly singular.

    A chain can stray to where a table is inaccurate and its gradients are absurd. It has to finish all the same,
    for the check of accuracy to see that and start again.
    """
    new = factor @ change
    is_sound = np.isfinite(new).all() and (not new.size or np.linalg.cond(new) < _MOST_CONDITION)
    return new if is_sound else factor


def _climb(density: Density, here: _Point, step: Floats) -> _Point | None:
    """Take a step, halving it until it leads to a higher point. None if no part of it does."""
    step = step * min(1.0, _LONGEST_STEP / np.abs(step).max())
    for shrink in 0.5 ** np.arange(30):
        x = here.x + shrink * step
        value, gradient = density.value_and_gradient(x)
        if here.value < value < np.inf and np.isfinite(gradient).all():
            return _Point(x, value, gradient)
    return None


def _updated(factor: Floats, moved: Floats, fall: Floats) -> Floats:
    """The BFGS update, in product form, from a move and the fall in the gradient along it."""
    if not (along := moved @ fall) > 0:
        return factor
    whitened_move = np.linalg.solve(factor, moved)
    direction = whitened_move / np.sqrt(along * (whitened_move @ whitened_move)) - factor.T @ fall / along
    return factor + np.outer(moved, direction)


def height(density: Density, x: Floats) -> float:
    """The log density at a point, or −∞ if a search could not go on from there."""
    value, gradient = density.value_and_gradient(x)
    return value if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf


def usable_start(density: Density, start: Floats) -> Floats | None:
    """A point at which the density is finite, or None if none is found.

    That is `start` if possible. If a kernel underflows there, it is the highest of a few points along each axis.
    """
    if height(density, start) > -np.inf:
        return start
    best = max(
        (start + length * axis for axis in np.eye(len(start)) for length in (-8, -4, -2, 2, 4, 8)),
        key=partial(height, density),
        default=start,
    )
    return best if height(density, best) > -np.inf else None

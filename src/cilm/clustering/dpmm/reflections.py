"""Over-relaxed moves of the parameters, given the memberships.

Where clusters overlap, memberships and parameters hold each other in place, and fresh draws of each only
diffuse. Here each parameter jumps to the other side of its conditional's mode. With the memberships moved
likewise, they keep going one way for several sweeps. Each reflection is its own inverse, so it is a valid
Metropolis–Hastings proposal.
"""

import math

import numpy as np

from cilm.clustering.dpmm.mixture import Data, Mixture, Priors
from cilm.runtime.compiled import subroutine

_FEWEST_MEMBERS = 2  # the parameters of a smaller component wait for the next fresh draw


@subroutine
def reflect_parameters(data: Data, priors: Priors, state: Mixture, rng: np.random.Generator) -> None:
    """Reflect the weights, centres, thetas and omegas. The tallies must be up to date."""
    components, shared = state.components, state.shared[0]
    _reflect_weights(state, rng)
    shared.n_clusters = 0
    squares_x = squares_y = 0.0  # about the new centres
    for m in range(len(components)):
        c = components[m]
        if c.n > 0:
            shared.n_clusters += 1
        if c.n >= _FEWEST_MEMBERS:
            c.cx = _reflect_centre(c.cx, c.sum_x / c.n, data)
            c.cy = _reflect_centre(c.cy, c.sum_y / c.n, data)
            if data.temporal and 0 < c.theta < 1:
                a = priors.theta[0] + c.n - c.cases
                b = priors.theta[1] + c.cases
                c.theta = 1 / (1 + 1 / _reflect_odds(c.theta / (1 - c.theta), a, b, rng))
        squares_x += c.sum_xx - c.cx * (2 * c.sum_x - c.n * c.cx)
        squares_y += c.sum_yy - c.cy * (2 * c.sum_y - c.n * c.cy)
    shared.omega_x = _reflect_omega(shared.omega_x, data.least_omega_x, squares_x, len(state.z), priors, rng)
    shared.omega_y = _reflect_omega(shared.omega_y, data.least_omega_y, squares_y, len(state.z), priors, rng)


@subroutine
def _reflect_centre(centre: float, mean: float, data: Data) -> float:
    """Reflect one coordinate about the members' mean. The normal is symmetric, so only the range can refuse it."""
    proposed = 2 * mean - centre
    return proposed if data.lo <= proposed <= data.hi else centre


@subroutine
def _reflect_odds(odds: float, a: float, b: float, rng: np.random.Generator) -> float:
    """Give the next U / (1 − U), for U ~ Beta(a, b). Its logarithm is reflected about its mode, log(a / b)."""
    proposed = (a / b) ** 2 / odds
    log_ratio = a * math.log(proposed / odds) - (a + b) * math.log((1 + proposed) / (1 + odds))
    return proposed if -rng.standard_exponential() < log_ratio else odds


@subroutine
def _reflect_omega(
    omega: float, least: float, squares: float, n: int, priors: Priors, rng: np.random.Generator
) -> float:
    """Give the next omega. Its logarithm is reflected about that of the root mean square."""
    proposed = squares / n / omega
    if not least <= proposed < math.inf:
        return omega
    shape, rate = priors.omega
    log_ratio = (
        (shape - n) * math.log(proposed / omega)
        - rate * (proposed - omega)
        - squares / 2 * (proposed**-2 - omega**-2)
    )
    return proposed if -rng.standard_exponential() < log_ratio else omega


@subroutine
def _reflect_weights(state: Mixture, rng: np.random.Generator) -> None:
    """Reflect each break of the stick in turn, from its end.

    A break shares a fixed total between one component and all the later ones, so moving it scales all their weights.
    """
    components, gamma = state.components, state.shared[0].gamma
    last = components[state.order[-1]]
    n_later = last.n
    later_weight = math.exp(last.log_weight)
    log_scaling = np.zeros(len(components))  # of the weights from each place on, applied together at the end
    for place in range(len(components) - 2, -1, -1):
        c = components[state.order[place]]
        weight = math.exp(c.log_weight)
        if c.n >= _FEWEST_MEMBERS and n_later >= _FEWEST_MEMBERS and weight > 0 and later_weight > 0:
            odds = _reflect_odds(weight / later_weight, 1 + c.n, gamma + n_later, rng)
            log_scaling[place + 1] = math.log((weight + later_weight) / (1 + odds) / later_weight)
            c.log_weight = math.log((weight + later_weight) * odds / (1 + odds))
        n_later += c.n
        later_weight += weight
    so_far = 0.0
    for place in range(len(components)):
        so_far += log_scaling[place]
        components[state.order[place]].log_weight += so_far

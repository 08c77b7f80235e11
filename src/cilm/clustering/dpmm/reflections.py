"""Over-relaxed moves of the parameters, given the memberships.

Where clusters overlap, memberships and parameters hold each other in place, and fresh draws of each only
diffuse. Here each parameter jumps to the other side of its conditional's mode. With the memberships moved
likewise, they keep going one way for several sweeps. Each reflection is a Metropolis–Hastings proposal.
"""

import math

import numpy as np

from cilm.clustering.dpmm.mixture import Data, Mixture, Priors
from cilm.runtime.compiled import subroutine

_FEW = 1.5  # members. The parameters of a smaller component wait for the next fresh draw.


@subroutine
def reflect_parameters(data: Data, priors: Priors, state: Mixture, rng: np.random.Generator) -> None:
    """The weights, centres, thetas and omegas. The tallies must be up to date."""
    components, shared = state.components, state.shared[0]
    _reflect_weights(state, rng)
    squares_x = squares_y = shared.n_clusters = 0.0
    for m in range(len(components)):
        c = components[m]
        shared.n_clusters += c.n > 0
        if c.n > _FEW:
            c.cx = _reflect_centre(c.cx, c.sum_x / c.n, data)
            c.cy = _reflect_centre(c.cy, c.sum_y / c.n, data)
            if data.temporal and 0 < c.theta < 1:
                a, b = priors.theta[0] + c.n - c.cases, priors.theta[1] + c.cases
                c.theta = 1 / (1 + 1 / _reflect_odds(c.theta / (1 - c.theta), a, b, rng))
        squares_x += c.sum_xx - c.cx * (2 * c.sum_x - c.n * c.cx)
        squares_y += c.sum_yy - c.cy * (2 * c.sum_y - c.n * c.cy)
    shared.omega_x = _reflect_omega(shared.omega_x, data.least_omega_x, squares_x, len(state.z), priors, rng)
    shared.omega_y = _reflect_omega(shared.omega_y, data.least_omega_y, squares_y, len(state.z), priors, rng)


@subroutine
def _reflect_centre(centre: float, mean: float, data: Data) -> float:
    return 2 * mean - centre if data.lo <= 2 * mean - centre <= data.hi else centre


@subroutine
def _reflect_odds(odds: float, a: float, b: float, rng: np.random.Generator) -> float:
    """U / (1 − U) for U ~ Beta(a, b), on the log scale."""
    new = (a / b) ** 2 / odds
    gain = a * math.log(new / odds) - (a + b) * math.log((1 + new) / (1 + odds))
    return new if -rng.standard_exponential() < gain else odds


@subroutine
def _reflect_omega(
    omega: float, least: float, squares: float, n: int, priors: Priors, rng: np.random.Generator
) -> float:
    new, (shape, rate) = squares / n / omega, priors.omega
    if not least <= new < math.inf:
        return omega
    gain = (shape - n) * math.log(new / omega) - rate * (new - omega) - squares / 2 * (new**-2 - omega**-2)
    return new if -rng.standard_exponential() < gain else omega


@subroutine
def _reflect_weights(state: Mixture, rng: np.random.Generator) -> None:
    """Each break of the stick in turn, from its end. It shares a fixed total between a component and the later ones."""
    components, gamma = state.components, state.shared[0].gamma
    last = components[state.order[-1]]
    later, rest, growth = last.n, math.exp(last.log_weight), np.zeros(len(components))
    for place in range(len(components) - 2, -1, -1):
        c = components[state.order[place]]
        own = math.exp(c.log_weight)
        if c.n > _FEW and later > _FEW and own > 0 and rest > 0:
            odds = _reflect_odds(own / rest, 1 + c.n, gamma + later, rng)
            growth[place + 1] = math.log((own + rest) / (1 + odds) / rest)
            c.log_weight = math.log((own + rest) * odds / (1 + odds))
        later, rest = later + c.n, rest + own
    total = 0.0
    for place in range(len(components)):
        total += growth[place]
        components[state.order[place]].log_weight += total

"""The blocked Gibbs sampler for the mixture."""

import math

import numpy as np

from cilm.clustering.dpmm import mixture
from cilm.clustering.dpmm.memberships import draw_memberships
from cilm.clustering.dpmm.mixture import Data, Mixture, Priors, tally, time_constant
from cilm.clustering.dpmm.reflections import reflect_parameters
from cilm.clustering.dpmm.split_merge import split_or_merge
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.compiled import compiled, subroutine

_GAMMA, _OMEGA, _PHI, _CT = range(4)
_WIDTH = 3.0  # of a slice's first interval on the log scale, before it narrows with the data
_SMALLEST = 1e-100  # gamma, phi and ct stay above this, which keeps their logarithms finite


@compiled
def advance(
    data: Data,
    priors: Priors,
    state: Mixture,
    attempts: int,
    fresh: Bools,
    trace: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Run one iteration for each record of `trace`, and fill it.

    Those marked `fresh` make `attempts` to split or merge, and draw all the parameters. The rest reflect them.
    """
    uniforms = np.empty(len(state.z))
    shared = state.shared[0]
    for iteration in range(len(trace)):
        for i in range(len(uniforms)):
            uniforms[i] = rng.random()
        shared.log_density = draw_memberships(data, state, uniforms, True)
        tally(data, state.z, state.components)
        if not fresh[iteration]:
            reflect_parameters(data, priors, state, rng)
        else:
            for _ in range(attempts if len(uniforms) > 1 else 0):
                split_or_merge(data, priors, state, rng)
            draw_parameters(data, priors, state, rng)
        trace[iteration] = state.shared[0]


@compiled
def draw_parameters(data: Data, priors: Priors, state: Mixture, rng: np.random.Generator) -> None:
    """Update everything but the memberships, whose tallies must be up to date."""
    components, shared = state.components, state.shared[0]
    swap_neighbours(components, state.order, shared.gamma, rng)
    # Given the stick, gamma moves by only 1/√M of itself, so it is drawn with the stick integrated out.
    shared.gamma = _slice(_GAMMA, shared.gamma, _SMALLEST, math.inf, priors.gamma, 0.0, 0.0, data, state, rng)
    _draw_weights(components, state.order, shared.gamma, rng)

    shared.n_clusters = 0
    for m in range(len(components)):
        component = components[m]
        n, cases = component.n, component.cases
        shared.n_clusters += n > 0
        component.cx = _draw_centre(component.sum_x, n, shared.omega_x, data.lo, data.hi, rng)
        component.cy = _draw_centre(component.sum_y, n, shared.omega_y, data.lo, data.hi, rng)
        if data.temporal:
            component.theta = rng.beta(priors.theta[0] + n - cases, priors.theta[1] + cases)
            if cases == 0:
                component.ct = data.hi - (data.hi - data.lo) * rng.random()
            else:
                least, flat = max(data.lo, _SMALLEST), (1.0, 0.0)
                component.ct = _slice(
                    _CT, component.ct, least, data.hi, flat, cases, component.sum_t, data, state, rng
                )

    n, squares_x, squares_y = float(len(state.z)), 0.0, 0.0
    for i in range(len(state.z)):
        squares_x += (data.x[i] - components[state.z[i]].cx) ** 2
        squares_y += (data.y[i] - components[state.z[i]].cy) ** 2
    if shared.omega_x < math.inf:
        shared.omega_x = _slice(
            _OMEGA, shared.omega_x, data.least_omega_x, math.inf, priors.omega, n, squares_x, data, state, rng
        )
    if shared.omega_y < math.inf:
        shared.omega_y = _slice(
            _OMEGA, shared.omega_y, data.least_omega_y, math.inf, priors.omega, n, squares_y, data, state, rng
        )
    if data.temporal:
        shared.phi = _slice(_PHI, shared.phi, _SMALLEST, math.inf, priors.phi, 0.0, 0.0, data, state, rng)


@subroutine
def swap_neighbours(components: np.ndarray, order: Ints, gamma: float, rng: np.random.Generator) -> None:
    """Metropolis swaps along the stick, which favours large clusters early, under `mixture.log_allocation`."""
    later = 0.0
    for place in range(len(order) - 2, -1, -1):
        first, second = components[order[place]].n, components[order[place + 1]].n
        ratio = (gamma + later + second) / (gamma + later + first)
        if place == len(order) - 2:  # the last component takes what is left of the stick
            gain = math.lgamma(1 + second) - math.lgamma(gamma + second)
            ratio = math.exp(gain - math.lgamma(1 + first) + math.lgamma(gamma + first))
        if rng.random() < ratio:
            order[place], order[place + 1] = order[place + 1], order[place]
        later += components[order[place + 1]].n


@subroutine
def _draw_weights(components: np.ndarray, order: Ints, gamma: float, rng: np.random.Generator) -> None:
    later, log_rest = 0.0, 0.0
    for m in order:
        later += components[m].n
    for m in order[:-1]:
        later -= components[m].n
        log_u, log_not_u = _draw_log_beta(1 + components[m].n, gamma + later, rng)
        components[m].log_weight = log_rest + log_u
        log_rest += log_not_u
    components[order[-1]].log_weight = log_rest


@subroutine
def _draw_log_beta(a: float, b: float, rng: np.random.Generator) -> tuple[float, float]:
    """log U and log(1 − U) for U ~ Beta(a, b), even when U would round to 0 or 1."""
    if a == 1:  # an empty component: 1 − U is a uniform to the power 1/b
        log_not_u = -rng.standard_exponential() / b
        return math.log(-math.expm1(log_not_u)), log_not_u
    log_a, log_b = _draw_log_gamma(a, rng), _draw_log_gamma(b, rng)
    log_sum = max(log_a, log_b) + math.log1p(math.exp(-abs(log_a - log_b)))
    return log_a - log_sum, log_b - log_sum


@subroutine
def _draw_log_gamma(shape: float, rng: np.random.Generator) -> float:
    # Gamma(shape) is Gamma(shape + 1) · U^(1/shape).
    small = shape < 1
    return math.log(rng.standard_gamma(shape + small)) - (
        rng.standard_exponential() / shape if small else 0.0
    )


@subroutine
def _draw_centre(
    sum_: float, n: float, omega: float, lo: float, hi: float, rng: np.random.Generator
) -> float:
    """A normal around the members' mean, truncated to [lo, hi], by rejection."""
    if n == 0 or omega == math.inf:
        return lo + (hi - lo) * rng.random()
    mean, sd = sum_ / n, omega / math.sqrt(n)
    nearest = min(max(mean, lo), hi)
    gap = abs(mean - nearest) / sd
    while True:
        if hi - lo < sd:  # a uniform proposal
            centre = lo + (hi - lo) * rng.random()
            excess = (((centre - mean) / sd) ** 2 - gap**2) / 2
        elif gap > 1:  # an exponential one, for a tail
            depth = rng.standard_exponential() / gap
            centre, excess = nearest + math.copysign(depth * sd, nearest - mean), depth**2 / 2
        else:
            centre, excess = mean + sd * rng.standard_normal(), 0.0
        if lo <= centre <= hi and rng.standard_exponential() >= excess:
            return centre


@subroutine
def _log_likelihood(kind: int, value: float, count: float, total: float, data: Data, state: Mixture) -> float:
    """The terms that involve one parameter. `count` and `total` are the tallies that omega and ct need."""
    if kind == _GAMMA:
        return mixture.log_allocation(state.components, state.order, value)
    if kind == _OMEGA:
        return -count * math.log(value) - total / (2 * value**2)
    if kind == _CT:
        return mixture.time_log_likelihood(count, total, value, state.shared[0].phi)
    result = time_constant(data.times, data.cases_at, value)
    for m in range(len(state.components)):
        component = state.components[m]
        if component.cases > 0:
            result += mixture.time_log_likelihood(component.cases, component.sum_t, component.ct, value)
    return result


@subroutine
def _slice(
    kind: int,
    value: float,
    least: float,
    most: float,
    prior: tuple[float, float],
    count: float,
    total: float,
    data: Data,
    state: Mixture,
    rng: np.random.Generator,
) -> float:
    """A slice step on the log scale, by shrinkage, for a parameter with a truncated gamma prior."""
    shape, rate = prior
    start = math.log(value)
    level = shape * start - rate * value + _log_likelihood(kind, value, count, total, data, state)
    level -= rng.standard_exponential()
    width = _WIDTH * min(2 / math.sqrt(count + 1), 1.0)
    left = start - width * rng.random()
    left, right = max(left, math.log(least)), min(left + width, math.log(most))
    while right - left > 1e-12:
        u = left + (right - left) * rng.random()
        trial = math.exp(u)
        if shape * u - rate * trial + _log_likelihood(kind, trial, count, total, data, state) >= level:
            return trial
        left, right = (u, right) if u < start else (left, u)
    return value

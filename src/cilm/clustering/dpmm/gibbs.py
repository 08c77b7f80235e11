"""The blocked Gibbs sampler for the mixture: one iteration, and the conditional draws of the parameters."""

import math

import numpy as np

from cilm.clustering.dpmm import mixture
from cilm.clustering.dpmm.memberships import draw_memberships
from cilm.clustering.dpmm.mixture import Data, Mixture, Priors, tally, time_constant
from cilm.clustering.dpmm.reflections import reflect_parameters
from cilm.clustering.dpmm.split_merge import split_or_merge
from cilm.runtime.arrays import Bools, Ints
from cilm.runtime.compiled import compiled, subroutine

# The kinds of parameter whose conditional has no standard form, and which take a slice step.
_GAMMA, _OMEGA, _PHI, _CT = range(4)
_WIDTH = 3.0  # of a slice's first interval on the log scale, before it narrows with the data
_SMALLEST = 1e-100  # gamma, phi and ct stay above this, which keeps their logarithms finite
_POSITIVE = (_SMALLEST, math.inf)
_UNIFORM = (1.0, 0.0)  # the gamma prior that is flat
_NO_TALLIES = (0.0, 0.0)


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
    """Run one iteration for each record of `trace`, and fill it with the shared parameters.

    Each iteration moves the memberships. Those marked `fresh` then make `attempts` to split or merge, and draw
    all the parameters from their conditionals. The rest reflect the parameters.
    """
    n = len(state.z)
    uniforms = np.empty(n)
    shared = state.shared[0]
    for iteration in range(len(trace)):
        for i in range(n):
            uniforms[i] = rng.random()
        shared.log_density = draw_memberships(data, state, uniforms, True)
        tally(data, state.z, state.components)
        if fresh[iteration]:
            if n > 1:
                for _ in range(attempts):
                    split_or_merge(data, priors, state, rng)
            draw_parameters(data, priors, state, rng)
        else:
            reflect_parameters(data, priors, state, rng)
        trace[iteration] = state.shared[0]


@compiled
def draw_parameters(data: Data, priors: Priors, state: Mixture, rng: np.random.Generator) -> None:
    """Update everything but the memberships, whose tallies must be up to date."""
    shared = state.shared[0]
    swap_neighbours(state.components, state.order, shared.gamma, rng)
    # Given the stick, gamma moves by only 1/√M of itself, so it is drawn with the stick integrated out.
    shared.gamma = _slice_step(_GAMMA, shared.gamma, _POSITIVE, priors.gamma, _NO_TALLIES, data, state, rng)
    _draw_weights(state.components, state.order, shared.gamma, rng)
    _draw_components(data, priors, state, rng)
    _draw_omegas(data, priors, state, rng)
    if data.temporal:
        shared.phi = _slice_step(_PHI, shared.phi, _POSITIVE, priors.phi, _NO_TALLIES, data, state, rng)


@subroutine
def _draw_components(data: Data, priors: Priors, state: Mixture, rng: np.random.Generator) -> None:
    """Draw each component's centre, theta and ct, and count the components that have members."""
    shared = state.shared[0]
    shared.n_clusters = 0
    for m in range(len(state.components)):
        component = state.components[m]
        n, cases = component.n, component.cases
        if n > 0:
            shared.n_clusters += 1
        component.cx = _draw_centre(component.sum_x, n, shared.omega_x, data.lo, data.hi, rng)
        component.cy = _draw_centre(component.sum_y, n, shared.omega_y, data.lo, data.hi, rng)
        if not data.temporal:
            continue
        component.theta = rng.beta(priors.theta[0] + n - cases, priors.theta[1] + cases)
        if cases == 0:
            component.ct = mixture.draw_ct_from_prior(data, rng)
        else:
            bounds = (max(data.lo, _SMALLEST), data.hi)
            tallies = (cases, component.sum_t)
            component.ct = _slice_step(_CT, component.ct, bounds, _UNIFORM, tallies, data, state, rng)


@subroutine
def _draw_omegas(data: Data, priors: Priors, state: Mixture, rng: np.random.Generator) -> None:
    """Draw the clusters' standard deviation on each axis that varies."""
    components, shared = state.components, state.shared[0]
    n = float(len(state.z))
    squares_x = squares_y = 0.0
    for i in range(len(state.z)):
        squares_x += (data.x[i] - components[state.z[i]].cx) ** 2
        squares_y += (data.y[i] - components[state.z[i]].cy) ** 2
    if shared.omega_x < math.inf:
        bounds = (data.least_omega_x, math.inf)
        shared.omega_x = _slice_step(
            _OMEGA, shared.omega_x, bounds, priors.omega, (n, squares_x), data, state, rng
        )
    if shared.omega_y < math.inf:
        bounds = (data.least_omega_y, math.inf)
        shared.omega_y = _slice_step(
            _OMEGA, shared.omega_y, bounds, priors.omega, (n, squares_y), data, state, rng
        )


@subroutine
def swap_neighbours(components: np.ndarray, order: Ints, gamma: float, rng: np.random.Generator) -> None:
    """Propose to swap each two neighbours along the stick, whose prior favours having large clusters early.

    Each is a Metropolis step on `mixture.log_allocation`, of which only one factor changes.
    """
    n_later = 0.0  # the members of the components beyond the two
    for place in range(len(order) - 2, -1, -1):
        n_first = components[order[place]].n
        n_second = components[order[place + 1]].n
        ratio = (gamma + n_later + n_second) / (gamma + n_later + n_first)
        if place == len(order) - 2:  # the last component takes what is left of the stick
            gain = math.lgamma(1 + n_second) - math.lgamma(gamma + n_second)
            ratio = math.exp(gain - math.lgamma(1 + n_first) + math.lgamma(gamma + n_first))
        if rng.random() < ratio:
            order[place], order[place + 1] = order[place + 1], order[place]
        n_later += components[order[place + 1]].n


@subroutine
def _draw_weights(components: np.ndarray, order: Ints, gamma: float, rng: np.random.Generator) -> None:
    """Break the stick. Component m takes the share U ~ Beta(1 + n_m, gamma + Σ_{l>m} n_l) of what is left."""
    n_later = 0.0
    for m in order:
        n_later += components[m].n
    log_left = 0.0
    for m in order[:-1]:
        n_later -= components[m].n
        log_u, log_not_u = _draw_log_beta(1 + components[m].n, gamma + n_later, rng)
        components[m].log_weight = log_left + log_u
        log_left += log_not_u
    components[order[-1]].log_weight = log_left


@subroutine
def _draw_log_beta(a: float, b: float, rng: np.random.Generator) -> tuple[float, float]:
    """Draw log U and log(1 − U) for U ~ Beta(a, b), even when U would round to 0 or 1."""
    if a == 1:  # an empty component: 1 − U is a uniform to the power 1/b
        log_not_u = -rng.standard_exponential() / b
        return math.log(-math.expm1(log_not_u)), log_not_u
    log_a, log_b = _draw_log_gamma(a, rng), _draw_log_gamma(b, rng)
    log_sum = max(log_a, log_b) + math.log1p(math.exp(-abs(log_a - log_b)))
    return log_a - log_sum, log_b - log_sum


@subroutine
def _draw_log_gamma(shape: float, rng: np.random.Generator) -> float:
    """Draw the logarithm of a gamma variate with rate 1, even when the variate would round to 0."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    # Gamma(shape) is Gamma(shape + 1) · U^(1/shape).
    return math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape


@subroutine
def _draw_centre(
    total: float, n: float, omega: float, lo: float, hi: float, rng: np.random.Generator
) -> float:
    """Draw one coordinate of a centre, given the total of its n members' coordinates.

    Its conditional is a normal around their mean, truncated to [lo, hi], and is sampled by rejection.
    """
    if n == 0 or omega == math.inf:
        return lo + (hi - lo) * rng.random()
    mean = total / n
    sd = omega / math.sqrt(n)
    nearest = min(max(mean, lo), hi)
    gap = abs(mean - nearest) / sd  # how far the mean lies outside the range
    while True:
        # A proposal is accepted with probability exp(−excess).
        if hi - lo < sd:  # a uniform proposal, for a narrow range
            centre = lo + (hi - lo) * rng.random()
            excess = (((centre - mean) / sd) ** 2 - gap**2) / 2
        elif gap > 1:  # an exponential one, for a tail
            depth = rng.standard_exponential() / gap
            centre = nearest + math.copysign(depth * sd, nearest - mean)
            excess = depth**2 / 2
        else:
            centre = mean + sd * rng.standard_normal()
            excess = 0.0
        if lo <= centre <= hi and rng.standard_exponential() >= excess:
            return centre


@subroutine
def _log_likelihood(
    kind: int, value: float, tallies: tuple[float, float], data: Data, state: Mixture
) -> float:
    """Give the terms of the log-likelihood that involve one parameter, at some value of it."""
    count, total = tallies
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
def _slice_step(
    kind: int,
    value: float,
    bounds: tuple[float, float],
    prior: tuple[float, float],
    tallies: tuple[float, float],
    data: Data,
    state: Mixture,
    rng: np.random.Generator,
) -> float:
    """Give a parameter's next value, by slice sampling on the log scale, with shrinkage and no stepping out.

    Its prior is a gamma (shape, rate), truncated to `bounds`. For an omega, `tallies` are the number of individuals
    and their sum of squares. For a ct, they are the number of its component's cases and the sum of their times.
    """
    shape, rate = prior
    start = math.log(value)
    level = shape * start - rate * value + _log_likelihood(kind, value, tallies, data, state)
    level -= rng.standard_exponential()
    width = _WIDTH * min(2 / math.sqrt(tallies[0] + 1), 1.0)
    left = start - width * rng.random()
    right = min(left + width, math.log(bounds[1]))
    left = max(left, math.log(bounds[0]))
    while right - left > 1e-12:
        log_trial = left + (right - left) * rng.random()
        trial = math.exp(log_trial)
        if shape * log_trial - rate * trial + _log_likelihood(kind, trial, tallies, data, state) >= level:
            return trial
        if log_trial < start:
            left = log_trial
        else:
            right = log_trial
    return value

"""The Gibbs step for memberships, which is most of the sampler's work.

Individuals are taken in blocks. Every inner loop runs over the individuals of a block, so that it vectorises.
"""

import math

import numpy as np

from cilm.calculus.vector_math import log
from cilm.clustering.dpmm.mixture import Data, Mixture, time_constant, time_terms
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine

_BLOCK = 128  # individuals whose probabilities stay in the fastest cache
# The power series of 2^x, from its highest term down.
_SERIES = tuple(np.float32(math.log(2) ** k / math.factorial(k)) for k in range(7, -1, -1))


@subroutine(inline=True)
def relative_mass(x: float) -> np.float32:
    """Give exp(x) for x ≤ 0, to within 1e-7. Single precision makes the whole sampler much faster."""
    power = np.float32(x * (1 / math.log(2)))
    power = power if power > np.float32(-100) else np.float32(-100)
    whole = np.floor(power + np.float32(0.5))
    series = np.float32(0)
    for coefficient in _SERIES:
        series = series * (power - whole) + coefficient
    two_to_the_whole = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return series * two_to_the_whole


@compiled
def draw_memberships(data: Data, state: Mixture, uniforms: Floats, opposite: bool) -> float:
    """Draw every z by inversion, from one uniform each. Returns the mixture's log-likelihood, up to a constant.

    With `opposite`, the uniform instead picks a quantile within the individual's present component, and that is
    moved round by a half. This keeps the conditional distribution, and changes z as often as it can be changed.
    """
    shared = state.shared[0]
    n, n_components = len(state.z), len(state.components)
    terms = _terms_of_time(data, state)
    log_likelihood = time_constant(data.times, data.cases_at, shared.phi)
    for omega in (shared.omega_x, shared.omega_y):
        if omega < math.inf:
            log_likelihood -= n * math.log(omega)

    # These have a column for each individual of a block.
    log_masses = np.empty((n_components, _BLOCK))
    highest = np.empty(_BLOCK)
    cumulative = np.empty((n_components, _BLOCK), np.float32)  # of the masses, relative to the highest
    total = np.empty(_BLOCK, np.float32)
    quantile = np.empty(_BLOCK)
    target = np.empty(_BLOCK, np.float32)
    label = np.empty(_BLOCK, np.float32)
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        z = state.z[start:]
        uniform = uniforms[start:]
        _fill_log_masses(data, state, terms, start, size, log_masses, highest)
        for i in range(size):
            total[i] = 0.0
            label[i] = 0.0
            quantile[i] = uniform[i]
        for m in range(n_components):
            for i in range(size):
                total[i] += relative_mass(log_masses[m, i] - highest[i])
                cumulative[m, i] = total[i]
        if opposite:
            for i in range(size):
                below = cumulative[z[i] - 1, i] if z[i] else np.float32(0)
                present = (below + uniform[i] * (cumulative[z[i], i] - below)) / total[i]
                quantile[i] = present + 0.5 if present < 0.5 else present - 0.5
        for i in range(size):
            # Rounding must not carry the target to either end, where components may have no mass.
            target[i] = min(max(quantile[i], 1e-9), 1 - 2.0**-23) * total[i]
            highest[i] += log(np.float64(total[i]))  # which makes it the individual's log-likelihood
        for m in range(n_components - 1):
            for i in range(size):
                label[i] += np.float32(cumulative[m, i] <= target[i])
        for i in range(size):
            z[i] = label[i]
            log_likelihood += highest[i]
    return log_likelihood


@subroutine(inline=True)
def _terms_of_time(data: Data, state: Mixture) -> tuple[Floats, Floats, Floats]:
    """Give three arrays by component, from which log(weight · P(t)) follows, up to a term in t alone.

    It is the first for the never infected, and for a case it is the second plus t times the third.
    """
    n_components = len(state.components)
    if_never = np.empty(n_components)
    if_case = np.zeros(n_components)
    per_step = np.zeros(n_components)
    for m in range(n_components):
        component = state.components[m]
        if_never[m] = component.log_weight
        if data.temporal:
            intercept, per_step[m] = time_terms(component.ct, state.shared[0].phi)
            if_never[m] += math.log(component.theta)
            if_case[m] = component.log_weight + math.log1p(-component.theta) + intercept
    return if_never, if_case, per_step


@subroutine(inline=True)
def _fill_log_masses(
    data: Data,
    state: Mixture,
    terms: tuple[Floats, Floats, Floats],
    start: int,
    size: int,
    log_masses: Floats,
    highest: Floats,
) -> None:
    """Write log(weight · density) for each component and each individual of a block, and each one's highest."""
    shared = state.shared[0]
    scale_x, scale_y = 0.5 / shared.omega_x**2, 0.5 / shared.omega_y**2
    x, y, t = data.x[start:], data.y[start:], data.t[start:]
    for i in range(size):
        highest[i] = -math.inf
    for m in range(len(state.components)):
        cx, cy = state.components[m].cx, state.components[m].cy
        if_never, if_case, per_step = terms[0][m], terms[1][m], terms[2][m]
        for i in range(size):
            value = if_case + per_step * t[i] if t[i] > 0 else if_never
            value -= scale_x * (x[i] - cx) ** 2 + scale_y * (y[i] - cy) ** 2
            log_masses[m, i] = value
            highest[i] = value if value > highest[i] else highest[i]

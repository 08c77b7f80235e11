"""The Gibbs step for memberships, which is most of the sampler's work."""

import math

import numpy as np

from cilm.calculus.vector_math import log
from cilm.clustering.dpmm.mixture import Data, Mixture, time_constant, time_terms
from cilm.runtime.arrays import Floats
from cilm.runtime.compiled import compiled, subroutine

_BLOCK = 128  # individuals whose probabilities stay in the fastest cache
_SERIES = tuple(np.float32(math.log(2) ** k / math.factorial(k)) for k in range(7, -1, -1))


@subroutine(inline=True)
def relative_mass(x: float) -> np.float32:
    """exp(x) for x ≤ 0, to within 1e-7. Single precision makes the whole sampler much faster."""
    power = np.float32(x * (1 / math.log(2)))
    power = power if power > np.float32(-100) else np.float32(-100)
    whole = np.floor(power + np.float32(0.5))
    series = np.float32(0)
    for coefficient in _SERIES:
        series = series * (power - whole) + coefficient
    return series * np.int32((np.int32(whole) + 127) << 23).view(np.float32)


@compiled
def draw_memberships(data: Data, state: Mixture, uniforms: Floats, opposite: bool) -> float:
    """Draw every z, by inversion. Returns the mixture's log-likelihood, up to a constant.

    With `opposite`, the present quantile is moved round by a half, so that z changes as often as it can.
    """
    components, shared = state.components, state.shared[0]
    n, n_components = len(state.z), len(components)
    never, case, slope = np.empty(n_components), np.zeros(n_components), np.zeros(n_components)
    for m in range(n_components):
        component = components[m]
        never[m] = component.log_weight
        if data.temporal:
            a, slope[m] = time_terms(component.ct, shared.phi)
            never[m] += math.log(component.theta)
            case[m] = component.log_weight + math.log1p(-component.theta) + a
    total = time_constant(data.times, data.cases_at, shared.phi)
    for omega in (shared.omega_x, shared.omega_y):
        if omega < math.inf:
            total -= n * math.log(omega)

    # Every inner loop runs over individuals, so that it vectorises.
    scale_x, scale_y = 0.5 / shared.omega_x**2, 0.5 / shared.omega_y**2
    table, top = np.empty((n_components, _BLOCK)), np.empty(_BLOCK)
    cumulative = np.empty((n_components, _BLOCK), np.float32)
    mass, target = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    label, quantile = np.empty(_BLOCK, np.float32), np.empty(_BLOCK)
    for start in range(0, n, _BLOCK):
        x, y, t = data.x[start:], data.y[start:], data.t[start:]
        z, uniform, size = state.z[start:], uniforms[start:], min(_BLOCK, n - start)
        for i in range(size):
            top[i], mass[i], label[i] = -math.inf, 0.0, 0.0
        for m in range(n_components):
            cx, cy = components[m].cx, components[m].cy
            if_never, if_case, per_step = never[m], case[m], slope[m]
            for i in range(size):
                value = if_case + per_step * t[i] if t[i] > 0 else if_never
                value -= scale_x * (x[i] - cx) ** 2 + scale_y * (y[i] - cy) ** 2
                table[m, i] = value
                top[i] = value if value > top[i] else top[i]
        for m in range(n_components):
            for i in range(size):
                mass[i] += relative_mass(table[m, i] - top[i])
                cumulative[m, i] = mass[i]
        for i in range(size):
            quantile[i] = uniform[i]
        for i in range(size if opposite else 0):
            below = cumulative[z[i] - 1, i] if z[i] else np.float32(0)
            present = (below + uniform[i] * (cumulative[z[i], i] - below)) / mass[i]
            quantile[i] = present + 0.5 if present < 0.5 else present - 0.5
        for i in range(size):
            # Rounding must not carry the target to either end, where components may have no mass.
            target[i] = min(max(quantile[i], 1e-9), 1 - 2.0**-23) * mass[i]
            top[i] += log(np.float64(mass[i]))
        for m in range(n_components - 1):
            for i in range(size):
                label[i] += np.float32(cumulative[m, i] <= target[i])
        for i in range(size):
            z[i] = label[i]
            total += top[i]
    return total

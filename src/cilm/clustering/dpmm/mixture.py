"""The mixture model: its data, priors and state, and the densities that the sampler's moves share."""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine

SPATIAL_RANGE = 30.0
_STRAIGHT = 1e-3  # the widest that a line can be, as a share of its length

COMPONENT = np.dtype(
    [(name, float) for name in ("cx", "cy", "ct", "theta", "log_weight")]
    # Tallies of its members:
    + [(name, float) for name in ("n", "sum_x", "sum_y", "sum_xx", "sum_yy", "cases", "sum_t")]
)
SHARED = np.dtype(
    [(name, float) for name in ("gamma", "omega_x", "omega_y", "phi", "n_clusters", "log_density")]
)


class Data(NamedTuple):
    """Rescaled positions, and times that are 0 for the never infected."""

    x: Floats
    y: Floats
    t: Floats
    times: Floats
    """The distinct positive values of t."""
    cases_at: Floats
    """How often each of them occurs."""
    temporal: bool
    lo: float
    hi: float
    least_omega_x: float
    """Where the prior of omega_x is cut off. Infinite for an axis that does not vary, which drops out."""
    least_omega_y: float


class Priors(NamedTuple):
    gamma: tuple[float, float]
    omega: tuple[float, float]
    phi: tuple[float, float]
    theta: tuple[float, float]


class Mixture(NamedTuple):
    z: Ints
    """Each individual's component."""
    components: np.ndarray
    """M records of `COMPONENT`."""
    order: Ints
    """The components in the order that they break the stick. Swaps change this, and so no label."""
    shared: np.ndarray
    """One record of `SHARED`."""


def times_since_first(infected: Floats, until: int | None) -> Floats:
    """t_n: steps with the first infection as 1, and 0 for those not infected by `until`."""
    seen = infected <= (math.inf if until is None else until)
    return np.where(seen, infected - infected.min(where=seen, initial=math.inf) + 1, 0.0)


def rescale(positions: Floats, t: Floats) -> Data:
    """Put each axis on the range of the times. Times that are all equal give the spatial form."""
    temporal = bool(t.min() < t.max())
    lo, hi = (float(t.min()), float(t.max())) if temporal else (0.0, SPATIAL_RANGE)
    t = t if temporal else np.zeros_like(t)
    # A range within rounding error of zero would be stretched into structure.
    rounding = 1e-12 * np.abs(positions).max()
    (x, least_x), (y, least_y) = (_rescale_axis(axis, lo, hi, rounding) for axis in positions.T)
    # On a sloping line y only repeats x. Counted twice, it would cut the line into specks.
    if least_x < math.inf and min(np.abs(y - x).max(), np.abs(y + x - lo - hi).max()) < _STRAIGHT * (hi - lo):
        least_y = math.inf
    times, cases_at = np.unique(t[t > 0], return_counts=True)
    return Data(x, y, t, times, cases_at.astype(float), temporal, lo, hi, least_x, least_y)


def subset(data: Data, size: int, rng: np.random.Generator) -> Data:
    """A random sample, on the same scale."""
    chosen = rng.choice(len(data.x), size, replace=False)
    t = data.t[chosen]
    times, cases_at = np.unique(t[t > 0], return_counts=True)
    return data._replace(
        x=data.x[chosen], y=data.y[chosen], t=t, times=times, cases_at=cases_at.astype(float)
    )


def _rescale_axis(values: Floats, lo: float, hi: float, rounding: float) -> tuple[Floats, float]:
    span = np.ptp(values)
    if span <= rounding:
        return np.full(len(values), (lo + hi) / 2), math.inf
    unit = (values - values.min()) / span
    # With no more distinct values than components, as on a lattice, the likelihood grows without bound
    # as omega falls to 0. At half the spacing, a cluster gains nothing by hugging one row. The second
    # limit keeps apart a few sites that are each repeated many times.
    gaps = np.diff(np.sort(unit))
    spacing = min(float(np.median(gaps[gaps > rounding / span / len(unit)])), len(unit) ** -0.5)
    return lo + (hi - lo) * unit, (hi - lo) * max(spacing / 2, 1e-5)


@subroutine
def time_terms(ct: float, phi: float) -> tuple[float, float]:
    """(a, b) for which the zero-truncated negative binomial has log mass a + b·t + `time_constant`."""
    log_zero = -phi * math.log1p(ct / phi)
    return log_zero - math.log(-math.expm1(log_zero)), math.log(ct / (ct + phi))


@subroutine
def time_constant(times: Floats, cases_at: Floats, phi: float) -> float:
    """Σ log Γ(t + phi) − log Γ(phi) over the cases. Their log t! is left out."""
    total, at_zero = 0.0, math.lgamma(phi)
    for k in range(len(times)):
        total += cases_at[k] * (math.lgamma(times[k] + phi) - at_zero)
    return total


@subroutine
def time_log_likelihood(cases: float, sum_t: float, ct: float, phi: float) -> float:
    """The part of a component's log-likelihood that depends on ct."""
    a, b = time_terms(ct, phi)
    return cases * a + sum_t * b


@subroutine
def log_allocation(components: np.ndarray, order: Ints, gamma: float) -> float:
    """log P(z | gamma), with the stick integrated out.

    The product over m < M of gamma · B(1 + n_m, gamma + Σ_{l>m} n_l) telescopes.
    """
    later = components[order[-1]].n
    total, odds = math.lgamma(gamma + later), 1.0
    for place in range(len(order) - 2, -1, -1):
        n = components[order[place]].n
        later += n
        odds *= gamma / (gamma + later)
        if odds < 1e-100:
            total, odds = total + math.log(odds), 1.0
        if n > 1:
            total += math.lgamma(1 + n)
    return total + math.log(odds) - math.lgamma(gamma + later)


@subroutine
def clear(component: np.record) -> None:
    component.n = component.cases = component.sum_t = 0.0
    component.sum_x = component.sum_y = component.sum_xx = component.sum_yy = 0.0


@subroutine
def add_member(component: np.record, x: float, y: float, t: float) -> None:
    component.n += 1
    component.sum_x += x
    component.sum_y += y
    component.sum_xx += x * x
    component.sum_yy += y * y
    component.cases += t > 0
    component.sum_t += t


@subroutine
def add_all(component: np.record, other: np.record) -> None:
    component.n += other.n
    component.sum_x += other.sum_x
    component.sum_y += other.sum_y
    component.sum_xx += other.sum_xx
    component.sum_yy += other.sum_yy
    component.cases += other.cases
    component.sum_t += other.sum_t


@compiled
def tally(data: Data, z: Ints, components: np.ndarray) -> None:
    """Count each component's members afresh."""
    for m in range(len(components)):
        clear(components[m])
    for i in range(len(z)):
        add_member(components[z[i]], data.x[i], data.y[i], data.t[i])

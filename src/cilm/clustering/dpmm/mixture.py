"""The mixture model: its data, priors and state, and the densities that the sampler's moves share.

Individual i has a position (x, y) and a time t, which is 0 if it was never infected. Given its component z_i = m,

    x ~ Normal(cx_m, omega_x²)        y ~ Normal(cy_m, omega_y²)
    t = 0 with probability theta_m, and otherwise t ~ NegativeBinomial(mean ct_m, dispersion phi), given t > 0.

The weights of the M components come from breaking a stick, with concentration gamma. The centres cx, cy and ct
are uniform on [lo, hi]. The spatial form leaves t out.
"""

import math
from typing import NamedTuple

import numpy as np

from cilm.runtime.arrays import Floats, Ints
from cilm.runtime.compiled import compiled, subroutine

SPATIAL_RANGE = 30.0
"""The length to which each axis is rescaled in the spatial form, which has no range of times to match."""
_STRAIGHT = 1e-3  # the widest that a line can be, as a share of its length


def _record_of_floats(*names: str) -> np.dtype:
    """Make a type of record whose fields can be read as attributes, in Python as in compiled code."""
    return np.dtype((np.record, [(name, float) for name in names]))


COMPONENT = _record_of_floats(
    "cx",
    "cy",
    "ct",
    "theta",
    "log_weight",
    # The rest are tallies of its members.
    "n",
    "sum_x",
    "sum_y",
    "sum_xx",
    "sum_yy",
    "cases",  # how many have t > 0
    "sum_t",
)
"""One component's parameters, and the sufficient statistics of its members."""
SHARED = _record_of_floats("gamma", "omega_x", "omega_y", "phi", "n_clusters", "log_density")
"""The parameters that all components share, the number that have members, and the log-likelihood."""


class Data(NamedTuple):
    """Each individual's rescaled position, and its time, which is 0 for the never infected."""

    x: Floats
    y: Floats
    t: Floats
    times: Floats
    """The distinct positive values of t."""
    cases_at: Floats
    """How often each of them occurs."""
    temporal: bool
    """Whether the times are used."""
    lo: float
    """Where each axis starts, and so the priors of the centres."""
    hi: float
    """Where each axis ends."""
    least_omega_x: float
    """Where the prior of omega_x is cut off. Infinite for an axis that does not vary, which drops out."""
    least_omega_y: float


class Priors(NamedTuple):
    """The (shape, rate) of three gamma priors, and the (a, b) of theta's beta prior."""

    gamma: tuple[float, float]
    omega: tuple[float, float]
    phi: tuple[float, float]
    theta: tuple[float, float]


class Mixture(NamedTuple):
    """The state of a chain. The sampler changes these arrays in place."""

    z: Ints
    """Each individual's component."""
    components: np.ndarray
    """M records of `COMPONENT`."""
    order: Ints
    """The components in the order that they break the stick. Swaps change this, and so no label."""
    shared: np.ndarray
    """One record of `SHARED`."""


def times_since_first(infected: Floats, until: int | None) -> Floats:
    """Give each individual's t: its step, with the first infection as 1, or 0 if it was not infected by `until`."""
    seen = infected <= (math.inf if until is None else until)
    return np.where(seen, infected - infected.min(where=seen, initial=math.inf) + 1, 0.0)


def rescale(positions: Floats, t: Floats) -> Data:
    """Put each axis on the range of the times. Times that are all equal give the spatial form."""
    temporal = bool(t.min() < t.max())
    if temporal:
        lo, hi = float(t.min()), float(t.max())
    else:
        lo, hi = 0.0, SPATIAL_RANGE
        t = np.zeros_like(t)
    # A range within rounding error of zero would be stretched into structure.
    rounding = 1e-12 * np.abs(positions).max()
    x, least_x = _rescale_axis(positions[:, 0], lo, hi, rounding)
    y, least_y = _rescale_axis(positions[:, 1], lo, hi, rounding)
    # On a sloping line y only repeats x. Counted twice, it would cut the line into specks.
    off_diagonal = min(np.abs(y - x).max(), np.abs(y + x - lo - hi).max())
    if least_x < math.inf and off_diagonal < _STRAIGHT * (hi - lo):
        least_y = math.inf
    times, cases_at = _count_times(t)
    return Data(x, y, t, times, cases_at, temporal, lo, hi, least_omega_x=least_x, least_omega_y=least_y)


def subset(data: Data, size: int, rng: np.random.Generator) -> Data:
    """Draw a random sample of the individuals, on the same scale."""
    chosen = rng.choice(len(data.x), size, replace=False)
    t = data.t[chosen]
    times, cases_at = _count_times(t)
    return data._replace(x=data.x[chosen], y=data.y[chosen], t=t, times=times, cases_at=cases_at)


def _count_times(t: Floats) -> tuple[Floats, Floats]:
    times, cases_at = np.unique(t[t > 0], return_counts=True)
    return times, cases_at.astype(float)


def _rescale_axis(values: Floats, lo: float, hi: float, rounding: float) -> tuple[Floats, float]:
    """Stretch one coordinate over [lo, hi]. Also gives the least that its omega may be."""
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
def draw_ct_from_prior(data: Data, rng: np.random.Generator) -> float:
    """Draw from the uniform on (lo, hi]. It is never lo, which can be 0."""
    return data.hi - (data.hi - data.lo) * rng.random()


@subroutine
def time_terms(ct: float, phi: float) -> tuple[float, float]:
    """Give (a, b) for which the zero-truncated negative binomial has log mass a + b·t + `time_constant`."""
    log_zero = -phi * math.log1p(ct / phi)  # log P(t = 0), before truncation
    return log_zero - math.log(-math.expm1(log_zero)), math.log(ct / (ct + phi))


@subroutine
def time_constant(times: Floats, cases_at: Floats, phi: float) -> float:
    """Give Σ log Γ(t + phi) − log Γ(phi) over the cases. Their log t! is left out."""
    total = 0.0
    at_zero = math.lgamma(phi)
    for k in range(len(times)):
        total += cases_at[k] * (math.lgamma(times[k] + phi) - at_zero)
    return total


@subroutine
def time_log_likelihood(cases: float, sum_t: float, ct: float, phi: float) -> float:
    """Give the part of a component's log-likelihood that depends on ct."""
    a, b = time_terms(ct, phi)
    return cases * a + sum_t * b


@subroutine
def log_allocation(components: np.ndarray, order: Ints, gamma: float) -> float:
    """Give log P(z | gamma), with the stick integrated out.

    The product over m < M of gamma · B(1 + n_m, gamma + Σ_{l>m} n_l) telescopes.
    """
    n_from_here = components[order[-1]].n
    # The result is total + log(product), which saves a logarithm for each component.
    total = math.lgamma(gamma + n_from_here)
    product = 1.0
    for place in range(len(order) - 2, -1, -1):
        n = components[order[place]].n
        n_from_here += n
        product *= gamma / (gamma + n_from_here)
        if product < 1e-100:
            total += math.log(product)
            product = 1.0
        if n > 1:
            total += math.lgamma(1 + n)
    return total + math.log(product) - math.lgamma(gamma + n_from_here)


@subroutine
def clear(component: np.record) -> None:
    """Set a component's tallies to those of no members."""
    component.n = component.cases = component.sum_t = 0.0
    component.sum_x = component.sum_y = component.sum_xx = component.sum_yy = 0.0


@subroutine
def add_member(component: np.record, x: float, y: float, t: float) -> None:
    """Count one individual in a component's tallies."""
    component.n += 1
    component.sum_x += x
    component.sum_y += y
    component.sum_xx += x * x
    component.sum_yy += y * y
    component.cases += t > 0
    component.sum_t += t


@subroutine
def add_all(component: np.record, other: np.record) -> None:
    """Count all of another component's members in a component's tallies."""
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

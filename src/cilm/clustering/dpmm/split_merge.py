"""A Metropolis–Hastings move that splits one cluster in two, or merges two into one.

Gibbs steps move one individual at a time, so two components that share a cluster of n members take
some n iterations to become one. This move proposes a split by sequential allocation. The stick and the
components' centres and thetas are integrated out, so they must all be drawn afresh before they are next
used. New values of ct are proposed, each omega is scaled with the clusters' spread on its axis, and now
and then phi rises with a split and falls with a merge.
"""

import math

import numpy as np

from cilm.clustering.dpmm import mixture
from cilm.clustering.dpmm.mixture import Data, Mixture, Priors, add_all, add_member, clear, time_constant
from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import subroutine

_WITH_PHI = 0.25  # the share of proposals that move phi
_PHI_STEP = 3.0  # the most by which such a proposal moves log phi
_FROM_PRIOR = 0.2  # the share of proposals of ct that come from its prior
_MOST_CANDIDATES = 12  # of whom the nearest becomes the second of a pair


@subroutine
def split_or_merge(data: Data, priors: Priors, state: Mixture, rng: np.random.Generator) -> bool:
    """Pick two individuals, and propose to part them if they are together, or else to unite them.

    Individual i stays in component a, and j leaves for component b or comes from it. Returns whether it was accepted.
    """
    z, components, order, shared = state.z, state.components, state.order, state.shared[0]
    i, j = _pick_pair(data, rng)
    split = z[i] == z[j]
    a = z[i]
    if split:
        b, rank = _draw_empty(components, order, rng)
        if b < 0:
            return False
    else:
        b = z[j]
        rank = _rank_if_empty(components, order, b)
    log_chance_of_b = -rank * math.log(2.0)  # that a split would choose it
    size = int(components[a].n + components[b].n)
    # Half the proposals expect sides narrower than the whole. The rest can undo a needless split.
    narrowing = min(0.5 + rng.random(), 1.0)
    phi = shared.phi
    if data.temporal and rng.random() < _WITH_PHI:
        phi *= math.exp((_PHI_STEP if split else -_PHI_STEP) * rng.random())

    proposed = components.copy()
    if split:
        members = _shuffled_members(z, i, j, size, rng)
        widths = narrowing * shared.omega_x, narrowing * shared.omega_y, phi
        log_chance_of_sides = _allocate(data, state, widths, members, proposed[a], proposed[b], split, rng)
        log_ratio = -log_chance_of_b - log_chance_of_sides
    else:
        members = np.empty(0, np.int64)  # they are listed below, if they are needed
        add_all(proposed[a], proposed[b])
        clear(proposed[b])
        log_ratio = log_chance_of_b

    for m in (a, b):
        _propose_ct(data, phi, proposed[m], rng)
        log_ratio += _log_time_evidence(data, priors, phi, proposed[m])
        log_ratio -= _log_time_evidence(data, priors, shared.phi, components[m])
    if phi != shared.phi:
        log_ratio += _log_phi_terms(data, priors, components, a, b, phi)
        log_ratio -= _log_phi_terms(data, priors, components, a, b, shared.phi)

    omega_x, log_ratio_x = _propose_omega(data, priors, state, proposed, True)
    omega_y, log_ratio_y = _propose_omega(data, priors, state, proposed, False)
    if omega_x < data.least_omega_x or omega_y < data.least_omega_y:
        return False
    log_ratio += log_ratio_x + log_ratio_y
    log_ratio += mixture.log_allocation(proposed, order, shared.gamma)
    log_ratio -= mixture.log_allocation(components, order, shared.gamma)

    # A merge's ratio still lacks the chance of the sides in the reverse split. That is costly, and can only lower
    # the ratio, so it is found only for a merge that has not failed already.
    log_uniform = -rng.standard_exponential()
    if not split and log_uniform < log_ratio:
        members = _shuffled_members(z, i, j, size, rng)
        widths = narrowing * omega_x, narrowing * omega_y, shared.phi
        sides = components[:2].copy()  # two records to work in
        log_ratio += _allocate(data, state, widths, members, sides[0], sides[1], split, rng)
    if not log_uniform < log_ratio:  # which also rejects NaN
        return False

    components[a], components[b] = proposed[a], proposed[b]
    shared.omega_x, shared.omega_y, shared.phi = omega_x, omega_y, phi
    for member in members:
        if member < 0:  # it is on j's side
            z[~member] = b if split else a
    return True


@subroutine
def _propose_omega(
    data: Data, priors: Priors, state: Mixture, proposed: np.ndarray, on_x: bool
) -> tuple[float, float]:
    """Scale one axis's omega as the clusters' spread changes. Gives it, and that axis's part of the log ratio.

    Its logarithm moves by a function of the two partitions alone, so the Jacobian is 1.
    """
    omega = state.shared[0].omega_x if on_x else state.shared[0].omega_y
    if omega == math.inf:  # the axis does not vary
        return omega, 0.0
    before = _squares(state.components, on_x)
    after = _squares(proposed, on_x)
    slack = 1e-4 * (data.hi - data.lo) ** 2  # for clusters with no spread
    scaled = omega * math.sqrt((after + slack) / (before + slack))
    log_ratio = _log_axis_evidence(data, priors, proposed, on_x, after, scaled)
    log_ratio -= _log_axis_evidence(data, priors, state.components, on_x, before, omega)
    return scaled, log_ratio


@subroutine
def _draw_empty(components: np.ndarray, order: Ints, rng: np.random.Generator) -> tuple[int, int]:
    """Draw the r-th empty component along the stick, with probability 2^−r. Gives it, or −1 if they run out, and r."""
    rank = 0
    for m in order:
        if components[m].n == 0:
            rank += 1
            if rng.random() < 0.5:
                return m, rank
    return -1, rank


@subroutine
def _rank_if_empty(components: np.ndarray, order: Ints, component: int) -> int:
    """Give the r with which `_draw_empty` would draw a component, once that had been emptied."""
    rank = 1
    for m in order:
        if m == component:
            break
        if components[m].n == 0:
            rank += 1
    return rank


@subroutine
def _pick_pair(data: Data, rng: np.random.Generator) -> tuple[int, int]:
    """Draw anyone, and the nearest of a few others. The choice ignores the state, so it cancels from the ratio."""
    n = len(data.x)
    i = int(rng.random() * n)
    j = 0
    nearest = math.inf
    for _ in range(1 + int(rng.random() * _MOST_CANDIDATES)):
        other = (i + 1 + int(rng.random() * (n - 1))) % n
        square = (data.x[i] - data.x[other]) ** 2 + (data.y[i] - data.y[other]) ** 2
        if square < nearest * (1 - 1e-9):  # rounding must not break a lattice's ties
            j = other
            nearest = square
    return i, j


@subroutine
def _shuffled_members(z: Ints, i: int, j: int, size: int, rng: np.random.Generator) -> Ints:
    """List i, j, and then the rest of their clusters in random order."""
    members = np.empty(size, np.int64)
    members[0], members[1] = i, j
    count = 2
    a, b = z[i], z[j]
    for k in range(len(z)):
        if (z[k] == a or z[k] == b) and k != i and k != j:
            place = 2 + int(rng.random() * (count - 1))
            members[count] = members[place]
            members[place] = k
            count += 1
    return members


@subroutine
def _allocate(
    data: Data,
    state: Mixture,
    widths: tuple[float, float, float],
    members: Ints,
    left: np.record,
    right: np.record,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """Allocate the members to two sides in turn, and return the log probability of doing it that way.

    The first goes left and the second right. With `draw` the rest go at random, and otherwise as z has them.
    `widths` holds the omegas and phi to judge by. The sides' tallies are rebuilt, and a member that goes right is
    replaced in `members` by its bitwise complement, which is negative.
    """
    clear(left)
    clear(right)
    left_component = state.z[members[0]]
    # The probability is exp(log_part) · product, which saves a logarithm for each member.
    log_part = 0.0
    product = 1.0
    for place in range(len(members)):
        k = members[place]
        x, y, t = data.x[k], data.y[k], data.t[k]
        goes_right = place == 1
        if place > 1:
            factor_left, exponent_left = _attraction(left, widths, data.temporal, x, y, t)
            factor_right, exponent_right = _attraction(right, widths, data.temporal, x, y, t)
            exponent = min(max(exponent_right - exponent_left, -30.0), 30.0)
            odds = factor_right / factor_left * math.exp(exponent)
            goes_right = (rng.random() * (1 + odds) < odds) if draw else (state.z[k] != left_component)
            product *= (odds if goes_right else 1.0) / (1 + odds)
            if product < 1e-200:
                log_part += math.log(product)
                product = 1.0
        add_member(right if goes_right else left, x, y, t)
        if goes_right:
            members[place] = ~k
    return log_part + math.log(product)


@subroutine(inline=True)
def _attraction(
    side: np.record, widths: tuple[float, float, float], temporal: bool, x: float, y: float, t: float
) -> tuple[float, float]:
    """Give a side's size times a rough predictive density of one individual, as factor · exp(exponent).

    It only shapes the proposal, so it need not be exact.
    """
    omega_x, omega_y, phi = widths
    shrink = side.n / (side.n + 1)
    square = ((x - side.sum_x / side.n) / omega_x) ** 2 + ((y - side.sum_y / side.n) / omega_y) ** 2
    factor = side.n * shrink
    exponent = -0.5 * shrink * square
    if temporal:
        factor *= (2 + (side.cases if t > 0 else side.n - side.cases)) / (4 + side.n)
    if t > 0:
        mean = (side.sum_t + 0.5 * t) / (side.cases + 0.5)
        exponent += t * math.log(mean) - (t + phi) * math.log(mean + phi)
    return factor, exponent


@subroutine
def _ct_guess(component: np.record, phi: float) -> tuple[float, float]:
    """Give the mean and sd of a normal near the posterior of log ct."""
    mean = component.sum_t / component.cases
    return math.log(mean), 1.2 * math.sqrt((1 / mean + 1 / phi) / component.cases)


@subroutine
def _propose_ct(data: Data, phi: float, component: np.record, rng: np.random.Generator) -> None:
    """Draw a component's ct from a mixture of its prior and a log-normal near its posterior."""
    if component.cases == 0 or rng.random() < _FROM_PRIOR:
        component.ct = mixture.draw_ct_from_prior(data, rng)
    else:
        centre, sd = _ct_guess(component, phi)
        component.ct = math.exp(centre + sd * rng.standard_normal())


@subroutine
def _squares(components: np.ndarray, on_x: bool) -> float:
    """Give the sum of squares about the clusters' means, on one axis."""
    total = 0.0
    for m in range(len(components)):
        c = components[m]
        if c.n > 1:
            total += c.sum_xx - c.sum_x**2 / c.n if on_x else c.sum_yy - c.sum_y**2 / c.n
    return max(total, 0.0)


@subroutine
def _log_axis_evidence(
    data: Data, priors: Priors, components: np.ndarray, on_x: bool, squares: float, omega: float
) -> float:
    """Give the joint log density of one coordinate and of log omega, with the centres integrated out."""
    shape, rate = priors.omega
    total = (shape - len(data.x)) * math.log(omega) - rate * omega - squares / (2 * omega**2)
    for m in range(len(components)):
        c = components[m]
        if c.n > 0:
            mean = (c.sum_x if on_x else c.sum_y) / c.n
            scale = omega * math.sqrt(2 / c.n)
            inside = (math.erf((data.hi - mean) / scale) - math.erf((data.lo - mean) / scale)) / 2
            total += math.log(inside * scale * math.sqrt(math.pi) / (data.hi - data.lo))
    return total


@subroutine
def _log_time_evidence(data: Data, priors: Priors, phi: float, component: np.record) -> float:
    """Give the log of the joint density of a component's times and ct, over the proposal density of ct.

    Its theta is integrated out.
    """
    if not data.temporal or component.n == 0:
        return 0.0
    a, b = priors.theta
    total = _log_beta(a + component.n - component.cases, b + component.cases) - _log_beta(a, b)
    if component.cases == 0:
        return total
    ct = component.ct
    if not data.lo < ct <= data.hi:
        return -math.inf
    centre, sd = _ct_guess(component, phi)
    guess = math.exp(-0.5 * ((math.log(ct) - centre) / sd) ** 2) / (ct * sd * math.sqrt(2 * math.pi))
    total += mixture.time_log_likelihood(component.cases, component.sum_t, ct, phi)
    return total - math.log(_FROM_PRIOR + (1 - _FROM_PRIOR) * guess * (data.hi - data.lo))


@subroutine
def _log_phi_terms(data: Data, priors: Priors, components: np.ndarray, a: int, b: int, phi: float) -> float:
    """Give the terms of the log density that depend on log phi, apart from the evidence of components a and b."""
    shape, rate = priors.phi
    total = shape * math.log(phi) - rate * phi + time_constant(data.times, data.cases_at, phi)
    for m in range(len(components)):
        c = components[m]
        if c.cases > 0 and m != a and m != b:
            total += mixture.time_log_likelihood(c.cases, c.sum_t, c.ct, phi)
    return total


@subroutine
def _log_beta(a: float, b: float) -> float:
    """Give the logarithm of the beta function."""
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)

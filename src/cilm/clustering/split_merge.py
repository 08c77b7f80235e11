"""A Metropolis–Hastings move that splits one cluster in two, or merges two into one.

Gibbs steps move one individual at a time, so two components that share a cluster of n members take
some n iterations to become one. This move follows the sequential allocation of Dahl's merge–split
sampler. The stick and the components' centres and thetas are integrated out, so they must all be
drawn afresh before they are next used. Only ct is proposed.
"""

import math

import numpy as np

from cilm.clustering.mixture import (
    COMPONENT,
    Data,
    Priors,
    State,
    add_member,
    clear,
    log_allocation,
    time_log_likelihood,
)
from cilm.runtime.arrays import Ints
from cilm.runtime.compiled import compiled

_FROM_PRIOR = 0.2  # the share of proposals of ct that come from its prior


@compiled
def split_or_merge(data: Data, priors: Priors, state: State, rng: np.random.Generator) -> bool:
    """Pick individuals i and j. Propose to part them if they are together, and else to unite them."""
    z, components, order, shared = state.z, state.components, state.order, state.shared[0]
    i, j = _pick_pair(data, rng)
    split = z[i] == z[j]
    a, b = z[i], z[j]
    # A split gives j the r-th empty component along the stick, with probability 2^−r.
    rank = 1
    if split:
        while rng.random() < 0.5:
            rank += 1
        b, empties = -1, 0
        for m in order:
            empties += components[m].n == 0
            if empties == rank and b < 0:
                b = m
        if b < 0:
            return False
    else:
        for m in order:
            if m == b:
                break
            rank += components[m].n == 0

    scratch = np.empty(3, COMPONENT)
    left, right, whole = scratch[0], scratch[1], scratch[2]
    scratch[0], scratch[1], scratch[2] = components[a], components[b], components[a]
    log_uniform = math.log(rng.random())
    members, log_proposal = np.empty(0, np.int64), 0.0
    if split:
        members = _shuffled_members(z, i, j, int(whole.n), rng)
        log_proposal = _allocate(data, shared, z, members, scratch, split, rng)
        _propose_ct(data, shared.phi, left, rng)
        _propose_ct(data, shared.phi, right, rng)
    else:
        whole.n, whole.cases = left.n + right.n, left.cases + right.cases
        whole.sum_x, whole.sum_y = left.sum_x + right.sum_x, left.sum_y + right.sum_y
        whole.sum_t = left.sum_t + right.sum_t
        _propose_ct(data, shared.phi, whole, rng)

    # The log odds of the split state against the merged one.
    odds = rank * math.log(2.0)
    for k in range(3):
        odds += (1 if k < 2 else -1) * _log_evidence(data, priors, shared, scratch[k])
    before = components[a].n, components[b].n
    components[a].n, components[b].n = left.n, right.n
    odds += log_allocation(components, order, shared.gamma)
    components[a].n, components[b].n = whole.n, 0.0
    odds -= log_allocation(components, order, shared.gamma)
    components[a].n, components[b].n = before

    if split:
        if not log_uniform < odds - log_proposal:
            return False
        components[a], components[b] = scratch[0], scratch[1]
        for k in range(len(members)):
            if members[k] < 0:
                z[~members[k]] = b
        return True
    if not log_uniform < -odds:  # the reverse split has probability at most 1, so most merges end here
        return False
    members = _shuffled_members(z, i, j, int(whole.n), rng)
    if not log_uniform < _allocate(data, shared, z, members, scratch, split, rng) - odds:
        return False
    components[a] = scratch[2]
    clear(components[b])
    for member in members:
        z[max(member, ~member)] = a
    return True


@compiled
def _pick_pair(data: Data, rng: np.random.Generator) -> tuple[int, int]:
    """Anyone, and the nearest of a few others. The choice does not depend on the state."""
    n = len(data.x)
    i, j, nearest = int(rng.random() * n), 0, math.inf
    for _ in range(1 + int(rng.random() * 12)):
        other = (i + 1 + int(rng.random() * (n - 1))) % n
        square = (data.x[i] - data.x[other]) ** 2 + (data.y[i] - data.y[other]) ** 2
        if square < nearest * (1 - 1e-9):  # rounding must not break a lattice's ties
            j, nearest = other, square
    return i, j


@compiled
def _shuffled_members(z: Ints, i: int, j: int, size: int, rng: np.random.Generator) -> Ints:
    """i, j, and then the rest of their clusters in random order."""
    members = np.empty(size, np.int64)
    members[0], members[1], count = i, j, 2
    a, b = z[i], z[j]
    for k in range(len(z)):
        if (z[k] == a or z[k] == b) and k != i and k != j:
            place = 2 + int(rng.random() * (count - 1))
            members[count] = members[place]
            members[place] = k
            count += 1
    return members


@compiled
def _allocate(
    data: Data,
    shared: np.record,
    z: Ints,
    members: Ints,
    sides: np.ndarray,
    draw: bool,
    rng: np.random.Generator,
) -> float:
    """Deal the members to two sides, at random or as z has them, and return the log probability.

    The sides' tallies are rebuilt. A member of the second side is marked by its bitwise complement.
    """
    clear(sides[0])
    clear(sides[1])
    first = z[members[0]]
    total, product = 0.0, 1.0
    for place in range(len(members)):
        k = members[place]
        x, y, t = data.x[k], data.y[k], data.t[k]
        second = place == 1
        if place > 1:
            factor_0, exponent_0 = _attraction(sides[0], shared, data.temporal, x, y, t)
            factor_1, exponent_1 = _attraction(sides[1], shared, data.temporal, x, y, t)
            odds = factor_1 / factor_0 * math.exp(min(max(exponent_1 - exponent_0, -30.0), 30.0))
            second = rng.random() * (1 + odds) < odds if draw else z[k] != first
            product *= (odds if second else 1.0) / (1 + odds)
            if product < 1e-200:
                total, product = total + math.log(product), 1.0
        add_member(sides[1 if second else 0], x, y, t)
        if second:
            members[place] = ~k
    return total + math.log(product)


@compiled(inline=True)
def _attraction(
    side: np.record, shared: np.record, temporal: bool, x: float, y: float, t: float
) -> tuple[float, float]:
    """Size times a rough predictive density, as factor · exp(exponent). It only shapes the proposal."""
    shrink = side.n / (side.n + 1)
    square = ((x - side.sum_x / side.n) / shared.omega_x) ** 2
    square += ((y - side.sum_y / side.n) / shared.omega_y) ** 2
    factor, exponent = side.n * shrink, -0.5 * shrink * square
    if temporal:
        factor *= (2 + (side.cases if t > 0 else side.n - side.cases)) / (4 + side.n)
    if t > 0:
        mean = (side.sum_t + 0.5 * t) / (side.cases + 0.5)
        exponent += t * math.log(mean) - (t + shared.phi) * math.log(mean + shared.phi)
    return factor, exponent


@compiled
def _ct_guess(component: np.record, phi: float) -> tuple[float, float]:
    """The mean and sd of a normal near the posterior of log ct."""
    mean = component.sum_t / component.cases
    return math.log(mean), 1.2 * math.sqrt((1 / mean + 1 / phi) / component.cases)


@compiled
def _propose_ct(data: Data, phi: float, component: np.record, rng: np.random.Generator) -> None:
    if component.cases == 0 or rng.random() < _FROM_PRIOR:
        component.ct = data.hi - (data.hi - data.lo) * rng.random()
    else:
        centre, sd = _ct_guess(component, phi)
        component.ct = math.exp(centre + sd * rng.standard_normal())


@compiled
def _log_evidence(data: Data, priors: Priors, shared: np.record, component: np.record) -> float:
    """Likelihood times prior, integrated over cx, cy and theta, over the proposal density of ct.

    Factors that are the same for every partition are left out.
    """
    n, width = component.n, data.hi - data.lo
    total = 0.0
    for sum_, omega in ((component.sum_x, shared.omega_x), (component.sum_y, shared.omega_y)):
        if omega < math.inf:
            mean, scale = sum_ / n, omega * math.sqrt(2 / n)
            inside = (math.erf((data.hi - mean) / scale) - math.erf((data.lo - mean) / scale)) / 2
            total += (mean / scale) ** 2 + math.log(inside * scale * math.sqrt(math.pi) / width)
    if data.temporal:
        a, b = priors.theta
        total += _log_beta(a + n - component.cases, b + component.cases) - _log_beta(a, b)
    if component.cases > 0:
        ct = component.ct
        if not data.lo < ct <= data.hi:
            return -math.inf
        centre, sd = _ct_guess(component, shared.phi)
        guess = math.exp(-0.5 * ((math.log(ct) - centre) / sd) ** 2) / (ct * sd * math.sqrt(2 * math.pi))
        total += time_log_likelihood(component.cases, component.sum_t, ct, shared.phi)
        total -= math.log(_FROM_PRIOR + (1 - _FROM_PRIOR) * guess * width)
    return total


@compiled
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)

"""The listed contacts, each of which multiplies the density by its rate.

That is level · S · T · K, times z for a far or recent contact, and times 1 − z for a blocked one. Where there are
decoys (`contacts/decoys.py`), the factor of a blocked contact or a decoy is the sum of both kinds' rates.
"""

import math

from cilm.calculus.row_formula import apply, differentiate
from cilm.calculus.vector_math import sum_of_logs
from cilm.likelihood.incremental.arrays.contacts import N_LISTS
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.weights import s_class_at, site_zone_at, t_class_at, zone_at
from cilm.runtime.arrays import Floats, as_int
from cilm.runtime.compiled import subroutine

_CHUNK = 256  # pairs, whose kernels are found together


@subroutine(allocates=False, inline=True)
def _kernel_at_pairs(state: State, first: int, n: int) -> None:
    distances, inputs = state.pairs.distance[first:], state.kernel.inputs
    for q in range(n):
        inputs[q] = distances[q]
    apply(state.kernel.compiled, n)


@subroutine(allocates=False, inline=True)
def _classes_of(setup: Setup, state: State, q: int) -> tuple[int, int, int]:
    """A contact's classes of T and of S, and the place of its z."""
    pairs = state.pairs
    source, target, step = as_int(pairs.source[q]), as_int(pairs.target[q]), as_int(pairs.step[q])
    t_class = t_class_at(setup, source, step)
    if pairs.is_blocked[q]:
        site = setup.individuals.site[target]
        return t_class, setup.sites.s_class[site], site_zone_at(setup, site, step)
    return t_class, s_class_at(setup, target, step), zone_at(setup, target, step)


@subroutine(allocates=False)
def weigh_listed(setup: Setup, state: State, start: int, end: int) -> None:
    """Fill in `pairs.weight` from `start` until before `end`. Those pairs' kernel must have been chosen."""
    pairs, values, kernels = state.pairs, state.values, state.kernel.outputs
    for first in range(start, end, _CHUNK):
        n = min(_CHUNK, end - first)
        _kernel_at_pairs(state, first, n)
        for q in range(n):
            t_class, s_class, zone = _classes_of(setup, state, first + q)
            share = 1 - values.zone[zone] if pairs.is_blocked[first + q] else values.zone[zone]
            weight = values.transmissibility[t_class] * values.susceptibility[s_class] * share
            pairs.weight[first + q] = weight * kernels[q]


@subroutine(allocates=False, inline=True)
def sum_listed(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Weigh one cluster's contacts in one epoch, and add the log weights of those that stand apart from any decoys.

    Those are counted by step, so that a move of the levels need not visit them. `sum_among_decoys` does the others.
    """
    pairs, factors = state.pairs, state.kernel.outputs
    for which in range(N_LISTS):
        start, end = pairs.starts[which, k, epoch], pairs.ends[which, k, epoch]
        weigh_listed(setup, state, start, end)
        for first in range(start, end, _CHUNK):
            n = 0
            for q in range(first, min(first + _CHUNK, end)):
                if pairs.decoy_rate[q] == 0:
                    factors[n] = pairs.weight[q]
                    state.cells.n_contacts[k, pairs.step[q]] += 1
                    n += 1
            pairs.log_rates[k] += sum_of_logs(factors[:n])


@subroutine(allocates=False, inline=True)
def sum_among_decoys(state: State, k: int, d_level: Floats) -> float:
    """Σ log(blocked rate + decoy rate) over one cluster's blocked contacts and decoys. It adds to `d_level`."""
    pairs, level, total = state.pairs, state.cells.level[k], 0.0
    if not pairs.has_decoys[0]:
        return total
    for which in range(N_LISTS):
        for q in range(pairs.starts[which, k, 0], pairs.ends[which, k, -1]):
            if pairs.decoy_rate[q] > 0:
                rate = level[pairs.step[q]] * pairs.weight[q] + pairs.decoy_rate[q]
                total += math.log(rate)
                d_level[pairs.step[q]] += pairs.weight[q] / rate
    return total


@subroutine(allocates=False, inline=True)
def differentiate_listed(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Pass derivatives back through both sums, to S, T, z and the kernel."""
    pairs = state.pairs
    for which in range(N_LISTS):
        end = pairs.ends[which, k, epoch]
        for first in range(pairs.starts[which, k, epoch], end, _CHUNK):
            n = min(_CHUNK, end - first)
            _kernel_at_pairs(state, first, n)
            for q in range(n):
                share = _differentiate_weights(setup, state, k, first + q)
                state.kernel.d_outputs[q] = share / state.kernel.outputs[q] if share else 0.0
            differentiate(state.kernel.compiled, n)


@subroutine(allocates=False, inline=True)
def _differentiate_weights(setup: Setup, state: State, k: int, q: int) -> float:
    """Pass one contact's derivative back to its S, T and z, and give its own rate's share of its factor.

    The derivative of the log factor for any term x of that rate is the share over x.
    """
    pairs, values, d_values = state.pairs, state.values, state.d_values
    share = 1.0
    if pairs.decoy_rate[q] > 0:
        rate = state.cells.level[k, pairs.step[q]] * pairs.weight[q]
        share = rate / (rate + pairs.decoy_rate[q])
    if share:
        t_class, s_class, zone = _classes_of(setup, state, q)
        d_values.transmissibility[t_class] += share / values.transmissibility[t_class]
        d_values.susceptibility[s_class] += share / values.susceptibility[s_class]
        z = values.zone[zone]
        d_values.zone[zone] += -share / (1 - z) if pairs.is_blocked[q] else share / z
    return share

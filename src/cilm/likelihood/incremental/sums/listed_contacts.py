"""The listed contacts, each of which multiplies the density by its rate.

That is level · S · T · K, times z for a far or recent contact, and times 1 − z for a blocked one.
"""

from cilm.calculus.row_formula import apply, differentiate
from cilm.calculus.vector_math import sum_of_logs
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
from cilm.likelihood.incremental.weights import s_class_at, site_zone_at, t_class_at, zone_at
from cilm.runtime.arrays import as_int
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


@subroutine(allocates=False, inline=True)
def sum_listed(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Add log(S · T · K) for one cluster's contacts in one epoch, and count them by step for the levels' sake."""
    pairs, rates = state.pairs, state.kernel.outputs
    for first in range(pairs.starts[k, epoch], pairs.ends[k, epoch], _CHUNK):
        n = min(_CHUNK, pairs.ends[k, epoch] - first)
        _kernel_at_pairs(state, first, n)
        for q in range(n):
            t_class, s_class, zone = _classes_of(setup, state, first + q)
            weight = state.values.transmissibility[t_class] * state.values.susceptibility[s_class]
            z = state.values.zone[zone]
            rates[q] *= weight * (1 - z if pairs.is_blocked[first + q] else z)
            state.cells.n_contacts[k, pairs.step[first + q]] += 1
        pairs.log_rates[k] += sum_of_logs(rates[:n])


@subroutine(allocates=False, inline=True)
def differentiate_listed(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Pass derivatives back through `sum_listed`. That of log x is 1 / x."""
    pairs, kernel, values, d_values = state.pairs, state.kernel, state.values, state.d_values
    for first in range(pairs.starts[k, epoch], pairs.ends[k, epoch], _CHUNK):
        n = min(_CHUNK, pairs.ends[k, epoch] - first)
        _kernel_at_pairs(state, first, n)
        for q in range(n):
            t_class, s_class, zone = _classes_of(setup, state, first + q)
            d_values.transmissibility[t_class] += 1 / values.transmissibility[t_class]
            d_values.susceptibility[s_class] += 1 / values.susceptibility[s_class]
            z = values.zone[zone]
            d_values.zone[zone] += -1 / (1 - z) if pairs.is_blocked[first + q] else 1 / z
            kernel.d_outputs[q] = 1 / kernel.outputs[q]
        differentiate(kernel.compiled, n)

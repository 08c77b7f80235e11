"""The far and recent contacts, each of which multiplies the density by its rate, level · S · T · K."""

from cilm.calculus.row_formula import apply, differentiate
from cilm.calculus.vector_math import sum_of_logs
from cilm.likelihood.incremental.active_set import slot_of
from cilm.likelihood.incremental.arrays.setup import Setup
from cilm.likelihood.incremental.arrays.state import State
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
def sum_listed(state: State, k: int, epoch: int) -> None:
    """Add log(S · T · K) for one cluster's contacts in one epoch, and count them by step for the levels' sake."""
    pairs, slots, rates = state.pairs, state.slots, state.kernel.outputs
    for first in range(pairs.starts[k, epoch], pairs.ends[k, epoch], _CHUNK):
        n = min(_CHUNK, pairs.ends[k, epoch] - first)
        _kernel_at_pairs(state, first, n)
        for q in range(n):
            source, target = as_int(pairs.source[first + q]), as_int(pairs.target[first + q])
            transmissibility = slots.transmissibility[slot_of(state, source)]
            rates[q] *= transmissibility * slots.present_susceptibility[slot_of(state, target)]
            state.cells.n_contacts[k, pairs.step[first + q]] += 1
        pairs.log_rates[k] += sum_of_logs(rates[:n])


@subroutine(allocates=False, inline=True)
def differentiate_listed(setup: Setup, state: State, k: int, epoch: int) -> None:
    """Pass derivatives back through `sum_listed`. That of log x is 1 / x."""
    pairs, slots, kernel, d_values = state.pairs, state.slots, state.kernel, state.d_values
    for first in range(pairs.starts[k, epoch], pairs.ends[k, epoch], _CHUNK):
        n = min(_CHUNK, pairs.ends[k, epoch] - first)
        _kernel_at_pairs(state, first, n)
        for q in range(n):
            source, target = as_int(pairs.source[first + q]), as_int(pairs.target[first + q])
            transmissibility = slots.transmissibility[slot_of(state, source)]
            susceptibility = slots.present_susceptibility[slot_of(state, target)]
            d_values.transmissibility[setup.individuals.t_class[source]] += 1 / transmissibility
            d_values.susceptibility[setup.individuals.s_class[target]] += 1 / susceptibility
            kernel.d_outputs[q] = 1 / kernel.outputs[q]
        differentiate(kernel.compiled, n)
